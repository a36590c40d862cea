"""Habits and drift, which change the offal that reaches dogs."""

import jax
import numpy as np
import pytest
from scipy import integrate

import jaxecho as je
from jaxecho.storage.scenarios import scenario_toml
from jaxecho.transmission.people import Cases
from jaxecho.transmission.solvers.cycle import life_cycle
from jaxecho.transmission.uncertainty import Variants

KAZAKHSTAN = je.read_scenario("example:kazakhstan").replace(
    run={"burn_in": 0, "years": 12, "step": 0.05}
)
DOSING = {"kind": "dose-dogs", "every": 0.25, "coverage": 0.8, "start": 1, "stop": 6}
HABITS = {"share": 0.6, "onset": 2, "lasts": 10}
DRIFT = {"start": 2, "every": 4, "factors": [2, 0.5]}


def offal_at(scenario, years):
    with jax.enable_x64(True):
        trend = life_cycle(scenario).offal
        return [float(trend.at(year)) for year in years]


def test_a_habit_spreads_under_a_measure_and_fades_after_it():
    def change(year, kept):
        return 0.8 * (0.6 - kept) / 2 if 1 <= year < 6 else -kept / 10

    years = [0.5, 2, 6, 11]
    kept = integrate.solve_ivp(change, (0, 11), [0], t_eval=years, max_step=0.01, rtol=1e-8).y[0]
    scenario = KAZAKHSTAN.replace(habits=HABITS, control=[DOSING])
    np.testing.assert_allclose(offal_at(scenario, years), 1 - kept, atol=1e-4)


@pytest.mark.parametrize(
    "measure",
    [
        DOSING | {"coverage": 0.01},
        DOSING | {"unreached": 0.99},
        DOSING | {"every": 100},
        DOSING | {"groups": ["few"]},
        {"kind": "cull-sheep", "age": 50},
        {"kind": "import-sheep", "number": 100},
    ],
)
def test_no_habit_comes_of_a_token_measure(measure):
    groups = [{"name": "few", "share": 0.01}, {"name": "rest", "share": 0.99}]
    scenario = KAZAKHSTAN.replace(habits=HABITS, dog_group=groups, control=[measure])
    assert offal_at(scenario, [6])[0] > 0.98


def test_removals_change_habits_by_their_yearly_share_at_any_frequency():
    removals = ({"kind": "remove-dogs", "share": 0.5, "every": every} for every in (1, 0.1))
    yearly, often = (
        offal_at(KAZAKHSTAN.replace(habits=HABITS, control=[m]), [3]) for m in removals
    )
    assert yearly == pytest.approx(often)
    assert yearly == pytest.approx([1 - 0.6 * (1 - np.exp(-0.5 * 3 / 2))])


@pytest.mark.slow
def test_cases_before_control_are_those_from_before_the_drift():
    people = {"population": 100_000, "incidence_before_control": 20, "delay": 0.5}
    drifted = KAZAKHSTAN.replace(
        run={"present": 2010, "years": 1},
        drift={"start": 2000, "every": 1, "factors": [0.5]},
        people=people,
    )
    course = je.time_course(drifted)
    fall = float(np.asarray(course.dog_prevalence)[-10] / np.asarray(course.dog_prevalence)[0])
    assert fall < 0.4
    assert Cases(je.simulate(drifted, replicates=16)).by_year.mean() == pytest.approx(
        20 * fall, rel=0.2
    )


def test_drift_is_log_linear_between_its_knots_and_then_stays():
    computed = offal_at(KAZAKHSTAN.replace(drift=DRIFT), [0, 2, 4, 6, 8, 10, 50])
    np.testing.assert_allclose(computed, [1, 1, 2**0.5, 2, 1, 0.5, 0.5])


def test_a_sudden_habit_is_disposal_that_costs_nothing():
    sudden = {"share": 0.6, "onset": 1e-9, "lasts": 1e-9}
    habit = je.time_course(KAZAKHSTAN.replace(habits=sudden, control=[DOSING]))
    disposal = {"kind": "dispose-offal", "share": 0.6, "start": 1, "stop": 6}
    paid = je.time_course(KAZAKHSTAN.replace(control=[DOSING, disposal]))
    np.testing.assert_allclose(habit.dog_prevalence, paid.dog_prevalence, rtol=1e-9)
    assert not np.any(habit.disposed)


def test_r_in_a_year_has_the_drift_and_the_habit_but_r0_has_neither():
    plain = KAZAKHSTAN.replace(control=[DOSING])
    changing = plain.replace(habits=HABITS, drift=DRIFT)
    assert float(je.r0(changing)) == float(je.r0(plain))
    for year, factor in ((4, 2**0.5 * 0.4), (12, 0.5)):
        known = factor * float(je.r0(plain, at=year))
        assert float(je.r0(changing, at=year)) == pytest.approx(known)


def test_the_burn_in_reaches_back_to_the_drift_and_its_file_reads_back(tmp_path):
    dated = KAZAKHSTAN.replace(run={"present": 2020}, drift=DRIFT | {"start": 2000}, habits=HABITS)
    assert dated.run.burn_in == 21
    (path := tmp_path / "scenario.toml").write_text(scenario_toml(dated), "utf-8")
    assert jax.tree.all(jax.tree.map(np.array_equal, je.read_scenario(path), dated))
    draws = {"drift.factors[2008]": [3, -1], "habits.share": [0.1, 0.2]}
    variants = Variants.of(dated, draws, 2)
    assert variants.unusable == 1
    assert variants.values("drift.factors")[0].tolist() == [2, 3]
    with pytest.raises(je.InputError, match=r"drift\.start"):
        dated.replace(drift={"start": 5})
