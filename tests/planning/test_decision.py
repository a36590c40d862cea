import json
import tomllib
from pathlib import Path

import numpy as np
import pytest

import jaxecho as je
from jaxecho.planning.stress import Setback
from jaxecho.planning.surveillance import freedom
from jaxecho.storage.scenarios import scenario_toml
from jaxecho.transmission.scenario.goal import Stress
from jaxecho.transmission.scenario.writing import plain_tables, tables_of
from tests.support import flat
from tests.transmission import per_animal

pytestmark = pytest.mark.usefixtures("optimised")

DOSING = {"kind": "dose-dogs", "every": "3 months", "coverage": {"to": 0.95}, "stop": {"to": 20}}
PEOPLE = {"population": 10_000, "incidence": 30, "delay": 4, "dalys": 2}
DISTRICT = je.read_scenario("example:kazakhstan_control").replace(
    dogs={"count": 100},
    sheep={"count": 1070},
    run={"burn_in": 0, "years": 20, "step": 0.05},
    programme=[],
    people=PEOPLE,
    plan={"by": 14, "lever": [DOSING]},
)
QUIET = DISTRICT.replace(plan={"default_stresses": False})


def test_a_missed_year_drops_its_own_rounds_and_no_others(x64):
    control = [
        {"kind": "dose-dogs", "every": "6 weeks", "coverage": 0.8, "unreached": 0.5, "stop": 5},
        {"kind": "dispose-offal", "share": 0.05},
    ]
    stress = Stress("", unreached=0.1, coverage_drop=0.1, missed_year=2)
    dosing, offal, later, more, _ = plain_tables(
        Setback.of(stress).control(DISTRICT.replace(control=control).control, 0.0)
    )
    rounds = np.arange(44) * 42 / 365.25
    ends = rounds[rounds < 2][-1], rounds[rounds >= 3][0]
    assert (dosing["stop"], later["start"], later["stop"]) == pytest.approx((*ends, 5))
    assert (later["coverage"], later["unreached"]) == pytest.approx((0.7, 0.55))
    assert (offal["stop"], more["start"], more["share"]) == (2, 3, 0)


@pytest.mark.slow
def test_each_stress_is_the_scenario_that_it_names():
    stresses = [{"name": "nothing", "transmission": 1}, {"name": "offal", "transmission": 1.3}]
    plan = je.plan(DISTRICT.replace(plan={"stress": stresses}), replicates=200)
    (dosing,), given = plan.control, plan.scenario

    def control(later=20, imports=0, **changes):
        """Always of one shape, to compile once."""
        changed = dosing | changes
        again = changed | {"start": later, "stop": max(later, dosing["stop"])}
        return [changed, again, {"kind": "import-sheep", "number": imports, "stop": 7}]

    by_hand = {
        "a tenth of dogs are never reached": {"control": control(unreached=0.1)},
        "coverage is 10 points lower": {"control": control(coverage=dosing["coverage"] - 0.1)},
        "eggs last 6 months on pasture": {"control": control(), "eggs": {"lifetime": 0.5}},
        "year 4 is missed": {"control": control(later=5, stop=3.75)},
        "11 infected sheep are bought in each year until year 7": {"control": control(imports=11)},
        "offal": {"control": control(), "sheep": {"carcass_factor": 1.3}},
    }
    chances = {test.name: test.probability.estimate for test in plan.stress}
    assert chances.pop("nothing") == plan.probability.estimate
    for name, change in by_hand.items():
        runs = je.simulate(given.replace(**change), replicates=200, seed=plan.simulation.seed)
        assert chances.pop(name) == np.mean(runs.elimination.times <= 14)
    assert not chances
    assert f"weakest if {plan.stress[0].name}" in flat(plan)[:500]


