"""One pure run has the law of `simulate`, and can be transformed."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy import stats

import jaxecho as je
from jaxecho.transmission.solvers.cycle import life_cycle

VILLAGE = je.read_scenario("example:kazakhstan").replace(
    dogs={"count": 60},
    sheep={"count": 640},
    run={"burn_in": 0, "years": 14, "step": 0.1},
    control=[{"kind": "dose-dogs", "every": 0.25, "coverage": 0.8}],
)
WIDER = VILLAGE.replace(
    dogs={"prepatent": 0.12},
    dog_group=[{"name": "owned", "share": 0.8}, {"name": "stray", "share": 0.2}],
    sheep={"slaughter_ages": [0.55, 2, 4.33], "slaughter_weights": [1, 2, 2]},
    place=[{"name": "a", "dogs": 40, "sheep": 340}, {"name": "b", "dogs": 20, "sheep": 300}],
    eggs={"lifetime": 0.3},
)


@pytest.mark.parametrize("scenario", [VILLAGE, WIDER])
@pytest.mark.slow
def test_runs_agree_with_the_simulator_in_distribution(scenario, x64, optimised):
    runs = jax.jit(jax.vmap(je.rollout, (None, 0)))(
        scenario, jax.random.split(jax.random.key(0), 200)
    )
    usual = je.simulate(scenario, replicates=200)
    np.testing.assert_array_equal(runs.time[0], usual.time)
    ended = np.minimum([runs.elimination_time, usual.elimination.times], 99)
    assert np.mean(ended < 99) > 0.1 and stats.mannwhitneyu(*ended).pvalue > 1e-3
    names = "dog_prevalence", "sheep_prevalence", "slaughter_prevalence"
    for name, rolled_out in ({name: getattr(runs, name) for name in names} | runs.by_host).items():
        early = (np.nanmean(rows[:, :30], axis=1) for rows in (rolled_out, usual.series[name]))
        assert stats.ttest_ind(*early).pvalue > 1e-3, name
    if scenario.places is not None:
        pooled = np.asarray(runs.by_place["dog_prevalence"]) @ [2 / 3, 1 / 3]
        np.testing.assert_allclose(pooled, runs.dog_prevalence, atol=1e-12)


@pytest.mark.slow
def test_parameters_can_be_traced_and_a_key_gives_one_run(x64, optimised):
    key = jax.random.key(1)

    def under(coverage, decay):
        control = [{"kind": "dose-dogs", "every": 0.25, "coverage": coverage}]
        return je.rollout(VILLAGE.replace(control=control, dogs={"decay": decay}), key)

    decay = float(VILLAGE.dogs.decay)
    runs = jax.vmap(under)(np.array([0.0, 0.8, 0.8]), np.array([decay, decay, decay / 3]))
    alone = je.rollout(VILLAGE, key)
    np.testing.assert_array_equal(runs.dog_prevalence[1], alone.dog_prevalence)
    assert runs.dog_prevalence[0].mean() > 3 * alone.dog_prevalence.mean()
    assert np.isnan(runs.dog_prevalence[2]).all()


@pytest.mark.slow
def test_float32_follows_float64_from_the_same_keys_and_leaves_it_unspoilt(optimised):
    keys = jax.random.split(jax.random.PRNGKey(2), 32)

    def run(coverage, key):
        control = [{"kind": "dose-dogs", "every": 0.25, "coverage": coverage, "start": 1}]
        return je.rollout(WIDER.replace(control=control, links={"trade": 0.2}), key)

    single = jax.vmap(run)(np.linspace(0.5, 1, 32), keys)
    with jax.enable_x64(True):
        double = jax.vmap(run)(np.linspace(0.5, 1, 32), keys)
    assert (single.dog_prevalence.dtype, double.dog_prevalence.dtype) == ("float32", "float64")
    for name in ("dog_prevalence", "sheep_prevalence", "elimination_time"):
        ours, exact = (np.asarray(getattr(runs, name)).reshape(32, -1) for runs in (single, double))
        assert np.isfinite(exact).any() and exact.max() > 0.1
        assert np.isclose(ours, exact, atol=1e-4).all(axis=1).mean() > 0.8, name


@pytest.mark.parametrize("is_float64", [False, True])
def test_dated_rounds_fall_in_their_own_steps_and_a_history_ends_before_the_present(is_float64):
    yearly = {"kind": "dose-dogs", "every": 1, "coverage": 0.9}
    scenario = VILLAGE.replace(
        run={"present": 2020, "burn_in": None},
        history=[yearly | {"start": 2010}],
        control=[yearly | {"start": 2020 + tenths / 10} for tenths in range(51, 60)],
    )

    def next_rounds(scenario):
        times = [-1.5, -0.5, *(5.0 + np.arange(9) / 10)]
        past, *future = life_cycle(scenario).dogs.effects.effects
        pairs = zip([past, past, *future], times, strict=True)
        return jnp.array([e.round_after(jnp.asarray(t, float), 0.0, 0.1) for e, t in pairs])

    with jax.enable_x64(is_float64):
        last, beyond, *rounds = np.array(jax.jit(next_rounds)(jax.tree.map(np.array, scenario)))
    assert (last, beyond) == (pytest.approx(-1, abs=1e-5), np.inf)
    late = np.array(rounds, float) - np.arange(51, 60) / 10
    assert (late > 0).all() and (late < 1e-5).all()


@pytest.mark.parametrize(
    ("tables", "obstacle"),
    [
        ({"run": {"years": 20_000}}, "more than 100,000 steps"),
        ({"sheep": {"count": 20_000_000}}, "animals of a kind"),
        ({"sheep": {"season": [2, 1] * 6}}, "a season"),
        ({"fertility": {"clock": "cyst"}}, "ripen by their own age"),
        ({"dogs": {"model": "GL", "stages": 2}}, "the dog model GL"),
    ],
)
def test_float32_is_refused_where_it_is_too_coarse(tables, obstacle):
    scenario = VILLAGE.replace(**tables)
    with pytest.raises(RuntimeError, match=f"{obstacle}.*float32"):
        jax.vmap(lambda key: je.rollout(scenario, key))(jax.random.split(jax.random.key(0)))


def test_a_seed_in_place_of_a_key_is_refused():
    with pytest.raises(je.InputError, match="one key"):
        je.rollout(VILLAGE, 0)
