"""Hundreds of short chains, on densities whose answers are known."""

import dataclasses
from collections.abc import Callable

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy import special, stats

import jaxecho as je
from jaxecho.calibration import hamiltonian, sampling
from jaxecho.calibration.laplace import wide_laplace_fit
from jaxecho.calibration.nested_diagnostics import effective_size, nested_r_hat
from jaxecho.calibration.sampling import Effort
from jaxecho.calibration.wide_sampling import wide_sample
from jaxecho.replicates import hardware
from jaxecho.replicates.journal import Journal

pytestmark = pytest.mark.usefixtures("x64")


class Known(eqx.Module):
    """All that a sampler asks of a posterior and of its model."""

    log_density: Callable = eqx.field(static=True)
    names = ("a", "b", "c")
    size = 3
    place_effects = ()
    places = people = None
    model = scenario = property(lambda self: self)


def curved(x):
    """Skewed in the first score, with the second on a thin, curved ridge."""
    ridge = (x[1] - 0.3 * x[0] ** 2) / 0.2
    return 3 * x[0] - 3 * jnp.exp(x[0]) - ridge**2 / 2 - ((x[2] - 2) / 0.02) ** 2 / 2


def two_modes(x):
    return -(((jnp.abs(x[0]) - 1) / 0.05) ** 2) / 2 - x[1:] @ x[1:] / 2


def drawn(density, seed=0, **effort):
    return wide_sample(Known(density), Effort(**effort), seed, Journal("test", []), False)


def autoregressive(correlation, iterations, shared_start=False):
    """Standard normal chains, in 16 superchains of 32, for 40 parameters."""
    generator = np.random.default_rng(0)
    start = generator.normal(size=(512, 40))
    rows = [start[::32].repeat(32, axis=0) if shared_start else start]
    for noise in generator.normal(size=(iterations, 512, 40)):
        rows.append(correlation * rows[-1] + np.sqrt(1 - correlation**2) * noise)
    return np.array(rows[1:])


@pytest.mark.parametrize("correlation", [0.5, 0.95])
def test_the_effective_size_of_short_chains_is_that_of_theory(correlation):
    lags = np.abs(np.arange(8)[:, None] - np.arange(8))
    known = 512 / np.mean(correlation**lags)
    assert effective_size(autoregressive(correlation, 8)).mean() == pytest.approx(known, rel=0.04)


def test_nested_r_hat_measures_what_is_left_of_the_start():
    remembered = np.mean(0.8 ** np.arange(1, 9)) ** 2
    r_hat = nested_r_hat(autoregressive(0.8, 8, shared_start=True), 16)
    lags = np.abs(np.arange(8)[:, None] - np.arange(8))
    of_a_mean = np.mean(0.8**lags)
    between = remembered + (of_a_mean - remembered) / 32
    within = of_a_mean - remembered + (1 - of_a_mean) * 8 / 7
    assert np.mean(r_hat**2 - 1) == pytest.approx(between / within, rel=0.15)
    assert nested_r_hat(autoregressive(0.0, 8, shared_start=True), 16).max() < 1.01


def test_superchains_that_differ_only_in_spread_or_never_move_do_not_pass():
    scales = np.repeat([1.0, 2.0], 256)[None, :, None]
    assert nested_r_hat(autoregressive(0.0, 8) * scales, 16).min() > 1.03
    assert nested_r_hat(autoregressive(1.0, 8, shared_start=True), 16).min() > 100
    assert not effective_size(np.zeros((8, 512, 1))).any()


def test_chains_that_are_still_spreading_from_one_point_do_not_pass():
    walks = np.random.default_rng(0).normal(size=(16, 512, 5)).cumsum(axis=0)[8:]
    assert nested_r_hat(walks, 16).max() > 1.01


def test_the_wide_climb_finds_the_mode_and_its_curvature():
    kernel = hamiltonian.WideKernel(Known(curved), 512)
    modes, covariance = wide_laplace_fit(kernel, np.random.default_rng(0), 16, 32)
    assert modes[0] == pytest.approx([0, 0, 2], abs=0.02)
    assert np.diag(covariance) == pytest.approx([1 / 3, 0.2**2, 0.02**2], rel=0.05)


def test_the_draws_have_the_exact_law():
    sample = drawn(curved)
    assert (sample.has_converged, sample.scores.shape) == (True, (4096, 3))
    first, second, third = sample.scores.T
    uniforms = (
        stats.gamma(3).cdf(3 * np.exp(first)),
        special.ndtr((second - 0.3 * first**2) / 0.2),
        special.ndtr((third - 2) / 0.02),
    )
    for uniform in uniforms:
        # Kolmogorov's bound at 0.1%, for as many independent draws as are claimed.
        assert stats.kstest(uniform, "uniform").statistic < 1.95 / np.sqrt(sample.effective.min())


