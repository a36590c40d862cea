"""Any number of a scenario as a column of draws."""

import functools

import numpy as np
import pytest

import jaxecho as je
from jaxecho.planning.stress import Setback
from jaxecho.transmission.measures.base import padded_alike
from jaxecho.transmission.people import Cases
from jaxecho.transmission.scenario.goal import Stress
from jaxecho.transmission.scenario.reading_control import ControlReader
from jaxecho.transmission.scenario.writing import tables_of
from jaxecho.transmission.uncertainty import Variants

DOSING = {"kind": "dose-dogs", "every": 0.25, "coverage": 0.5}
GOATS = {
    "name": "goats",
    "count": 500,
    "contact_shape": 1,
    "contact_scale": 1,
    "clumps": "log",
    "clump_share": 0.8,
    "slaughter_ages": [1, 3],
    "fertility": {"plateau": 0.2, "onset": 0.1, "growth": 1},
}
VILLAGE = je.read_scenario("example:kazakhstan").replace(
    dogs={"count": 300},
    sheep={"count": 3000, "slaughter_ages": [1, 2, 4], "slaughter_weights": [4, 4, 2]},
    dog_group=[{"name": "owned", "share": 0.8}, {"name": "stray", "share": 0.2}],
    run={"present": 2025, "burn_in": 4, "years": 3, "step": 0.1},
    history=[DOSING | {"start": 2023}],
    control=[{"kind": "dispose-offal", "share": 0.1}],
    programme=[{"name": "dosing", "control": [DOSING]}],
    prices={"dose": 1, "disposal": 2, "discount_rate": 0.03},
    people={"population": 10_000, "incidence": 20, "delay": 2, "dalys": 1, "cost": 100},
    plan={"by": 2028, "lever": [DOSING | {"coverage": {"to": 0.9}, "efficacy": 0.9}]},
)
PLACES = je.read_scenario("example:places").replace(control=[DOSING])


def _numbers(table, path=""):
    """Every number in the tables, under the name that a column would have."""
    for key, value in table.items():
        if isinstance(value, dict):
            yield from _numbers(value, f"{path}{key}.")
        elif isinstance(value, list) and value and isinstance(value[0], dict):
            yield from _numbers(dict(enumerate(value, 1)), f"{path}{key}.")
        elif isinstance(value, np.ndarray) and value.ndim:
            yield f"{path}{key}[1]", value[0]
        elif isinstance(value, int | float) and not isinstance(value, bool):
            yield f"{path}{key}", value


@pytest.mark.parametrize("scenario", [VILLAGE.replace(herd=[GOATS]), PLACES])
def test_every_number_is_drawn_or_says_why_it_cannot_be(scenario):
    refused = set()
    for key, value in _numbers(tables_of(scenario)):
        if key.endswith((".from", ".to")):
            continue
        new = value + 0.5 if value > 2000 else 0.9 * value + 0.01 * (value == 0)
        try:
            (variant,) = Variants.of(scenario, {key: [new]}, 1).scenarios
        except je.InputError as error:
            assert "cannot be a column of draws: " in str(error), key
            refused.add(key.partition(".")[0] if key.startswith(("run", "plan")) else key[-5:])
        else:
            assert dict(_numbers(tables_of(variant)))[key] == pytest.approx(new, rel=1e-4), key
    assert refused <= {"count", ".dogs", "sheep", "run", "plan"}


@pytest.mark.parametrize(
    ("draws", "words"),
    [
        ({"dogs.count": [10]}, "fixes the sizes of the arrays"),
        ({"run.step": [0.05]}, "fixes the sizes of the arrays"),
        ({"plan.lever.1.coverage": [0.5]}, "the plan chooses it"),
        ({"sheep.slaughter_ages": [2]}, r"such as \"sheep.slaughter_ages\[1\]\""),
        ({"control.2.share": [0.5]}, "control.1.share"),
        ({"control.1.share": [75]}, "write 0.75 for 75%"),
        ({"programme.1.control.1.every": [0.01]}, "run.step, 0.1 years, is longer"),
        ({"plan.lever.1.efficacy": [2]}, "efficacy must be"),
        ({"prices.dose": [-1]}, "prices.dose must be at least 0"),
        ({"people.delay": [np.nan]}, "people.delay.* must be"),
        ({"people.population": [np.nan]}, "whole number"),
        ({"dog_group.2.share": [1.2]}, "share must be"),
        ({"history.1.start": [2023, 2015]}, "run.burn_in to at least 11"),
        ({"sheep.offtake": [0.3], "sheep.slaughter_weights[1]": [1]}, "Keep one"),
    ],
)
def test_a_column_that_cannot_be_used_is_explained(draws, words):
    with pytest.raises(je.InputError, match=words):
        Variants.of(VILLAGE, draws, 2)


