import jax
import mpmath as mp
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import jaxecho as je
from jaxecho.models.schemes import Block
from tests import oracles
from tests.support import SHEEP, reference


@pytest.mark.parametrize("case", reference("compound"), ids=lambda case: case["model"])
def test_reference_values(case):
    log_prob = je.model(case["model"], **case["parameters"]).log_prob(case["count"], case["age"])
    assert np.asarray(log_prob) == pytest.approx(case["log_prob"], rel=1e-10, abs=1e-10)


def decades(low, high):
    return st.floats(low, high).map(lambda power: 10.0**power)


score = jax.jit(lambda scheme, *arguments: scheme.score(*arguments), static_argnums=0)


@settings(max_examples=40)
@given(decades(-2, 6), decades(-3, 2), decades(-6, 2), decades(-5, 3))
def test_every_scheme_agrees_with_panjers_recursion(rate_shape, rate, intensity, scale):
    values = {
        "rate_shape": rate_shape,
        "rate_scale": rate / rate_shape,
        "clump_shape": intensity / np.log1p(scale),
        "clump_scale": scale,
    }
    model = je.model("MP/ztnb", **values)
    counts = np.arange(64.0)
    exact = oracles.compound_by_panjer(values, 1.5, 63)
    assert np.asarray(model.log_prob(counts, 1.5)) == pytest.approx(exact, rel=1e-8, abs=1e-8)
    block = Block(np.array([1.5]), counts, np.zeros(64, int), np.arange(64))
    for scheme in model.schemes()[:-1]:
        with jax.enable_x64(True):
            scores = score(scheme, model, block, scheme.constants(), scheme.prepare(model, counts))
        log_prob, trusted = map(np.asarray, scores)
        assert log_prob[trusted] == pytest.approx(exact[trusted], rel=1e-8, abs=1e-8)


def test_the_papers_alternating_sum():
    """k truncated clumps sum to y with Σ (−1)^(k−j) C(k,j) p0^(k−j) NB(y; jθ, ζ)/(1 − p0)^k."""
    rate, shape, scale, count = 0.9, 0.351, 5.859, 25
    with mp.workdps(80):
        theta, zeta = mp.mpf(shape), mp.mpf(scale)

        def clumps(k):
            terms = (
                (-1) ** (k - j) * mp.binomial(k, j) * mp.rf(j * theta, count) for j in range(k + 1)
            )
            return (
                mp.fsum(terms)
                * (zeta / (1 + zeta)) ** count
                / mp.factorial(count)
                / ((1 + zeta) ** theta - 1) ** k
            )

        exact = mp.log(
            mp.fsum(
                mp.exp(-rate) * mp.mpf(rate) ** k / mp.factorial(k) * clumps(k)
                for k in range(count + 1)
            )
        )
    model = je.model("P/ztnb", rate=rate, clump_shape=shape, clump_scale=scale)
    assert float(model.log_prob(count, 1.0)) == pytest.approx(float(exact), abs=1e-11)


def test_derived_quantities_are_the_published_ones():
    assert list(je.model("MP/ztnb", **SHEEP).derived.values()) == pytest.approx(
        [0.323, 0.111, 4.186, 19.798], abs=5e-4
    )


@settings(max_examples=25)
@given(decades(-2, 4), decades(-1, 3), decades(-6, 2), decades(-2, 3))
def test_large_counts_agree_with_a_sum_over_pieces(rate_shape, rate, intensity, scale):
    """Panjer's recursion has only positive terms, so plain floats will do as far as they reach."""
    shape = intensity / np.log1p(scale)
    odds = rate / (rate + rate_shape)
    y = np.arange(1, 2001)
    clump = np.cumprod((shape + y - 1) / y * scale / (1 + scale)) / np.expm1(intensity)
    law = np.append(1.0, np.zeros(y.size))
    with np.errstate(over="ignore", invalid="ignore", divide="ignore"):
        for n in y:
            law[n] = (odds * (1 + (rate_shape - 1) * y[:n] / n) * clump[:n]) @ law[n - 1 :: -1]
        exact = np.log(law) - rate_shape * np.log1p(rate / rate_shape)
    counts = np.array([1, 17, 129, 300, 701, 2000])
    counts = counts[(law[counts] > 1e-250) & (law[counts] < 1e250)]
    values = {"rate_shape": rate_shape, "rate_scale": rate / rate_shape, "clump_scale": scale}
    log_prob = je.model("MP/ztnb", **values, clump_shape=shape).log_prob(counts, 1.0)
    assert np.asarray(log_prob) == pytest.approx(exact[counts], rel=1e-8, abs=1e-8)
