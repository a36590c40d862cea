"""R₀, the endemic state and calibration with a season, against runs through time."""

import equinox as eqx
import jax
import numpy as np
import pytest

import jaxecho as je
from jaxecho.transmission.scenario.writing import tables_of
from jaxecho.transmission.solvers.periodic import PARTS, slopes_under_control

KAZAKHSTAN = je.read_scenario("example:kazakhstan")
SPRING = [0, 0, 0, 1, 1, 1, 0, 0, 0, 0, 0, 0]
# A record lasts 0.096 years, so the last 125 cover 12 years, at phases all round the year.
LONG_RUN, LAST = {"burn_in": 0, "years": 60, "step": 0.008}, slice(-125, None)
SHORT_LIVED = KAZAKHSTAN.replace(
    dogs={"model": "CS", "decay": None, "duration": 0.3, "mean_lifespan": 1},
    sheep={
        "slaughter_ages": [0.5, 0.8],
        "slaughter_weights": None,
        "carcass_factor": 14,
        "season": SPRING,
    },
    eggs={"lifetime": 0.01},
    run=LONG_RUN | {"initial_dog_prevalence": 0.3, "step": 0.002},
)
DOSING = {"kind": "dose-dogs", "every": 0.0871, "coverage": 0.1}
VACCINE = {"kind": "vaccinate-lambs", "age": 0.2, "coverage": 0.5}


def linked(share):
    """Two herds with different seasons, in different proportions from place to place."""
    sheep = tables_of(SHORT_LIVED)["sheep"] | {"count": None, "carcass_factor": 25}
    animals = {"a": (1700, 1300), "b": (500, 600), "c": (100, 3000)}
    return SHORT_LIVED.replace(
        dogs={"count": None, "prepatent": 0.1, "duration": 0.4},
        sheep=sheep,
        herd=[sheep | {"name": "goats", "season": np.roll(SPRING, 5)}],
        dog_group=[
            {"name": "owned", "share": 0.7},
            {"name": "stray", "share": 0.3, "access": 3, "mean_lifespan": 0.5},
        ],
        place=[{"name": k, "dogs": 100, "sheep": s, "goats": g} for k, (s, g) in animals.items()],
        links={"roaming": share, "trade": share / 2},
        run=LONG_RUN,
    )


def with_r(scenario, wanted, at=None):
    """R is proportional to the carcass factor."""
    factor = float(scenario.sheep.carcass_factor) * wanted / float(je.r0(scenario, at=at))
    return scenario.replace(sheep={"carcass_factor": factor})


def growth(scenario):
    """From a trace of infection, over twenty years."""
    run = {"initial_dog_prevalence": 1e-8}
    dogs = np.asarray(je.time_course(scenario.replace(run=run)).dog_prevalence)
    return dogs[-10:].mean() / dogs[-210:-200].mean()


def test_a_short_season_can_end_what_its_yearly_mean_would_keep_going():
    all_year = SHORT_LIVED.replace(sheep={"season": "none"})
    assert float(je.r0(all_year)) > 1.3 and float(je.equilibrium(all_year).dog_prevalence) > 0.3
    assert float(je.r0(SHORT_LIVED)) < 0.8
    assert [float(share) for share in je.equilibrium(SHORT_LIVED)[:4]] == [0] * 4
    # Eggs that last carry it over to the next spring.
    assert float(je.r0(SHORT_LIVED.replace(eggs={"lifetime": 0.5}))) > 1.1


@pytest.mark.parametrize("lifetime", [0.01, 0.5])
def test_r0_is_the_threshold_of_the_time_course(lifetime):
    scenario = SHORT_LIVED.replace(eggs={"lifetime": lifetime})
    assert growth(with_r(scenario, 0.998)) < 1 < growth(with_r(scenario, 1.002))


def test_r_under_control_is_the_threshold_too():
    cull, offal = {"kind": "cull-sheep", "age": 0.9}, {"kind": "dispose-offal", "share": 0.2}
    scenario = SHORT_LIVED.replace(control=[DOSING, VACCINE, cull, offal])
    assert growth(with_r(scenario, 0.995, at=1)) < 1 < growth(with_r(scenario, 1.005, at=1))


@pytest.mark.slow
def test_the_calibrated_state_is_the_yearly_mean_of_the_time_course():
    scenario = je.calibrate(SHORT_LIVED, dog_prevalence=0.4)
    state, course = np.array(je.equilibrium(scenario)[:3]), je.time_course(scenario)
    assert state[0] == pytest.approx(0.4, abs=1e-10)
    # Ten records a year give only a rough mean of the living, whose prevalence has corners.
    means = np.array(course[1:4])[:, -10:].mean(axis=1)
    assert np.all(np.abs(means - state) < [1e-3, 3e-3, 1e-3])
    with pytest.raises(je.InputError, match="No carcass_factor"):
        je.calibrate(SHORT_LIVED.replace(fertility={"plateau": 0}), dog_prevalence=0.4)