@pytest.mark.slow
def test_a_plan_can_be_made_to_withstand_a_stress():
    stress = {"name": "missed", "missed_year": 3, "coverage_drop": 0.1}
    plain, robust = (
        je.plan(
            QUIET.replace(plan={"by": 17, "stress": [stress], "robust": is_robust}), replicates=200
        )
        for is_robust in (False, True)
    )
    assert plain.stress[0].probability.estimate < 0.9 <= robust.stress[0].probability.estimate
    assert robust.reached and robust.stress[0].required and robust.cost > plain.cost


@pytest.mark.parametrize(
    ("goal", "below", "by"), [("dog_prevalence", 0.04, 5), ("incidence", 10, 10)]
)
@pytest.mark.slow
def test_a_goal_of_dogs_or_people_is_met_and_not_by_much(goal, below, by):
    def met(coverage):
        control = [plan.control[0] | {"coverage": coverage}]
        again = je.compare_programmes(
            plan.scenario.replace(control=control), replicates=200, seed=9
        )
        if goal == "incidence":
            return again.outcomes["no programme"].people.by_year[by - 1].incidence.estimate / below
        runs = again.baseline
        year = (runs.time > by - 1) & (runs.time <= by)
        return np.quantile(runs.series[goal][:, year].mean(axis=1), 0.85) / below

    lever = DOSING | {"stop": by}
    plan = je.plan(
        QUIET.replace(plan={"goal": goal, "below": below, "by": by, "lever": [lever]}),
        replicates=200,
    )
    coverage = plan.control[0]["coverage"]
    assert plan.reached
    assert met(coverage) <= 1 < met(coverage - 0.2)


@pytest.mark.slow
def test_the_most_dalys_for_a_budget_beat_the_other_plans_of_that_cost(run):
    scenario = DISTRICT.replace(plan={"goal": "dalys", "budget": 1500})
    Path("dalys.toml").write_text(scenario_toml(scenario), "utf-8")
    printed = run("plan", "dalys.toml", "--replicates", 100, "--json", "--out", "results").out
    plan = json.loads(printed)
    others = []
    for years in (3, 5, 8, 12):
        rounds = 1.5 * 100 * np.sum(1.03 ** -(np.arange(4 * years) / 4))
        dosing = DOSING | {"coverage": np.floor(20 * 1500 / rounds) / 20, "stop": years - 0.25}
        others.append({"name": str(years), "control": [dosing]})
    compared = je.compare_programmes(scenario.replace(programme=others), replicates=100)
    most = max(outcome.people.dalys_averted.estimate for outcome in compared.outcomes.values())
    assert plan["cost"] <= 1500
    assert plan["people"]["dalys_averted"]["estimate"] > 0.95 * most
    cases = [test["cases"]["estimate"] for test in plan["stress"]]
    assert cases == sorted(cases, reverse=True) and cases[0] > plan["people"]["cases"]["estimate"]
    assert "It does worst if" in Path("results/report.html").read_text("utf-8").partition("<h2>")[0]


SURVEY = {
    "dogs": 15,
    "sheep": 30,
    "ages": {"from": 2},
    "dog_sensitivity": 0.7,
    "dog_specificity": 0.99,
    "sheep_sensitivity": 0.9,
}


