"""Maximise a regression's likelihood, refining the quadrature over any random flock effects."""

import dataclasses
from typing import TYPE_CHECKING, cast

import numpy as np

from jaxecho.errors import InputError
from jaxecho.inference.regression.flocks import NODE_COUNTS
from jaxecho.inference.search.maximum import Maximum, maximise
from jaxecho.inference.search.problem import Problem, Starts
from jaxecho.messages import Message
from jaxecho.models.base import Model
from jaxecho.models.parameters import with_leaves
from jaxecho.models.regression import Regression
from jaxecho.surveys.survey import Survey

if TYPE_CHECKING:
    from jaxecho.inference.regression.problem import RegressionProblem

_QUADRATURE_TOLERANCE = 1e-3  # in the log-likelihood
_DIFFERENCE_STEP = 1e-4


def search(
    problem: "RegressionProblem", starts: Starts, user_starts: Starts
) -> tuple["RegressionProblem", Maximum]:
    """The problem with as many quadrature nodes as it needs, and its maximum."""
    if problem.has_flocks and len(starts) > 1:
        starts = _starts_from_fixed_effects(problem, starts)
    maximum = maximise(problem, [*starts, *user_starts])
    while problem.has_flocks and np.isfinite(maximum.solution.cost):
        model = problem.model(maximum.solution.quantities)
        with_more_nodes, _, _ = problem.flock_posterior(maximum.level, model)
        log_likelihood = with_more_nodes @ problem.flock_weight
        log_prior = problem.log_prior(maximum.solution.quantities)
        error = abs(log_likelihood + maximum.solution.cost + log_prior)
        maximum = dataclasses.replace(maximum, quadrature_error=float(error))
        # If the error is tiny, a search that failed did so for another reason.
        tolerance = _QUADRATURE_TOLERANCE if maximum.is_reached else 1e-7
        if error < tolerance or problem.nodes == NODE_COUNTS[-1]:
            break
        problem = dataclasses.replace(problem, nodes=2 * problem.nodes - 1)
        maximum = maximise(problem, [model.parameters])
    return problem, with_sandwich(problem, problem.design.survey, maximum)


def with_sandwich(problem: Problem, survey: Survey, maximum: Maximum) -> Maximum:
    if not (problem.needs_sandwich and np.isfinite(maximum.information).all()):
        return maximum
    return dataclasses.replace(maximum, score_spread=_score_covariance(problem, survey, maximum))


def _starts_from_fixed_effects(problem: "RegressionProblem", starts: Starts) -> Starts:
    """Starts at the best local maxima of the model without flock effects, which is far cheaper."""
    plain = problem.without_flocks()
    names = list(plain.template.parameters)
    maximum = maximise(plain, [{name: start[name] for name in names} for start in starts])
    if not np.isfinite(maximum.solution.cost):
        return starts
    points = np.array([maximum.solution.position, *maximum.rivals])
    maxima, _ = plain.probe(maximum.level, points)
    return [{**starts[0], **dict(zip(names, row, strict=False))} for row in maxima.quantities]


def _score_covariance(problem: Problem, survey: Survey, maximum: Maximum) -> np.ndarray:
    """The covariance of the log-likelihood's gradient: the middle of the sandwich estimator."""
    x = maximum.solution.position
    steps = _DIFFERENCE_STEP * np.eye(problem.free.size)
    points = np.clip(np.concatenate([x + steps, x - steps]), *problem.box(x))
    _, log_likelihood_terms = problem.probe(maximum.level, points)
    ahead, behind = np.split(log_likelihood_terms, 2)
    widths = np.diag(np.subtract(*np.split(points, 2)))
    gradients = (ahead - behind).T / np.where(widths > 0, widths, np.inf)
    term_of_unit, cluster = problem.sampling_units(survey)
    gradients = np.where(term_of_unit[:, None] >= 0, gradients[term_of_unit], 0.0)
    if cluster is not None:
        cluster_index = np.unique(cluster, return_inverse=True)[1]
        if cluster_index.max() == 0:
            raise InputError(Message("regression.one_cluster"))
        gradients = np.column_stack([np.bincount(cluster_index, column) for column in gradients.T])
    gradients -= gradients.mean(axis=0)
    return gradients.T @ gradients * len(gradients) / max(len(gradients) - 1, 1)


def scope_warnings(problem: "RegressionProblem", maximum: Maximum) -> list[str]:
    """A warning if the law is inaccurate at the extreme covariates and flock effects of ±2 SD."""
    model = cast(Regression, problem.model(maximum.solution.quantities))
    if type(model.law).check_scope is Model.check_scope:
        return []
    shifts = model.shifts(*problem.covariates)
    for extreme, flock_sds in ((np.min, -2.0), (np.max, 2.0)):
        law = model.law_of_host({name: extreme(x) for name, x in shifts.items()}, flock_sds)
        try:
            with_leaves(law, map(float, law.parameters.values())).check_scope()
        except InputError as error:
            return [Message("regression.out_of_scope", cause=error)]
    return []
