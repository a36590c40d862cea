"""The search for a maximum: several starts, every smooth piece, then a check by the Hessian."""

import dataclasses
from collections.abc import Sequence

import numpy as np

from jaxecho.inference.search.descent import Optima, best_by_survey, descend, safe_inverse
from jaxecho.inference.search.kernel import FITTED_SURVEY, LocalSolution, SearchTask, Surveys, take
from jaxecho.inference.search.problem import Problem, Starts
from jaxecho.models.parameters import NEAR_ZERO

_POLISHES = 4
_RIVAL_WITHIN = 10.0
_ROUGH_ERROR = _RIVAL_WITHIN / 4
_STEP = 1e-4


@dataclasses.dataclass(frozen=True)
class Maximum:
    """One solution, with the curvature there. Vectors and matrices are in search coordinates."""

    solution: LocalSolution
    level: int
    held: np.ndarray
    """Which coordinates are fixed or pressed against a bound or a kink."""
    information: np.ndarray
    jacobian: np.ndarray
    """The derivative of each parameter and derived quantity in each coordinate."""
    noise: float
    rivals: Sequence[np.ndarray] = ()
    """Other local maxima that are nearly as high, and may be higher for resampled data."""
    quadrature_error: float = 0.0
    score_spread: np.ndarray | None = None
    """The variance of the gradient between samples, where that is not the information."""

    def loadings(self) -> np.ndarray:
        """A square root of the quantities' covariance, without the flat directions."""
        curvatures, directions, flat = self.spectrum()
        root = directions[:, curvatures >= flat] / np.sqrt(curvatures[curvatures >= flat])
        if self.score_spread is not None:
            values, vectors = np.linalg.eigh(root.T @ self.score_spread @ root)
            root = root @ vectors * np.sqrt(np.maximum(values, 0.0))
        with np.errstate(invalid="ignore", over="ignore"):
            return self.jacobian[:, ~self.held] @ root[~self.held]

    def excess_parameters(self) -> float:
        """Takeuchi's effective number of parameters, tr(H⁻¹J), less their actual number."""
        curvatures, directions, flat = self.spectrum()
        curved = directions[:, curvatures >= flat]
        spread = self.information if self.score_spread is None else self.score_spread
        ratios = np.diag(curved.T @ spread @ curved) / curvatures[curvatures >= flat]
        return float(np.sum(ratios - 1))

    @property
    def covariance_guess(self) -> np.ndarray:
        """The inverse information, made safe to start a search with."""
        information = np.nan_to_num(self.information, nan=0.0, posinf=0.0, neginf=0.0)
        # Curvature across a bound says little about the interior, so drop its cross terms.
        return safe_inverse(information, self.held)

    def spectrum(self) -> tuple[np.ndarray, np.ndarray, float]:
        """The information's eigenvalues and eigenvectors, and the threshold for a flat one.

        Held coordinates are left out. Coordinates are on log-like scales, so 0.01 is a standard
        error of ten such units. What is left of the gradient bends a curved ridge by about its
        own size.
        """
        moving = ~self.held
        values, vectors = np.linalg.eigh(self.information[np.ix_(moving, moving)])
        directions = np.zeros((moving.size, values.size))
        directions[moving] = vectors
        slope = float(np.linalg.norm(self.solution.gradient[moving]))
        return values, directions, 0.01 + 3 * min(slope, 1.0) + 1e-9 * values.max(initial=0.0)

    @property
    def is_reached(self) -> bool:
        """Whether the solution is within a hundredth of a standard error of a stationary point."""
        computed = np.isfinite(self.solution.cost) and np.isfinite(self.information).all()
        return bool(computed and self.distance() <= max(1e-4, self.noise))

    def distance(self) -> float:
        """The squared Newton step, in standard errors."""
        values, directions, flat = self.spectrum()
        return float(np.sum((self.solution.gradient @ directions) ** 2 / np.maximum(values, flat)))


def rough_covariance(problem: Problem) -> np.ndarray:
    return np.eye(problem.free.size) / max(problem.cells.infected, 1.0)


