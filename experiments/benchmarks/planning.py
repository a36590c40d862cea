"""The planner's search against all the rounded plans of two levers, and a grid over five.

Both look for the least cost at a 90% chance of elimination by year 15, by the same forecast. The
prices are made up.
"""

import itertools
import math
import time
from collections.abc import Callable

import jax
import numpy as np
from harness import pin_to_one_core

import jaxecho as je
from jaxecho.numerics.compiling import program
from jaxecho.planning import forecast
from jaxecho.planning.design import SearchSpace
from jaxecho.planning.problem import REMAINING
from jaxecho.planning.search import PlanSearch

YEAR, LIMIT = 15.0, math.log(-math.log(0.9))
DOSING = {"kind": "dose-dogs", "every": "6 weeks", "coverage": {"to": 0.9}}
VACCINE = {"kind": "vaccinate-lambs", "age": "2 months", "coverage": {"to": 0.9}}
TWO = [DOSING | {"stop": {"to": 15}}, VACCINE | {"stop": {"to": 15}}]
FIVE = [
    DOSING | {"stop": 6},
    DOSING | {"start": 6.1, "every": "3 months"},
    VACCINE,
    {"kind": "dispose-offal", "share": {"to": 0.8}},
    {"kind": "cull-sheep", "age": [4]},
]
without_slopes = program(forecast.outcome_of)


def grid(search: PlanSearch, every: int) -> tuple[float, int]:
    """Over every nth step. The first coverage stops rising once it is enough, or too dear."""
    least, tried, target = math.inf, 0, search.forecast.target(YEAR)
    for chosen in search.choices:
        design = SearchSpace(search.scenario, chosen, YEAR)
        first, *others = (own[::-every][::-1] for own in design.levels)
        for rest in itertools.product(*others):
            low, high = 0, first.size - 1
            while low <= high:
                middle = high if high == first.size - 1 else (low + high) // 2
                control = design.control(np.array([first[middle], *rest]))
                outcome = without_slopes(search.forecast.setting, control, target)[0]
                (cost, remaining, _), tried = np.asarray(outcome), tried + 1
                least = min(least, cost if remaining <= LIMIT else math.inf)
                is_less = remaining <= LIMIT or cost > least
                low, high = (low, middle - 1) if is_less else (middle + 1, high)
    return least, tried


def timed(function: Callable, *arguments: object) -> tuple:
    began = time.perf_counter()
    return function(*arguments), time.perf_counter() - began


def compare(levers: list[dict], every: int) -> None:
    scenario = je.read_scenario("example:kazakhstan_control").replace(
        prices={"vaccination": 0.9, "disposal": 1.2, "cull": 30}, plan={"lever": levers}
    )
    search, compiling = timed(PlanSearch, scenario, YEAR)
    search.best(YEAR, REMAINING, LIMIT)
    grid(search, 100)
    best, searching = timed(search.best, YEAR, REMAINING, LIMIT)
    (least, tried), gridding = timed(grid, search, every)
    print(
        f"{len(levers)} levers: search {best.cost:,.0f} in {searching:.1f} s; grid of {tried:,} "
        f"{least:,.0f} in {gridding:.1f} s; cost ratio {best.cost / least:.4f}. Compiling, once: "
        f"{compiling:.0f} s.",
        flush=True,
    )


if __name__ == "__main__":
    pin_to_one_core()
    with jax.enable_x64(True):
        compare(TWO, 1)
        compare(FIVE, 3)
