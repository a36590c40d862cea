"""Constrained search for a plan: minimise cost subject to the goal, or the reverse, and round.

What remains is a logarithm; see `Forecast`.
"""

import contextlib
import itertools
import math
import operator
from collections.abc import Callable, Iterable, Sequence
from typing import NamedTuple, TypeVar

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
from jaxecho.replicates import hardware
from jaxecho.replicates.lockstep import in_lockstep
from jaxecho.replicates.threads import in_threads
from jaxecho.transmission.measures.base import time_between_rounds
from jaxecho.transmission.scenario.fields import place_names_of
from jaxecho.transmission.scenario.scenario import Scenario

_RIVALS = 2
_FEW_SUBSETS = 6
_EFFORTS = np.linspace(0, 1, 9)

_Task = TypeVar("_Task")
_Result = TypeVar("_Result")


class RelaxedOptimum(NamedTuple):
    """The optimum of one search space within a box, before its numbers are made round."""

    problem: ConstrainedProblem
    point: Point
    box: Box


_value = operator.attrgetter("point.value")


def side_by_side(search: Callable[[_Task], _Result], tasks: Sequence[_Task]) -> Iterable[_Result]:
    """Each result in order. On a card, the searches' forecasts are made in one call."""
    return (in_lockstep if hardware.is_wide() else in_threads)(search, tasks)


class PlanSearch:
    def __init__(self, scenario: Scenario, last_year: float, goal_years: int = 1) -> None:
        """`goal_years` is how many years, up to `last_year`, will be searched side by side."""
        assert scenario.plan is not None
        self.scenario = scenario
        self.choices = list(choices(scenario.plan.lever))
        self.searches = len(self.choices) * goal_years
        self.ceiling = scenario.plan.yearly_budget
        spaces = [SearchSpace(scenario, chosen, last_year) for chosen in self.choices]
        controls = [space.control(np.ones(space.size)) for space in spaces]
        controls.append(scenario.history)
        rounds = filter(None, (time_between_rounds(m) for control in controls for m in control))
        required = required_stresses(scenario)
        years = last_year - scenario.run.origin
        self.forecast = Forecast(scenario, years, min(rounds, default=1.0), required)
        with self.placed():
            self.small_cost = 1e-3 * self.at(spaces[0], np.ones(spaces[0].size)).cost + 1e-100

    def placed(self) -> contextlib.AbstractContextManager[None]:
        """All its searches run in the same place, so that they share one compiled forecast."""
        return hardware.placed("planning", self.searches)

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
        spaces = [SearchSpace(self.scenario, chosen, year) for chosen in self.choices]
        with self.placed():
            candidates = side_by_side(lambda s: self.at(s, np.full(s.size, effort)), spaces)
            return min(candidates, key=operator.attrgetter("remaining" if effort else "cost"))

    def best(self, year: float, constrained: int, bound: float) -> Candidate | None:
        """Minimise the cost with what remains at most `bound`, or the reverse, if possible."""
        if bound == math.inf and self.ceiling is None:
            return self.extreme(year, float(constrained == COST))
        with self.placed():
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
    solved = zip(tasks, side_by_side(lambda task: task[0].relaxed(*task[1:]), tasks), strict=True)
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


def allocate(search: PlanSearch, year: float, constrained: int, bound: float) -> Candidate | None:
    """Like the search's `best`, but with a share for each lever in each place.

    It starts from the best programme that is the same in all.
    """
    tasks = []
    rivals: dict[SearchSpace, Candidate] = {}
    with search.placed():
        for optimum in search.minima(year, constrained, bound):
            rivals.setdefault(optimum.problem.space, optimum.point.candidate)
        for uniform in list(rivals.values())[:_RIVALS]:
            for left_out in _sets_to_leave_out(search, uniform, constrained, bound):
                space = SearchSpace(search.scenario, uniform.space.chosen, year, True, left_out)
                box = np.zeros(space.size), np.ones(space.size)
                start = space.everywhere(uniform.space, uniform.x)
                tasks.append((search.problem(space, constrained, bound), start, box))
    with hardware.placed("planning", len(tasks)):
        with_round_stops = (
            (problem, point.candidate.x, box)
            for problem, point, _ in relax(tasks)[:1]
            for box in problem.space.fixed_stops(point.candidate.x)
        )
        return best_rounded(relax(with_round_stops))


def _sets_to_leave_out(
    search: PlanSearch, uniform: Candidate, constrained: int, bound: float
) -> Sequence[Sequence[int]]:
    """For a goal in a share of places: every set if they are few, or else two likely ones.

    The two are the empty set, so that the search chooses, and the places where the goal is dearest.
    """
    places = len(place_names_of(search.scenario))
    needed = search.forecast.setting.places_needed
    if needed in (0, places):
        return [()]
    if math.comb(places, needed) <= _FEW_SUBSETS:
        return [(), *itertools.combinations(range(places), places - needed)]
    if constrained != REMAINING:
        return [()]
    is_stop = uniform.space.is_stop
    tried = [search.at(uniform.space, np.where(is_stop, uniform.x, effort)) for effort in _EFFORTS]
    costs, remaining = np.array([candidate.by_place for candidate in tried]).transpose(1, 2, 0)
    allowed = bound - (math.log(needed) if search.forecast.setting.goal == "elimination" else 0)
    curves = zip(costs, remaining, strict=True)
    costs_of_goal = [np.interp(-allowed, -curve, cost, right=np.inf) for cost, curve in curves]
    return [(), np.lexsort((remaining[:, -1], costs_of_goal))[needed:].tolist()]
