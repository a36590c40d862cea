"""The best of several local searches for each survey, piece by piece where there are kinks."""

import dataclasses
from collections.abc import Callable

import numpy as np

from jaxecho.inference.search.kernel import LocalSolution, SearchTask
from jaxecho.inference.search.problem import OWN_SURVEY, Problem, Surveys, put, take

_MOST_PIECES = 32
_NEIGHBOURS = np.arange(-3, 4)
_MOST_WALKS = 50
_STEP, _FAR_BEHIND = 1e-4, 8.0
_SMOOTH_HEATS = (1, 0.02), (4, 0.02)
_ROUGH_HEATS = (1, 0.3), (3, 0.1), (20, 0.0)
"""Each round of a race: its evaluations, and how far behind a search may then be and go on."""


@dataclasses.dataclass(frozen=True)
class Optima:
    """The best solution for each of several data sets, with its box and its scheme's level."""

    solution: LocalSolution
    lower: np.ndarray
    upper: np.ndarray
    level: np.ndarray

    def replace_rows(self, rows: np.ndarray, other: "Optima", chosen: np.ndarray) -> None:
        put(self.solution, rows[chosen], take(other.solution, chosen))
        mine, theirs = (self.lower, self.upper, self.level), (other.lower, other.upper, other.level)
        for field, new in zip(mine, theirs, strict=True):
            field[rows[chosen]] = new[chosen]


def descend(
    problem: Problem,
    level: int,
    starts: np.ndarray,
    covariance: np.ndarray,
    surveys: Surveys,
    *,
    everywhere: bool = True,
) -> Optima:
    """The best of the searches from each start, for each survey.

    Where a coordinate has kinks, each smooth piece is searched by itself: all of them if
    `everywhere`, and otherwise those near the start. Without kinks, each survey may have starts of
    its own, and each start a covariance.
    """
    starts = np.broadcast_to(starts, (len(surveys), *starts.shape[-2:]))
    here = starts, *problem.box(starts)
    if not problem.edges:
        return _best(problem, level, _tasks(*here, covariance), surveys)
    for axis, edges in problem.edges.items():
        ends = _all_pieces(edges) if everywhere else _pieces_near(edges, starts[0, :1, axis])
        tasks = _tasks(*_in_pieces(problem, axis, ends, *here), covariance)
        optima = _best(problem, level, tasks, surveys)
        here = optima.solution.position[:, None], optima.lower[:, None], optima.upper[:, None]
    if everywhere and len(problem.edges) == 1 and _all_are_smooth(edges):
        return optima
    return _walk(problem, level, optima, covariance, surveys, lambda tasks: tasks)


