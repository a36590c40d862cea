"""Divide the effort between places, starting from the best programme that is the same in all."""

import itertools
import math
from collections.abc import Sequence

import numpy as np

from jaxecho.planning.design import SearchSpace
from jaxecho.planning.problem import REMAINING, Candidate
from jaxecho.planning.search import Search, best_rounded, relax
from jaxecho.transmission.scenario.parts import place_names_of

_RIVALS, _FEW_SUBSETS = 2, 6
_EFFORTS = np.linspace(0, 1, 9)


def allocate(search: Search, year: float, limited: int, limit: float) -> Candidate | None:
    """As `Search.best`, with a share for each lever in each place."""
    tasks, rivals = [], dict[SearchSpace, Candidate]()
    for each in search.minima(year, limited, limit):
        rivals.setdefault(each.problem.design, each.point.candidate)
    for same in list(rivals.values())[:_RIVALS]:
        for left_out in _sets_to_leave_out(search, same, limited, limit):
            design = SearchSpace(search.scenario, same.design.chosen, year, True, left_out)
            box = np.zeros(design.size), np.ones(design.size)
            start = design.everywhere(same.design, same.x)
            tasks.append((search.problem(design, limited, limit), start, box))
    return best_rounded(
        relax(
            (problem, point.candidate.x, box)
            for problem, point, _ in relax(tasks)[:1]
            for box in problem.design.fixed_stops(point.candidate.x)
        )
    )


def _sets_to_leave_out(
    search: Search, same: Candidate, limited: int, limit: float
) -> Sequence[Sequence[int]]:
    """For a goal in a share of places: every set if they are few, or else two likely ones.

    Those are none, so that the search chooses, and the places that are dearest to bring there.
    """
    places, needed = len(place_names_of(search.scenario)), search.forecast.setting.places_needed
    if needed in (0, places):
        return [()]
    if math.comb(places, needed) <= _FEW_SUBSETS:
        return [(), *itertools.combinations(range(places), places - needed)]
    if limited != REMAINING:
        return [()]
    is_stop = same.design.is_stop
    tried = [search.at(same.design, np.where(is_stop, same.x, effort)) for effort in _EFFORTS]
    costs, remaining = np.array([each.by_place for each in tried]).transpose(1, 2, 0)
    allowed = limit - (math.log(needed) if search.forecast.setting.goal == "elimination" else 0)
    needs = [
        np.interp(-allowed, -own, cost, right=np.inf)
        for cost, own in zip(costs, remaining, strict=True)
    ]
    return [(), np.lexsort((remaining[:, -1], needs))[needed:].tolist()]
