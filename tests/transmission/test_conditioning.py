"""Runs that are conditional on a scenario's records. Every district here is synthetic."""

import dataclasses

import numpy as np
import pytest
from scipy import stats

import jaxecho as je
from jaxecho.planning.stress import stressed_life_cycle
from jaxecho.transmission.conditioning.particles import starting_points
from jaxecho.transmission.scenario.fields import digest_of_biology
from jaxecho.transmission.scenario.goal import Stress
from jaxecho.transmission.uncertainty import Variants
from tests.support import flat

DOGS = 60
DISTRICT = je.read_scenario("example:kazakhstan").replace(
    dogs={"count": DOGS, "prepatent": "6 weeks"},
    sheep={"count": 600, "slaughter_ages": [1, 2, 3], "carcass_factor": 2},
    run={"present": 9, "burn_in": None, "years": 5, "step": 0.05},
    history=[{"kind": "dose-dogs", "every": 0.25, "coverage": 0.6, "start": 0, "stop": 7}],
)


def given(*rows, specificity=1.0):
    tests = [{"name": "purge", "specificity": specificity}]
    rows = [{"host": "dog", "tested": 40, "test": "purge"} | row for row in rows]
    return DISTRICT.replace(records={"survey_sd": 0, "tests": tests, "rows": rows})


@pytest.fixture(scope="module")
def unconditional():
    return je.simulate(DISTRICT, replicates=3200, seed=1)


@pytest.mark.slow
def test_records_that_say_nothing_leave_the_law_of_the_runs_alone(unconditional, optimised):
    runs = je.simulate(given({"year": 9, "positive": 0}), replicates=1600)
    assert runs._survival.distinct == 1600
    assert stats.ks_2samp(runs.elimination.times, unconditional.elimination.times).pvalue > 0.01
    for name in ("dog_prevalence", "sheep_prevalence"):
        np.testing.assert_allclose(runs.band(name).mean, unconditional.band(name).mean, atol=0.008)


@pytest.mark.slow
def test_the_filter_agrees_with_weighting_whole_runs(unconditional, optimised):
    mean_field = je.time_course(DISTRICT)
    shares = unconditional.series["dog_prevalence"]
    rows = []
    weights = np.ones(len(shares))
    for year, positive in ((4, 2), (9, 3)):
        window = (unconditional.time > year - 0.25) & (unconditional.time <= year)
        expected = float(np.asarray(mean_field.dog_prevalence)[window].mean())
        rows.append({"year": year, "positive": positive, "expected": expected})
        weights *= stats.binom.pmf(positive, 40, shares[:, window].mean(axis=1))
    runs = je.simulate(given(*rows), replicates=1600)

    assert np.mean(unconditional.elimination.times <= 9) > 0.2
    assert runs.elimination.times.min() > 9
    gone = np.average(np.isfinite(unconditional.elimination.times), weights=weights)
    assert unconditional.elimination.probability > gone + 0.3
    assert runs.elimination.probability == pytest.approx(gone, abs=0.04)
    weighted = np.average(shares, axis=0, weights=weights)
    np.testing.assert_allclose(runs.band("dog_prevalence").mean, weighted, atol=0.025)
    assert "conditional on the records" in flat(runs)


@pytest.mark.slow
def test_only_a_specific_test_proves_that_the_parasite_is_there(optimised):
    detection = {"year": 9, "positive": 1}
    proved, doubted = (
        je.simulate(given(detection, specificity=s), replicates=64) for s in (1, 0.95)
    )
    assert doubted.elimination.times.min() == 9 < proved.elimination.times.min()


@pytest.mark.slow
def test_it_says_when_the_records_leave_too_few_runs_or_cannot_be_used(optimised):
    rows = [{"year": year, "positive": 30, "expected": 0.02} for year in (5, 7)]
    words = flat(
        je.simulate(given(*rows, {"year": 3, "positive": 1, "host": "yak"}), replicates=32)
    )
    assert "Too few runs match the records" in words
    assert "The runs ignore 1 record" in words


