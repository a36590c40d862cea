"""Divide the effort between places, starting from the best programme that is the same in all."""

import itertools
import math
from collections.abc import Sequence

import numpy as np

from jaxecho.planning.design import SearchSpace
from jaxecho.planning.problem import REMAINING, Candidate
from jaxecho.planning.search import PlanSearch, best_rounded, relax
from jaxecho.transmission.scenario.fields import place_names_of

_RIVALS = 2
_FEW_SUBSETS = 6
_EFFORTS = np.linspace(0, 1, 9)


def allocate(search: PlanSearch, year: float, constrained: int, bound: float) -> Candidate | None:
    """Like the search's `best`, but with a share for each lever in each place."""
    tasks = []
    rivals: dict[SearchSpace, Candidate] = {}
    for optimum in search.minima(year, constrained, bound):
        rivals.setdefault(optimum.problem.space, optimum.point.candidate)
    for uniform in list(rivals.values())[:_RIVALS]:
        for left_out in _sets_to_leave_out(search, uniform, constrained, bound):
            space = SearchSpace(search.scenario, uniform.space.chosen, year, True, left_out)
            box = np.zeros(space.size), np.ones(space.size)
            start = space.everywhere(uniform.space, uniform.x)
            tasks.append((search.problem(space, constrained, bound), start, box))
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
