import functools

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy import stats

import jaxecho as je
from jaxecho.numerics import binomial
from jaxecho.numerics.batching import entry
from jaxecho.replicates import hardware
from jaxecho.transmission.hosts.events import Clock
from jaxecho.transmission.hosts.livestock.stochastic import Flock, RandomHerd, Slaughter
from jaxecho.transmission.hosts.livestock.turnover import Cohorts, Demography
from jaxecho.transmission.solvers import engine, stochastic
from jaxecho.transmission.solvers.cycle import life_cycle
from tests.support import SHEEP, flat

pytestmark = pytest.mark.usefixtures("optimised")

KAZAKHSTAN = je.read_scenario("example:kazakhstan")
VILLAGE = KAZAKHSTAN.replace(
    dogs={"count": 30}, sheep={"count": 300}, run={"burn_in": 2, "years": 6}
)


def dosing(coverage, **more):
    return [{"kind": "dose-dogs", "every": "6 weeks", "coverage": coverage} | more]


def assert_same_runs(first, second, until=np.inf):
    for name, series in first.series.items():
        np.testing.assert_array_equal(
            series[:, first.time <= until], second.series[name][:, first.time <= until]
        )


@pytest.mark.parametrize(
    "name", ["kazakhstan", pytest.param("kazakhstan_cs", marks=pytest.mark.slow)]
)
def test_mean_prevalences_are_those_of_the_mean_field(name):
    scenario = je.read_scenario(f"example:{name}").replace(run={"burn_in": 10, "years": 130})
    simulation, mean_field = (
        je.simulate(scenario, replicates=12),
        je.equilibrium(scenario)._asdict(),
    )
    for key in simulation.averages.keys() - {"contact_rate"}:
        assert simulation.averages[key].estimate == pytest.approx(float(mean_field[key]), abs=0.003)
    assert (simulation.burn_in.settled, simulation.elimination.probability) == (True, 0)
    assert np.isinf(simulation.elimination.lower)


def test_every_animal_that_dies_can_infect_a_dog(x64):
    """A small herd loses about one animal in a step, so the first of them counts."""
    sheep = entry(life_cycle(VILLAGE).herds, 0)
    herd = RandomHerd.of(sheep, jnp.int32(0), jnp.array([300], jnp.int32), jnp.ones(1), 0.01)
    flock = Flock(None, jnp.zeros(320), jnp.asarray(50.0), *jnp.zeros(2), None)

    def offal(seed):
        slaughter = Slaughter(jnp.ones(1), jnp.ones((1, 1)), jnp.ones(()), None)
        return herd.feed_dogs(flock, Clock(seed, jnp.int32(0), 0.01), slaughter)[1]

    seeds = np.random.default_rng(0).integers(2**64, size=20_000, dtype=np.uint64)
    _, chances, eaten = jax.jit(jax.vmap(offal))(seeds)
    assert set(np.unique(eaten)) == {0, 1} and chances[0, 0] > 0.1
    assert stats.binomtest(int(eaten.sum()), len(seeds), float(chances[0, 0])).pvalue > 1e-3


@pytest.mark.parametrize(("shortest", "age"), [(3, 0.25), (11, 0.03)])
def test_an_interval_of_births_and_culling_is_its_steps_in_turn(shortest, age, x64):
    """A life can be shorter than the interval, so that an animal's successor dies in it too."""
    culling = [{"kind": "cull-sheep", "age": age, "start": 0.03}]
    scenario = VILLAGE.replace(sheep={"slaughter_ages": [0.02, 2]}, control=culling)
    effects = entry(life_cycle(scenario).herds, 0).effects
    lives = np.array([shortest, 12, 38], np.int32)
    demography = Demography(jnp.array(lives), binomial.splits(jnp.array([0.3, 0.3, 0.4])), effects)
    births = np.where(np.arange(50, 0, -1)[:, None] <= lives, 7, 0).astype(np.int32)
    first = Cohorts(jnp.array(births), jnp.array(births.sum(axis=1), jnp.int32), jnp.int32(-51))

    @functools.partial(jax.jit, static_argnums=2)
    def turn_over(cohorts, number, steps):
        return demography.turnover(cohorts, Clock(jnp.uint64(5), number, 0.01), steps, True)

    at_once, cohorts = turn_over(first, jnp.int32(0), 10), first
    for step in range(10):
        cohorts, slaughtered, vacancies, _ = turn_over(cohorts, jnp.int32(step), 1)
        np.testing.assert_array_equal(slaughtered[0], at_once.slaughtered[step])
        assert vacancies[0] == at_once.vacancies[step]
        assert cohorts.alive.sum() == births.sum()
    jax.tree.map(np.testing.assert_array_equal, cohorts, at_once.cohorts)
    assert at_once.culled.animals.sum() > 50


@pytest.mark.parametrize(("coverage", "years"), [(0.75, 13.35), (0.95, 11.75)])
@pytest.mark.slow
def test_six_weekly_dosing_eliminates(coverage, years):
    scenario = je.read_scenario("example:kazakhstan_dosing").replace(
        control=dosing(coverage), run={"burn_in": 0, "years": 30, "step": 0.05}
    )
    simulation = je.simulate(scenario, replicates=800)
    assert simulation.elimination.probability == 1
    assert simulation.elimination.mean == pytest.approx(years, abs=0.5)
    gone = simulation.time[None] > simulation.elimination.times[:, None]
    parasites = simulation.series["dog_prevalence"] + simulation.series["sheep_prevalence"]
    assert not parasites[gone].any()
    assert parasites[~gone].all()