@pytest.mark.slow
def test_it_says_when_the_size_of_the_population_decides(optimised):
    dosing = {"kind": "dose-dogs", "every": 0.25, "coverage": 0.7}
    small = given({"year": 9, "positive": 0}).replace(control=[dosing])
    runs = je.simulate(small, replicates=200)
    large = small.replace(records=None, dogs={"count": 10 * DOGS}, sheep={"count": 6000})
    truth = je.simulate(large, replicates=200).elimination.probability
    assert runs.elimination.probability > truth + 0.3
    assert runs._if_larger.larger == pytest.approx(truth, abs=0.2)
    assert "with ten times the animals it would be" in flat(runs)


def test_a_bad_row_of_draws_moves_no_other_row():
    draws = {"dogs.decay": [5.0, -1.0, 7.0, 8.0, 9.0]}
    assert Variants.of(DISTRICT, draws, 4).values("dogs.decay").tolist() == [5, 9, 7, 8]
    repeated = Variants.of(DISTRICT, draws, 20)
    assert repeated.values("dogs.decay")[[2, 7, 14]].tolist() == [7, 7, 9]
    assert np.unique(repeated.values("dogs.decay"), return_counts=True)[1].tolist() == [5] * 4
    assert (repeated.unusable, len(repeated.distinct)) == (1, 4)


def test_a_fits_draws_suit_a_scenario_that_lacks_their_records():
    draws = {"dogs.decay": [5.0, 6.0], "records.expected.1.dog.9": [0.1, 2.0]}
    for scenario in (DISTRICT, given({"year": 9, "positive": 1})):
        variants = Variants.of(scenario, draws, 2)
        assert (variants.keys, variants.unusable) == (("dogs.decay",), 1)


@pytest.mark.slow
def test_it_says_when_the_scenario_is_no_longer_the_one_that_was_fitted(optimised):
    fitted = given({"year": 9, "positive": 1}).replace(
        records={"fitted_to": digest_of_biology(DISTRICT)}
    )
    changed = je.calibrate(fitted, dog_prevalence=0.4)
    said = [
        "changed since the fit" in flat(je.simulate(s, replicates=32)) for s in (fitted, changed)
    ]
    assert said == [False, True]


@pytest.mark.slow
def test_a_stress_leaves_the_level_from_which_cases_are_counted(optimised, x64):
    scenario = given({"year": 9, "positive": 1})
    variants = starting_points(scenario, None, 32, 0, False)
    stressed = [stressed_life_cycle(s, Stress("", transmission=2.0)) for s in variants.scenarios]
    after = dataclasses.replace(variants, scenarios=stressed)
    np.testing.assert_allclose(after.starts, float(je.equilibrium(scenario).shedding_prevalence))


@pytest.mark.slow
def test_no_place_is_free_when_its_own_record_finds_the_parasite(optimised):
    places = [{"name": name, "dogs": 15, "sheep": 150} for name in ("north", "south")]
    detection = {"year": 9, "host": "sheep", "positive": 1, "place": "north", "expected": 0.02}
    scenario = given(detection).replace(dogs={"count": None}, sheep={"count": None}, place=places)
    runs = je.simulate(scenario, replicates=64)
    at_present = np.abs(runs.time - 9).argmin()
    north, south = (runs.places[name] for name in ("north", "south"))
    assert not north.is_free[:, at_present].any() and south.is_free[:, at_present].any()
    assert south.elimination.times.min() == 9 < north.elimination.times.min()


@pytest.mark.parametrize(
    ("row", "words"),
    [
        ({"positive": 41}, r"records\.rows\[1\]\.positive must be a whole number from 0 to 40"),
        ({"test": "pcr"}, r"records\.rows\[1\]\.test cannot be 'pcr'"),
        ({"expected": 5}, r"records\.rows\[1\]\.expected"),
    ],
)
def test_impossible_records_are_refused(row, words):
    with pytest.raises(je.InputError, match=words):
        given({"year": 9, "positive": 1} | row)
