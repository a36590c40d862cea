"""A user's law of clumps, and the built-in logarithmic one."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from jax.scipy.special import gammaln
from scipy import special, stats

import jaxecho as je
from jaxecho.models import registry
from jaxecho.models.compound.closed_forms import (
    Logarithmic,
    Single,
    TruncatedNegativeBinomial,
    TruncatedPoisson,
)
from jaxecho.models.definition import definition
from jaxecho.models.grouped import Grouped
from tests.support import chi_square_p

MIXED = {"rate_shape": 0.7, "rate_scale": 0.5}


class Series(je.Clumps):
    share: float = je.parameter(je.Domain.PROBABILITY)

    def log_prob(self, size):
        return size * jnp.log(self.share) - jnp.log(size) - jnp.log(-jnp.log1p(-self.share))


class YuleSimon(je.Clumps):
    tail: float = je.parameter()

    def log_prob(self, size):
        tail = self.tail
        return jnp.log(tail) + gammaln(size) + gammaln(tail + 1) - gammaln(size + tail + 1)


class TwoOrFour(je.Clumps):
    def log_prob(self, size):
        return jnp.where((size == 2) | (size == 4), jnp.log(0.5), -jnp.inf)


class Geometric(je.Clumps):
    """A law on 1, 2, … only if it starts at 1."""

    mean: float = je.parameter()
    first: float = je.parameter(je.Domain.REAL)

    def log_prob(self, size):
        return (size - self.first) * jnp.log1p(-1 / self.mean) - jnp.log(self.mean)


@pytest.mark.parametrize(("share", "rate"), [(0.9, 0.6), (0.01, 0.6), (0.999, 3e3), (0.5, 1e-8)])
def test_logarithmic_clumps_give_the_negative_binomial(share, rate):
    counts, ages = np.arange(1001)[:, None], np.array([0.5, 2.0])
    expected = stats.nbinom.logpmf(counts, rate * ages / -np.log1p(-share), 1 - share)
    for model in (
        je.compound("P", Series(share), rate=rate),
        je.model("P/log", rate=rate, clump_share=share),
    ):
        np.testing.assert_allclose(model.log_prob(counts, ages), expected, rtol=0, atol=1e-9)


@pytest.mark.parametrize(("shape", "scale"), [(0.7, 0.5), (0.01, 100), (1e10, 1e-10), (50, 60)])
def test_the_recursion_and_the_series_agree_when_rates_differ(shape, scale):
    counts = np.arange(1001)
    rates = {"rate_shape": shape, "rate_scale": scale}
    np.testing.assert_allclose(
        je.compound("MP", Series(0.9), **rates).log_prob(counts, 2.0),
        je.model("MP/log", clump_share=0.9, **rates).log_prob(counts, 2.0),
        rtol=0,
        atol=1e-7,
    )


@pytest.mark.slow
@pytest.mark.parametrize(
    ("clumps", "law", "mean"),
    [
        (YuleSimon(0.6), stats.yulesimon(0.6), np.inf),
        (TwoOrFour(), stats.rv_discrete(values=([2, 4], [0.5, 0.5])), 3),
    ],
)
def test_heavy_and_bounded_laws_match_plain_convolution(clumps, law, mean):
    counts = np.arange(200)
    model = je.compound("MP", clumps, **MIXED)
    power = np.eye(200)[0]
    expected = np.zeros(200)
    for weight in stats.nbinom(0.7, 1 / 2).pmf(counts):
        expected += weight * power
        power = np.convolve(power, law.pmf(counts))[:200]
    np.testing.assert_allclose(np.exp(model.log_prob(counts, 2.0)), expected, rtol=1e-10)
    assert float(model.mean(2.0)) == pytest.approx(0.7 * mean)
    assert float(model.variance(0.0)) == 0
    draws = np.asarray(model.sample(jax.random.key(0), np.full(30_000, 2.0)))
    assert chi_square_p(draws, counts[:41:2], expected[:40].reshape(20, 2).sum(axis=1)) > 1e-3


def test_moments_thinning_and_draws_reach_far_into_a_heavy_tail(x64):
    moments = jax.jit(YuleSimon.moments)
    assert moments(YuleSimon(2.3)) == pytest.approx((2.3 / 1.3, (2.3 / 1.3) ** 2 / 0.3), rel=1e-5)
    assert moments(YuleSimon(2.0)) == pytest.approx((2, np.inf))
    shares = np.array([1e-4, 0.3, 1])
    generating = 0.6 / 1.6 * (1 - shares) * special.hyp2f1(1, 1, 2.6, 1 - shares)
    thinned = jax.jit(YuleSimon.nonempty_after_thinning)(YuleSimon(0.6), shares)
    np.testing.assert_allclose(thinned, 1 - generating, rtol=1e-7)
    draws = jax.jit(lambda key: YuleSimon(0.25).sample(key, (50_000,)))(jax.random.key(0))
    cuts = np.array([1, 2, 100, 2049, 2100, 3000, 1e6, 1.3e6, 1e9, 1e10, 1e12])
    above = 0.25 * special.beta(cuts, 0.25)
    assert chi_square_p(np.asarray(draws), cuts, -np.diff(above)) > 1e-3


@pytest.mark.parametrize(
    "clumps",
    [Single(), TruncatedPoisson(4.1), TruncatedNegativeBinomial(0.35, 5.9), Logarithmic(0.999)],
    ids=lambda clumps: clumps.name,
)
def test_the_closed_forms_of_our_laws_follow_from_log_prob(clumps, x64):
    def results(kind):
        shares = jnp.array([1e-12, 0.2, 1])
        return jnp.hstack([*kind.moments(clumps), kind.nonempty_after_thinning(clumps, shares)])

    closed, derived = jax.jit(lambda: (results(type(clumps)), results(je.Clumps)))()
    np.testing.assert_allclose(closed, derived, rtol=1e-9)


def test_what_is_not_a_law_is_refused(x64):
    class Clashing(je.Clumps):
        rate: float = je.parameter()

        def log_prob(self, size):
            return -size * jnp.log(2)

    class Undeclared(TwoOrFour):
        weight: float

    for clumps, words in [
        (Geometric(4, 0), "gives size 0 a probability of 0.25"),
        (Geometric(4, 2), "sum to 1.3333333, not to 1"),
        (Geometric(0.5, 1), "gives NaN"),
        (Geometric(-1, 1), "mean must be a positive number"),
        (Clashing(1.0), "already uses that name"),
        (Undeclared(1.0), "not declared as a parameter"),
        (Geometric, "Call the class"),
    ]:
        with pytest.raises(je.InputError, match=words):
            je.compound("P", clumps, rate=1)
    with pytest.raises(je.InputError, match="also needs: rate_scale"):
        je.compound("MP", Geometric(4, 1), rate_shape=1)
    model = je.compound("P", Geometric(4, 1), rate=1)
    with pytest.raises(je.InputError, match="counts up to 20,000"):
        model.log_prob(20_001, 1.0)
    with pytest.raises(je.InputError, match="not to 1"):
        model.replace(first=2).mean(1.0)
    with pytest.raises(je.InputError, match="above 0 and below 1"):
        je.model("P/log", rate=1, clump_share=1).log_prob(1, 1.0)

    def results(first, count):
        traced = model.replace(first=first)
        return traced.log_prob(count, 1.0), traced.mean(1.0)

    log_prob, mean = jax.jit(jax.vmap(results))(np.array([1.0, 0, 1]), np.array([0, 0, 3e4]))
    np.testing.assert_allclose([log_prob, mean], [[-1, np.nan, np.nan], [4, np.nan, 4]])


@pytest.mark.slow
def test_derivatives_at_traced_counts_are_those_of_the_negative_binomial(x64):
    def by_recursion(x, count):
        return je.compound("P", Series(x[0]), rate=x[1]).log_prob(count, x[2])

    def closed(x, count):
        return jax.scipy.stats.nbinom.logpmf(count, x[1] * x[2] / -jnp.log1p(-x[0]), 1 - x[0])

    points = np.array([[0.9, 0.6, 2]] * 3 + [[0.2, 5, 1]]), np.array([300.0, 0, 7, 140])
    for derivative in (jax.grad, jax.hessian):
        ours, theirs = (jax.jit(jax.vmap(derivative(f)))(*points) for f in (by_recursion, closed))
        np.testing.assert_allclose(ours, theirs, rtol=1e-8, atol=1e-9)


@pytest.mark.slow
def test_a_fit_of_a_users_law_is_that_of_the_built_in_one(fitted, tmp_path, optimised):
    ours = fitted("sheep", "MP/log")
    model = je.compound("MP", Series(0.5), **MIXED)
    fit = je.fit(ours.survey, model)
    assert fit.status == "converged"
    assert fit.log_likelihood == pytest.approx(ours.log_likelihood, abs=1e-6)
    for estimate, expected in zip(fit.estimates.values(), ours.estimates.values(), strict=True):
        assert estimate.upper == pytest.approx(expected.upper, rel=1e-3)
    equal = je.fit(ours.survey, je.compound("P", Series(0.5), rate=1))
    assert je.likelihood_ratio_test(equal, fit).on_boundary == 1
    assert je.goodness_of_fit(fit, replicates=4).failed == 0
    je.save(fit, tmp_path / "fit.json")
    with pytest.raises(je.InputError, match="your own model 'MP/Series'"):
        je.load(tmp_path / "fit.json")
    assert je.load(tmp_path / "fit.json", model=model).parameters == fit.parameters


@pytest.mark.slow
def test_logarithmic_clumps_are_the_limit_that_real_counts_reach(outside_data):
    survey = je.read_survey(outside_data("schistosoma_children.csv"))
    logarithmic = je.fit(survey, "P/log")
    wider = je.fit(survey, "P/ztnb")
    assert logarithmic.status == "converged" and "Use P/log" in wider.remedy
    test = je.likelihood_ratio_test(logarithmic, wider)
    assert (test.statistic, test.on_boundary) == (0, 1)


def test_a_sampler_that_is_given_is_used():
    class AlwaysTwo(TwoOrFour):
        def sample(self, key, shape):
            return jnp.full(shape, 2)

    model = je.compound("P", AlwaysTwo(), rate=1)
    counts = np.asarray(model.sample(jax.random.key(0), np.ones(4000)))
    assert counts.mean() == pytest.approx(2, abs=0.1)


def test_the_new_models_join_no_family():
    usual = registry.expand(["compound", "shot-noise"])
    assert len(usual) == 9
    assert {"GL", "P/log", "MP/log"}.isdisjoint(registry.suited_to(je.read_survey("example:dogs")))


@pytest.mark.slow
def test_saved_work_is_known_by_the_code_of_a_law(x64):
    def model(power):
        class Law(je.Clumps):
            def log_prob(self, size):
                return jnp.where(size == power, 0.0, -jnp.inf)

        return Grouped.of(je.compound("P", Law(), rate=1), ["a", "b"], [])

    assert definition(model(2)) == definition(model(2)) != definition(model(3))
