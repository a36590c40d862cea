import itertools
import math

import jax
import numpy as np
import pytest

import jaxecho as je
from jaxecho.numerics.compiling import program
from jaxecho.planning import forecast
from jaxecho.planning.design import SearchSpace
from jaxecho.planning.problem import REMAINING
from jaxecho.planning.search import PlanSearch
from jaxecho.transmission.scenario.reading_control import ControlReader

pytestmark = pytest.mark.usefixtures("optimised", "x64")

DOSING = {
    "kind": "dose-dogs",
    "every": ["3 months"],
    "coverage": {"to": 0.9},
    "stop": {"to": 20},
}
VACCINE = {
    "kind": "vaccinate-lambs",
    "age": "2 months",
    "coverage": {"to": 0.9},
    "stop": {"to": 20},
}
DISTRICT = je.read_scenario("example:kazakhstan_control").replace(
    dogs={"count": 200},
    sheep={"count": 2140},
    run={"burn_in": 0, "years": 14, "step": 0.05},
    programme=[],
    plan={"by": 14, "lever": [DOSING, VACCINE]},
)
LIMIT = math.log(0.08)


@pytest.fixture(scope="module")
def every_rounded_plan():
    """For each vaccination and length of dosing, the least coverage that is enough."""
    with jax.enable_x64(True):
        search = PlanSearch(DISTRICT, 14.0)
        reader = ControlReader(DISTRICT)
        outcome = program(forecast.outcome_of)
        target = search.forecast.target(14.0)
        plans = []
        vaccines = [(0, 14), *itertools.product(range(1, 19), range(1, 15))]
        for lambs, lamb_years in vaccines:
            vaccine = reader.measure(VACCINE | {"coverage": lambs / 20, "stop": lamb_years}, "")
            steps = 0
            years = 14
            while steps <= 18 and years:
                keys = {"every": 0.25, "coverage": steps / 20, "stop": years - 0.25}
                control = reader.measure(DOSING | keys, ""), vaccine
                if outcome(search.forecast.setting, control, target)[0][REMAINING] > LIMIT:
                    steps += 1
                else:
                    plans.append((steps / 20, years, lambs / 20, lamb_years))
                    years -= 1
    return plans


def yearly_costs(plan, prices):
    """Worked out by hand, from 200 dogs and the lambs that the flock replaces."""
    dogs, years, lambs, lamb_years = plan
    rounds = 4 * (np.arange(14) < years)
    per_round = prices.get("round", 0) + 200 * (
        1.5 * dogs + (prices.get("last_dose", 1.5) - 1.5) * dogs**5 / 5
    )
    vaccinating = (np.arange(14) < lamb_years) * (lambs > 0)
    costs = (dogs > 0) * rounds * per_round + vaccinating * lambs * 2140 / 2.066 * prices[
        "vaccination"
    ]
    return costs + prices.get("year", 0) * (costs > 0)


@pytest.mark.parametrize(
    ("prices", "ceiling"),
    [
        ({"vaccination": 1}, None),
        ({"vaccination": 0.3}, None),
        ({"vaccination": 0.1, "last_dose": 10}, None),
        ({"vaccination": 0.5, "round": 200}, None),
        ({"vaccination": 0.4, "year": 2000}, None),
        ({"vaccination": 0.4, "year": 2000}, 3100),
        ({"vaccination": 1, "round": 50, "year": 300, "last_dose": 6}, None),
    ],
)
@pytest.mark.slow
def test_the_search_finds_the_cheapest_of_all_rounded_plans(prices, ceiling, every_rounded_plan):
    def cost(plan):
        costs = yearly_costs(plan, prices)
        return costs @ 1.03 ** -np.arange(0.5, 14) if costs.max() <= (ceiling or np.inf) else np.inf

    search = PlanSearch(DISTRICT.replace(prices=prices, plan={"yearly_budget": ceiling}), 14.0)
    best = search.best(14.0, REMAINING, LIMIT)
    dosing, *vaccine = best.space.tables(best.x)
    lambs = (vaccine[0]["coverage"], vaccine[0]["stop"]) if vaccine else (0, 0)
    chosen = cost((dosing["coverage"], math.ceil(dosing["stop"]), *lambs))
    assert best.remaining <= LIMIT
    assert chosen == pytest.approx(min(map(cost, every_rounded_plan)), rel=0.02)


def test_the_steps_are_round_numbers():
    scenario = DISTRICT.replace(plan={"lever": [DOSING | {"coverage": {"from": 0.52, "to": 0.67}}]})
    for every, stops in ((0.25, np.arange(14) + 0.75), (42 / 365.25, np.arange(1, 15))):
        space = SearchSpace(scenario, ((("every", every),),), 14.0)
        plans = [space.tables(np.array(x))[0] for x in itertools.product(*space.levels)]
        assert {plan["coverage"] for plan in plans} == {0.55, 0.6, 0.65}
        assert sorted({plan["stop"] for plan in plans}) == stops.tolist()
    scenario = DISTRICT.replace(plan={"lever": [VACCINE | {"coverage": {"to": 0.04}}]})
    assert SearchSpace(scenario, ((),), 14.0).tables(np.ones(2))[0]["coverage"] == 0.04


@pytest.mark.slow
def test_a_cost_for_each_round_favours_fewer_and_fuller_rounds():
    def dosing(price):
        lever = DOSING | {"every": ["1 month", "6 weeks", "3 months"]}
        prices = {"round": price, "last_dose": 12, "vaccination": 50}
        search = PlanSearch(DISTRICT.replace(prices=prices, plan={"lever": [lever, VACCINE]}), 14.0)
        best = search.best(14.0, REMAINING, LIMIT)
        return best.space.tables(best.x)[0]

    free, dear = dosing(0), dosing(500)
    assert dear["every"] > free["every"] and dear["coverage"] > free["coverage"]


@pytest.mark.slow
def test_a_yearly_ceiling_holds_in_the_calendar():
    scenario = DISTRICT.replace(plan={"default_stresses": False})
    free = je.plan(scenario, replicates=60)
    ceiling = 0.9 * max(year.cost for year in free.calendar)
    plan = je.plan(scenario.replace(plan={"yearly_budget": ceiling}), replicates=60)
    assert 0.85 * ceiling < max(year.cost for year in plan.calendar) <= ceiling
    assert sum(year.discounted_cost for year in plan.calendar) == pytest.approx(plan.cost)
    for measure in free.control + plan.control:
        assert 20 * measure["coverage"] == pytest.approx(round(20 * measure["coverage"]))
    existing = [{"kind": "dose-dogs", "every": 1, "coverage": 1}]
    with pytest.raises(
        je.InputError, match=r"yearly_budget is too small.* 300 in its dearest year"
    ):
        je.plan(scenario.replace(control=existing, plan={"yearly_budget": 250}), replicates=60)
