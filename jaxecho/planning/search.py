"""The least cost for what may remain, or the least remaining for a cost.

The search is by an augmented Lagrangian. What remains is a logarithm; see `Forecast`.
"""

import dataclasses
import math
from collections.abc import Iterable, Sequence
from typing import Any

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
        (cost, remaining), slopes = self.forecast(design.control(x), design.directions, design.year)
        return Candidate(design, x, float(cost), float(remaining), slopes)

    def extreme(self, year: float, effort: float) -> Candidate:
        """The strongest programme for an effort of 1, and the cheapest for 0."""
        designs = (Design(self.scenario, chosen, year) for chosen in self.choices)
        found = [self.at(design, np.full(design.size, effort)) for design in designs]
        return min(found, key=lambda each: each.remaining if effort else each.cost)

    def best(self, year: float, limited: int, limit: float) -> Candidate | None:
        """With the cost or what remains at most `limit`, the least of the other, if any."""
        bound = _SCALES[limited] * (
            limit if limited == REMAINING else math.log(limit + self.small_cost)
        )

        def merit(found: Candidate) -> float:
            return found.scaled(self.small_cost)[0][1 - limited]

        def solve(tasks: Iterable[tuple[Design, Any, Any]]) -> list[Candidate]:
            solved = in_threads(lambda task: self._solve(*task, limited, bound), list(tasks))
            return sorted(filter(None, solved), key=merit)

        designs = [Design(self.scenario, chosen, year) for chosen in self.choices]
        zero, one = np.zeros(designs[0].size), np.ones(designs[0].size)
        found = solve((design, one, (zero, one)) for design in designs)
        others = [
            (f.design, x, (zero, top)) for f in found[:2] for x, top in f.design.other_starts()
        ]
        found = sorted(found + solve(others), key=merit)
        close = [each for each in found if merit(each) < merit(found[0]) + _RIVAL_WITHIN]
        rivals = {each.design: each for each in reversed(close)}.values()
        found = solve((f.design, f.x, box) for f in rivals for box in f.design.whole_rounds(f.x))
        return found[0] if found else None

    def _solve(
        self,
        design: Design,
        start: np.ndarray,
        box: Sequence[np.ndarray],
        limited: int,
        bound: float,
    ) -> Candidate | None:
        seen: dict[bytes, Candidate] = {}

        def parts(x: np.ndarray) -> tuple[float, float, np.ndarray, np.ndarray]:
            if x.tobytes() not in seen:
                seen[x.tobytes()] = self.at(design, x)
            values, slopes = seen[x.tobytes()].scaled(self.small_cost)
            return (
                values[1 - limited],
                values[limited] - bound,
                slopes[1 - limited],
                slopes[limited],
            )

        if parts(box[limited])[1] > 0:
            return None
        x, multiplier = np.clip(start, *box), 1.0
        for _ in range(_MOST_MULTIPLIERS):
            normal = parts(x)[3]
            first = np.linalg.inv(np.eye(x.size) + _PENALTY * np.outer(normal, normal))
            state = State(x, np.float64(np.inf), 0 * x, first, x, np.int32(0), np.float64(np.inf))  # type: ignore[arg-type]
            for _ in range(_MOST_EVALUATIONS):
                value, excess, slope, normal = parts(np.asarray(state.trial))
                pull = max(multiplier + _PENALTY * (excess + _TOLERANCE / 2), 0.0)
                terms = np.float64(value + pull**2 / (2 * _PENALTY)), slope + pull * normal
                state = State(*map(np.asarray, _update(tuple(box), first, tuple(state), *terms)))  # type: ignore[arg-type]
                if state.decrement < _TOLERANCE / 5 or state.backtracks > 3:
                    break
            x = np.asarray(state.position)
            excess = parts(x)[1]
            multiplier = max(multiplier + _PENALTY * (excess + _TOLERANCE / 2), 0.0)
            if excess <= 0 and (excess > -_TOLERANCE or multiplier == 0):
                break
        allowed = [each for each in seen.values() if parts(each.x)[1] <= 0]
        return min(allowed, key=lambda each: parts(each.x)[0])
