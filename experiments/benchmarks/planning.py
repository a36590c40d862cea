"""The planner's search against a brute-force grid of the same forecast, with two levers and five.

Both look for the least cost at a 90% chance of elimination by year 15. The prices are made up.
"""

import itertools
import math
import time

import jax
import numpy as np
from harness import pin_to_one_core

import jaxecho as je
from jaxecho.numerics.compiling import program
from jaxecho.planning import forecast
from jaxecho.planning.design import Design
from jaxecho.planning.search import REMAINING, Search

YEAR, LIMIT = 15.0, math.log(-math.log(0.9))
DOSING = {"kind": "dose-dogs", "every": "6 weeks", "coverage": {"to": 0.9}}
VACCINE = {"kind": "vaccinate-lambs", "age": "2 months", "coverage": {"to": 0.9}}
FIVE = [
    DOSING | {"stop": 6},
    DOSING | {"start": 6.1, "every": "3 months"},
    VACCINE,
    {"kind": "dispose-offal", "share": {"to": 0.8}},
    {"kind": "cull-sheep", "age": [4]},
]
without_slopes = program(forecast._outcome)


def grid(search: Search, points: int) -> tuple[float, int]:
    least, tried = math.inf, 0
    for chosen in search.choices:
        design = Design(search.scenario, chosen, YEAR)
        for x in itertools.product(np.linspace(0, 1, points), repeat=design.size):
            cost, remaining = np.asarray(
                without_slopes(
                    search.forecast.setting, design.control(np.array(x)), np.float64(YEAR), False
                )[0]
            )
            least, tried = min(least, cost if remaining <= LIMIT else math.inf), tried + 1
    return least, tried


def timed(function, *arguments):
    began = time.perf_counter()
    return function(*arguments), time.perf_counter() - began


def compare(levers: list[dict], points: int) -> None:
    scenario = je.read_scenario("example:kazakhstan_control").replace(
        prices={"vaccination": 0.9, "disposal": 1.2, "cull": 30}, plan={"lever": levers}
    )
    search, compiling = timed(Search, scenario, YEAR)
    search.best(YEAR, REMAINING, LIMIT)
    grid(search, 1)
    (found, searching), ((least, tried), gridding) = (
        timed(search.best, YEAR, REMAINING, LIMIT),
        timed(grid, search, points),
    )
    print(
        f"{len(levers)} levers: search {found.cost:,.0f} in {searching:.1f} s; grid of {tried:,} "
        f"{least:,.0f} in {gridding:.1f} s; cost ratio {found.cost / least:.4f}. Compiling, once: "
        f"{compiling:.0f} s.",
        flush=True,
    )


if __name__ == "__main__":
    pin_to_one_core()
    with jax.enable_x64(True):
        compare([DOSING, VACCINE], 81)
        compare(FIVE, 7)
