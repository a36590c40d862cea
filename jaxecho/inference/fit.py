"""Fit one model to one survey by maximum likelihood."""

import functools
import math
from collections.abc import Iterable, Mapping
from typing import Any

import optax

from jaxecho.errors import InputError, require_choice
from jaxecho.estimate import Estimate
from jaxecho.formulas.parsing import Formulas, read_formulas
from jaxecho.inference import intervals
from jaxecho.inference.likelihood.priors import for_model
from jaxecho.inference.plain_problem import PlainProblem
from jaxecho.inference.regression import posing
from jaxecho.inference.regression.problem import RegressionProblem
from jaxecho.inference.result import Fit
from jaxecho.inference.search.maximum import Maximum
from jaxecho.inference.search.optimisers import Optimiser
from jaxecho.inference.search.problem import Problem, Starts
from jaxecho.inference.verdict import Verdict, judge, without_infection
from jaxecho.models import registry
from jaxecho.models.base import Model
from jaxecho.models.grouped import Grouped
from jaxecho.models.regression import Regression
from jaxecho.models.status import ACCURACIES, Tested
from jaxecho.models.unconstrained import refuse_unconstrained
from jaxecho.numerics.precision import in_float64
from jaxecho.surveys.survey import Survey


@in_float64
def fit(
    survey: Survey,
    model: str | Model,
    *,
    fixed: Mapping[str, float] | None = None,
    start: Mapping[str, float] | None = None,
    priors: Mapping[str, str] | None = None,
    by_group: bool = False,
    shared: Iterable[str] = (),
    formulas: Formulas | None = None,
    reference: Mapping[str, Any] | None = None,
    optimiser: optax.GradientTransformation | None = None,
) -> Fit:
    """Fit one model to a survey by maximum likelihood.

    Args:
        survey: From `read_survey` or `Survey`.
        model: A name such as "MP/ztnb", or an instance, whose values are then one of the starts.
        fixed: Parameters to hold at given values. Rates are per year.
        start: A starting point, beside those that the model finds for itself.
        priors: Laws such as {"loss": "gamma(4, 0.25)"}, which make the fit a posterior mode.
        by_group: Whether groups differ in every parameter that is not shared or fixed.
        shared: With `by_group`, the parameters that are common to all groups.
        formulas: One or more such as "rate_scale ~ sex + dogs + (1 | flock)", or a mapping from
            parameters to what follows the ~.
        reference: The host that others are compared with, as in {"sex": "male", "dogs": 0}. By
            default it has each factor's first level that is infected, and each number's median.
        optimiser: An optax transformation, such as `optax.lbfgs()`, to minimise minus the
            log-likelihood in place of our BFGS. If it stops short, the fit has failed.

    Returns:
        The fit. One that goes badly says so in `status`.

    Raises:
        InputError: If a name is unknown, a value impossible, or a formula cannot be fitted.
    """
    if not isinstance(survey, Survey):
        raise InputError("fit needs a Survey. Make one with read_survey(...) or Survey(...).")
    refuse_unconstrained(model)
    given = model if isinstance(model, Model) else registry.template(model)
    if shared and not by_group:
        raise InputError(
            "Parameters can be shared only in a fit by group (--by, or by_group=True)."
        )
    fixed, priors, read = dict(fixed or {}), dict(priors or {}), read_formulas(formulas)
    is_regression, earlier = posing.hosts_differ(survey, read, by_group), given.parameters
    if not is_regression and (reference or isinstance(given, Regression)):
        raise InputError("A reference host, or the model of a regression, needs formulas too.")
    given = given.law if isinstance(given, Regression) else given
    curve, given = given, given.for_survey(survey, [*fixed, *priors, *(f.parameter for f in read)])
    shared = [shared] if isinstance(shared, str) else list(shared)
    if isinstance(given, Tested):
        shared += given.accuracy_names
        if not given.tests and given is not curve:
            free = {*priors, *(formula.parameter for formula in read)}
            fixed = {name: 1.0 for name in ACCURACIES if name not in free} | fixed
        _require_better_than_chance(given, fixed)
    common = [*shared, *(name for name in fixed if name in given.parameters)]
    if is_regression:
        for name in shared:
            require_choice("parameter to share", name, given.parameters)
        apart = [name for name in given.parameters if by_group and name not in common]
        design = posing.design_for(given, survey, read, reference or {}, apart)
        survey, given = design.survey, Regression.of(given, design)
        given = given.replace(**{k: v for k, v in earlier.items() if k in given.names})
    elif by_group:
        given = Grouped.of(given, survey._groups[0], common)
    template = given.replace(**given.parameters).replace(**(start or {})).replace(**fixed)
    held = {name: float(template.parameters[name]) for name in fixed}
    laws = {name: law for name, law in for_model(template, priors).items() if name not in held}
    problem: Problem = PlainProblem.of(template, survey, held, laws)
    verdict = _reason_not_to_search(problem, survey)
    if isinstance(template, Regression):
        problem = RegressionProblem.of(template, design, held, laws, by_group=by_group)
    chosen = Optimiser.of(optimiser, problem.free.size)
    if verdict:
        return unsearched(survey, problem, verdict)

    problem = problem.searched_by(chosen)
    starts = [{**own, **held} for own in template.starting_values(problem.cells)]
    template.replace(**starts[0]).check_scope()
    if isinstance(model, Model):
        return searched(survey, problem, starts, [template.parameters])
    return searched(survey, problem, starts, [{**starts[0], **start, **held}] if start else [])


