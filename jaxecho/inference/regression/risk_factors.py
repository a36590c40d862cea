"""A regression as epidemiologists report it: ratios, a test for each term, and flock effects."""

import dataclasses
import functools
import math
from collections.abc import Iterator, Mapping, Sequence
from typing import cast

import numpy as np

from jaxecho.errors import InputError
from jaxecho.estimate import Estimate
from jaxecho.inference.checks.ratio_test import asymptotic_p_value
from jaxecho.inference.intervals import wald
from jaxecho.inference.refits.bootstrap import Bootstrap
from jaxecho.inference.regression.problem import RegressionProblem
from jaxecho.inference.regression.search import with_sandwich
from jaxecho.inference.result import Fit, interval_kind_of, require_maximum
from jaxecho.inference.search.maximum import Maximum, maximise
from jaxecho.inference.search.problem import Problem
from jaxecho.messages import Message
from jaxecho.models.parameters import Domain
from jaxecho.models.regression import Regression, measure_of
from jaxecho.numerics.precision import in_float64
from jaxecho.summary import Summarised


@dataclasses.dataclass(frozen=True)
class TermEffect:
    """What a level does to a parameter, against the reference level; or one unit of a number."""

    parameter: str
    term: str
    label: str
    measure: str
    """A "rate ratio", "ratio", "odds ratio" or "difference"."""
    estimate: Estimate
    is_reference: bool = False


@dataclasses.dataclass(frozen=True)
class TermTest:
    """A small p-value is evidence that the term matters. It is NaN if a search failed."""

    parameter: str
    term: str
    method: str
    """ "likelihood ratio", "likelihood ratio at a boundary" or "Wald"."""
    statistic: float
    degrees_of_freedom: int
    p_value: float


@dataclasses.dataclass(frozen=True, eq=False, repr=False)
class RiskFactors(Summarised):
    fit: Fit
    interval: str
    """Where the intervals of `effects` come from: "Wald", "sandwich" or "bootstrap"."""
    effects: tuple[TermEffect, ...]
    tests: tuple[TermTest, ...]
    flocks: Mapping[str, Estimate]
    """Each flock against the median one, taking the parameters as known."""


def flock_measure(factors: RiskFactors) -> str:
    template = cast(Regression, factors.fit._problem.template)
    return measure_of(template.law, str(template.flock_parameter))


def regression_of(result: Fit | Bootstrap, subject: str) -> tuple[Fit, RegressionProblem]:
    fit = result.fit if isinstance(result, Bootstrap) else result
    if not isinstance(fit, Fit):
        raise InputError(Message("regression.needs_fit", subject=subject))
    require_maximum(fit)
    if not isinstance(problem := fit._problem, RegressionProblem) or not fit.formulas:
        raise InputError(Message("regression.needs_formula", subject=subject))
    return fit, problem


@in_float64
def risk_factors(result: Fit | Bootstrap) -> RiskFactors:
    """Turn a fit's coefficients into ratios, and test each term of its formulas.

    A term is tested after every other that does not contain it (type II), by the likelihood ratio.
    With sampling weights, clusters that no formula models, or priors, the test is Wald's.

    Args:
        result: A fit with formulas, or a bootstrap of one, whose intervals are then used.

    Returns:
        The `effects` with 95% intervals, the `tests`, and each of the `flocks`.

    Raises:
        InputError: If the fit has no formula or no estimates.
    """
    fit, problem = regression_of(result, Message("regression.risk_factors"))
    tests = (*_term_tests(fit, problem), *_flock_test(fit, problem))
    interval = "bootstrap" if isinstance(result, Bootstrap) else interval_kind_of(fit)
    effects = tuple(_effects(fit, problem, result.estimates))
    return RiskFactors(fit, interval, effects, tests, _flocks(fit, problem))


def _on_scale(estimate: Estimate, measure: str) -> Estimate:
    if measure == "difference":
        return estimate
    with np.errstate(over="ignore", invalid="ignore"):
        value, lower, upper = np.exp([estimate.estimate, estimate.lower, estimate.upper]).tolist()
    return Estimate(value, value * estimate.standard_error, lower, upper)


