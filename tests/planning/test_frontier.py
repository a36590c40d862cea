"""The frontier and the verdict, against runs whose years of elimination are set by hand."""

import contextlib

import numpy as np
import pytest

import jaxecho as je
from jaxecho.planning.plan import Planner
from jaxecho.planning.result import Plan
from jaxecho.planning.trial import Trial
from jaxecho.transmission.elimination import Elimination
from jaxecho.transmission.result import Simulation
from jaxecho.transmission.scenario.goal import Stress
from tests.support import flat

DOSING = {"kind": "dose-dogs", "every": 0.25, "coverage": 0.8, "start": 2025, "stop": 2036.75}
DISTRICT = je.read_scenario("example:kazakhstan").replace(
    dogs={"count": 100},
    sheep={"count": 1000},
    run={"present": 2025, "burn_in": 0, "years": 15, "step": 0.05},
    prices={"dose": 1},
    plan={"by": 2037, "lever": [DOSING], "default_stresses": False},
)


def trial(gone_by_year, **stresses):
    """Of 200 runs. The rest never lose the parasite."""
    times = np.repeat([*gone_by_year, np.inf], [*gone_by_year.values(), 200])[:200]
    runs = Simulation(DISTRICT.replace(control=[DOSING]), 0, {}, {}, Elimination(times), 0, 0)
    return Trial([DOSING], runs, 0.0, {Stress(name): under for name, under in stresses.items()})


class HopelessSearch:
    placed = contextlib.nullcontext

    def best(self, *_):
        return None


def planned(best):
    """As if the forecast had found no programme for any year."""
    planner = object.__new__(Planner)
    planner.goal = DISTRICT.plan
    planner.search = HopelessSearch()
    planner.trials = [best]
    planner.years = np.array([2033.0, 2035, 2037, 2039, 2041])
    planner.progress = False
    return Plan(DISTRICT, 0, list(planner.frontier(best, 0.0)), best, [best])


def test_a_year_by_which_the_runs_met_the_goal_is_within_reach():
    plan = planned(trial({2034: 180, 2036: 10}))
    costs = [point.cost for point in plan.frontier]
    np.testing.assert_allclose(costs, [np.nan, 40 * 80, 48 * 80, 48 * 80, np.nan])
    assert plan.frontier[1].control[0]["stop"] == 2034.75
    assert "2035 3,200 dose 80% of dogs every 3 months for 10 years" in flat(plan)


def test_a_required_stress_must_be_met_by_then_too():
    plan = planned(trial({2034: 190}, stress=trial({2036: 190})))
    assert np.isnan(plan.frontier[1].cost) and plan.reached


@pytest.mark.parametrize(
    ("gone", "phrases"),
    [
        (179, ["were not shown to reach", "in 89.5% of 200", "2037 - too close to call"]),
        (150, ["cannot reach", "in 75% of 200", "2037 - out of reach"]),
    ],
)
def test_a_miss_that_chance_explains_is_not_called_out_of_reach(gone, phrases):
    plan = planned(trial({2034: gone, 2038: 15}))
    assert not plan.reached
    assert all(phrase in flat(plan) for phrase in phrases)
    assert ("within reach by year 2039" in flat(plan)) == (gone == 179)
