import itertools

import numpy as np
import pytest

import jaxecho as je
from jaxecho.planning import forecast
from jaxecho.planning.design import SearchSpace
from jaxecho.planning.problem import REMAINING
from jaxecho.planning.search import PlanSearch, side_by_side
from jaxecho.replicates import hardware
from jaxecho.transmission.scenario.writing import tables_of
from tests.support import flat

pytestmark = pytest.mark.usefixtures("optimised")

DOSING = {"kind": "dose-dogs", "every": ["3 months"], "coverage": {"to": 0.9}, "stop": {"to": 20}}
VACCINE = {"kind": "vaccinate-lambs", "age": "2 months", "coverage": {"to": 0.9}}
DISTRICT = je.read_scenario("example:kazakhstan_control").replace(
    dogs={"count": 200},
    sheep={"count": 2140},
    run={"burn_in": 0, "years": 14, "step": 0.05},
    programme=[
        {
            "name": "both",
            "control": [DOSING | {"every": 1, "coverage": 1, "stop": 1}, VACCINE | {"coverage": 1}],
        }
    ],
    plan={
        "by": 12,
        "lever": [DOSING, VACCINE],
        "share_step": 0,
        "year_step": 0,
        "default_stresses": False,
    },
)


@pytest.mark.slow
def test_the_plan_is_confirmed_and_runs_again_as_a_scenario():
    plan = je.plan(DISTRICT, replicates=200)
    assert plan.reached
    assert plan.probability.estimate == np.mean(plan.simulation.elimination.times <= 12) >= 0.9
    assert plan.simulation.seed != 0
    again = je.compare_programmes(plan.scenario, replicates=200, seed=5).outcomes["no programme"]
    assert np.mean(again.simulation.elimination.times <= 12) == pytest.approx(0.93, abs=0.05)
    assert again.cost == pytest.approx(plan.cost)
    costs = np.array([point.cost for point in plan.frontier])
    assert np.isnan(costs[0])
    assert (np.diff(costs[~np.isnan(costs)]) < 0).all()


@pytest.mark.slow
def test_the_search_is_as_cheap_as_a_grid_and_stops_early_when_that_pays(x64):
    search = PlanSearch(DISTRICT, 18.0)
    limit = np.log(0.1)
    best = search.best(18.0, REMAINING, limit)
    space = best.space
    tried = []
    stops = np.clip(0.25 * np.arange(44, 72, 4) / space.high[1], 0, 1)
    for stop, vaccine in itertools.product(stops, (0, 0.5, 1)):
        low, high = 0.0, 1.0
        for _ in range(8):
            point = search.at(space, np.array([(low + high) / 2, stop, vaccine]))
            low, high = (low, point.x[0]) if point.remaining <= limit else (point.x[0], high)
            tried += [point.cost] * bool(point.remaining <= limit)
    assert best.remaining <= limit
    assert best.cost <= 1.005 * min(tried)
    assert space.tables(best.x)[0]["stop"] < 17


@pytest.mark.slow
def test_the_wide_search_finds_the_narrow_ones_plans_in_few_calls(x64, monkeypatch):
    outlooks, widths = forecast._outlooks, []

    def counted(setting, questions):
        widths.append(len(questions))
        return outlooks(setting, questions)

    def best(year):
        return search.best(year, REMAINING, np.log(0.1))

    years = [4.0, 13.0, 15.0, 18.0]
    search = PlanSearch(DISTRICT, 18.0, len(years))
    narrow = list(map(best, years))
    monkeypatch.setattr(forecast, "_outlooks", counted)
    with hardware.changed_options(wide=True), search.placed():
        wide = list(side_by_side(best, years))
    assert max(widths) > 2 * len(years)
    assert sum(widths) > 3 * len(widths)
    assert wide[0] is narrow[0] is None
    for ours, theirs in zip(wide[1:], narrow[1:], strict=True):
        again = search.at(ours.space, ours.x)
        assert (ours.cost, ours.remaining) == pytest.approx((again.cost, again.remaining), rel=1e-9)
        np.testing.assert_allclose(ours.slopes, again.slopes, rtol=1e-7, atol=1e-9)
        # A slope has a kink at each round, so the last digit can lead to a neighbouring optimum.
        assert ours.cost == pytest.approx(theirs.cost, rel=0.01)


@pytest.mark.parametrize("x", [(0.8, 0.4, 0.0), (0.3, 1.0, 0.6)])
@pytest.mark.slow
def test_the_forecast_chance_is_the_engines(x, x64):
    search = PlanSearch(DISTRICT, 18.0)
    space = SearchSpace(DISTRICT, search.choices[0], 12.0)
    x = np.array(x)
    x[1] = min(round(x[1] * space.high[1] * 4) / 4 / space.high[1], 1)
    candidate = search.at(space, x)
    scenario = DISTRICT.replace(control=[], programme=[{"name": "a", "control": space.tables(x)}])
    runs = je.simulate(scenario.under("a"), replicates=400)
    assert np.exp(-np.exp(candidate.remaining)) == pytest.approx(
        np.mean(runs.elimination.times <= 12), abs=0.08
    )
    moved = search.at(space, x + np.array([1e-6, 0, 0]))
    assert (moved.remaining - candidate.remaining) / 1e-6 == pytest.approx(
        candidate.slopes[1, 0], rel=1e-3
    )


