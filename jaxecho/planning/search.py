"""Constrained search for a plan: minimise cost subject to the goal, or the reverse, and round.

What remains is a logarithm; see `Forecast`.
"""

import math
import operator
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
from jaxecho.planning.stress import required_stresses
from jaxecho.replicates.threads import in_threads
from jaxecho.transmission.measures.base import time_between_rounds
from jaxecho.transmission.scenario.scenario import Scenario


class RelaxedOptimum(NamedTuple):
    """The optimum of one search space within a box, before its numbers are made round."""

    problem: ConstrainedProblem
    point: Point
    box: Box


_value = operator.attrgetter("point.value")


class PlanSearch:
    def __init__(self, scenario: Scenario, last_year: float) -> None:
        assert scenario.plan is not None
        self.scenario = scenario
        self.choices = list(choices(scenario.plan.lever))
        self.ceiling = scenario.plan.yearly_budget
        spaces = [SearchSpace(scenario, chosen, last_year) for chosen in self.choices]
        controls = [space.control(np.ones(space.size)) for space in spaces]
        controls.append(scenario.history)
        rounds = filter(None, (time_between_rounds(m) for control in controls for m in control))
        required = required_stresses(scenario)
        years = last_year - scenario.run.origin
        self.forecast = Forecast(scenario, years, min(rounds, default=1.0), required)
        self.small_cost = 1e-3 * self.at(spaces[0], np.ones(spaces[0].size)).cost + 1e-100

    def at(self, space: SearchSpace, x: np.ndarray) -> Candidate:
        outlook = self.forecast(space.control(x), space.directions, space.year, space.left_out)
        cost, remaining, dearest = outlook.totals.tolist()
        return Candidate(space, x, cost, remaining, dearest, outlook.slopes, outlook.by_place)

    def problem(self, space: SearchSpace, constrained: int, bound: float) -> ConstrainedProblem:
        bounds = {constrained: bound, DEAREST_YEAR: self.ceiling or math.inf}
        bounds = {key: value for key, value in bounds.items() if value < math.inf}
        objective = REMAINING if constrained == COST else COST
        return ConstrainedProblem(self.at, space, objective, bounds, self.small_cost)

    def extreme(self, year: float, effort: float) -> Candidate:
        """The strongest programme for an effort of 1, and the cheapest for 0, with no ceiling."""
        spaces = (SearchSpace(self.scenario, chosen, year) for chosen in self.choices)
        candidates = [self.at(space, np.full(space.size, effort)) for space in spaces]
        return min(candidates, key=operator.attrgetter("remaining" if effort else "cost"))

    def best(self, year: float, constrained: int, bound: float) -> Candidate | None:
        """Minimise the cost with what remains at most `bound`, or the reverse, if possible."""
        if bound == math.inf and self.ceiling is None:
            return self.extreme(year, float(constrained == COST))
        return best_rounded(self.minima(year, constrained, bound))

    def minima(self, year: float, constrained: int, bound: float) -> list[RelaxedOptimum]:
        """The local optima, best first."""
        spaces = (SearchSpace(self.scenario, chosen, year) for chosen in self.choices)
        problems = [self.problem(space, constrained, bound) for space in spaces]
        zero, one = np.zeros(problems[0].space.size), np.ones(problems[0].space.size)
        first_minima = relax((problem, one, (zero, one)) for problem in problems)
        others = relax(
            (minimum.problem, x, (zero, top))
            for minimum in first_minima[:2]
            for x, top in minimum.problem.space.other_starts()
        )
        return sorted(first_minima + others, key=_value)


def relax(tasks: Iterable[tuple[ConstrainedProblem, np.ndarray, Box]]) -> list[RelaxedOptimum]:
    """Optimise from each start within its box, and return the feasible optima, best first."""
    tasks = list(tasks)
    solved = zip(tasks, in_threads(lambda task: task[0].relaxed(*task[1:]), tasks), strict=True)
    minima = (RelaxedOptimum(problem, point, box) for (problem, _, box), point in solved if point)
    return sorted(minima, key=_value)


def best_rounded(minima: Iterable[RelaxedOptimum]) -> Candidate | None:
    """Round optima, given best first, until the rest could not win even without rounding."""
    best: Point | None = None
    for minimum in minima:
        if best is not None and minimum.point.value >= best.value:
            break
        if (point := rounded(*minimum)) and (best is None or point.value < best.value):
            best = point
    return best.candidate if best else None
