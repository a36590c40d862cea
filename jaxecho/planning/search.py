"""The least cost for what may remain, or the least remaining for a cost.

The search is by an augmented Lagrangian. What remains is a logarithm; see `Forecast`.
"""

import dataclasses
import math
from collections.abc import Iterable, Sequence
from typing import Any, NamedTuple

import numpy as np

from jaxecho.numerics.bfgs import State, bounded_bfgs
from jaxecho.numerics.compiling import brief_program
from jaxecho.planning.design import Design, choices
from jaxecho.planning.forecast import Forecast
from jaxecho.replicates.threads import in_threads
from jaxecho.transmission.measures.base import time_between_rounds
from jaxecho.transmission.scenario.scenario import Scenario

COST, REMAINING = 0, 1

# A tenth of what remains changes about as fast as the logarithm of the cost.
_SCALES = np.array([1.0, 0.1])
_PENALTY, _TOLERANCE = 60.0, 1e-3
_MOST_MULTIPLIERS, _MOST_EVALUATIONS = 8, 30
_RIVAL_WITHIN = 0.03


@dataclasses.dataclass(frozen=True, eq=False)
class Candidate:
    design: Design
    x: np.ndarray
    cost: float
    remaining: float
    slopes: np.ndarray
    by_place: np.ndarray
    """The cost in each place, and what remains there."""

    def scaled(self, small_cost: float) -> tuple[np.ndarray, np.ndarray]:
        cost = self.cost + small_cost
        slopes = self.slopes / np.array([[cost], [1.0]])
        return _SCALES * (math.log(cost), self.remaining), _SCALES[:, None] * slopes


@brief_program
def _update(box: Any, first: Any, state: Any, value: Any, gradient: Any) -> tuple[Any, ...]:
    optimiser = bounded_bfgs(box[0], box[1], first, 0.0)
    updated: Any = optimiser.update(gradient, State(*state), state[0], value=value)[1]
    return tuple(updated)


class Search:
    def __init__(self, scenario: Scenario, last_year: float) -> None:
        assert scenario.plan is not None
        self.scenario, self.choices = scenario, list(choices(scenario.plan.lever))
        designs = [Design(scenario, chosen, last_year) for chosen in self.choices]
        controls = [design.control(np.ones(design.size)) for design in designs]
        controls.append(scenario.history)
        years = last_year - scenario.run.origin
        rounds = filter(None, (time_between_rounds(m) for control in controls for m in control))
        self.forecast = Forecast(scenario, scenario.plan.goal, years, min(rounds, default=1.0))
        # Added to every cost, so that a programme may cost nothing and still have a logarithm.
        self.small_cost = 1e-3 * self.at(designs[0], np.ones(designs[0].size)).cost + 1e-100

    def at(self, design: Design, x: np.ndarray) -> Candidate:
        found = self.forecast(design.control(x), design.directions, design.year, design.left_out)
        cost, remaining = found.whole.tolist()
        return Candidate(design, x, cost, remaining, found.slopes, found.by_place)

    def extreme(self, year: float, effort: float) -> Candidate:
        """The strongest programme for an effort of 1, and the cheapest for 0."""
        designs = (Design(self.scenario, chosen, year) for chosen in self.choices)
        found = [self.at(design, np.full(design.size, effort)) for design in designs]
        return min(found, key=lambda each: each.remaining if effort else each.cost)

    def best(self, year: float, limited: int, limit: float) -> Candidate | None:
        """With the cost or what remains at most `limit`, the least of the other, if any."""
        found = self.candidates(year, limited, limit)
        merits = [self._merit(each, limited) for each in found]
        close = [
            f for f, merit in zip(found, merits, strict=True) if merit < merits[0] + _RIVAL_WITHIN
        ]
        rivals = {each.design: each for each in reversed(close)}.values()
        boxes = ((f.design, f.x, box) for f in rivals for box in f.design.whole_rounds(f.x))
        return next(iter(self._solve_all(boxes, limited, limit)), None)

    def candidates(self, year: float, limited: int, limit: float) -> list[Candidate]:
        """The local minima, best first, before rounds are made whole."""
        designs = [Design(self.scenario, chosen, year) for chosen in self.choices]
        zero, one = np.zeros(designs[0].size), np.ones(designs[0].size)
        found = self._solve_all(((design, one, (zero, one)) for design in designs), limited, limit)
        others = [
            (f.design, x, (zero, top)) for f in found[:2] for x, top in f.design.other_starts()
        ]
        return self.ranked(found + self._solve_all(others, limited, limit), limited)

    def _merit(self, found: Candidate, limited: int) -> float:
        return found.scaled(self.small_cost)[0][1 - limited]

    def ranked(self, found: Iterable[Candidate | None], limited: int) -> list[Candidate]:
        return sorted(filter(None, found), key=lambda each: self._merit(each, limited))

    def _solve_all(
        self, tasks: Iterable[tuple[Design, Any, Any]], limited: int, limit: float
    ) -> list[Candidate]:
        def solve(task: tuple[Design, Any, Any]) -> Candidate | None:
            return _solve(Problem(self, task[0], limited, limit), *task[1:])

        return self.ranked(in_threads(solve, list(tasks)), limited)