@pytest.mark.slow
def test_each_point_of_the_frontier_is_as_cheap_as_a_plan_for_its_year():
    point = je.plan(DISTRICT, replicates=200).frontier[4]
    for_that_year = je.plan(DISTRICT.replace(plan={"by": point.year}), replicates=200)
    assert point.cost == pytest.approx(for_that_year._trials[0].cost, rel=0.02)


@pytest.mark.slow
def test_a_goal_out_of_reach_gives_the_nearest_result():
    weak = DISTRICT.replace(
        plan={"lever": [DOSING | {"coverage": {"to": 0.2}}, VACCINE | {"coverage": {"to": 0.2}}]}
    )
    plan = je.plan(weak, replicates=200)
    assert (plan.reached, [m["coverage"] for m in plan.control]) == (False, [0.2, 0.2])
    assert "cannot reach elimination by year 12" in flat(plan)


@pytest.mark.slow
def test_a_budget_is_spent_and_not_exceeded():
    plan = je.plan(DISTRICT.replace(plan={"budget": 8000}), replicates=200)
    assert 7800 < plan.cost <= 8000
    assert 0.3 < plan.probability.estimate < 0.9


@pytest.mark.slow
def test_a_goal_of_prevalence_with_a_choice_of_culling():
    levers = [{"kind": "dispose-offal", "share": {"to": 0.95}}, {"kind": "cull-sheep", "age": [3]}]
    scenario = DISTRICT.replace(
        programme=[],
        prices={"cull": 1000, "disposal": 1},
        plan={"goal": "sheep_prevalence", "below": 0.08, "by": 6, "lever": levers},
    )
    plan = je.plan(scenario, replicates=60)
    assert [measure["kind"] for measure in plan.control] == ["dispose-offal"]
    last_year = (plan.simulation.time > 5) & (plan.simulation.time <= 6)
    shares = plan.simulation.series["sheep_prevalence"][:, last_year].mean(axis=1)
    assert np.mean(shares <= 0.08) >= 0.9
    assert shares.mean() > 0.04


def test_plans_that_cannot_be_confirmed_are_refused():
    with pytest.raises(je.InputError, match="at least 30 replicates"):
        je.plan(DISTRICT, replicates=10)
    with pytest.raises(je.InputError, match=r"no \[plan\]"):
        je.plan(DISTRICT.replace(plan=None))


STRAYS = tables_of(je.read_scenario("example:strays"))
OFFAL = {"kind": "dispose-offal", "share": 0.6}
WIDER = {
    "culling and disposal": {"control": [{"kind": "cull-sheep", "age": 4.5, "start": 1}, OFFAL]},
    "imports": {"control": [{"kind": "import-sheep", "number": 300, "stop": 6}]},
    "strays and goats": {
        "dog_group": STRAYS["dog_group"],
        "herd": [STRAYS["herd"][0] | {"count": 300}],
        "control": [VACCINE | {"coverage": 0.8, "lasts": 2, "herds": ["sheep", "goats"]}],
    },
    "eggs": {"eggs": {"lifetime": 1}, "control": [OFFAL]},
}


@pytest.mark.parametrize("name", WIDER)
@pytest.mark.slow
def test_the_forecast_chance_is_the_engines_in_the_wider_cycle(name, x64):
    lever = {"kind": "dose-dogs", "every": ["3 months"], "coverage": {"to": 0.7}}
    if "dog_group" in WIDER[name]:
        lever["groups"] = ["owned"]
    scenario = DISTRICT.replace(
        **WIDER[name],
        run={"years": 24},
        programme=[],
        prices={"cull": 1, "disposal": 1},
        plan={"by": 24, "lever": [lever]},
    )
    search = PlanSearch(scenario, 24.0)
    full = np.ones(1)
    control = tables_of(scenario)["control"] + SearchSpace(
        scenario, search.choices[0], 24.0
    ).tables(full)
    times = je.simulate(scenario.replace(control=control), replicates=400).elimination.times
    for year in np.round(np.quantile(times, [0.6, 0.85]), 1):
        candidate = search.at(SearchSpace(scenario, search.choices[0], year), full)
        assert np.exp(-np.exp(candidate.remaining)) == pytest.approx(
            np.mean(times <= year), abs=0.08
        )


@pytest.mark.slow
def test_the_forecast_counts_no_round_after_a_fixed_stop(x64):
    """The history's next round is due at the present, and the other stops fall between rounds."""
    dosing = {"kind": "dose-dogs", "every": "3 months"}
    scenario = DISTRICT.replace(
        run={"present": 2, "burn_in": None},
        history=[dosing | {"start": 0, "coverage": 0.5}],
        control=[dosing | {"coverage": 0.2, "stop": 3.2}],
        programme=[],
        prices={"dose": 1, "round": 0, "year": 0, "discount_rate": 0},
        plan={"lever": [dosing | {"coverage": {"to": 0.9}, "stop": 4.2}]},
    )
    search = PlanSearch(scenario, 12.0)
    strongest = search.extreme(12.0, 1.0)
    assert strongest.cost == pytest.approx(200 * (5 * 0.2 + 9 * 0.9))
    assert strongest.dearest_year == pytest.approx(200 * 4 * (0.2 + 0.9))
