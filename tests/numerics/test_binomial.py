from functools import partial

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy import stats

from jaxecho.numerics import binomial

quantile = jax.jit(binomial.quantile)


@pytest.mark.parametrize("trials", [0, 1, 7, 39, 41, 300, 10**4, 10**8])
@pytest.mark.parametrize("chance", [0, 1e-9, 2.1e-3, 0.07, 0.5, 0.93, 1])
def test_the_quantile_is_scipys(trials, chance, x64):
    levels = np.random.default_rng(0).random(20_000)
    drawn = np.asarray(quantile(levels, float(trials), float(chance)))
    law = stats.binom(trials, chance)
    counts, which = np.unique(drawn, return_inverse=True)
    error = np.maximum(law.cdf(counts - 1)[which] - levels, levels - law.cdf(counts)[which])
    assert error.max() < (1e-12 if trials * min(chance, 1 - chance) < 20 else 1e-4)


def test_a_gpu_sums_to_the_same_counts(x64, monkeypatch):
    generator = np.random.default_rng(1)
    cases = generator.random(5000), generator.integers(0, 400, 5000) * 1.0, generator.random(5000)
    usual = quantile(*cases)
    monkeypatch.setattr(binomial, "_until_settled", binomial._all_terms)
    np.testing.assert_array_equal(jax.jit(binomial._quantile.__wrapped__)(*cases), usual)


@pytest.mark.parametrize("weights", [[2.0], [1.0, 3.0], [5.0, 0.0, 1.0, 2.0, 0.5, 0.0, 0.0]])
def test_the_multinomial_has_its_means_and_covariances_in_either_order(weights, x64):
    streams = np.random.default_rng(2).integers(2**64, size=20_000, dtype=np.uint64)

    def draw(in_turn, stream):
        splits = binomial.splits(jnp.array(weights))
        return binomial.multinomial(stream, jnp.asarray(30.0), splits, in_turn)

    at_once, in_turn = (jax.jit(jax.vmap(partial(draw, flag)))(streams) for flag in (False, True))
    np.testing.assert_array_equal(at_once, in_turn)
    law = stats.multinomial(30, np.array(weights) / sum(weights))
    assert (at_once.sum(axis=1) == 30).all()
    np.testing.assert_allclose(at_once.mean(axis=0), law.mean(), rtol=0.02, atol=1e-12)
    np.testing.assert_allclose(np.cov(at_once.T), law.cov().squeeze(), atol=0.2)
