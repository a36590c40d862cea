"""Ripening, habits and drift in a study of records. The records here are synthetic."""

import numpy as np
import pytest

import jaxecho as je
from jaxecho.calibration.description import changed_parts, definition
from jaxecho.calibration.drift import carried_forward
from jaxecho.planning.stress import OLD_HABITS, stressed_life_cycle, stresses
from jaxecho.study.reading import read_study

GOATS = {"name": "goats", "count": 100, "fertility": {"plateau": 0.2, "onset": 0.3, "growth": 1}}
VACCINE = {"kind": "vaccinate-lambs", "age": 0.2, "start": 2012}
NEW = {"fertility.hosts", "history.1.complete", "habits.share", "habits.lasts", "drift_sd"}


def tables(years=(2010, 2014), **more):
    size = len(years)
    records = {
        "year": years,
        "host": ["dog"] * size,
        "positive": [20] * size,
        "tested": [99] * size,
    }
    hosts = {"dogs": {"count": 300}, "sheep": {"count": 3000}, "herd": [GOATS]}
    return {"surveys": {"records": records}, **hosts, "history": [VACCINE]} | more


def described(*years, **more):
    return read_study(tables(*years, **more)).description


def test_the_defaults_have_all_the_new_parts_and_drift_from_the_first_record():
    description = described()
    scenario = description.scenario
    assert description.priors.keys() >= NEW | {"drift_step[2015]"}
    assert (scenario.fertility.clock, scenario.herds[0].fertility.clock) == ("cyst", "cyst")
    assert (scenario.drift.start, scenario.run.burn_in) == (2010, 5)


@pytest.mark.parametrize(
    "switched_off",
    [
        {"analysis": {"default_priors": False}},
        {
            "fertility": {"clock": "host", "hosts": 1},
            "history": [VACCINE | {"complete": 0}],
            "priors": {"habits.share": 0, "drift_sd": 0},
        },
    ],
)
def test_they_can_all_be_left_out(switched_off):
    description = described(**switched_off)
    scenario = description.scenario
    assert not description.priors.keys() & NEW
    assert (scenario.fertility.clock, scenario.herds[0].fertility.clock) == ("host", "host")
    parts = scenario.fertility.hosts, scenario.history[0].complete, scenario.habits, scenario.drift
    assert parts == (None,) * 4


@pytest.mark.parametrize(
    ("habits", "words"), [({"shares": 0.5}, "share"), ({"onset": 2}, "effect")]
)
def test_habits_that_would_do_nothing_are_refused(habits, words):
    with pytest.raises(je.InputError, match=words):
        described(habits=habits, analysis={"default_priors": False})


def test_a_further_knot_is_no_change_of_the_animals_or_the_priors():
    before, after = definition(described()), definition(described((2010, 2014, 2016)))
    assert [part.code for part in changed_parts(before, after)] == [
        "definition.records",
        "definition.present",
    ]


def test_each_draws_walk_goes_on_from_its_last_knot_with_its_own_spread():
    columns = {"drift.factors": np.full((8000, 2), 3.0), "drift_sd": np.repeat([0.05, 0.2], 4000)}
    factors = carried_forward(columns, np.random.default_rng(0))["drift.factors"]
    after_20_years = np.log(factors[:, 2 + 3] / 3).reshape(2, -1)
    np.testing.assert_allclose(after_20_years.std(axis=1), [0.05 * 20**0.5, 0.2 * 20**0.5], 0.04)
    np.testing.assert_allclose(after_20_years.mean(axis=1), 0, atol=0.04)
    assert np.all(carried_forward(columns)["drift.factors"] == 3)


def test_a_plan_is_tried_with_the_old_habits_even_with_no_default_stresses():
    lever = {"kind": "dose-dogs", "every": 0.25, "coverage": {"to": 0.9}}
    plan = {"by": 2030, "default_stresses": False, "lever": [lever]}
    prices = {"dose": 1, "vaccination": 1}
    scenario = read_study(tables(plan=plan, prices=prices)).scenario
    (stress,) = stresses(scenario)
    assert stress.name == OLD_HABITS
    assert scenario.habits.share > stressed_life_cycle(scenario, stress).habits.share == 0
