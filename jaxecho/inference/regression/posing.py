"""From what the user asked for to the design of a regression, and to what stands in its way."""

import dataclasses
from collections.abc import Mapping, Sequence
from typing import Any

from jaxecho.errors import InputError, suggest
from jaxecho.formulas.columns import with_columns_of
from jaxecho.formulas.design import ModelMatrix
from jaxecho.formulas.parsing import Formula, read_formula
from jaxecho.models.base import Model
from jaxecho.models.grouped import MOST_GROUPS
from jaxecho.models.regression import own_name
from jaxecho.surveys.covariates import Covariate
from jaxecho.surveys.survey import Survey, with_covariates


def hosts_differ(survey: Survey, formulas: Sequence[Formula], by_group: bool) -> bool:
    """Whether they do so in more than age and a few groups, which can each share their work."""
    has_many_groups = by_group and len(survey._groups[0]) > MOST_GROUPS
    return (
        bool(formulas) or has_many_groups or survey.weight is not None or survey.effort is not None
    )


def design_for(
    law: Model,
    survey: Survey,
    formulas: Sequence[Formula],
    reference: Mapping[str, Any],
    by_group: Sequence[str] = (),
) -> ModelMatrix:
    """Each parameter in `by_group` gains a term for the survey's groups."""
    survey, own = with_columns_of(survey, formulas), dict[str, Formula]()
    for formula in formulas:
        if (name := own_name(law, formula.parameter)) is None:
            hint = suggest(formula.parameter, law.parameters)
            raise InputError(
                f"{law.name} has no parameter '{formula.parameter}' for a formula. {hint}"
            )
        if name in own:
            raise InputError(f"{name} has two formulas. Join their terms with +.")
        own[name] = dataclasses.replace(formula, parameter=name)
    if by_group:
        column = "by" if any("group" in (*f.columns, f.flock) for f in formulas) else "group"
        labels, position = survey._groups
        survey = with_covariates(survey, {column: Covariate.of(labels)[position]})
        for name in by_group:
            more = f" + {own[name].right}" if name in own else ""
            own[name] = read_formula(f"{name} ~ factor({column}){more}")
    return ModelMatrix(survey, tuple(own.values()), reference)


def objection_to_effort(law: Model, survey: Survey) -> tuple[str, str] | None:
    if survey.effort is None or (survey.effort == 1).all():
        return None
    if law.outcome != "count":
        return "Effort thins a count, and this model has none.", (
            'Use a model of counts, or a formula such as "rate ~ offset(log(slides))".'
        )
    if survey.effort.max() > 1 and law.thinned(0.5) is None:
        return "This model takes effort only as the share of a host that was examined.", (
            "Divide the efforts by the largest."
        )
    return None