@dataclasses.dataclass(frozen=True)
class Ridge:
    """A fit's best point in each piece of its one coordinate with kinks, and the curvature there.

    Refits start from these. The pieces race, and those that fall far behind drop out.
    """

    problem: Problem
    level: int
    pieces: SearchTask
    at_fit: LocalSolution
    scores: np.ndarray
    """By piece: each cell's score, and then its slope in each coordinate."""

    @classmethod
    def of(cls, problem: Problem, level: int, start: np.ndarray, covariance: np.ndarray) -> "Ridge":
        ((axis, edges),) = problem.edges.items()
        starts, size = start[None, None], start.size
        pieces = _in_pieces(problem, axis, _all_pieces(edges), starts, *problem.box(starts))
        tasks = _tasks(*pieces, covariance)
        best = problem.run(level, tasks, OWN_SURVEY).position
        ahead = np.where(best + _STEP > tasks.upper, -_STEP, _STEP)[:, :, None] * np.eye(size)
        points = best[:, None] + np.hstack([0 * ahead[:, :1], ahead])
        near, scores = problem.probe(level, points.reshape(-1, size))
        slopes, widths = near.gradient.reshape(points.shape), ahead.sum(axis=2, keepdims=True)
        hessians = (slopes[:, 1:] - slopes[:, :1]) / widths
        scores = scores.reshape(len(best), size + 1, -1)
        with np.errstate(invalid="ignore"):
            scores[:, 1:] = (scores[:, 1:] - scores[:, :1]) / widths
        # Along the kinks a curvature is no guide, and against a bound it says little of the rest.
        apart = (best <= tasks.lower) | (best >= tasks.upper) | (np.arange(size) == axis)
        crossed = (apart[:, None] | apart[:, :, None]) & ~np.eye(size, dtype=bool)
        values, vectors = np.linalg.eigh(np.where(crossed, 0.0, hessians))
        own = vectors / np.maximum(np.abs(values), 0.1)[:, None] @ vectors.mT
        pieces_at_best = tasks._replace(start=best, covariance=own)
        return cls(problem, level, pieces_at_best, take(near, np.s_[:: size + 1]), scores)

    def _reweighted(self, hosts: np.ndarray | None) -> LocalSolution | None:
        """Each survey's cost and gradient in each piece, which are linear in its `hosts`."""
        if hosts is None or not np.isfinite(self.scores).all():
            return None
        change = np.einsum("sc,pqc->spq", hosts - self.problem.copies, self.scores)
        change = change.reshape(-1, self.scores.shape[1])
        at_fit = take(self.at_fit, np.tile(np.arange(len(self.scores)), len(hosts)))
        gradient = at_fit.gradient - change[:, 1:]
        return at_fit._replace(cost=at_fit.cost - change[:, 0], gradient=gradient)

    def descend(self, surveys: Surveys, hosts: np.ndarray | None = None) -> Optima:
        """`hosts` are by survey and cell, if the surveys have the fit's own cells."""
        problem, level, ((axis, edges),) = self.problem, self.level, self.problem.edges.items()
        count = len(self.pieces.start)
        tasks = take(self.pieces, np.tile(np.arange(count), len(surveys)))
        tasks = tasks._replace(survey=np.arange(len(surveys)).repeat(count))
        first = self._reweighted(hosts)
        if _all_are_smooth(edges):
            tasks = _race(problem, level, tasks, surveys, axis, _SMOOTH_HEATS, first)[0]
            return _best(problem, level, tasks, surveys)
        tasks, solutions = _race(problem, level, tasks, surveys, axis, _ROUGH_HEATS, first)
        optima = best_of_each(tasks, solutions, np.full(len(tasks.start), level))

        def near(tasks: SearchTask) -> SearchTask:
            piece = np.searchsorted(self.pieces.upper[:-1, axis], tasks.start[:, axis])
            return tasks._replace(covariance=self.pieces.covariance[piece])

        return _walk(problem, level, optima, self.pieces.covariance[0], surveys, near)


def _all_are_smooth(edges: np.ndarray) -> bool:
    return edges.size <= _MOST_PIECES + 1


def _all_pieces(edges: np.ndarray) -> np.ndarray:
    """Their ends. If there are too many, neighbours are joined."""
    kept = np.unique(np.linspace(1, edges.size - 1, _MOST_PIECES).round().astype(int))
    return edges[np.stack([np.append(0, kept[:-1]), kept])]


def _pieces_near(edges: np.ndarray, centres: np.ndarray) -> np.ndarray:
    piece = np.clip(np.searchsorted(edges, centres)[:, None] + _NEIGHBOURS, 1, edges.size - 1)
    return edges[np.stack([piece - 1, piece])]


