"""The best of several local searches for each survey, piece by piece where there are kinks."""

import dataclasses

import numpy as np

from jaxecho.inference.search.kernel import (
    FITTED_SURVEY,
    LocalSolution,
    SearchTask,
    Surveys,
    put,
    take,
)
from jaxecho.inference.search.problem import Problem
from jaxecho.numerics.batching import pad

_MOST_PIECES = 32
_NEIGHBOURS = np.arange(-3, 4)
_MOST_WALKS = 50
_STEP = 1e-4
_FAR_BEHIND = 8.0
_SMOOTH_ROUNDS = (1, 0.02), (4, 0.02)
_ROUGH_ROUNDS = (1, 0.3), (3, 0.1), (20, 0.0)
"""Each round of a race: its evaluations, and how far behind a search may then be and go on."""


@dataclasses.dataclass(frozen=True)
class Optima:
    """The best solution for each of several data sets, with its box and its scheme's level."""

    solution: LocalSolution
    lower: np.ndarray
    upper: np.ndarray
    level: np.ndarray

    def as_starts(self, rows: np.ndarray | slice) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        return self.solution.position[rows, None], self.lower[rows, None], self.upper[rows, None]

    def replace_rows(self, rows: np.ndarray, other: "Optima", is_better: np.ndarray) -> None:
        put(self.solution, rows[is_better], take(other.solution, is_better))
        for field in ("lower", "upper", "level"):
            getattr(self, field)[rows[is_better]] = getattr(other, field)[is_better]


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
    boxed_starts = starts, *_box(problem, surveys, starts)
    if not problem.edges:
        return _best(problem, level, _tasks(*boxed_starts, covariance), surveys)
    for axis in problem.edges:
        ends = _pieces(problem, surveys, axis, None if everywhere else starts[:, 0, axis])
        tasks = _tasks(*_in_pieces(problem, axis, ends, *boxed_starts), covariance)
        optima = _best(problem, level, tasks, surveys)
        boxed_starts = optima.as_starts(slice(None))
    if everywhere and len(problem.edges) == 1:
        posed = _separate_problems(surveys) or [problem]
        if all(_all_are_smooth(survey.edges[axis]) for survey in posed):
            return optima
    return _walk(problem, level, optima, covariance, surveys)


def _separate_problems(surveys: Surveys) -> list[Problem]:
    """Separate surveys may have other ages, and so their own bounds and kinks."""
    return [surveys.separate.problems[n] for n in surveys.numbers] if surveys.separate else []