def maximise(problem: Problem, starts: Starts) -> Maximum:
    models = [problem.template.replace(**{**start, **problem.fixed}) for start in starts]
    level = problem.first_level(models)
    if (rough := _rough_maximum(problem, level, starts)) is None:
        optima, rivals = _explore(problem, level, problem.coordinates(starts))
    else:
        # Only the last few steps need the whole likelihood.
        rivals = rough.rivals
        centres = np.array([rough.solution.position, *rivals])
        covariance = rough.covariance_guess
        optima = descend(problem, rough.level, centres, covariance, FITTED_SURVEY, everywhere=False)

    solution = optima.solution
    level = int(optima.level[0])
    lower, upper = optima.lower, optima.upper
    for _ in range(_POLISHES):
        maximum = _examine(problem, level, take(solution, 0), lower[0], upper[0])
        tolerance = max(1e-6, problem.noise / 10)
        if not np.isfinite(maximum.information).all() or maximum.distance() < tolerance:
            break
        covariance = maximum.covariance_guess[None]
        task = SearchTask(solution.position, lower, upper, covariance, np.zeros(1, int))
        solution, used_level = problem.run_accurately(level, task, FITTED_SURVEY)
        level = int(used_level[0])
    solution = _last_step(problem, maximum, lower[0], upper[0])
    return dataclasses.replace(maximum, solution=solution, rivals=rivals)


def _rough_maximum(problem: Problem, level: int, starts: Starts) -> Maximum | None:
    """The maximum of a cheaper form of the problem, if there is one that can be trusted."""
    if (rounded := problem.coarsened()) is not None:
        return maximise(rounded, starts)  # the likelihoods of other data cannot be compared
    if (banded := problem.with_rough_bands(level)) is None:
        return None
    rough = maximise(banded, starts)
    cost = problem.probe(rough.level, rough.solution.position[None])[0].cost[0]
    return rough if np.isfinite(cost) and abs(cost - rough.solution.cost) < _ROUGH_ERROR else None


def _last_step(
    problem: Problem, maximum: Maximum, lower: np.ndarray, upper: np.ndarray
) -> LocalSolution:
    """A Newton step settles the last digits, which a small survey's loose tolerance leaves."""
    if not maximum.is_reached or problem.optimiser is not None:
        return maximum.solution
    point = _newton_point(maximum, lower, upper)[None]
    return _better(maximum.solution, take(problem.probe(maximum.level, point)[0], 0))


def _newton_point(maximum: Maximum, lower: np.ndarray, upper: np.ndarray) -> np.ndarray:
    """Where a Newton step leads. None is taken from a point that is not yet near a maximum."""
    solution = maximum.solution
    if not maximum.is_reached:
        return solution.position
    values, directions, flat = maximum.spectrum()
    step = directions @ (solution.gradient @ directions / np.where(values > flat, values, np.inf))
    return np.clip(solution.position - step, lower, upper)


def _better(solution: LocalSolution, moved: LocalSolution) -> LocalSolution:
    return moved if moved.cost < solution.cost and moved.exact == solution.exact else solution


def _explore(
    problem: Problem, level: int, starts: np.ndarray
) -> tuple[Optima, Sequence[np.ndarray]]:
    """The best of all starts, and its rivals. A start on a bound at 0 first searches along it."""
    covariance = rough_covariance(problem)
    if problem.edges:
        return descend(problem, level, starts, covariance, FITTED_SURVEY), []
    lower, upper = problem.box(starts)
    covariances = np.broadcast_to(covariance, (len(starts), *covariance.shape))
    tasks = SearchTask(starts, lower, upper, covariances, np.zeros(len(starts), int))
    if (pinned := (starts <= NEAR_ZERO) & (lower == NEAR_ZERO)).any():
        pinned_tasks = tasks._replace(upper=np.where(pinned, lower, upper))
        solutions, _ = problem.run_accurately(level, pinned_tasks, FITTED_SURVEY)
        tasks = tasks._replace(start=np.where(solutions.exact[:, None], solutions.position, starts))
    solutions, used_level = problem.run_accurately(level, tasks, FITTED_SURVEY)
    optima = best_by_survey(tasks, solutions, used_level)
    costs, rivals = list(optima.solution.cost), []
    for i in np.argsort(solutions.cost):
        close = solutions.converged[i] and solutions.cost[i] < costs[0] + _RIVAL_WITHIN
        if close and np.abs(costs - solutions.cost[i]).min() > 1e-3:
            costs.append(solutions.cost[i])
            rivals.append(solutions.position[i])
    return optima, rivals