@pytest.mark.slow
def test_the_chance_of_freedom_is_that_of_surveys_drawn_animal_by_animal():
    village = DISTRICT.replace(
        dogs={"count": 20},
        sheep={
            "count": 200,
            "carcass_factor": 1.5,
            "slaughter_ages": [1, 3],
            "slaughter_weights": [1, 2],
        },
        run={"years": 10, "step": 0.125, "initial_dog_prevalence": 0.3},
        control=[{"kind": "dose-dogs", "every": 0.25, "coverage": 0.9, "stop": 6.75}],
        plan={"by": 7, "surveillance": SURVEY},
    )
    rng = np.random.default_rng(0)
    all_negative = []

    def survey(time, places):
        if time == 7:
            dogs = places[0].dogs.holding()
            flock = places[0].herds["sheep"]
            old = flock.held[(flock.age + 0.5) * 0.125 >= 2] > 0
            dogs = rng.choice(dogs, 15, replace=False)
            sheep = rng.choice(old, min(30, old.size), replace=False)
            chances = np.append(np.where(dogs, 0.7, 0.01), 0.9 * sheep)
            all_negative.append(not (rng.random(chances.size) < chances).any())

    tables = tables_of(village)
    last = np.array([per_animal.run(rng, tables, survey)[1][0] for _ in range(800)])
    runs = je.simulate(village, replicates=4000)
    judged = freedom(runs, village.plan.surveillance, 7.0)
    negative = last[all_negative]
    assert judged.probability.estimate > judged.before + 0.15
    for ours, theirs in (
        (judged.before, last <= 7),
        (judged.probability.estimate, negative <= 7),
        (judged.rebound.estimate, negative > 10),
    ):
        print(ours, theirs.mean(), theirs.size)
        assert ours == pytest.approx(theirs.mean(), abs=3 * theirs.std() / np.sqrt(theirs.size))

    def chance(dogs, sheep):
        surveyed = village.replace(plan={"surveillance": SURVEY | {"dogs": dogs, "sheep": sheep}})
        return freedom(runs, surveyed.plan.surveillance, 7.0).probability.estimate

    aim = village.replace(plan={"surveillance": SURVEY | {"confidence": chance(10, 20) - 1e-9}})
    needed = freedom(runs, aim.plan.surveillance, 7.0)
    assert (needed.dogs_needed, needed.sheep_needed) == (10, 20)
    assert (judged.dogs_needed, judged.sheep_needed) == (None, None)


@pytest.mark.parametrize(
    ("change", "words"),
    [
        ({"goal": "dalys"}, "plan.budget is missing"),
        ({"goal": "incidence"}, "plan.below goes with"),
        ({"stress": [{"name": "a"}]}, r"stress\[1\] changes nothing"),
        ({"stress": [{"name": "a", "unreached": 10}]}, "write 0.1 for 10%"),
        ({"stress": [{"name": "a", "imports_stop": 3}]}, "imports is missing"),
        ({"stress": [{"name": "a", "imports": 3}] * 2}, "two entries of one name"),
        ({"surveillance": {"dogs": 101}}, "dogs must be a whole number from 0 to 100"),
        ({"surveillance": {"year": [5, 21]}}, "year must be after the present, and by 20"),
        ({"surveillance": {"ages": {"from": 9}}}, "no sheep lives beyond 8"),
        ({"surveillance": {"dog_sensitivity": 0.3, "dog_specificity": 0.6}}, "more than 1"),
    ],
)
def test_bad_keys_are_named(change, words):
    with pytest.raises(je.InputError, match=words):
        DISTRICT.replace(plan=change)


def test_every_key_is_written_back(tmp_path):
    stress = {
        "name": "a",
        "required": True,
        "imports": 4,
        "imports_stop": 2,
        "egg_lifetime": "6 weeks",
    }
    keys = {
        "stress": [stress],
        "surveillance": SURVEY | {"year": 9},
        "share_step": 0,
        "robust": True,
    }
    scenario = QUIET.replace(plan=keys | {"yearly_budget": 5}, prices={"round": 3})
    (tmp_path / "a.toml").write_text(scenario_toml(scenario), "utf-8")
    again = je.read_scenario(tmp_path / "a.toml")
    assert (again.plan, again.people, again.prices.round) == (scenario.plan, scenario.people, 3)
    assert (again.plan.share_step, again.plan.default_stresses) == (0, False)


@pytest.mark.parametrize("change", [{"unreached": 0}, {"coverage_drop": 0}, {"transmission": 1}])
def test_a_stress_of_no_size_is_written_back(change):
    scenario = QUIET.replace(plan={"stress": [{"name": "a", "required": True} | change]})
    assert je.read_scenario(tomllib.loads(scenario_toml(scenario))).plan == scenario.plan