def unsearched(survey: Survey, problem: Problem, verdict: Verdict) -> Fit:
    values = {name: verdict.lost.get(name, math.nan) for name in problem.template.quantity_names}
    estimates = {name: Estimate(value) for name, value in {**values, **problem.fixed}.items()}
    return Fit(
        survey, math.nan if verdict.status == "skipped" else 0.0, estimates, problem, verdict
    )


def searched(survey: Survey, problem: Problem, starts: Starts, user_starts: Starts = ()) -> Fit:
    return conclude(survey, *problem.search(starts, user_starts))


def _require_better_than_chance(model: Tested, fixed: Mapping[str, float]) -> None:
    names, values = (
        model.accuracy_names,
        model.replace(**{k: v for k, v in fixed.items() if k in model.parameters}).parameters,
    )
    for pair in zip(names[::2], names[1::2], strict=True):
        if sum(values[name] if name in fixed else 1 for name in pair) <= 1:
            raise InputError(f"{' and '.join(pair)} must add up to more than 1.")


def conclude(survey: Survey, problem: Problem, maximum: Maximum) -> Fit:
    verdict = judge(problem, maximum)
    estimates = intervals.from_curvature(problem, maximum, verdict.lost)
    cost = float(maximum.solution.cost) + problem.log_prior(maximum.solution.quantities)
    is_weighted = survey.weight is not None and verdict.status != "failed"
    return Fit(
        survey,
        -cost if math.isfinite(cost) else math.nan,
        estimates,
        problem.searched_by(None),  # a fit is the same whatever found it, and can be pickled
        verdict,
        functools.partial(_given, maximum),
        maximum.excess_parameters() if is_weighted else 0.0,
    )


def _given(maximum: Maximum) -> Maximum:
    """Unlike a lambda, this can be pickled."""
    return maximum


def objection_to(problem: Problem, survey: Survey) -> tuple[str, str] | None:
    """Why the model gives this survey no likelihood, and the remedy."""
    traits = problem.template.traits
    if objection := traits.objection(problem.cells, survey.outcome):
        return objection
    if objection := posing.objection_to_effort(traits, survey):
        return objection
    if traits.needs_ages and not survey.has_ages:
        return "The survey has no ages.", "Use the model 'constant'."
    return None


def _reason_not_to_search(problem: Problem, survey: Survey) -> Verdict | None:
    if objection := objection_to(problem, survey):
        return Verdict("skipped", *objection)
    if problem.cells.infected or problem.template.traits.zero_without_infection is None:
        return None
    return without_infection(problem.template)