def _in_pieces(
    problem: Problem, axis: int, ends: np.ndarray, *here: np.ndarray
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Each start and its box, once between each pair of `ends`."""
    start, lower, upper = (array.repeat(ends.shape[-1], axis=1) for array in here)
    first, last = np.tile(ends, start.shape[1] // ends.shape[-1])
    # Just inside each piece, so that the gradient is that piece's own.
    margin = np.minimum(1e-10, (last - first) / 2)
    lower[..., axis] = first + margin * (first > problem.space.lower[axis])
    upper[..., axis] = last - margin
    return start, lower, upper


def _tasks(
    starts: np.ndarray, lower: np.ndarray, upper: np.ndarray, covariance: np.ndarray
) -> SearchTask:
    """From arrays by survey, start and coordinate."""
    surveys, each, size = starts.shape
    covariances = np.broadcast_to(covariance, (*starts.shape, size)).reshape(-1, size, size)
    start, lower, upper = (array.reshape(-1, size) for array in (starts, lower, upper))
    return SearchTask(start, lower, upper, covariances, np.arange(surveys).repeat(each))


def _walk(
    problem: Problem,
    level: int,
    optima: Optima,
    covariance: np.ndarray,
    surveys: Surveys,
    adjust: Callable[[SearchTask], SearchTask],
) -> Optima:
    """Move to the best piece nearby, along one coordinate at a time, until none is better."""
    rows = np.arange(len(surveys))
    for walk in range(_MOST_WALKS):
        before = optima.solution.cost[rows]
        for axis, edges in problem.edges.items():
            here = (a[rows, None] for a in (optima.solution.position, optima.lower, optima.upper))
            ends = _pieces_near(edges, optima.solution.position[rows, axis])
            tasks = _tasks(*_in_pieces(problem, axis, ends, *here), covariance)
            near = _best(problem, level, adjust(tasks), surveys[rows])
            optima.replace_rows(
                rows, near, (near.solution.cost < optima.solution.cost[rows]) | (walk == 0)
            )
        if (rows := rows[optima.solution.cost[rows] < before - 1e-6 - problem.noise]).size == 0:
            break
    optima.solution.converged[rows] = False
    return optima


def _race(
    problem: Problem,
    level: int,
    tasks: SearchTask,
    surveys: Surveys,
    axis: int,
    heats: tuple[tuple[int, float], ...],
    first: LocalSolution | None,
) -> tuple[SearchTask, LocalSolution]:
    """The searches that could still be the best after a few steps, and where they have got to.

    `first` is the result of the first round, if that is known without running it.
    """
    for most, slack in heats:
        solutions, first = first or problem.run(level, tasks, surveys, most), None
        x, gradient, covariance = solutions.position, solutions.gradient, tasks.covariance
        room = np.where(gradient > 0, x - tasks.lower, tasks.upper - x)
        gradient = np.where(room > 0, gradient, 0.0)
        along = np.abs(gradient[:, axis]) * room[:, axis]
        gradient[:, axis] = 0.0
        gain = np.einsum("ri,rij,rj->r", gradient, covariance, gradient) / 2
        along = np.minimum(along, solutions.gradient[:, axis] ** 2 * covariance[:, axis, axis])
        # A quadratic's gain is trusted within a factor, and less the larger it is.
        doubt = 1.2 + gain / 8
        # Where the likelihood is nearly flat in some direction, it is not trusted at all.
        spread = np.delete(np.diagonal(covariance, axis1=1, axis2=2), axis, axis=1)
        margin = slack + np.clip(10 * spread.max(axis=1, initial=0.0) - 1, 0, _FAR_BEHIND)
        best = np.full(len(surveys), np.inf)
        np.minimum.at(
            best, tasks.survey, np.where(solutions.exact, solutions.cost - gain / doubt, np.inf)
        )
        hopeful = solutions.cost - gain * doubt - along - margin <= best[tasks.survey]
        tasks, solutions = take(tasks._replace(start=x), hopeful), take(solutions, hopeful)
    return tasks, solutions


def _best(problem: Problem, level: int, tasks: SearchTask, surveys: Surveys) -> Optima:
    return best_of_each(tasks, *problem.run_accurately(level, tasks, surveys))


def best_of_each(tasks: SearchTask, solutions: LocalSolution, levels: np.ndarray) -> Optima:
    # Among equally good solutions, prefer one that converged.
    order = np.lexsort((solutions.cost - 1e-5 * solutions.converged, tasks.survey))
    best = order[np.flatnonzero(np.diff(tasks.survey[order], prepend=-1))]
    return Optima(take(solutions, best), tasks.lower[best], tasks.upper[best], levels[best])
