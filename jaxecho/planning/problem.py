"""One search space under its constraints, and its best point if no number had to be round."""

import contextlib
import dataclasses
import math
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np
from scipy import optimize

from jaxecho.planning.design import SearchSpace

COST, REMAINING, DEAREST_YEAR = 0, 1, 2
Box = Sequence[np.ndarray]

# A tenth of what remains changes about as fast as the logarithm of the cost.
_SCALES = np.array([1.0, 0.1, 1.0])
_TOLERANCE = 2e-4
_MOST_ITERATIONS = 60
_PATIENCE = 5


@dataclasses.dataclass(frozen=True, eq=False)
class Candidate:
    space: SearchSpace
    x: np.ndarray
    cost: float
    remaining: float
    dearest_year: float
    slopes: np.ndarray
    by_place: np.ndarray
    """The cost in each place, and what remains there."""


class Point(NamedTuple):
    """The objective, how far each constraint is exceeded, and the slopes of both."""

    candidate: Candidate
    value: float
    excess: np.ndarray
    slope: np.ndarray
    normals: np.ndarray


class _Settled(Exception):
    """Every round puts a kink in the slopes, at which SLSQP would search on for no gain."""


@dataclasses.dataclass(eq=False)
class ConstrainedProblem:
    """Minimise `COST` or `REMAINING`, with upper bounds on the other and on `DEAREST_YEAR`.

    `small_cost` is added to every cost, so that 0 has a logarithm. Points tried are remembered.
    """

    forecast: Callable[[SearchSpace, np.ndarray], Candidate]
    space: SearchSpace
    objective: int
    bounds: dict[int, float]
    small_cost: float

    def __post_init__(self) -> None:
        self.constrained = list(self.bounds)
        self.seen: dict[bytes, Point] = {}
        self.scaled_bounds = self._scaled([self.bounds.get(n, 1.0) for n in range(3)])

    def _scaled(self, outcome: Sequence[float]) -> np.ndarray:
        cost, remaining, dearest = outcome
        small = self.small_cost
        return _SCALES * (math.log(cost + small), remaining, math.log(dearest + small))

    def at(self, x: np.ndarray) -> Point:
        if (key := x.tobytes()) not in self.seen:
            candidate = self.forecast(self.space, x)
            values = self._scaled((candidate.cost, candidate.remaining, candidate.dearest_year))
            sizes = candidate.cost + self.small_cost, 1.0, candidate.dearest_year + self.small_cost
            slopes = (_SCALES / sizes)[:, None] * candidate.slopes
            excess = (values - self.scaled_bounds)[self.constrained]
            slope, normals = slopes[self.objective], slopes[self.constrained]
            self.seen[key] = Point(candidate, values[self.objective], excess, slope, normals)
        return self.seen[key]

    def is_possible(self, box: Box) -> bool:
        """The least effort costs least, and the most leaves least."""
        return all(
            self.at(box[constrained == REMAINING]).excess[n] <= 1e-9
            for n, constrained in enumerate(self.constrained)
        )

    def _affordable(self, x: np.ndarray, box: Box) -> np.ndarray:
        """Lower the shares to meet any ceiling. From far above it, SLSQP may lose the goal."""
        if DEAREST_YEAR not in self.constrained or self.at(x).excess[-1] <= 0:
            return x
        low, high = np.where(self.space.is_stop, x, box[0]), x
        for _ in range(7):
            middle = (low + high) / 2
            low, high = (middle, high) if self.at(middle).excess[-1] <= 0 else (low, middle)
        return low

    def relaxed(self, start: np.ndarray, box: Box) -> Point | None:
        """The continuous optimum, by SLSQP, which suits hundreds of shares and few constraints."""
        if not self.is_possible(box):
            return None
        # Each place has a small part of the cost. Scaled up, its slope is near 1, as SLSQP expects.
        size = start.size
        x = self._affordable(np.clip(start, *box), box)
        free = box[0] < box[1]
        tried = [self.at(box[self.objective == COST]), self.at(x)]

        def at(free_x: np.ndarray) -> Point:
            moved = x.copy()
            moved[free] = np.clip(free_x, 0, 1)
            if (evaluated := self.at(moved)) is not tried[-1]:
                tried.append(evaluated)
            recent = np.array([(point.value, *point.excess) for point in tried[-_PATIENCE:]])
            if len(recent) == _PATIENCE and np.ptp(recent, axis=0).max() < 10 * _TOLERANCE:
                raise _Settled
            return evaluated

        with contextlib.suppress(_Settled):
            if not free.any():
                raise _Settled
            optimize.minimize(
                lambda free_x: (size * at(free_x).value, size * at(free_x).slope[free]),
                x[free],
                jac=True,
                method="SLSQP",
                bounds=[(0, 1)] * int(free.sum()),
                constraints={
                    "type": "ineq",
                    "fun": lambda free_x: -size * at(free_x).excess,
                    "jac": lambda free_x: -size * at(free_x).normals[:, free],
                },
                options={"maxiter": _MOST_ITERATIONS, "ftol": _TOLERANCE * size},
            )
        close = [point for point in tried if (point.excess <= 10 * _TOLERANCE).all()]
        return min(close, key=lambda point: point.value, default=None)
