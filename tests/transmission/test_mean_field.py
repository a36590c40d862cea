"""The mean-field model with time as an axis: strides, windows, blocks and smoothed rounds."""

import jax
import numpy as np
import pytest

import jaxecho as je
from jaxecho.transmission.solvers import mean_field
from tests.support import ROOT

DOSING = {"kind": "dose-dogs", "every": 0.23, "coverage": 0.8, "stop": 3}
SHORT = je.read_scenario("example:kazakhstan").replace(
    sheep={"slaughter_ages": [1, 2.5, 4, 6], "slaughter_weights": [4, 3, 2, 1]},
    run={"burn_in": 0, "years": 8, "step": 0.02},
)
BUSY = SHORT.replace(
    dogs={"prepatent": "6 weeks"},
    sheep={"carcass_factor": 2},
    eggs={"lifetime": 0.2},
    dog_group=[{"name": "owned", "share": 0.8}, {"name": "stray", "share": 0.2, "access": 2}],
    control=[
        DOSING | {"unreached": 0.1, "groups": ["owned"]},
        {"kind": "remove-dogs", "share": 0.3, "every": 0.5, "stop": 4},
        {"kind": "vaccinate-lambs", "age": 0.25, "coverage": 0.7, "start": 0.5, "stop": 3},
        {"kind": "cull-sheep", "age": 5, "start": 1, "stop": 2},
        {"kind": "dispose-offal", "share": 0.5, "start": 1.33, "stop": 2.5},
    ],
)


def test_decades_of_dosing_and_the_rebound_are_those_of_a_fine_solution():
    course = je.time_course(je.read_scenario(ROOT / "tests/reference/decades.toml"))
    shares = np.interp([30, 37], course.time, course.dog_prevalence)
    assert shares == pytest.approx([0.02924, 0.27174], rel=0.04)


@pytest.mark.slow
def test_strides_and_windows_keep_close_to_a_solution_step_by_step():
    assert float(je.r0(BUSY)) > 2
    usual, fine = je.time_course(BUSY), je.time_course(BUSY, fine=True)
    np.testing.assert_allclose(usual[1:4], fine[1:4], atol=0.004)
    for used in ("doses", "vaccinated", "culled", "disposed", "removed"):
        totals = [np.array(getattr(course, used)).sum() for course in (usual, fine)]
        assert totals[0] == pytest.approx(totals[1], rel=0.01)


@pytest.mark.slow
def test_blocks_of_time_change_nothing(monkeypatch, x64):
    def solved():
        model = mean_field.MeanField(BUSY, stride=5)
        return model.run(model.start(0.5), 0.0, 77, lambda course: (course.dogs, course.used))

    whole = jax.jit(lambda: solved())()
    monkeypatch.setattr(mean_field, "_BLOCK_ELEMENTS", 1)
    in_blocks = jax.jit(lambda: solved())()
    for one, other in zip(*map(jax.tree.leaves, (whole, in_blocks)), strict=True):
        np.testing.assert_allclose(one, other, rtol=1e-9, atol=1e-12)


def test_smoothed_rounds_are_the_mean_over_where_the_first_one_falls():
    phases = DOSING["every"] * (np.arange(8) + 0.5) / 8
    exact = [je.time_course(SHORT.replace(control=[DOSING | {"start": x}])) for x in phases]
    smoothed = je.time_course(SHORT.replace(control=[DOSING]), smoothed=True)
    mean = np.mean([np.array(course[1:4]) for course in exact], axis=0)
    np.testing.assert_allclose(smoothed[1:4], mean, rtol=0.05, atol=0.003)
    doses = np.mean([np.array(course.doses).sum() for course in exact])
    assert float(np.array(smoothed.doses).sum()) == pytest.approx(doses, rel=0.01)


@pytest.mark.slow
def test_smoothed_rounds_give_the_slopes_of_the_trend(x64):
    def last_share(dates, smoothed):
        control = [DOSING | dict(zip(("every", "start", "stop"), dates, strict=True))]
        course = je.time_course(SHORT.replace(control=control), smoothed=smoothed)
        return jax.numpy.log(course.dog_prevalence[-1])

    dates, reach = np.array([0.25, 1.03, 5.03]), np.diag([0.05, 0.5, 0.5])
    trend = [
        (last_share(dates + h, False) - last_share(dates - h, False)) / (2 * h.sum()) for h in reach
    ]
    slopes = jax.jit(jax.grad(last_share), static_argnums=1)(dates, True)
    np.testing.assert_allclose(slopes, trend, rtol=0.25)


def test_the_slope_of_r_is_whole_at_full_coverage(x64):
    def reproduction(coverage):
        return je.r0(SHORT.replace(control=[DOSING | {"coverage": coverage}]), at=1.0)

    below = (reproduction(1.0) - reproduction(1 - 1e-6)) / 1e-6
    assert float(jax.grad(reproduction)(1.0)) == pytest.approx(float(below), rel=1e-4)


def test_traced_infections_that_outlast_the_usual_memory_keep_the_endemic_state(x64):
    def last_share(decay):
        return je.time_course(SHORT.replace(dogs={"decay": decay})).dog_prevalence[-1]

    endemic = je.equilibrium(SHORT.replace(dogs={"decay": 4.5})).dog_prevalence
    assert float(jax.jit(last_share)(4.5)) == pytest.approx(float(endemic), abs=3e-4)
