"""The least cost for what may remain, or the least remaining for a cost, in round numbers.

What remains is a logarithm; see `Forecast`.
"""

import math
from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from jaxecho.planning.design import SearchSpace, choices
from jaxecho.planning.forecast import Forecast
from jaxecho.planning.problem import (
    COST,
    DEAREST_YEAR,
    REMAINING,
    Box,
    Candidate,
    ConstrainedProblem,
    Point,
)
from jaxecho.planning.rounding import rounded
from jaxecho.planning.stress import stresses
from jaxecho.replicates.threads import in_threads
from jaxecho.transmission.measures.base import time_between_rounds
from jaxecho.transmission.scenario.scenario import Scenario


class Minimum(NamedTuple):
    """Of one design within a box, before its numbers are made round."""

    problem: ConstrainedProblem
    point: Point
    box: Box


class Search:
    def __init__(self, scenario: Scenario, last_year: float) -> None:
        assert scenario.plan is not None
        self.scenario, self.choices = scenario, list(choices(scenario.plan.lever))
        self.ceiling = scenario.plan.yearly_budget
        designs = [SearchSpace(scenario, chosen, last_year) for chosen in self.choices]
        controls = [design.control(np.ones(design.size)) for design in designs]
        controls.append(scenario.history)
        rounds = filter(None, (time_between_rounds(m) for control in controls for m in control))
        required = [each for each in stresses(scenario) if each.required]
        years = last_year - scenario.run.origin
        self.forecast = Forecast(scenario, years, min(rounds, default=1.0), required)
        self.small_cost = 1e-3 * self.at(designs[0], np.ones(designs[0].size)).cost + 1e-100

    def at(self, design: SearchSpace, x: np.ndarray) -> Candidate:
        outlook = self.forecast(design.control(x), design.directions, design.year, design.left_out)
        cost, remaining, dearest = outlook.whole.tolist()
        return Candidate(design, x, cost, remaining, dearest, outlook.slopes, outlook.by_place)

    def problem(self, design: SearchSpace, limited: int, limit: float) -> ConstrainedProblem:
        limits = {limited: limit, DEAREST_YEAR: self.ceiling or math.inf}
        limits = {key: own for key, own in limits.items() if own < math.inf}
        least = REMAINING if limited == COST else COST
        return ConstrainedProblem(self.at, design, least, limits, self.small_cost)

    def extreme(self, year: float, effort: float) -> Candidate:
        """The strongest programme for an effort of 1, and the cheapest for 0, with no ceiling."""
        designs = (SearchSpace(self.scenario, chosen, year) for chosen in self.choices)
        candidates = [self.at(design, np.full(design.size, effort)) for design in designs]
        return min(candidates, key=lambda each: each.remaining if effort else each.cost)

    def best(self, year: float, limited: int, limit: float) -> Candidate | None:
        """With the cost or what remains at most `limit`, the least of the other, if any."""
        if limit == math.inf and self.ceiling is None:
            return self.extreme(year, float(limited == COST))
        return best_rounded(self.minima(year, limited, limit))

    def minima(self, year: float, limited: int, limit: float) -> list[Minimum]:
        """The local ones, best first."""
        designs = (SearchSpace(self.scenario, chosen, year) for chosen in self.choices)
        problems = [self.problem(design, limited, limit) for design in designs]
        zero, one = np.zeros(problems[0].design.size), np.ones(problems[0].design.size)
        first_minima = relax((problem, one, (zero, one)) for problem in problems)
        others = relax(
            (own.problem, x, (zero, top))
            for own in first_minima[:2]
            for x, top in own.problem.design.other_starts()
        )
        return sorted(first_minima + others, key=lambda each: each.point.value)


def relax(tasks: Iterable[tuple[ConstrainedProblem, np.ndarray, Box]]) -> list[Minimum]:
    """From each start within its box. Those that are possible come back, best first."""
    given = list(tasks)
    points = in_threads(lambda task: task[0].relaxed(*task[1:]), given)
    minima = (Minimum(own[0], p, own[2]) for own, p in zip(given, points, strict=True) if p)
    return sorted(minima, key=lambda each: each.point.value)


def best_rounded(minima: Iterable[Minimum]) -> Candidate | None:
    """They come best first. Rounding cannot improve one, so those behind the best are left."""
    best: Point | None = None
    for minimum in minima:
        if best is not None and minimum.point.value >= best.value:
            break
        if (point := rounded(*minimum)) and (best is None or point.value < best.value):
            best = point
    return best.candidate if best else None
