"""The design of a regression from the user's options, and objections to sampling effort."""

import dataclasses
from collections.abc import Mapping, Sequence

from jaxecho.errors import InputError, suggest
from jaxecho.formulas.columns import with_columns_of
from jaxecho.formulas.design import ModelMatrix
from jaxecho.formulas.parsing import Formula, read_formula
from jaxecho.messages import Message
from jaxecho.models.base import Model
from jaxecho.models.grouped import MOST_GROUPS
from jaxecho.models.regression import parameter_name_in
from jaxecho.surveys.covariates import Covariate
from jaxecho.surveys.survey import Survey, with_covariates


def hosts_differ(survey: Survey, formulas: Sequence[Formula], by_group: bool) -> bool:
    """Whether hosts differ in more than age and a few groups, which makes the fit a regression."""
    has_many_groups = by_group and len(survey._groups[0]) > MOST_GROUPS
    has_sampling = survey.weight is not None or survey.effort is not None
    return bool(formulas) or has_many_groups or has_sampling


def design_for(
    law: Model,
    survey: Survey,
    formulas: Sequence[Formula],
    reference: Mapping[str, object],
    by_group: Sequence[str] = (),
) -> ModelMatrix:
    """Each parameter in `by_group` gains a term for the survey's groups."""
    survey = with_columns_of(survey, formulas)
    by_parameter = dict[str, Formula]()
    for formula in formulas:
        if (name := parameter_name_in(law, typed := formula.parameter)) is None:
            hint = suggest(typed, law.parameters)
            raise InputError(Message("regression.unknown", model=law.name, name=typed, hint=hint))
        if name in by_parameter:
            raise InputError(Message("regression.two_formulas", name=name))
        by_parameter[name] = dataclasses.replace(formula, parameter=name)
    if by_group:
        column = "by" if any("group" in (*f.columns, f.flock) for f in formulas) else "group"
        labels, position = survey._groups
        survey = with_covariates(survey, {column: Covariate.of(labels)[position]})
        for name in by_group:
            other_terms = f" + {by_parameter[name].right}" if name in by_parameter else ""
            by_parameter[name] = read_formula(f"{name} ~ factor({column}){other_terms}")
    return ModelMatrix(survey, tuple(by_parameter.values()), reference)


def objection_to_effort(law: Model, survey: Survey) -> tuple[str, str] | None:
    if survey.effort is None or (survey.effort == 1).all():
        return None
    if law.outcome != "count":
        return Message("regression.effort_without_count"), Message("regression.use_offset")
    if survey.effort.max() > 1 and law.thinned(0.5) is None:
        return Message("regression.effort_above_one"), Message("regression.scale_effort")
    return None