def test_a_share_may_be_drawn_for_one_place():
    (variant,) = Variants.of(PLACES, {"control.1.coverage[north]": [0.9]}, 1).scenarios
    coverage = tables_of(variant)["control"][0]["coverage"]
    assert coverage == dict.fromkeys(PLACES.places.names, 0.5) | {"north": 0.9}


def test_a_stress_acts_on_the_drawn_form_of_a_planned_measure(x64):
    draws = {"plan.lever.1.efficacy": [0.6, 0.7], "control.1.share": [0.3, 0.4]}
    planned = (ControlReader(VILLAGE).measure(DOSING | {"efficacy": 0.9}, "plan"),)
    control = padded_alike([VILLAGE.control + planned])[0]
    setback = functools.partial(Setback.of(Stress("", coverage_drop=0.1)).control, present=2025)
    variants = Variants.of(VILLAGE, draws, 2).under(VILLAGE, control, planned, setback)
    assert {key: variants.values(key).round(9).tolist() for key in variants.keys} == {
        "control.1.share": [0.2, 0.3],
        "control.2.efficacy": [0.6, 0.7],
        "control.3.share": [0.2, 0.3],
        "control.4.efficacy": [0.6, 0.7],
    }


@pytest.mark.slow
def test_a_run_with_draws_is_the_run_of_the_scenario_with_those_values():
    values = {
        "dogs.prepatent": 0.35,
        "eggs.lifetime": 0.3,
        "dog_group.2.share": 0.4,
        "sheep.slaughter_ages[2]": 2.5,
        "history.1.every": 0.5,
        "control.1.share": 0.4,
        "control.1.start": 1,
    }
    scenario = VILLAGE.replace(plan=None, people=None)
    changed = scenario.replace(
        dogs={"prepatent": 0.35},
        eggs={"lifetime": 0.3},
        dog_group=[{"name": "owned", "share": 0.6}, {"name": "stray", "share": 0.4}],
        sheep={"slaughter_ages": [1, 2.5, 4], "slaughter_weights": [4, 4, 2]},
        history=[DOSING | {"start": 2023, "every": 0.5}],
        control=[{"kind": "dispose-offal", "share": 0.4, "start": 2026}],
    )
    drawn = je.simulate(scenario, replicates=1, draws={k: [v] for k, v in values.items()})
    for name, series in je.simulate(changed, replicates=1).series.items():
        np.testing.assert_allclose(drawn.series[name], series, rtol=1e-6, err_msg=name)


@pytest.mark.slow
def test_each_run_has_its_own_programme_prices_and_people():
    draws = {
        "programme.1.control.1.coverage": [0, 0.9],
        "prices.dose": [1, 3],
        "people.incidence": [10, 30],
        "people.population": [1e5, 2e5],
    }
    scenario = VILLAGE.replace(
        plan=None, control=[], history=[], dog_group=[], prices={"discount_rate": 0}
    )
    comparison = je.compare_programmes(scenario, replicates=4, draws=draws)
    outcome, baseline = comparison.outcomes["dosing"], comparison.baseline
    dosed, left = (runs.series["dog_prevalence"] for runs in (outcome.simulation, baseline))
    np.testing.assert_array_equal(dosed[::2], left[::2])
    assert (dosed[1::2, -10:].sum(axis=1) < left[1::2, -10:].sum(axis=1) / 2).all()
    doses = 12 * 300 * 0.9
    assert outcome.used["doses"] == pytest.approx(doses / 2)
    assert outcome.cost == pytest.approx(3 * doses / 2)
    saved = 100 * outcome.people.cases_averted.estimate
    assert outcome.people.net_cost.estimate == pytest.approx(3 * doses / 2 - saved)
    assert outcome.people.net_cost.lower == 0
    np.testing.assert_allclose(Cases(baseline).by_year[:, 0], [10, 60, 10, 60], rtol=0.3)
    assert "from 2 draws" in str(comparison)


@pytest.mark.slow
def test_a_plan_is_costed_with_its_draws_and_keeps_them_when_saved(tmp_path):
    lever = DOSING | {"coverage": {"to": 0.9}, "efficacy": 0.9}
    goal = {"goal": "dog_prevalence", "below": 0.05, "by": 2028, "lever": [lever]}
    scenario = VILLAGE.replace(
        control=[], history=[], programme=[], dog_group=[], people=None, plan=goal
    )
    same, dearer = (
        je.plan(
            scenario,
            replicates=32,
            draws={"prices.dose": prices, "plan.lever.1.efficacy": [0.9] * 2},
        )
        for prices in ([1, 1], [1, 3])
    )
    assert same.control == dearer.control
    assert dearer.cost == pytest.approx(2 * same.cost) and same.cost > 0
    je.save(dearer, tmp_path / "plan.json")
    assert je.load(tmp_path / "plan.json").cost == pytest.approx(dearer.cost)
