"""Cysts that ripen with their own age and in some hosts, and vaccines that protect wholly."""

import jax
import numpy as np
import pytest

import jaxecho as je
from jaxecho.numerics.batching import entry
from jaxecho.transmission.scenario.writing import tables_of
from jaxecho.transmission.solvers.cycle import life_cycle
from tests.support import reference

RIPENING = je.read_scenario("example:ripening")
KNOWN = reference("ripening")["ripening.toml"]
SERIES = "dog_prevalence", "slaughter_prevalence"
VACCINE = {"kind": "vaccinate-lambs", "age": 0.2, "coverage": 0.7}


def test_the_mean_field_matches_a_separate_solver():
    assert float(je.r0(RIPENING)) == pytest.approx(KNOWN["r0"], abs=2e-4)
    endemic = float(je.equilibrium(RIPENING).dog_prevalence)
    assert endemic == pytest.approx(KNOWN["endemic_dog_prevalence"], abs=2e-4)
    course = je.time_course(RIPENING)
    for name in SERIES:
        computed = np.interp(KNOWN["time"], course.time, getattr(course, name))
        np.testing.assert_allclose(computed, KNOWN[name], atol=5e-4)


@pytest.mark.slow
def test_the_engine_has_its_means_and_the_smooth_chance_of_elimination(optimised):
    scenario = RIPENING.replace(run={"burn_in": 0, "years": 20, "step": 0.02})
    runs = je.simulate(scenario, replicates=256)
    for name in SERIES:
        computed = np.interp(KNOWN["time"], runs.time, runs.band(name).mean)
        np.testing.assert_allclose(computed, KNOWN[name], atol=0.005)
    chance = float(je.chance_of_elimination(scenario, by=17))
    assert 0.2 < chance < 0.8
    assert chance == pytest.approx(np.mean(runs.elimination.times <= 17), abs=0.1)


def fertile_exposure_by_brute_force(life, contamination, protected):
    """∫ E·(1 − G(1 − k·(1 − π)/h)) over a life, on a fine grid of the years before slaughter."""
    lag = life * (np.arange(20000) + 0.5) / 20000
    unripe = np.exp(-(0.124 + 1.394) * lag)
    chance = 0.103 * (1 - unripe) / (1 + 1.394 / 0.124 * unripe) / 0.14
    chance *= 1 - protected(life - lag)
    nonempty = (1 - (1 + 5.859 * chance) ** -0.351) / (1 - 6.859**-0.351)
    return life * np.mean(contamination(lag) * nonempty)


@pytest.mark.parametrize(("decline", "tolerance"), [(1e-9, 3e-4), (1.0, 0.015), (-1.0, 0.015)])
def test_exposure_counts_by_the_age_of_its_cysts(decline, tolerance):
    scenario = RIPENING.replace(control=[VACCINE | {"lasts": 2, "efficacy": 0.8, "complete": 0.5}])
    lives = np.array([0.1, 0.5, 1, 2, 3, 5.5])
    with jax.enable_x64(True):
        herd = entry(life_cycle(scenario).herds, 0)
        years = np.asarray(herd.protection.years_since_spans(lives)), herd.ripening.lags
        exposure = herd.fertile_exposure(lives)(*(np.expm1(decline * t) / decline for t in years))
    for by_life, efficacy in zip(exposure, (0, 1, 0.8), strict=True):
        known = [
            fertile_exposure_by_brute_force(
                life,
                lambda lag: np.exp(decline * lag),
                lambda age, efficacy=efficacy: efficacy * ((age > 0.2) & (age < 2.2)),
            )
            for life in lives
        ]
        # A lamb's few fertile cysts are less exact, and matter least.
        np.testing.assert_allclose(by_life, known, rtol=tolerance, atol=0.1 * tolerance)


@pytest.mark.slow
def test_complete_protection_is_a_second_vaccine_for_the_first_animals_reached():
    short = RIPENING.replace(run={"burn_in": 0, "years": 5, "step": 0.05})
    mixed = short.replace(control=[VACCINE | {"efficacy": 0.5, "complete": 0.6}])
    both = [VACCINE | {"efficacy": 0.5}, VACCINE | {"efficacy": 1, "coverage": 0.7 * 0.6}]
    for ours, known in zip(
        je.time_course(mixed)[:4], je.time_course(short.replace(control=both))[:4], strict=True
    ):
        np.testing.assert_allclose(ours, known, rtol=1e-9)


@pytest.mark.slow
def test_a_season_and_a_herd_on_the_other_clock_keep_the_endemic_state():
    goats = tables_of(RIPENING)["sheep"] | {"name": "goats", "count": 5000}
    goats["fertility"] = {"plateau": 0.2, "onset": 0.3, "growth": 1}
    scenario = RIPENING.replace(
        sheep={"season": "published"}, herd=[goats], control=[], run={"burn_in": 30, "years": 1}
    )
    last_year = np.asarray(je.time_course(scenario).dog_prevalence)[-10:].mean()
    assert last_year == pytest.approx(float(je.equilibrium(scenario).dog_prevalence), abs=5e-4)
    alone = {"sheep": {"carcass_factor": 0}, "herd": [goats], "control": []}
    on_host_clock = RIPENING.replace(**alone, fertility={"clock": "host"})
    assert float(je.r0(RIPENING.replace(**alone))) == pytest.approx(float(je.r0(on_host_clock)))


def test_there_cannot_be_fewer_hosts_than_fertile_cysts_need():
    with pytest.raises(je.InputError, match=r"fertility\.hosts must be at least the plateau, 0\.1"):
        RIPENING.replace(fertility={"hosts": 0.1})


def test_the_new_keys_are_written_only_if_given():
    tables = tables_of(RIPENING)
    assert (tables["fertility"]["clock"], tables["control"][1]["complete"]) == ("cyst", 0.5)
    plain = tables_of(je.read_scenario("example:kazakhstan").replace(control=[VACCINE]))
    assert list(plain["fertility"]) == ["plateau", "onset", "growth"]
    assert "complete" not in plain["control"][0]