def test_a_slight_season_gives_the_steady_values():
    slight = SHORT_LIVED.replace(sheep={"season": [1 + 1e-9] + [1] * 11})
    steady = slight.replace(sheep={"season": "none"})
    assert float(je.r0(slight)) == pytest.approx(float(je.r0(steady)), rel=1e-9)
    np.testing.assert_allclose(je.equilibrium(slight), je.equilibrium(steady), rtol=1e-8)


def test_hosts_that_never_live_from_one_season_to_the_next():
    brief = SHORT_LIVED.replace(
        dogs={"duration": 0.02},
        sheep={"slaughter_ages": [0.02, 0.03], "season": [1] * 10 + [0] * 2, "carcass_factor": 900},
        eggs={"lifetime": 1e-4},
    )
    assert 0 <= float(je.r0(brief)) < 0.1 * float(je.r0(brief.replace(sheep={"season": "none"})))


def test_a_scenario_with_no_season_is_spared_the_periodic_solver_under_a_trace(x64):
    periodic = f"{PARTS},{PARTS}]"
    assert periodic in str(jax.make_jaxpr(je.r0)(SHORT_LIVED))
    assert periodic not in str(jax.make_jaxpr(je.r0)(KAZAKHSTAN))
    slipped_in = eqx.tree_at(lambda s: s.sheep.season, KAZAKHSTAN, SHORT_LIVED.sheep.season)
    compiled = jax.jit(je.r0)
    assert float(compiled(KAZAKHSTAN)) == pytest.approx(1.2563, abs=1e-4)
    assert np.isnan(compiled(slipped_in))


@pytest.mark.slow
@pytest.mark.parametrize("share", [0.3, 1e-4, 0])
def test_linked_places_have_the_yearly_means_of_the_time_course(share):
    state, course = je.equilibrium(linked(share)), je.time_course(linked(share))
    for name in state.by_place.keys() - {"r0"}:
        means = np.asarray(course.by_place[name])[LAST].mean(axis=0)
        np.testing.assert_allclose(state.by_place[name], means, atol=1e-3, err_msg=name)


@pytest.mark.slow
def test_linked_places_have_the_spectral_radius_of_the_whole_matrix(x64):
    @jax.jit
    def whole_matrix(scenario):
        return jax.jacfwd(slopes_under_control(scenario, 1.0))(np.ones((3, PARTS)))

    for share in (0.3, 1e-4, 0):
        scenario = linked(share).replace(control=[DOSING | {"places": ["a"]}, VACCINE])
        matrix = np.asarray(whole_matrix(scenario)).reshape(3 * PARTS, -1)
        radius = np.abs(np.linalg.eigvals(matrix)).max()
        assert float(je.r0(scenario, at=1)) == pytest.approx(radius, rel=1e-6)


@pytest.mark.slow
def test_the_engine_dies_out_below_the_threshold_and_persists_above_it():
    scenario = SHORT_LIVED.replace(run={"step": 0.02})
    for r0, gone in ((0.85, 1), (1.15, 0)):
        simulation = je.simulate(with_r(scenario, r0), replicates=4, seed=0)
        assert simulation.elimination.probability == gone


@pytest.mark.slow
def test_gradients_match_finite_differences_under_jit_and_vmap(x64):
    scenario = linked(0.1)

    def output(x):
        season = np.array(SPRING, float) + x[0] * np.arange(12.0) / 50
        changed = scenario.replace(sheep={"season": season}, eggs={"lifetime": x[1]})
        return je.r0(changed) + sum(je.equilibrium(changed)[:3])

    x, steps = np.array([0.5, 0.1]), 1e-5 * np.eye(2)
    points = np.array([x, *(x + steps), *(x - steps)])
    values, gradients = jax.jit(jax.vmap(jax.value_and_grad(output)))(points)
    np.testing.assert_allclose(gradients[0], (values[1:3] - values[3:]) / 2e-5, rtol=1e-5)


@pytest.mark.slow
def test_elasticities_and_the_slope_of_calibration_match_finite_differences(x64):
    def with_eggs(lifetime):
        return with_r(SHORT_LIVED, 1.5).replace(eggs={"lifetime": lifetime})

    def factor(lifetime):
        scenario = SHORT_LIVED.replace(eggs={"lifetime": lifetime})
        return je.calibrate(scenario, dog_prevalence=0.4).sheep.carcass_factor

    low, high = 0.1 / 1.0001, 0.1 * 1.0001
    outputs = [[je.r0(s), *je.equilibrium(s)[:3]] for s in map(with_eggs, (low, high))]
    elasticities = je.elasticities(with_eggs(0.1)).values["eggs.lifetime"]
    slopes = np.diff(np.log(outputs), axis=0)[0] / np.log(high / low)
    np.testing.assert_allclose(list(elasticities.values()), slopes, rtol=1e-5)
    slope = (factor(high) - factor(low)) / (high - low)
    assert float(jax.jit(jax.grad(factor))(0.1)) == pytest.approx(slope, rel=1e-5)
