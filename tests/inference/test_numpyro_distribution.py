"""Against SciPy's laws, and posteriors that are known exactly."""

import sys

import jax
import numpy as np
import pytest
from scipy import stats

import jaxecho as je
from jaxecho.inference import numpyro_distribution
from tests.support import SHEEP, Geometric

numpyro = pytest.importorskip("numpyro")
pytestmark = pytest.mark.usefixtures("x64")

AGE = np.array([0.0, 1.0, 1.0, 2.5, 4.0])
COUNT = np.array([0, 3, 3, 0, 11])
KEY = jax.random.key(0)


def geometric(rate, age):
    return stats.nbinom(1, 1 / (1 + rate * age))


@pytest.mark.parametrize("shape", [(), (1,), (5,), (3, 1), (8, 5)])
def test_parameters_are_broadcast_against_ages_and_counts(shape):
    rate = np.random.default_rng(0).uniform(0.5, 2, shape)
    law, counts = geometric(rate, AGE), np.stack([COUNT, 2 * COUNT])[:, None]

    @jax.jit
    def evaluate(rate):
        distribution = je.to_numpyro(Geometric(rate), AGE)
        return distribution, distribution.log_prob(counts), distribution.mean, distribution.variance

    distribution, *computed = evaluate(rate)
    assert distribution.batch_shape == np.broadcast_shapes(shape, AGE.shape)
    for values, exact in zip(computed, (law.logpmf(counts), *law.stats()), strict=True):
        np.testing.assert_allclose(values, exact, rtol=1e-12, strict=True)
    traced = jax.jit(lambda given, value: given.log_prob(value))(distribution, counts)
    np.testing.assert_allclose(traced, computed[0], rtol=1e-12)


def test_a_batch_draws_independently_from_each_law():
    rate = np.array([[0.5], [0.5], [3.0]])
    draws = np.asarray(
        jax.jit(je.to_numpyro(Geometric(rate), AGE).sample, static_argnums=1)(KEY, (4000,))
    )
    mean, variance = geometric(rate, AGE).stats()
    assert np.all(np.abs(draws.mean(axis=0) - mean) <= 4 * np.sqrt(variance / 4000))
    assert abs(np.corrcoef(draws[:, 0, -1], draws[:, 1, -1])[0, 1]) < 0.06


def test_data_that_the_fitter_refuses_have_their_probabilities():
    def score(rate):
        return je.to_numpyro(Geometric(rate), [0.0, 1.0, 500.0]).log_prob(np.array([2, 1, 1]))

    np.testing.assert_allclose(
        jax.jit(score)(1.0), geometric(1, np.array([0, 1, 500])).logpmf([2, 1, 1])
    )


@pytest.mark.filterwarnings("ignore:Out-of-support values")
def test_a_missing_count_shifts_no_other_hosts_score():
    def score(rate):
        return je.to_numpyro(Geometric(rate), [1.0, 2.0]).log_prob(np.array([np.nan, 1]))

    np.testing.assert_allclose(jax.jit(score)(1.0), [-np.inf, geometric(1, 2).logpmf(1)])


def test_a_prevalence_model_is_a_law_of_0_and_1():
    distribution = je.to_numpyro(je.model("reversible", rate=0.5, loss=1.0), 2.0)
    assert np.asarray(distribution.support(np.arange(-1, 3))).tolist() == [0, 1, 1, 0]
    scores = jax.jit(lambda model: je.to_numpyro(model, 2.0).log_prob(np.arange(2)))
    share = -np.expm1(-3) / 3
    np.testing.assert_allclose(np.exp(scores(distribution.model)), [1 - share, share])
    assert je.to_numpyro(Geometric(1.0), 2.0).support(10**9)


@pytest.mark.slow
def test_the_quick_way_gives_the_models_own_probabilities(monkeypatch):
    model = je.model("MP/ztnb", **SHEEP)
    expected = model.log_prob(COUNT, AGE)
    monkeypatch.setattr(type(model), "log_prob", None)
    quick = jax.jit(lambda model: je.to_numpyro(model, AGE).log_prob(COUNT))(model)
    np.testing.assert_allclose(quick, expected, atol=1e-6)


@pytest.mark.slow
def test_nuts_finds_a_conjugate_posterior_and_predicts_from_it():
    def counts(observed=None):
        rate = numpyro.sample("rate", numpyro.distributions.Gamma(2.0, 1.0))
        with numpyro.plate("host", AGE.size):
            numpyro.sample("count", je.to_numpyro(je.model("P/1", rate=rate), AGE), obs=observed)

    kernel = numpyro.infer.NUTS(counts)
    mcmc = numpyro.infer.MCMC(kernel, num_warmup=200, num_samples=2000, progress_bar=False)
    with jax.numpy_dtype_promotion("standard"):  # NumPyro's NUTS divides a float by an integer
        mcmc.run(KEY, COUNT)
    posterior = stats.gamma(2 + COUNT.sum(), scale=1 / (1 + AGE.sum()))
    assert stats.kstest(np.asarray(mcmc.get_samples()["rate"]), posterior.cdf).statistic < 0.06
    predicted = numpyro.infer.Predictive(counts, mcmc.get_samples())(KEY)["count"]
    np.testing.assert_allclose(np.mean(predicted, axis=0), posterior.mean() * AGE, rtol=0.06)


def test_a_plate_repeats_one_age():
    with numpyro.handlers.seed(rng_seed=0), numpyro.plate("host", 50):
        draws = numpyro.sample("count", je.to_numpyro(Geometric(1.0), 2.0))
    assert (draws.shape, np.ptp(np.asarray(draws)) > 0) == ((50,), True)


def test_bad_input_says_what_to_do(monkeypatch):
    for model, age, message in (
        ("P/1", 1.0, "one model"),
        (Geometric(1.0), [1.0, np.nan], "age must be"),
        (Geometric(np.ones(3)), AGE, "cannot be broadcast"),
    ):
        with pytest.raises(je.InputError, match=message):
            je.to_numpyro(model, age)
    with jax.enable_x64(False), pytest.raises(RuntimeError, match="float32"):
        jax.jit(lambda rate: je.to_numpyro(Geometric(rate), AGE).log_prob(COUNT))(1.0)
    monkeypatch.setitem(sys.modules, "numpyro.distributions", None)
    with pytest.raises(ImportError, match="numpyro extra"):
        numpyro_distribution._distribution_class.__wrapped__()