def test_modes_that_the_chains_cannot_cross_between_are_not_called_converged():
    sample = drawn(two_modes, draws=400)
    assert (sample.has_converged, sample.r_hat[0] > 1.2) == (False, True)


def test_steps_that_are_too_short_are_not_called_converged(monkeypatch):
    monkeypatch.setattr(sampling, "_PATH", 0.02)
    monkeypatch.setattr(sampling.Sampler, "tune_step", lambda self, *_: setattr(self, "step", 0.02))
    assert not drawn(curved, draws=400).has_converged


def test_wide_iterations_are_the_narrow_ones_and_wait_for_the_device_once(monkeypatch):
    generator = np.random.default_rng(0)
    narrow, wide = hamiltonian.NarrowKernel(Known(curved)), hamiltonian.WideKernel(Known(curved), 4)
    chains = narrow.evaluate(np.array([0, 0, 2]) + 0.02 * generator.normal(size=(4, 3)))
    randomness = hamiltonian.Randomness(
        generator.normal(size=(6, 4, 3)), np.full((6, 4), 1.2), generator.exponential(size=(6, 4))
    )
    arguments = chains, randomness, np.diag([0.5, 0.2, 0.02]), 3
    known = narrow.run(*arguments)
    fetches, fetch = [], jax.device_get
    monkeypatch.setattr(jax, "device_get", lambda rows: fetch(fetches.append(rows) or rows))
    for field, known_field in zip(wide.run(*arguments), known, strict=True):
        np.testing.assert_allclose(field, known_field, rtol=1e-9)
    assert len(fetches) == 1
    assert all(isinstance(leaf, jax.Array) for leaf in jax.tree.leaves(fetches))


def test_chains_that_do_not_fit_on_a_card_take_turns_and_give_the_same_draws(monkeypatch):
    whole = drawn(curved, draws=400, is_quick=True)
    monkeypatch.setattr(hardware, "is_on_cards", lambda: True)
    monkeypatch.setattr(hardware, "memory_budget", lambda: 50_000)
    assert 1 < hamiltonian.WideKernel(Known(curved), 512).lanes < 512
    assert drawn(curved, draws=400, is_quick=True).scores == pytest.approx(whole.scores, abs=1e-6)


def test_an_interrupted_run_resumes_with_the_same_draws(tmp_path, monkeypatch):
    whole = drawn(curved, draws=400)
    run, calls = hamiltonian.WideKernel.run, []

    def interrupted(*arguments):
        calls.append(None)
        if len(calls) == 13:
            raise KeyboardInterrupt
        return run(*arguments)

    monkeypatch.setattr(hamiltonian.WideKernel, "run", interrupted)
    monkeypatch.setattr("jaxecho.replicates.checkpoints._SECONDS_BETWEEN_SAVES", -1.0)
    with je.running(checkpoint=tmp_path), pytest.raises(KeyboardInterrupt):
        drawn(curved, draws=400)
    with je.running(checkpoint=tmp_path):
        assert Journal("test", []).saved == 12
    with je.running(checkpoint=tmp_path):
        np.testing.assert_array_equal(drawn(curved, draws=400).scores, whole.scores)


@pytest.mark.slow
@pytest.mark.usefixtures("optimised")
def test_a_wide_fit_to_records_is_right_and_is_saved_and_exported_whole(tmp_path):
    """One survey of dogs with a perfect test, whose posterior is a beta law."""
    tables = {
        "dogs": {"count": 200, "model": "CS", "duration": 0.3},
        "sheep": {"count": 2000, "slaughter_ages": [1]},
        "priors": {"survey_sd": 0.001, "dog_prevalence": "beta(2, 3)"},
        "tests": {"dog": {"sensitivity": 1, "specificity": 1}},
    }
    records = {"year": [0], "host": ["dog"], "positive": [12], "tested": [40]}
    with hardware.changed_options(wide=True):
        fit = je.fit_records(records, default_priors=False, draws=800, **tables)
    estimate = fit.estimates["dog_prevalence"]
    levels = stats.beta(2 + 12, 3 + 28).cdf([estimate.lower, estimate.estimate, estimate.upper])
    assert (np.abs(levels - [0.025, 0.5, 0.975]) < [0.012, 0.04, 0.012]).all()
    assert fit._sample.has_converged
    assert "4,096 draws from 512 chains" in fit.reason
    assert "nested R-hat" in fit.reason

    je.save(fit, tmp_path / "fit.json")
    loaded = je.load(tmp_path / "fit.json")
    np.testing.assert_equal(dataclasses.asdict(loaded._sample), dataclasses.asdict(fit._sample))
    pytest.importorskip("arviz")
    data = je.to_arviz(loaded)
    assert data.posterior["dog_prevalence"].shape == (512, 8)
    assert (np.arange(16).repeat(32) == data.sample_stats["superchain"].values.T).all()