def _effects(
    fit: Fit, problem: RegressionProblem, estimates: Mapping[str, Estimate]
) -> Iterator[TermEffect]:
    design, lost = problem.design, fit._verdict.lost
    terms_seen = set()
    for coefficient in design.coefficients:
        parameter, term, name = coefficient.parameter, coefficient.term, coefficient.name
        if any(variable.function in ("bs", "ns", "poly") for variable in term):
            continue  # one column of a curve means nothing by itself
        measure = measure_of(problem.law, parameter)
        text = coefficient.term_text
        if coefficient.term_name not in terms_seen and len(term) == 1 and design.is_factor(term[0]):
            label = f"{text}[{design.reference[text]}]"
            no_effect = _on_scale(Estimate(0.0), measure)
            yield TermEffect(parameter, text, label, measure, no_effect, is_reference=True)
        terms_seen.add(coefficient.term_name)
        estimate = Estimate(lost[name]) if name in lost else estimates[name]
        yield TermEffect(parameter, text, coefficient.label, measure, _on_scale(estimate, measure))


def _without(fit: Fit, names: Sequence[str]) -> tuple[Problem, Maximum]:
    """The best fit with these parameters at 0. It needs no program of its own."""
    if not names:
        return fit._problem, require_maximum(fit)
    problem = functools.reduce(lambda held, name: held.holding(name, 0.0), names, fit._problem)
    # A parameter may leave its degeneracy when a term goes, so a default start is tried too.
    default_starts = problem.template.starting_values(problem.cells)
    return problem, maximise(problem, [fit.parameters, *default_starts[-1:]])


def _likelihood_ratio(smaller: Maximum, larger: Maximum) -> float:
    gain = 2 * float(smaller.solution.cost - larger.solution.cost)
    return max(gain, 0.0) if smaller.is_reached and larger.is_reached and gain > -0.02 else math.nan


def _wald_statistic(fit: Fit, problem: Problem, maximum: Maximum, names: Sequence[str]) -> float:
    if not maximum.is_reached:
        return math.nan
    rows = [list(problem.template.parameters).index(name) for name in names]
    errors = with_sandwich(problem, fit.survey, maximum).loadings()[rows]
    if np.linalg.matrix_rank(errors) < len(rows):
        return math.nan
    values = maximum.solution.quantities[rows]
    return float(values @ np.linalg.solve(errors @ errors.T, values))


def _term_tests(fit: Fit, problem: RegressionProblem) -> Iterator[TermTest]:
    free = [column for column in problem.design.coefficients if column.name not in fit.fixed]
    without = functools.cache(functools.partial(_without, fit))
    for first in {column.term_name: column for column in free}.values():
        siblings = [column for column in free if column.parameter == first.parameter]
        names = tuple(column.name for column in siblings if column.term == first.term)
        containing = tuple(column.name for column in siblings if {*column.term} > {*first.term})
        if problem.needs_sandwich or fit.priors:
            is_lost = any(name in fit._verdict.lost for name in names)
            method = "Wald"
            statistic = math.nan if is_lost else _wald_statistic(fit, *without(containing), names)
        else:
            method = "likelihood ratio"
            statistic = _likelihood_ratio(without(containing + names)[1], without(containing)[1])
        p = asymptotic_p_value(statistic, len(names), 0)
        yield TermTest(first.parameter, first.term_text, method, statistic, len(names), p)


def _flock_test(fit: Fit, problem: RegressionProblem) -> Iterator[TermTest]:
    formula = problem.design.flock_formula
    if formula is None or fit.survey.weight is not None or fit.priors:
        return
    if (name := problem.template.names[-1]) not in fit.fixed:
        statistic = _likelihood_ratio(_without(fit, [name])[1], require_maximum(fit))
        method = "likelihood ratio at a boundary"
        p = asymptotic_p_value(statistic, 1, 1)
        yield TermTest(formula.parameter, f"(1 | {formula.flock})", method, statistic, 1, p)


def _flocks(fit: Fit, problem: RegressionProblem) -> dict[str, Estimate]:
    if problem.design.flocks is None:
        return {}
    _, mean, spread = problem.flock_posterior(require_maximum(fit).level, fit.model)
    sd = fit.parameters[problem.template.names[-1]]
    measure = measure_of(problem.template.law, str(problem.template.flock_parameter))
    means, errors = (sd * mean).tolist(), (sd * spread).tolist()
    return {
        name: _on_scale(wald(value, error, Domain.REAL), measure)
        for name, value, error in zip(problem.design.flocks.levels, means, errors, strict=True)
    }
