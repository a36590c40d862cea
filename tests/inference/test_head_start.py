"""A head start saves evaluations, and changes no maximum."""

import jax
import numpy as np
import pytest

import jaxecho as je
from jaxecho.inference.refits.head_start import head_start, minimum, monomials
from jaxecho.inference.refits.refitter import Refitter
from jaxecho.inference.search.descent import descend
from jaxecho.replicates.hardware import chunk_size
from tests.support import resamples

MANY = 1000


def assert_same_maxima(fit, count):
    hosts, helped = resamples(fit, count), Refitter(fit, resamples=MANY)
    assert helped.head_start is not None
    refits, usual = helped.reweighted(*hosts), Refitter(fit).reweighted(*hosts)
    np.testing.assert_array_equal(refits["status"], usual["status"])
    np.testing.assert_allclose(refits["log_likelihood"], usual["log_likelihood"], atol=1e-4, rtol=0)
    np.testing.assert_allclose(refits["draws"], usual["draws"], rtol=5e-3)


def test_newtons_method_finds_a_known_minimum_and_owns_up_to_none(x64):
    products, rng = monomials(3, 4), np.random.default_rng(0)
    u, best = rng.normal(size=(99, 3)), np.array([0.5, -1.0, 2.0])
    squares = np.sum((u - best) ** 2, axis=1)
    bowl_and_slope = np.column_stack([squares + 0.1 * squares**2, 1e-3 * squares + u[:, 0]])
    coefficients = np.linalg.lstsq(products.at(u), bowl_and_slope, rcond=None)[0].T
    minima, inverses, trusted = jax.vmap(lambda row: minimum(products, row))(coefficients)
    assert trusted.tolist() == [True, False]
    np.testing.assert_allclose(minima[0], best, atol=1e-6)
    np.testing.assert_allclose(inverses[0], np.eye(3) / 2, atol=1e-4)


@pytest.mark.parametrize(("example", "name"), [("sheep", "MP/ztnb"), ("dogs", "PT")])
def test_the_maxima_are_the_same(example, name, fitted, x64):
    assert_same_maxima(fitted(example, name), 40)


@pytest.mark.parametrize(
    "options", [{"fixed": {"clump_shape": 0.4}}, {"priors": {"rate_shape": "gamma(50, 40)"}}]
)
def test_also_with_fixed_values_and_priors(options, fitted, x64):
    assert_same_maxima(je.fit(fitted("sheep", "MP/ztnb").survey, "MP/ztnb", **options), 40)


def test_also_in_a_small_survey_whose_resamples_reach_limits(x64):
    survey = je.Survey(age=[1, 2, 3, 4] * 6, count=[0, 1, 0, 5, 0, 0, 2, 1] * 2 + [1, 0, 0, 3] * 2)
    fit = je.fit(survey, "MP/1")
    assert je.bootstrap(fit, replicates=200).status_counts["boundary"] > 0
    hosts = resamples(fit, 200)
    refits, usual = (Refitter(fit, resamples=n).reweighted(*hosts) for n in (MANY, 0))
    np.testing.assert_allclose(refits["log_likelihood"], usual["log_likelihood"], atol=1e-4, rtol=0)
    np.testing.assert_array_equal(refits["status"], usual["status"])


def test_most_searches_need_one_evaluation(fitted, x64):
    fit = fitted("sheep", "MP/ztnb")
    (hosts, count), problem = resamples(fit, 100), fit._problem
    refitter, surveys = Refitter(fit, resamples=MANY), problem.reweighted(hosts, count)
    starts, covariances = head_start.gathered(
        refitter.head_start, hosts, rows=surveys.numbers, size=surveys.size
    )
    optima = descend(problem, refitter.level, starts[:, None], covariances[:, None], surveys)
    assert optima.solution.evaluations.mean() < 1.5


def test_a_model_with_kinks_has_none(fitted, x64):
    assert Refitter(fitted("dogs", "CS"), resamples=MANY).head_start is None


def test_every_core_gets_chunks_that_are_within_the_memory_budget(fitted):
    problem = fitted("sheep", "MP/ztnb")._problem
    with je.running(devices=8):
        assert (
            chunk_size(problem.batch_size, 1000) < 1000 / 8 < chunk_size(problem.batch_size, 10**6)
        )
    with je.running(devices=1, memory=1):
        assert chunk_size(problem.batch_size, 10**6) * problem.padded_cells * 8 < 2**20 / 4


def test_long_chunks_give_the_same_replicates(fitted):
    fit, bootstraps = fitted("sheep", "MP/1"), []
    for memory in (1, None):
        with je.running(devices=1, memory=memory):
            bootstraps.append(je.bootstrap(fit, replicates=2100))
    np.testing.assert_array_equal(bootstraps[0].statuses, bootstraps[1].statuses)
    np.testing.assert_allclose(*(run.draws["rate_shape"] for run in bootstraps), rtol=1e-5)
