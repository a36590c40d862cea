import jax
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
