"""Records from several places, fitted together."""

import shutil

import jax
import numpy as np
import pytest

import jaxecho as je
from jaxecho.calibration.likelihood import posterior_of
from jaxecho.study.reading import read_study
from jaxecho.transmission.scenario.variations import with_values
from tests.support import ROOT

DOSING = {"kind": "dose-dogs", "every": 0.25, "start": 0}
COLUMNS = "place", "year", "host", "positive", "tested"
ROWS = [
    ("a", 0, "dog", 60, 200),
    ("a", 0, "sheep", 80, 200),
    ("A ", 2, "dog", 5, 200),
    ("b", 0, "dog", 40, 200),
    ("b", 2, "dog", 45, 200),
    ("c", 2, "sheep", 30, 100),
    ("", 2, "dog", 50, 300),
]


def table(rows=ROWS):
    return dict(zip(COLUMNS, zip(*rows, strict=True), strict=True))


def study(rows=ROWS, **more):
    hosts = {"dogs": {"count": 600}, "sheep": {"count": 6000}, "history": [DOSING]}
    return (
        {"surveys": {"records": table(rows)}, "analysis": {"default_priors": False}} | hosts | more
    )


@pytest.mark.slow
def test_each_record_is_what_the_mean_field_gives_in_its_place(x64):
    places = [{"name": name, "dogs": dogs} for name, dogs in {"c": 100, "a": 200, "b": 300}.items()]
    links = {"roaming": 0.1, "trade": 0.3}
    given = study(place=places, links=links, history=[DOSING | {"places": ["a", "c"]}])
    description = read_study(given).description
    model = posterior_of(description, {}).model

    @jax.jit
    def solve(scores):
        endemic = model.endemic(values := model.values(scores))
        return endemic.keys, endemic.dog_prevalence, model.expected(values, endemic)["infected"]

    keys, before, solved = solve(np.random.default_rng(0).normal(size=model.size) / 2)
    scenario = with_values(description.scenario, keys).replace(run={"step": 1 / 80, "years": 1})
    state, course = je.equilibrium(scenario).by_place, je.time_course(scenario)
    np.testing.assert_allclose(before, state["dog_prevalence"], atol=1e-4)
    last_round = (course.time > 1.75) & (course.time <= 2.0)
    now = np.asarray(course.by_place["dog_prevalence"])[last_round].mean(axis=0)
    slaughtered = np.asarray(course.by_place["slaughter_prevalence"])[last_round][-1]
    known = [
        state["dog_prevalence"][1],
        state["slaughter_prevalence"][1],
        now[1],
        state["dog_prevalence"][2],
        now[2],
        slaughtered[0],
        np.average(now, weights=[1, 2, 3]),
    ]
    np.testing.assert_allclose(solved[:7], known, atol=0.012)
    np.testing.assert_allclose(solved[-3:], now, atol=0.012)


@pytest.mark.slow
def test_a_small_sample_borrows_from_the_others_and_forecasts_go_on(optimised):
    rows = [(name, 0, "dog", 300, 1000) for name in "abcde"] + [("small", 0, "dog", 0, 6)]
    rows += [(name, 2, "dog", 300 if name == "e" else 30, 1000) for name in "abcde"]
    priors = {"infection_pressure": 0.4, "survey_sd": 0.1}
    pooled = je.run_study(
        study(
            rows,
            priors=priors,
            run={"years": 2, "step": 0.05},
            analysis={"default_priors": False, "replicates": 32},
        )
    )
    places = pooled.calibration.places
    assert pooled.calibration.status == "converged"
    assert 0.2 < places["small"].dog_prevalence.estimate < 0.32
    assert (places["a"].halved > 0.99, places["e"].halved < 0.01) == (True, True)
    runs = pooled.programmes.outcomes["the present programme"].simulation
    for name in "ae":
        now = runs.places[name].series["dog_prevalence"][:, (runs.time > 1.5) & (runs.time <= 2)]
        assert now.mean() == pytest.approx(
            places[name].dog_prevalence_at_present.estimate, abs=0.04
        )


@pytest.mark.parametrize(
    ("given", "message"),
    [
        (
            study(place=[{"name": "a", "dogs": 300}, {"name": "b", "dogs": 300}]),
            "the place 'c' is not",
        ),
        (study(place=[{"name": "a", "dogs": 600, "offal": 2}]), "offal follows from the records"),
        (study([(f"p{n}", 0, "dog", 1, 9) for n in range(251)]), "at most 250"),
    ],
)
def test_places_that_cannot_be_fitted_are_refused(given, message):
    with pytest.raises(je.InputError, match=message):
        read_study(given)


def test_a_column_of_places_can_be_ignored():
    given = study() | {"surveys": {"records": {"file": table(), "place": "none"}}}
    assert read_study(given).scenario.places is None


def test_the_study_of_tibet_takes_each_countys_dogs_from_the_records(outside_data, tmp_path):
    shutil.copy(outside_data("tibet_counties.csv"), tmp_path)
    places = read_study(shutil.copy(ROOT / "experiments/tibet.toml", tmp_path)).scenario.places
    assert (len(places.names), places.names[0], places.dogs[0]) == (15, "Chengguan", 11754)
