"""The maximum of a regression: without flocks first, and then with enough nodes for them."""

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

_TOLERANCE = 1e-3
_STEP = 1e-4


def search(
    problem: "RegressionProblem", starts: Starts, user_starts: Starts
) -> tuple["RegressionProblem", Maximum]:
    """The problem with as many quadrature nodes as it needs, and its maximum."""
    if problem.has_flocks and len(starts) > 1:
        starts = _without_flocks(problem, starts)
    maximum = maximise(problem, [*starts, *user_starts])
    while problem.has_flocks and np.isfinite(maximum.solution.cost):
        model = problem.model(maximum.solution.quantities)
        finer = problem.flock_posterior(maximum.level, model)[0] @ problem.flock_weight
        error = abs(finer + maximum.solution.cost + problem.log_prior(maximum.solution.quantities))
        maximum = dataclasses.replace(maximum, quadrature_error=float(error))
        # If the error is tiny, a search that failed did so for another reason.
        if error < (_TOLERANCE if maximum.is_reached else 1e-7) or problem.nodes == NODE_COUNTS[-1]:
            break
        problem = dataclasses.replace(problem, nodes=2 * problem.nodes - 1)
        maximum = maximise(problem, [model.parameters])
    return problem, with_sandwich(problem, problem.design.survey, maximum)


def with_sandwich(problem: Problem, survey: Survey, maximum: Maximum) -> Maximum:
    if not (problem.needs_sandwich and np.isfinite(maximum.information).all()):
        return maximum
    return dataclasses.replace(maximum, score_spread=_score_spread(problem, survey, maximum))


def _without_flocks(problem: "RegressionProblem", starts: Starts) -> Starts:
    """The best fit without flocks and its rivals, which cost far less to find."""
    plain = problem.without_flocks()
    names = list(plain.template.parameters)
    maximum = maximise(plain, [{name: start[name] for name in names} for start in starts])
    if not np.isfinite(maximum.solution.cost):
        return starts
    points = np.array([maximum.solution.position, *maximum.rivals])
    maxima = plain.probe(maximum.level, points)[0].quantities
    return [{**starts[0], **dict(zip(names, values, strict=False))} for values in maxima]


def _score_spread(problem: Problem, survey: Survey, maximum: Maximum) -> np.ndarray:
    """The variance of the gradient from one sample to another: the middle of the sandwich."""
    x = maximum.solution.position
    steps = _STEP * np.eye(problem.free.size)
    points = np.clip(np.concatenate([x + steps, x - steps]), *problem.box(x))
    ahead, behind = np.split(problem.probe(maximum.level, points)[1], 2)
    widths = np.diag(np.subtract(*np.split(points, 2)))
    slopes = (ahead - behind).T / np.where(widths > 0, widths, np.inf)
    term, cluster = problem.sampling_units(survey)
    slopes = np.where(term[:, None] >= 0, slopes[term], 0.0)
    if cluster is not None:
        number = np.unique(cluster, return_inverse=True)[1]
        if number.max() == 0:
            raise InputError(Message("regression.one_cluster"))
        slopes = np.column_stack([np.bincount(number, column) for column in slopes.T])
    slopes -= slopes.mean(axis=0)
    return slopes.T @ slopes * len(slopes) / max(len(slopes) - 1, 1)


def scope_warnings(problem: "RegressionProblem", maximum: Maximum) -> list[str]:
    """Why the law is not accurate for some host, if its formula takes it that far."""
    model = cast(Regression, problem.model(maximum.solution.quantities))
    if type(model.law).check_scope is Model.check_scope:
        return []
    shifts = model.shifts(*problem.covariates)
    for extreme, flock_score in ((np.min, -2.0), (np.max, 2.0)):
        law = model.law_of_host({name: extreme(x) for name, x in shifts.items()}, flock_score)
        try:
            with_leaves(law, map(float, law.parameters.values())).check_scope()
        except InputError as error:
            return [Message("regression.out_of_scope", cause=error)]
    return []
