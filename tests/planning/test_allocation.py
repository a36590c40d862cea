import itertools

import jax.numpy as jnp
import numpy as np
import pytest

import jaxecho as je
from jaxecho.planning import forecast
from jaxecho.planning.design import SearchSpace
from jaxecho.planning.problem import REMAINING
from jaxecho.planning.search import PlanSearch, allocate

pytestmark = pytest.mark.usefixtures("optimised")

DOSING = {"kind": "dose-dogs", "every": "3 months", "coverage": {"to": 0.95}}
DISTRICTS = je.read_scenario("example:places").replace(
    place=[
        {"name": "north", "dogs": 100, "sheep": 1200},
        {"name": "middle", "dogs": 150, "sheep": 800, "offal": 0.6},
        {"name": "south", "dogs": 60, "sheep": 700},
    ],
    links={"roaming": 0.02, "trade": 0.04},
    control=[],
    run={"burn_in": 0, "years": 17, "step": 0.05},
    prices={"dose": 1},
    plan={"by": 16, "lever": [DOSING], "default_stresses": False},
)


@pytest.mark.slow
def test_the_allocation_is_as_cheap_as_a_fine_grid(x64):
    search = PlanSearch(DISTRICTS.replace(plan={"share_step": 0}), 24.0)
    limit = np.log(0.07)
    allocated = allocate(search, 16.0, REMAINING, limit)
    costs = []
    for north, south in itertools.product(np.arange(0.6, 1.001, 0.025), repeat=2):
        low, high = 0.0, 1.0
        point = search.at(allocated.space, np.array([north, 1.0, south]))
        for _ in range(7 if point.remaining <= limit else 0):
            point = search.at(allocated.space, np.array([north, (low + high) / 2, south]))
            low, high = (low, point.x[1]) if point.remaining <= limit else (point.x[1], high)
            if point.remaining <= limit:
                costs.append(point.cost)
    assert allocated.remaining <= limit
    assert allocated.cost <= 1.005 * min(costs)


@pytest.mark.slow
def test_the_engine_confirms_it_and_it_beats_the_same_programme_everywhere():
    plan = je.plan(DISTRICTS, replicates=200)
    assert plan.reached and plan.same_everywhere.reached
    assert plan.cost < 0.85 * plan.same_everywhere.cost
    assert sum(place.cost for place in plan.places.values()) == pytest.approx(plan.cost)
    again = je.simulate(plan.scenario, replicates=200, seed=5)
    assert np.mean(again.elimination.times <= 16) == pytest.approx(0.93, abs=0.06)


@pytest.mark.slow
def test_a_goal_for_a_share_of_places_gives_up_the_dearest():
    plan = je.plan(DISTRICTS.replace(links=None, plan={"share_of_places": 0.6}), replicates=100)
    free = np.array([place.is_free[:, 159] for place in plan.simulation.places.values()])
    assert plan.probability.estimate == np.mean(free.sum(axis=0) >= 2) >= 0.9
    assert plan.places["north"].cost < 0.02 * plan.cost < plan.places["south"].cost


@pytest.mark.slow
def test_slopes_in_many_places_are_those_of_differences(x64):
    places = [{"name": str(n), "dogs": 30 + n, "sheep": 400 - 9 * n} for n in range(14)]
    search = PlanSearch(DISTRICTS.replace(place=places, plan={"by": 6}), 6.0)
    space = SearchSpace(search.scenario, search.choices[0], 6.0, by_place=True)
    x, move = np.linspace(0.5, 0.9, 14), 1e-6 * np.random.default_rng(0).normal(size=14)
    here, there = search.at(space, x), search.at(space, x + move)
    changes = there.cost - here.cost, there.remaining - here.remaining
    np.testing.assert_allclose(here.slopes[:2] @ move, changes, rtol=1e-3)


@pytest.mark.parametrize("needed", [1, 3, 4])
def test_the_chance_that_enough_places_are_free_is_the_sum_over_cases(needed, x64):
    lineages = np.array([0.01, 0.3, 1.0, 4.0])
    cases = np.array(list(itertools.product((0, 1), repeat=4)))
    chances = np.where(cases, np.exp(-lineages), -np.expm1(-lineages)).prod(axis=1)
    chance = np.exp(-np.exp(forecast._too_few_free(jnp.log(lineages), needed)))
    assert chance == pytest.approx(chances[cases.sum(axis=1) >= needed].sum())


@pytest.mark.slow
def test_a_goal_within_a_ceiling_stays_within_reach_in_later_years(x64):
    goal = {"by": 17, "yearly_budget": 1000, "lever": [DOSING | {"stop": {"to": 17}}]}
    search = PlanSearch(DISTRICTS.replace(prices={"round": 10}, plan=goal), 26.0)
    costs = [search.best(year, REMAINING, np.log(0.06)).cost for year in (20.0, 23.0, 26.0)]
    assert costs == sorted(costs, reverse=True)