def _box(problem: Problem, surveys: Surveys, starts: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    if not (problems := _separate_problems(surveys)):
        return problem.box(starts)
    boxes = [survey.box(start) for survey, start in zip(problems, starts, strict=True)]
    lower, upper = np.stack(boxes, axis=1)
    return lower, upper


def _pieces(
    problem: Problem, surveys: Surveys, axis: int, centres: np.ndarray | None
) -> np.ndarray:
    """The two ends of the pieces near each survey's centre, or with no centres, of every piece."""
    if not (problems := _separate_problems(surveys)):
        shared = problem.edges[axis]
        return _all_pieces(shared) if centres is None else _pieces_near(shared, centres)
    edges = [survey.edges[axis] for survey in problems]
    if centres is not None:
        return np.hstack(list(map(_pieces_near, edges, centres[:, None])))
    pieces = list(map(_all_pieces, edges))
    most = max(ends.shape[1] for ends in pieces)
    return np.stack([pad(ends.T, most).T for ends in pieces], axis=1)


@dataclasses.dataclass(frozen=True)
class PieceOptima:
    """A fit's best point in each piece of its one coordinate with kinks, and the curvature there.

    Refits start from these. Each piece is searched briefly, and only the most promising go on.
    On five real surveys that was 2.5 to 5 times as fast as searching every piece to the end, and
    1 refit in 1,080 fell short of that by over 0.01 in log-likelihood (by 0.04).
    """

    problem: Problem
    level: int
    pieces: SearchTask
    at_fit: LocalSolution
    scores: np.ndarray
    """By piece: each cell's score, and then its slope in each coordinate."""

    @classmethod
    def of(
        cls, problem: Problem, level: int, start: np.ndarray, covariance: np.ndarray
    ) -> "PieceOptima":
        ((axis, edges),) = problem.edges.items()
        starts = start[None, None]
        size = start.size
        pieces = _in_pieces(problem, axis, _all_pieces(edges), starts, *problem.box(starts))
        tasks = _tasks(*pieces, covariance)
        best = problem.run(level, tasks, FITTED_SURVEY).position
        steps = np.where(best + _STEP > tasks.upper, -_STEP, _STEP)[:, :, None] * np.eye(size)
        points = best[:, None] + np.hstack([0 * steps[:, :1], steps])
        probed, scores = problem.probe(level, points.reshape(-1, size))
        slopes, widths = probed.gradient.reshape(points.shape), steps.sum(axis=2, keepdims=True)
        hessians = (slopes[:, 1:] - slopes[:, :1]) / widths
        scores = scores.reshape(len(best), size + 1, -1)
        with np.errstate(invalid="ignore"):
            scores[:, 1:] = (scores[:, 1:] - scores[:, :1]) / widths
        # Along the kinks a curvature is no guide, and against a bound it says little of the rest.
        is_decoupled = (best <= tasks.lower) | (best >= tasks.upper) | (np.arange(size) == axis)
        tasks = tasks._replace(start=best, covariance=safe_inverse(hessians, is_decoupled))
        return cls(problem, level, tasks, take(probed, np.s_[:: size + 1]), scores)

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
        problem, level = self.problem, self.level
        ((axis, edges),) = problem.edges.items()
        piece_count = len(self.pieces.start)
        tasks = take(self.pieces, np.tile(np.arange(piece_count), len(surveys)))
        tasks = tasks._replace(survey=np.arange(len(surveys)).repeat(piece_count))
        first_round = self._reweighted(hosts)
        if _all_are_smooth(edges):
            tasks = _race(problem, level, tasks, surveys, axis, _SMOOTH_ROUNDS, first_round)[0]
            return _best(problem, level, tasks, surveys)
        tasks, solutions = _race(problem, level, tasks, surveys, axis, _ROUGH_ROUNDS, first_round)
        optima = best_by_survey(tasks, solutions, np.full(len(tasks.start), level))
        return _walk(problem, level, optima, self.pieces.covariance[0], surveys, self.pieces)


def safe_inverse(hessian: np.ndarray, is_decoupled: np.ndarray) -> np.ndarray:
    """Invert each Hessian, made positive definite and without the decoupled cross terms."""
    off_diagonal = ~np.eye(hessian.shape[-1], dtype=bool)
    is_dropped = (is_decoupled[..., None] | is_decoupled[..., None, :]) & off_diagonal
    values, vectors = np.linalg.eigh(np.where(is_dropped, 0.0, hessian))
    return vectors / np.maximum(np.abs(values), 0.1)[..., None, :] @ vectors.mT


def _all_are_smooth(edges: np.ndarray) -> bool:
    """Whether the pieces are few enough to search singly, so that none holds a kink."""
    return edges.size <= _MOST_PIECES + 1


def _all_pieces(edges: np.ndarray) -> np.ndarray:
    """The two ends of every piece. If there are too many, neighbours are joined."""
    upper_edges = np.unique(np.linspace(1, edges.size - 1, _MOST_PIECES).round().astype(int))
    return edges[np.stack([np.append(0, upper_edges[:-1]), upper_edges])]


def _pieces_near(edges: np.ndarray, centres: np.ndarray) -> np.ndarray:
    piece = np.clip(np.searchsorted(edges, centres)[:, None] + _NEIGHBOURS, 1, edges.size - 1)
    return edges[np.stack([piece - 1, piece])]


def _in_pieces(
    problem: Problem, axis: int, ends: np.ndarray, *boxed_starts: np.ndarray
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Each start and its box, once between each pair of `ends`."""
    start, lower, upper = (array.repeat(ends.shape[-1], axis=1) for array in boxed_starts)
    piece_start, piece_end = np.tile(ends, start.shape[1] // ends.shape[-1])
    # Just inside each piece, so that the gradient is that piece's own.
    margin = np.minimum(1e-10, (piece_end - piece_start) / 2)
    lower[..., axis] = piece_start + margin * (piece_start > problem.space.lower[axis])
    upper[..., axis] = piece_end - margin
    return start, lower, upper


def _tasks(
    starts: np.ndarray, lower: np.ndarray, upper: np.ndarray, covariance: np.ndarray
) -> SearchTask:
    """Flatten arrays by survey, start and coordinate into a batch of searches."""
    surveys, per_survey, size = starts.shape
    covariances = np.broadcast_to(covariance, (*starts.shape, size)).reshape(-1, size, size)
    start, lower, upper = (array.reshape(-1, size) for array in (starts, lower, upper))
    return SearchTask(start, lower, upper, covariances, np.arange(surveys).repeat(per_survey))


def _walk(
    problem: Problem,
    level: int,
    optima: Optima,
    covariance: np.ndarray,
    surveys: Surveys,
    pieces: SearchTask | None = None,
) -> Optima:
    """Move to the best piece nearby, along one coordinate at a time, until none is better.

    Given `pieces`, each search takes the covariance of the piece in which it starts.
    """
    rows = np.arange(len(surveys))
    for walk in range(_MOST_WALKS):
        earlier_cost = optima.solution.cost[rows]
        for axis in problem.edges:
            ends = _pieces(problem, surveys[rows], axis, optima.solution.position[rows, axis])
            tasks = _tasks(*_in_pieces(problem, axis, ends, *optima.as_starts(rows)), covariance)
            if pieces is not None:
                piece = np.searchsorted(pieces.upper[:-1, axis], tasks.start[:, axis])
                tasks = tasks._replace(covariance=pieces.covariance[piece])
            nearby = _best(problem, level, tasks, surveys[rows])
            is_better = nearby.solution.cost < optima.solution.cost[rows]
            optima.replace_rows(rows, nearby, is_better | (walk == 0))
        rows = rows[optima.solution.cost[rows] < earlier_cost - 1e-6 - problem.noise]
        if rows.size == 0:
            break
    optima.solution.converged[rows] = False
    return optima


def _race(
    problem: Problem,
    level: int,
    tasks: SearchTask,
    surveys: Surveys,
    axis: int,
    rounds: tuple[tuple[int, float], ...],
    first_round: LocalSolution | None,
) -> tuple[SearchTask, LocalSolution]:
    """Advance the searches in short rounds, and drop those that cannot catch the best.

    `first_round` is the result of the first round, if that is known without running it.
    """
    for evaluations, slack in rounds:
        solutions = first_round or problem.run(level, tasks, surveys, evaluations)
        first_round = None
        x, gradient, covariance = solutions.position, solutions.gradient, tasks.covariance
        to_bound = np.where(gradient > 0, x - tasks.lower, tasks.upper - x)
        gradient = np.where(to_bound > 0, gradient, 0.0)
        axis_gain = np.abs(gradient[:, axis]) * to_bound[:, axis]
        axis_gain = np.minimum(axis_gain, gradient[:, axis] ** 2 * covariance[:, axis, axis])
        gradient[:, axis] = 0.0
        gain = np.einsum("ri,rij,rj->r", gradient, covariance, gradient) / 2
        # A quadratic's gain is trusted within a factor, and less the larger it is.
        doubt = 1.2 + gain / 8
        # Where the likelihood is nearly flat in some direction, it is not trusted at all.
        spread = np.delete(np.diagonal(covariance, axis1=1, axis2=2), axis, axis=1)
        margin = slack + np.clip(10 * spread.max(axis=1, initial=0.0) - 1, 0, _FAR_BEHIND)
        best = np.full(len(surveys), np.inf)
        assured = np.where(solutions.exact, solutions.cost - gain / doubt, np.inf)
        np.minimum.at(best, tasks.survey, assured)
        hopeful = solutions.cost - gain * doubt - axis_gain - margin <= best[tasks.survey]
        tasks, solutions = take(tasks._replace(start=x), hopeful), take(solutions, hopeful)
    return tasks, solutions


def _best(problem: Problem, level: int, tasks: SearchTask, surveys: Surveys) -> Optima:
    return best_by_survey(tasks, *problem.run_accurately(level, tasks, surveys))


def best_by_survey(tasks: SearchTask, solutions: LocalSolution, levels: np.ndarray) -> Optima:
    # Among equally good solutions, prefer one that converged.
    order = np.lexsort((solutions.cost - 1e-5 * solutions.converged, tasks.survey))
    best = order[np.flatnonzero(np.diff(tasks.survey[order], prepend=-1))]
    return Optima(take(solutions, best), tasks.lower[best], tasks.upper[best], levels[best])