def _examine(
    problem: Problem, level: int, solution: LocalSolution, lower: np.ndarray, upper: np.ndarray
) -> Maximum:
    """Differences of the exact gradient give the Hessian without compiling a second program."""
    held, points = _stencil(problem, solution, lower, upper)
    return _by_differences(problem, level, solution, held, points, problem.probe(level, points)[0])


def examine_all(problem: Problem, optima: Optima, surveys: Surveys) -> list[Maximum]:
    """Each survey's optimum with its curvature and a last Newton step, as `maximise` gives one."""
    numbers = np.arange(len(surveys))
    solutions = [take(optima.solution, n) for n in range(len(surveys))]
    boxes = list(zip(optima.lower, optima.upper, strict=True))
    stencils = [_stencil(problem, solutions[n], *boxes[n]) for n in numbers]
    owner = numbers.repeat(2 * problem.free.size)
    probed = _probe_all(problem, optima, surveys, np.vstack([x for _, x in stencils]), owner)
    maxima = [
        _by_differences(problem, level, solutions[n], *stencils[n], take(probed, owner == n))
        for n, level in enumerate(optima.level.tolist())
    ]
    points = np.array([_newton_point(maxima[n], *boxes[n]) for n in numbers])
    moved = _probe_all(problem, optima, surveys, points, numbers)
    return [
        dataclasses.replace(maximum, solution=_better(maximum.solution, take(moved, n)))
        for n, maximum in enumerate(maxima)
    ]


def _probe_all(
    problem: Problem, optima: Optima, surveys: Surveys, points: np.ndarray, owner: np.ndarray
) -> LocalSolution:
    """Evaluate each point for its owner. A search of one evaluation needs no other program."""
    unused = np.tile(np.eye(problem.free.size), (len(points), 1, 1))
    tasks = SearchTask(points, optima.lower[owner], optima.upper[owner], unused, owner)
    levels = optima.level[owner]
    probed = LocalSolution.joined(
        problem.run(level, take(tasks, levels == level), surveys, 1)
        for level in np.unique(levels).tolist()
    )
    return take(probed, np.argsort(np.argsort(levels, kind="stable")))


def _stencil(
    problem: Problem, solution: LocalSolution, lower: np.ndarray, upper: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Which coordinates are held, and the points a step ahead and then behind in each."""
    x = solution.position
    held = ((x <= lower) & (solution.gradient >= 0)) | ((x >= upper) & (solution.gradient <= 0))
    steps = np.diag(np.maximum(np.where(held, 10 * _STEP, _STEP), 2 * problem.noise))
    return held, np.clip(np.concatenate([x + steps, x - steps]), lower, upper)


def _by_differences(
    problem: Problem,
    level: int,
    solution: LocalSolution,
    held: np.ndarray,
    points: np.ndarray,
    probed: LocalSolution,
) -> Maximum:
    size = solution.position.size
    widths = np.diag(points[:size] - points[size:])[:, None]
    widths = np.where(widths > 0, widths, np.inf)
    hessian = (probed.gradient[:size] - probed.gradient[size:]) / widths
    hessian[~np.isfinite(probed.cost[:size] + probed.cost[size:])] = np.nan
    with np.errstate(invalid="ignore"):
        jacobian = (probed.quantities[:size] - probed.quantities[size:]) / widths
    return Maximum(solution, level, held, (hessian + hessian.T) / 2, jacobian.T, problem.noise)
