"""The best point in round numbers, starting from the best that need not be."""

import warnings
from concurrent.futures import ThreadPoolExecutor

import numpy as np
from scipy import optimize

from jaxecho.planning.problem import COST, Box, ConstrainedProblem, Point

_FEW_COORDINATES = 16
_MOST_PROPOSALS = 40
_REACH = 0.15
_LEAST_STEPS = 2
_WORTH_TRYING = 2e-4

# On Windows, a thread can hang as it ends if HiGHS has started workers from it, so HiGHS gets no
# workers. It refuses that in a thread where other code has given it some, so it has one to itself.
_HIGHS_THREAD = ThreadPoolExecutor(1)


def _milp(
    costs: np.ndarray, options: dict[str, float], **problem: object
) -> optimize.OptimizeResult:
    def solve() -> optimize.OptimizeResult:
        # SciPy passes the option on, with a warning that it does so.
        warnings.filterwarnings("ignore", "Unrecognized options.*'threads'", module=__name__)
        return optimize.milp(costs, options=options | {"threads": 1}, **problem)

    return _HIGHS_THREAD.submit(solve).result()


class Lattice:
    """The round values within a box. A point is counted in steps from the least effort."""

    def __init__(self, problem: ConstrainedProblem, box: Box) -> None:
        self.problem = problem
        self.levels = []
        for axis, low, high in zip(problem.space.levels, *box, strict=True):
            self.levels.append(axis[(axis >= low - 1e-9) & (axis <= high + 1e-9)])
        self.top = np.array([axis.size - 1 for axis in self.levels])
        self.spacing = np.array([np.ptp(axis) for axis in self.levels]) / np.maximum(self.top, 1)
        self.tried: dict[tuple[int, ...], Point] = {}

    def steps_to(self, x: np.ndarray) -> np.ndarray:
        pairs = zip(x, self.levels, strict=True)
        return np.array([np.interp(value, axis, np.arange(axis.size)) for value, axis in pairs])

    def at(self, steps: np.ndarray) -> Point:
        key = tuple(np.clip(steps, 0, self.top).astype(int).tolist())
        x = np.array([axis[n] for n, axis in zip(key, self.levels, strict=True)])
        return self.tried.setdefault(key, self.problem.at(x))

    def best(self) -> Point | None:
        allowed = (point for point in self.tried.values() if (point.excess <= 1e-9).all())
        return min(allowed, key=lambda point: point.value, default=None)

    def round_in_turn(self, steps: np.ndarray) -> None:
        """Round up the largest fractions, as many as the first constraint needs or allows."""
        below = np.floor(steps + 1e-6)
        rank = np.argsort(np.argsort(below - steps))
        low, high = 0, int(np.sum(steps - below > 1e-6))
        needs_effort = self.problem.objective == COST
        while low <= high:
            middle = (low + high) // 2
            is_met = (self.at(below + (rank < middle)).excess[:1] <= 1e-9).all()
            low, high = (low, middle - 1) if is_met == needs_effort else (middle + 1, high)
        if self.best() is None:
            self.at(below + 1 if needs_effort else below)
        # Under a yearly ceiling, shares can only be rounded down, and more years must make up.
        is_stop = self.problem.space.is_stop
        while needs_effort and self.best() is None and (below < self.top)[is_stop].any():
            self.at(below := below + is_stop)

    def proposal(self, relaxed: Point) -> np.ndarray | None:
        """The best point nearby, by the tangent planes at all that have been tried."""
        best = self.best()
        size = self.top.size
        centre = self.steps_to((best or relaxed).candidate.x)
        reach = np.maximum(_REACH * self.top, _LEAST_STEPS)
        rows, bounds = [], []
        for point in (relaxed, *self.tried.values()):
            slopes = np.vstack([point.slope, point.normals]) * self.spacing
            heights = np.append(point.value - relaxed.value, point.excess)
            rows.append(np.column_stack([slopes, -np.eye(heights.size)[:, 0]]))
            bounds.append(slopes @ self.steps_to(point.candidate.x) - heights)
        most = np.inf if best is None else best.value - relaxed.value - _WORTH_TRYING
        lower = np.append(np.maximum(np.ceil(centre - reach), 0), -10)
        upper = np.append(np.minimum(np.floor(centre + reach), self.top), most)
        # The solver's own tolerances are absolute, so the planes are scaled up.
        planes = optimize.LinearConstraint(1e3 * np.vstack(rows), ub=1e3 * np.concatenate(bounds))
        solution = _milp(
            1e3 * np.eye(size + 1)[-1],
            integrality=np.append(np.ones(size), 0),
            bounds=optimize.Bounds(lower, upper),
            constraints=planes,
            options={"node_limit": 500, "mip_rel_gap": 0.05},
        )
        return None if solution.x is None else np.round(solution.x[:-1])


def rounded(problem: ConstrainedProblem, relaxed: Point, box: Box) -> Point | None:
    lattice = Lattice(problem, box)
    lattice.round_in_turn(lattice.steps_to(relaxed.candidate.x))
    # Among hundreds of shares, the errors of rounding cancel and there is little left to gain.
    if lattice.top.size <= _FEW_COORDINATES or lattice.best() is None:
        for _ in range(_MOST_PROPOSALS):
            steps = lattice.proposal(relaxed)
            if steps is None or tuple(steps.astype(int).tolist()) in lattice.tried:
                break
            lattice.at(steps)
    if lattice.best() is None:
        lattice.at(lattice.top if problem.objective == COST else 0 * lattice.top)
    return lattice.best()
