"""Fit one model to one survey by maximum likelihood."""

import copy
import dataclasses
import functools
import math
from collections.abc import Iterable, Mapping

import optax

from jaxecho.errors import InputError, require_choice
from jaxecho.estimate import Estimate
from jaxecho.formulas.parsing import Formulas, read_formulas
from jaxecho.inference import intervals
from jaxecho.inference.by_sheep import notes_on_sheep, objection_to_sheep, problem_without_formulas
from jaxecho.inference.likelihood.priors import for_model
from jaxecho.inference.regression import posing
from jaxecho.inference.regression.problem import RegressionProblem
from jaxecho.inference.result import Fit
from jaxecho.inference.search.maximum import Maximum
from jaxecho.inference.search.optimisers import Optimiser
from jaxecho.inference.search.problem import Problem
from jaxecho.inference.verdict import FitVerdict, judge, without_infection
from jaxecho.messages import Message, listed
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
    reference: Mapping[str, object] | None = None,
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
        raise InputError(Message("fit.not_a_survey"))
    refuse_unconstrained(model)
    template = model if isinstance(model, Model) else registry.template(model)
    if shared and not by_group:
        raise InputError(Message("fit.shared_without_groups"))
    fixed, priors = dict(fixed or {}), dict(priors or {})
    parsed = read_formulas(formulas)
    is_regression = posing.hosts_differ(survey, parsed, by_group)
    initial = template.parameters
    if not is_regression and (reference or isinstance(template, Regression)):
        raise InputError(Message("fit.reference_without_formulas"))
    curve = template.law if isinstance(template, Regression) else template
    with_formula = [formula.parameter for formula in parsed]
    template = curve.for_survey(survey, [*fixed, *priors, *with_formula])
    shared = [shared] if isinstance(shared, str) else list(shared)
    if isinstance(template, Tested):
        shared += template.accuracy_names
        if not template.tests and template is not curve:
            free = {*priors, *with_formula}
            fixed = {name: 1.0 for name in ACCURACIES if name not in free} | fixed
        _require_better_than_chance(template, fixed)
    pooled = [*shared, *(name for name in fixed if name in template.parameters)]
    if is_regression:
        for name in shared:
            require_choice(Message("fit.parameter_to_share"), name, template.parameters)
        separate = [name for name in template.parameters if by_group and name not in pooled]
        design = posing.design_for(template, survey, parsed, reference or {}, separate)
        survey, template = design.survey, Regression.of(template, design)
        template = template.replace(**{n: initial[n] for n in template.names if n in initial})
    elif by_group:
        template = Grouped.of(template, survey._groups[0], pooled)
    template = template.replace(**template.parameters).replace(**(start or {})).replace(**fixed)
    held = {name: float(template.parameters[name]) for name in fixed}
    priors = {name: law for name, law in for_model(template, priors).items() if name not in held}
    problem = problem_without_formulas(template, survey, held, priors)
    objection = objection_to(problem, survey)
    if isinstance(template, Regression):
        problem = RegressionProblem.of(template, design, held, priors, by_group)
    user_optimiser = Optimiser.of(optimiser, problem.free.size)
    if objection:
        return unsearched(survey, problem, FitVerdict("skipped", *objection))
    if not problem.cells.infected and template.traits.zero_without_infection is not None:
        return unsearched(survey, problem, without_infection(template))

    problem = problem.searched_by(user_optimiser)
    starts = [{**default, **held} for default in template.starting_values(problem.cells)]
    template.replace(**starts[0]).check_scope()
    user_starts = [{**starts[0], **start, **held}] if start else []
    if isinstance(model, Model):
        user_starts = [template.parameters]
    return conclude(survey, *problem.search(starts, user_starts))


def unsearched(survey: Survey, problem: Problem, verdict: FitVerdict) -> Fit:
    """A fit without estimates, for a model that was skipped or a survey without infection."""
    values = {name: verdict.lost.get(name, math.nan) for name in problem.template.quantity_names}
    estimates = {name: Estimate(value) for name, value in {**values, **problem.fixed}.items()}
    log_likelihood = math.nan if verdict.status == "skipped" else 0.0
    return Fit(survey, log_likelihood, estimates, problem, verdict)


def _require_better_than_chance(model: Tested, fixed: Mapping[str, float]) -> None:
    names = model.accuracy_names
    held = model.replace(**{name: fixed[name] for name in fixed if name in model.parameters})
    for pair in zip(names[::2], names[1::2], strict=True):
        if sum(held.parameters[name] if name in fixed else 1 for name in pair) <= 1:
            raise InputError(Message("fit.no_better_than_chance", names=listed(pair)))


def conclude(survey: Survey, problem: Problem, maximum: Maximum) -> Fit:
    """Judge a maximum, and make a fit of it with Wald intervals."""
    verdict = judge(problem, maximum)
    verdict = dataclasses.replace(verdict, notes=verdict.notes + notes_on_sheep(problem, survey))
    estimates = intervals.from_curvature(problem, maximum, verdict.lost)
    cost = float(maximum.solution.cost) + problem.log_prior(maximum.solution.quantities)
    is_weighted = survey.weight is not None and verdict.status != "failed"
    excess = maximum.excess_parameters() if is_weighted else 0.0
    log_likelihood = -cost if math.isfinite(cost) else math.nan
    problem = problem.searched_by(None)  # a fit is the same whatever found it, and can be pickled
    stored = functools.partial(copy.copy, maximum)  # a lambda could not be pickled
    return Fit(survey, log_likelihood, estimates, problem, verdict, stored, excess)


def objection_to(problem: Problem, survey: Survey) -> tuple[str, str] | None:
    """Why the model gives this survey no likelihood, and the remedy."""
    traits = problem.template.traits
    objection = traits.objection(problem.cells, survey.outcome)
    objection = objection or objection_to_sheep(problem, survey)
    if objection := objection or posing.objection_to_effort(traits, survey):
        return objection
    lacks_ages = traits.needs_ages and not survey.has_ages
    return (Message("fit.no_ages"), Message("fit.use_constant")) if lacks_ages else None
