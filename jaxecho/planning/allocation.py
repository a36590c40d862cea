"""Divide the effort between places, starting from the best programme that is the same in all."""

import itertools
import math
from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np
from scipy import optimize

from jaxecho.planning.design import Design
from jaxecho.planning.search import REMAINING, Candidate, Problem, Search
from jaxecho.replicates.threads import in_threads

_RIVALS, _FEW_SUBSETS, _MOST_ITERATIONS = 2, 6, 60
_EFFORTS = np.linspace(0, 1, 9)


def allocate(search: Search, year: float, limited: int, limit: float) -> Candidate | None:
    """As `Search.best`, with a share for each lever in each place."""

    def solve(tasks: Iterable[tuple[Design, Any, Any]]) -> list[Candidate]:
        def one(task: tuple[Design, Any, Any]) -> Candidate | None:
            return _solve(Problem(search, task[0], limited, limit), *task[1:])

        return search.ranked(in_threads(one, list(tasks)), limited)

    tasks = []
    rivals: dict[Design, Candidate] = {}
    for each in search.candidates(year, limited, limit):
        rivals.setdefault(each.design, each)
    for same in list(rivals.values())[:_RIVALS]:
        for left_out in _sets_to_leave_out(search, same, limited, limit):
            design = Design(search.scenario, same.design.chosen, year, True, left_out)
            box = np.zeros(design.size), np.ones(design.size)
            tasks.append((design, design.everywhere(same.design, same.x), box))
    found = solve(tasks)[:1]
    found = solve((f.design, f.x, box) for f in found for box in f.design.whole_rounds(f.x))
    return found[0] if found else None


def _sets_to_leave_out(
    search: Search, same: Candidate, limited: int, limit: float
) -> Sequence[Sequence[int]]:
    """For a goal in a share of places: every set if they are few, or else two likely ones.

    Those are none, so that the search chooses, and the places that are dearest to bring there.
    """
    places, needed = len(search.scenario._place_names), search.forecast.setting.places_needed
    if needed in (0, places):
        return [()]
    if math.comb(places, needed) <= _FEW_SUBSETS:
        return [(), *itertools.combinations(range(places), places - needed)]
    if limited != REMAINING:
        return [()]
    is_stop = np.array([key == "stop" for _, key in same.design.keys])
    tried = [search.at(same.design, np.where(is_stop, same.x, effort)) for effort in _EFFORTS]
    costs, remaining = np.array([each.by_place for each in tried]).transpose(1, 2, 0)
    allowed = limit - (math.log(needed) if search.forecast.setting.goal == "elimination" else 0)
    needs = [
        np.interp(-allowed, -own, cost, right=np.inf)
        for cost, own in zip(costs, remaining, strict=True)
    ]
    return [(), np.lexsort((remaining[:, -1], needs))[needed:].tolist()]


def _solve(problem: Problem, start: np.ndarray, box: Sequence[np.ndarray]) -> Candidate | None:
    """By sequential quadratic programming, which suits hundreds of shares under one constraint."""
    if not problem.is_possible(box):
        return None
    # Each place has a small part of the cost. Scaled up, its slope is near 1, as SLSQP expects.
    size, free = start.size, box[0] < box[1]
    x = np.clip(start, *box)

    def at(own: np.ndarray) -> Any:
        point = x.copy()
        point[free] = np.clip(own, 0, 1)
        return problem.at(point)

    if free.any():
        optimize.minimize(
            lambda own: (size * at(own).value, size * at(own).slope[free]),
            x[free],
            jac=True,
            method="SLSQP",
            bounds=[(0, 1)] * int(free.sum()),
            constraints={
                "type": "ineq",
                "fun": lambda own: -size * at(own).aimed_excess,
                "jac": lambda own: -size * at(own).normal[free],
            },
            options={"maxiter": _MOST_ITERATIONS, "ftol": 2e-4 * size},
        )
    return problem.best_seen()
