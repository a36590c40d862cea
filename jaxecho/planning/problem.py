"""One design under its limits, and its best point if no number had to be round."""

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
_TOLERANCE, _MOST_ITERATIONS, _PATIENCE = 2e-4, 60, 5


@dataclasses.dataclass(frozen=True, eq=False)
class Candidate:
    design: SearchSpace
    x: np.ndarray
    cost: float
    remaining: float
    dearest_year: float
    slopes: np.ndarray
    by_place: np.ndarray
    """The cost in each place, and what remains there."""


class Point(NamedTuple):
    """What is to be made least, how far each limit is exceeded, and their slopes."""

    candidate: Candidate
    value: float
    excess: np.ndarray
    slope: np.ndarray
    normals: np.ndarray

    @property
    def is_allowed(self) -> bool:
        return bool((self.excess <= 1e-9).all())


class _Settled(Exception):
    """Every round puts a kink in the slopes, at which SLSQP would search on for no gain."""


class ConstrainedProblem:
    """`limits` are by `COST`, `REMAINING` or `DEAREST_YEAR`. It remembers every point tried.

    `small_cost` is added to every cost, so that one of 0 still has a logarithm.
    """

    def __init__(
        self,
        forecast: Callable[[SearchSpace, np.ndarray], Candidate],
        design: SearchSpace,
        least: int,
        limits: dict[int, float],
        small_cost: float,
    ) -> None:
        self.forecast, self.design, self.least, self.small_cost = (
            forecast,
            design,
            least,
            small_cost,
        )
        self.limited, self.seen = list(limits), dict[bytes, Point]()
        self.bounds = self._scaled([limits.get(n, 1.0) for n in range(3)])[self.limited]

    def _scaled(self, outcome: Sequence[float]) -> np.ndarray:
        cost, remaining, dearest = outcome
        logs = (math.log(each + self.small_cost) for each in (cost, dearest))
        return _SCALES * (next(logs), remaining, next(logs))

    def at(self, x: np.ndarray) -> Point:
        if (key := x.tobytes()) not in self.seen:
            candidate = self.forecast(self.design, x)
            values = self._scaled((candidate.cost, candidate.remaining, candidate.dearest_year))
            sizes = candidate.cost + self.small_cost, 1.0, candidate.dearest_year + self.small_cost
            slopes = (_SCALES / sizes)[:, None] * candidate.slopes
            excess = values[self.limited] - self.bounds
            self.seen[key] = Point(
                candidate, values[self.least], excess, slopes[self.least], slopes[self.limited]
            )
        return self.seen[key]

    def is_possible(self, box: Box) -> bool:
        """The least effort costs least, and the most leaves least."""
        return all(
            self.at(box[limited == REMAINING]).excess[n] <= 1e-9
            for n, limited in enumerate(self.limited)
        )

    def _affordable(self, x: np.ndarray, box: Box) -> np.ndarray:
        """With its shares lowered to any ceiling. From far above it, SLSQP may lose the goal."""
        if DEAREST_YEAR not in self.limited or self.at(x).excess[-1] <= 0:
            return x
        low, high = np.where(self.design.is_stop, x, box[0]), x
        for _ in range(7):
            middle = (low + high) / 2
            low, high = (middle, high) if self.at(middle).excess[-1] <= 0 else (low, middle)
        return low

    def relaxed(self, start: np.ndarray, box: Box) -> Point | None:
        """By sequential quadratic programming, which suits hundreds of shares under few limits."""
        if not self.is_possible(box):
            return None
        # Each place has a small part of the cost. Scaled up, its slope is near 1, as SLSQP expects.
        x, free = self._affordable(np.clip(start, *box), box), box[0] < box[1]
        size, tried = start.size, [self.at(box[self.least == COST]), self.at(x)]

        def at(own: np.ndarray) -> Point:
            point = x.copy()
            point[free] = np.clip(own, 0, 1)
            if (evaluated := self.at(point)) is not tried[-1]:
                tried.append(evaluated)
            recent = np.array([(each.value, *each.excess) for each in tried[-_PATIENCE:]])
            if len(recent) == _PATIENCE and np.ptp(recent, axis=0).max() < 10 * _TOLERANCE:
                raise _Settled
            return evaluated

        with contextlib.suppress(_Settled):
            if not free.any():
                raise _Settled
            optimize.minimize(
                lambda own: (size * at(own).value, size * at(own).slope[free]),
                x[free],
                jac=True,
                method="SLSQP",
                bounds=[(0, 1)] * int(free.sum()),
                constraints={
                    "type": "ineq",
                    "fun": lambda own: -size * at(own).excess,
                    "jac": lambda own: -size * at(own).normals[:, free],
                },
                options={"maxiter": _MOST_ITERATIONS, "ftol": _TOLERANCE * size},
            )
        close = [each for each in tried if (each.excess <= 10 * _TOLERANCE).all()]
        return min(close, key=lambda each: each.value, default=None)