class Point(NamedTuple):
    """What is to be made least, how far the other is over its limit, and the slope of each."""

    value: float
    excess: float
    slope: np.ndarray
    normal: np.ndarray

    @property
    def aimed_excess(self) -> float:
        """A search aims a little within the limit, so that it ends on the right side."""
        return self.excess + _TOLERANCE / 2


class Problem:
    """One design under one limit. It remembers every point that is tried."""

    def __init__(self, search: Search, design: Design, limited: int, limit: float) -> None:
        self.search, self.design, self.limited = search, design, limited
        limit = limit if limited == REMAINING else math.log(limit + search.small_cost)
        self.bound, self.seen = _SCALES[limited] * limit, dict[bytes, Candidate]()

    def at(self, x: np.ndarray) -> Point:
        if x.tobytes() not in self.seen:
            self.seen[x.tobytes()] = self.search.at(self.design, x)
        values, slopes = self.seen[x.tobytes()].scaled(self.search.small_cost)
        free, limited = 1 - self.limited, self.limited
        return Point(values[free], values[limited] - self.bound, slopes[free], slopes[limited])

    def is_possible(self, box: Sequence[np.ndarray]) -> bool:
        """The least effort costs least, and the most leaves least."""
        return self.at(box[self.limited]).excess <= 0

    def best_seen(self) -> Candidate:
        allowed = [each for each in self.seen.values() if self.at(each.x).excess <= 0]
        return min(allowed, key=lambda each: self.at(each.x).value)


def _solve(problem: Problem, start: np.ndarray, box: Sequence[np.ndarray]) -> Candidate | None:
    if not problem.is_possible(box):
        return None
    x, multiplier = np.clip(start, *box), 1.0
    for _ in range(_MOST_MULTIPLIERS):
        normal = problem.at(x).normal
        first = np.linalg.inv(np.eye(x.size) + _PENALTY * np.outer(normal, normal))
        state = State(x, np.float64(np.inf), 0 * x, first, x, np.int32(0), np.float64(np.inf))  # type: ignore[arg-type]
        for _ in range(_MOST_EVALUATIONS):
            at = problem.at(np.asarray(state.trial))
            pull = max(multiplier + _PENALTY * at.aimed_excess, 0.0)
            terms = np.float64(at.value + pull**2 / (2 * _PENALTY)), at.slope + pull * at.normal
            state = State(*map(np.asarray, _update(tuple(box), first, tuple(state), *terms)))  # type: ignore[arg-type]
            if state.decrement < _TOLERANCE / 5 or state.backtracks > 3:
                break
        at = problem.at(x := np.asarray(state.position))
        multiplier = max(multiplier + _PENALTY * at.aimed_excess, 0.0)
        if at.excess <= 0 and (at.excess > -_TOLERANCE or multiplier == 0):
            break
    return problem.best_seen()
