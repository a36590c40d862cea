import jax
import jax.numpy as jnp
import mpmath as mp
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

from jaxecho.numerics import counters, pairs, samplers, special
from jaxecho.numerics.stehfest import ein
from tests.support import chi_square_p

negative_binomial = jax.jit(special.log_negative_binomial)


def decades(low, high):
    return st.floats(low, high).map(lambda power: 10.0**power)


@given(st.integers(0, 100_000), decades(-9, 17), decades(-6, 6))
def test_negative_binomial_matches_high_precision(count, shape, mean):
    with mp.workdps(60), jax.enable_x64(True):
        k, r, m = map(mp.mpf, (count, shape, mean))
        exact = mp.loggamma(k + r) - mp.loggamma(r) - mp.loggamma(k + 1)
        exact += k * mp.log(m / (r + m)) - r * mp.log1p(m / r)
        assert float(negative_binomial(float(count), shape, mean)) == pytest.approx(
            float(exact), rel=1e-11, abs=1e-10
        )


def test_ein_matches_high_precision(x64):
    x = np.array([1e-12, 1e-5, 1, 2.49, 2.51, 7, 700, 1e12])
    with mp.workdps(50):
        exact = [float(mp.e1(v) + mp.log(v) + mp.euler) for v in x]
    np.testing.assert_allclose(ein(jnp.asarray(x)), exact, rtol=2e-15)


def test_complex_expm1_matches_numpy(x64):
    rng = np.random.default_rng(0)
    z = (rng.normal(size=2000) + 20j * rng.normal(size=2000)) * 10 ** rng.uniform(-12, 1, 2000)
    real, imaginary = pairs.expm1(z.real, z.imag)
    np.testing.assert_allclose(
        np.asarray(real) + 1j * np.asarray(imaginary), np.expm1(z), rtol=2e-14
    )


def test_poisson_draws_keep_their_law_at_any_mean(x64):
    draw = jax.jit(samplers.poisson)
    for seed, mean in enumerate([0.02, 3.0, 9.99, 10.0, 400.0, 1e8, 1e13]):
        draws = np.asarray(draw(jax.random.key(seed), jnp.full(100_000, mean)))
        law = stats.poisson(mean) if mean < 1e9 else stats.norm(mean, mean**0.5)
        edges = np.unique(np.append(0, np.floor(law.ppf(np.linspace(0.001, 0.999, 30))) + 1))
        assert chi_square_p(draws, edges, np.diff(law.cdf(edges - 1))) > 1e-3


def test_gamma_draws_keep_their_law_at_any_shape(x64):
    draw = jax.jit(samplers.gamma)
    for seed, shape in enumerate([0.05, 1.0, 3.7, 1e10]):
        draws = np.asarray(draw(jax.random.key(seed), jnp.full(50_000, shape)))
        assert stats.kstest(draws, stats.gamma(shape).cdf).pvalue > 1e-3


def test_counter_streams_are_splitmix64_and_unrelated(x64):
    # The first outputs of the reference implementation for the seed 1234567.
    first = counters.bits(jnp.uint64(1234567), jnp.arange(2))
    assert first.tolist() == [6457827717110365317, 3203168211198807973]
    a, b = (np.asarray(counters.uniform(stream, jnp.arange(100_000))) for stream in first)
    assert stats.kstest(a, "uniform").pvalue > 1e-3
    assert abs(np.corrcoef(a, b)[0, 1]) < 0.012


def test_counter_streams_are_the_same_in_32_bit_halves():
    indices = np.array([-(2**31), -7, -1, 0, 1, 99, 2**30], np.int32)
    for seed in np.random.default_rng(0).integers(2**64, size=20, dtype=np.uint64):
        halves = counters.Halves(np.uint32(seed >> 32), np.uint32(seed & 0xFFFFFFFF))
        high, low = np.array(counters.bits(halves, indices), np.uint64)
        np.testing.assert_array_equal(high << 32 | low, counters.bits(np.array(seed), indices))


def test_the_normal_quantile_is_scipys(x64):
    tails = np.geomspace(2.0**-53, 0.5, 4001)
    levels = np.concatenate([tails, 1 - tails])
    error = np.abs(counters.normal_quantile(jnp.array(levels)) - stats.norm.ppf(levels))
    assert error[np.tile(tails, 2) > 2e-11].max() < 1e-13
    assert error.max() < 1e-6


def test_the_quick_logarithm_is_right_to_rounding(x64):
    x = np.concatenate([np.geomspace(1e-300, 1e300, 4001), 1 + np.linspace(-0.4, 0.5, 901), [1.0]])
    np.testing.assert_allclose(special.quick_log(x), np.log(x), rtol=1e-15)


@given(decades(-300, 3))
def test_the_chance_of_any_event_keeps_its_digits(mean):
    with jax.enable_x64(True):
        chance, slope = jax.value_and_grad(special.any_event)(mean)
    assert float(chance) == pytest.approx(-np.expm1(-mean), rel=1e-14, abs=0)
    assert float(slope) == pytest.approx(np.exp(-mean), abs=1e-15)
