"""Models traced in float32: right, or refused."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy import special, stats

import jaxecho as je
from jaxecho.models.registry import MODELS
from jaxecho.numerics import samplers
from tests.models.test_clumps import Series, TwoOrFour, YuleSimon
from tests.models.test_interface import example
from tests.support import chi_square_p

KEY = jax.random.key(0)
sample = jax.jit(lambda model, age: model.sample(KEY, age))
AGES = np.full(20_000, 2.0)


class Hyperbolic(je.Decay):
    half_life: float = je.parameter()

    def remaining(self, elapsed):
        return 1 / (1 + elapsed / self.half_life)


def in_float64(function, *arguments):
    with jax.enable_x64(True):
        return jax.tree.map(np.asarray, jax.jit(function)(*arguments))


def test_poisson_draws_keep_their_law_at_any_mean():
    for mean in (0.02, 9.9, 400.0, 6e4, 7e4, 1e7):
        draws = sample(je.model("P/1", rate=mean / 2), AGES)
        assert draws.dtype == np.int32
        edges = np.unique(np.append(0, stats.poisson.ppf(np.linspace(0.01, 0.99, 20), mean)))
        masses = np.diff(stats.poisson.cdf(edges - 1, mean))
        assert chi_square_p(np.asarray(draws), edges, masses) > 1e-3
    huge = np.asarray(sample(je.model("P/1", rate=5e8), AGES), float)
    assert stats.kstest(huge, stats.norm(1e9, 1e9**0.5).cdf).pvalue > 1e-3
    assert (sample(je.model("P/1", rate=2e9), AGES) == -1).all()


def test_the_highest_uniform_draw_is_no_outlier(monkeypatch):
    monkeypatch.setattr(jax.random, "uniform", lambda _, shape: jnp.full(shape, 1 - 2.0**-23))
    means = np.linspace(0.01, 9.99, 500, dtype=np.float32)
    counts = jax.jit(lambda mean: samplers.poisson(KEY, mean))(means)
    assert (counts <= stats.poisson.isf(1e-9, means)).all()
    assert (counts >= stats.poisson.isf(2e-6, means)).all()


def test_gamma_draws_keep_their_law_at_any_shape():
    draw = jax.jit(samplers.gamma)
    for shape in (0.2, 1.0, 300.0, 1e6):
        draws = np.asarray(draw(KEY, jnp.full(AGES.size, shape)), float)
        assert stats.kstest(draws, stats.gamma(shape).cdf).pvalue > 1e-3
    draws = np.asarray(draw(KEY, jnp.full(AGES.size, 1e12)), float)
    assert draws.std() == pytest.approx(1e6, rel=0.02)


@pytest.mark.parametrize("name", ["MP/log", "CS", "delayed+lognormal"])
def test_draws_have_the_models_mean(name):
    model = example(name)
    draws = np.asarray(sample(model, AGES))
    assert draws.min() == 0
    assert abs(draws.mean() - float(model.mean(2.0))) < 4 * stats.sem(draws)


@pytest.mark.parametrize("name", MODELS)
def test_every_model_draws_with_no_64_bit_number(name):
    program = str(jax.make_jaxpr(sample)(MODELS[name], AGES))
    assert "i32[20000]" in program
    assert not any(f"{kind}64[" in program for kind in "fiu")


def test_a_users_laws_draw_or_give_minus_one():
    draws = np.asarray(sample(je.compound("P", Series(0.999), rate=0.5), AGES))
    edges = np.append(0, 2.0 ** np.arange(13))
    masses = np.diff(stats.nbinom.cdf(edges - 1, 1 / -np.log(0.001), 0.001))
    assert chi_square_p(draws, edges, masses) > 1e-3
    even = je.compound("P", TwoOrFour(), rate=1.0)
    draws = sample(even, np.array([5.0] * 99 + [1e5]))
    assert not (draws[:-1] % 2).any()
    assert draws[-1] == -1
    assert (sample(je.compound("P", YuleSimon(2.0), rate=1.0), AGES[:100]) == -1).all()

    def draw(half_life):
        model = je.shot_noise(Hyperbolic(half_life), rate=1.0, log_mean=1.0, log_sd=0.5)
        return model.sample(KEY, AGES)

    draws = np.asarray(jax.jit(draw)(0.5))
    assert abs(draws.mean() - np.exp(1.125) * 0.5 * np.log(5)) < 4 * stats.sem(draws)


def test_a_prevalence_that_overflows_draws_minus_one():
    assert (sample(je.model("reversible", rate=3e38, loss=3e38), AGES[:4]) == -1).all()


def test_compartments_draw_unless_their_rates_are_too_high():
    flows = [{"from": "a", "to": "b", "rate": "gain"}, {"from": "b", "to": "a", "rate": 1.0}]
    model = je.read_compartments({"tests": ["t"], "states": {"a": [], "b": ["t"]}, "flow": flows})
    draws = np.asarray(sample(model.replace(gain=0.5), np.append(AGES[:4000], [1e3] * 20)))
    assert draws[:4000].mean() == pytest.approx(-np.expm1(-3) / 3, abs=0.025)
    assert (draws[4000:] == -1).all()


def scores_and_slopes(model, count, age):
    def score(tree, count, age):
        return je.constrain(tree).log_prob(count, age)

    scores, slopes = jax.vmap(jax.value_and_grad(score), (None, 0, 0))(
        je.unconstrain(model), count, age
    )
    return scores, jnp.stack(slopes.values)


def test_compound_probabilities_are_right_or_nan():
    # Nearly all clumps are empty, so a host aged 50 has 14,000 of them.
    count, age = np.array([0.0, 1, 7, 300, 20_000, 0, 3, 2e5]), np.array([1.0] * 5 + [50, 50, 1])
    model = je.model("P/ztnb", rate=0.5, clump_shape=1e-3, clump_scale=5.0)
    single = jax.jit(scores_and_slopes)(model, count, age)
    double = in_float64(scores_and_slopes, model, count, age)
    assert single[0].dtype == np.float32
    np.testing.assert_allclose(single[0][:6], double[0][:6], rtol=1e-5)
    # A host's gradient errs in proportion to its largest entry.
    scale = np.maximum(np.abs(double[1]).max(axis=0), 1)
    assert (np.abs(np.asarray(single[1], float) - double[1]) / scale)[:, :6].max() < 1e-4
    assert np.isnan(single[0][6:]).all()
    assert np.isnan(single[1][:, 6:]).all()


def test_prevalence_keeps_small_shares_and_refuses_those_that_underflow():
    model = je.model("permanent", rate=2.0)
    age = np.array([1e-6, 10.0, 60.0])
    scores, slopes = jax.jit(scores_and_slopes)(model, np.zeros(3), age)
    for result in (scores, slopes[0]):
        np.testing.assert_allclose(result, [-2e-6, -20, np.nan], rtol=1e-6)
    prevalence = jax.jit(model.prevalence)(np.append(age, [0.0, -1.0]))
    np.testing.assert_allclose(prevalence, [*-np.expm1(-2 * age), 0, np.nan], rtol=1e-6)
    tested = je.imperfect_tests(model).replace(sensitivity=0.5)
    np.testing.assert_allclose(jax.jit(tested.prevalence)(age), prevalence[:3] / 2, rtol=1e-6)


def test_a_probability_too_near_one_for_float32_gives_nan():
    survey = je.Survey(
        count=[0, 1, 0, 1, 0, 1], outcome="status", covariates={"dose": [0, 0, 1, 1, 2, 2]}
    )
    fit = je.fit(survey, "constant", formulas="infected_share ~ dose", reference={"dose": 0})
    model = fit.model.replace(**{"infected_share": 0.5, "infected_share:dose": 7.0})
    scores = jax.jit(je.log_likelihood(survey, fit).pointwise)(model)
    exact = special.log_expit([0, 0, -7, 7, np.nan, 14])
    np.testing.assert_allclose(scores, exact, atol=1e-4)

    log_prob = jax.jit(lambda model, count: model.log_prob(count, 1.0))
    tested = je.imperfect_tests(je.model("permanent", rate=30.0)).replace(sensitivity=1 - 1e-6)
    np.testing.assert_allclose(log_prob(tested, np.arange(2)), [np.nan, -1e-6], atol=1e-7)
    assert np.isnan(log_prob(je.model("P/log", rate=1.0, clump_share=1 - 1e-6), 5))


def test_a_likelihood_may_be_made_under_the_trace_that_uses_it():
    survey = je.Survey(age=[1.0, 3.0], count=[2, 4])
    slope = jax.jit(jax.grad(lambda model: je.log_likelihood(survey, model)(model)))
    assert float(slope(je.model("P/1", rate=0.5)).rate) == pytest.approx(6 / 0.5 - 4)


def test_a_survey_with_large_counts_and_open_ranges():
    count = np.array([0, 3, 40, 5000, 2, 900])
    upper = np.array([0, 3, 40, 5000, np.inf, np.inf])
    age = np.array([1.0, 2, 3, 90, 1, 2])
    survey = je.Survey(age=age, count=count, count_upper=upper)
    model = je.model("MP/1", rate_shape=0.7, rate_scale=20.0)

    def exact(scale):
        law = stats.nbinom(0.7, 1 / (1 + scale * age))
        return np.where(np.isinf(upper), law.logsf(count - 1), law.logpmf(count))

    likelihood = je.log_likelihood(survey, model)
    np.testing.assert_allclose(jax.jit(likelihood.pointwise)(model), exact(20.0), atol=1e-5)
    slope = jax.jit(jax.grad(likelihood))(model).rate_scale
    assert float(slope) == pytest.approx((exact(20.001) - exact(19.999)).sum() / 0.002, rel=1e-4)
    np.testing.assert_allclose(likelihood.pointwise(model), exact(20.0), atol=1e-5)


def test_a_band_of_ages_may_begin_before_infection_is_possible():
    survey = je.Survey(age=[0.0, 0, 2], age_upper=[2.0, 2, 3], count=[1, 0, 1])
    model = je.model("delayed", rate=0.5, loss=0.25, delay=0.5)
    function = jax.value_and_grad(je.log_likelihood(survey, model))
    single, double = jax.jit(function)(model), in_float64(function, model)
    np.testing.assert_allclose(jax.tree.leaves(single), jax.tree.leaves(double), rtol=1e-5)
    assert np.isnan(jax.tree.leaves(jax.jit(function)(model.replace(delay=2.5)))).all()


@pytest.mark.parametrize("name", ["PT", "NB", "permanent+ztnb", "fertility", "a user's"])
def test_other_models_refuse_to_score(name):
    model = example(name) if name in MODELS else je.compound("P", Series(0.5), rate=1.0)
    for function in (lambda age: model.log_prob(1, age), model.prevalence, model.mean):
        with pytest.raises(RuntimeError, match="jax_enable_x64"):
            jax.jit(function)(1.0)