@pytest.mark.slow
def test_the_engine_follows_the_mean_field_through_season_and_dosing():
    scenario = KAZAKHSTAN.replace(
        sheep={
            "season": [3, 3, 2, 1, 0, 0, 0, 0, 1, 1, 2, 3],
            "slaughter_survey": "example:dogs",
            "carcass_factor": 1.4,
        },
        run={"burn_in": 0, "years": 5},
        control=dosing(0.5, every=0.2, stop=2) + dosing(0.3, start=1.03, every="3 months"),
    )
    simulation, mean_field = (
        je.simulate(scenario, replicates=60),
        je.time_course(scenario)._asdict(),
    )
    for name in ("dog_prevalence", "sheep_prevalence", "slaughter_prevalence"):
        np.testing.assert_allclose(simulation.band(name).mean, mean_field[name], atol=0.006)
    assert not simulation.burn_in.settled


@pytest.mark.slow
def test_infection_dies_out_below_the_threshold():
    scenario = KAZAKHSTAN.replace(
        sheep={"contact_scale": 0.7 * 1.491}, run={"burn_in": 0, "years": 300}
    )
    simulation = je.simulate(scenario, replicates=3)
    assert simulation.elimination.probability == 1
    assert "R₀ is at most 1" in simulation.burn_in.reason


@pytest.mark.slow
def test_a_burn_in_that_is_still_drifting_is_reported():
    scenario = VILLAGE.replace(run={"burn_in": 10, "initial_dog_prevalence": 0.9})
    assert "still fell" in je.simulate(scenario, replicates=4).burn_in.reason


@pytest.mark.slow
def test_programmes_share_their_random_numbers():
    def simulate(control):
        return je.simulate(VILLAGE.replace(control=control), replicates=20, seed=3)

    none = simulate([])
    assert_same_runs(none, simulate(dosing(0)))
    assert_same_runs(none, simulate(dosing(1e-300)))
    everyone = simulate(dosing(1, start=3))
    assert_same_runs(none, everyone, until=3)
    assert (
        everyone.averages["dog_prevalence"].estimate
        < 0.7 * none.averages["dog_prevalence"].estimate
    )


@pytest.mark.slow
def test_neither_buffers_nor_batches_change_a_run(monkeypatch):
    scenario = VILLAGE.replace(
        dogs={"count": 3000}, sheep={"count": 30000}, run={"burn_in": 0, "years": 1}
    )
    usual = je.simulate(scenario, replicates=4)
    monkeypatch.setattr(engine, "_LARGEST_BUFFER", 2)
    assert_same_runs(usual, je.simulate(scenario, replicates=4))


@pytest.mark.slow
def test_the_steps_for_a_gpu_give_the_same_runs_even_if_they_overflow(monkeypatch):
    scenario = je.read_scenario("example:places").replace(run={"burn_in": 0, "years": 1})

    def for_a_gpu():
        with hardware.changed_options(wide=True), hardware.placed("simulation"):
            return je.simulate(scenario, replicates=2)

    usual = je.simulate(scenario, replicates=2)
    with monkeypatch.context() as patch:
        patch.setattr(stochastic, "largest_in_batch", lambda _: False)  # so that none is run again
        assert_same_runs(usual, for_a_gpu())
    monkeypatch.setattr(engine, "_ROOM_ON_A_GPU", 0)
    assert_same_runs(usual, for_a_gpu())


@pytest.mark.slow
def test_snapshots_give_back_the_scenario():
    scenario = KAZAKHSTAN.replace(run={"burn_in": 5, "years": 1})
    run, taken = je.simulate(scenario, replicates=4), je.snapshot(scenario, time=1)
    assert (taken.dogs.hosts, taken.sheep.hosts) == (3030, 32421)
    assert taken.dogs.infected / 3030 == pytest.approx(run.series["dog_prevalence"][0, -1])
    assert stats.kstest(taken.dogs.age, stats.expon(scale=3).cdf).pvalue > 1e-3
    exposure = run.series["dog_prevalence"][:, -15:].mean()
    dogs = {"rate": 0.3014, "log_mean": 6.001, "log_sd": 2.955, "decay": 8.833}
    # One of eight 95% intervals misses by chance a third of the time, so their ends are averaged.
    snapshots = [je.snapshot(scenario, time=1, replicate=n) for n in range(4)]
    for host, name, truth in [
        ("sheep", "MP/ztnb", SHEEP | {"rate_scale": 1.491 * exposure}),
        ("dogs", "PT", dogs),
    ]:
        fits = [je.fit(getattr(taken, host), name).estimates for taken in snapshots]
        for key, value in truth.items():
            lower, upper = np.mean([(fit[key].lower, fit[key].upper) for fit in fits], axis=0)
            assert lower < value < upper, key


@pytest.mark.slow
def test_contacts_are_drawn_from_the_parameters_and_labelled_so():
    seasonal = VILLAGE.replace(sheep={"season": [3, 3, 2, 1, 0, 0, 0, 0, 1, 1, 2, 3]})
    simulation = je.simulate(seasonal, replicates=20)
    by_tenth = simulation.band("contact_rate").mean.reshape(-1, 10).mean(axis=0)
    assert by_tenth[[0, 5]] == pytest.approx([1.403 * 2.25, 0], abs=0.1)
    assert simulation.averages["contact_rate"].estimate == pytest.approx(1.403, abs=0.03)
    assert "(κ²) 1.4030 - -" in flat(simulation)
    assert "livestock are drawn afterwards, given each run's exposures" in flat(simulation)
