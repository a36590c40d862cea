"""A head start saves evaluations, and changes no maximum."""

import numpy as np
import pytest

import jaxecho as je
from jaxecho.inference.fit import require_maximum
from jaxecho.inference.head_start import HeadStart, Monomials, _minimise
from jaxecho.inference.refit import Refitter
from jaxecho.inference.search import descend

MANY = 1000


def resamples(fit, count):
    hosts = fit._problem.cells.hosts
    rng = np.random.default_rng(0)
    return rng.multinomial(int(hosts.sum()), hosts / hosts.sum(), count).astype(float)


def assert_same_maxima(fit, count):
    hosts, helped = resamples(fit, count), Refitter(fit, resamples=MANY)
    assert helped.head_start is not None
    found, usual = helped.reweighted(hosts), Refitter(fit).reweighted(hosts)
    np.testing.assert_array_equal(found["status"], usual["status"])
    np.testing.assert_allclose(found["log_likelihood"], usual["log_likelihood"], atol=1e-4, rtol=0)
    np.testing.assert_allclose(found["draws"], usual["draws"], rtol=5e-3)


def test_newtons_method_finds_a_known_minimum_and_owns_up_to_none():
    monomials, rng = Monomials(3, 4), np.random.default_rng(0)
    u, best = rng.normal(size=(99, 3)), np.array([0.5, -1.0, 2.0])
    squares = np.sum((u - best) ** 2, axis=1)
    bowl_and_slope = np.column_stack([squares + 0.1 * squares**2, 1e-3 * squares + u[:, 0]])
    coefficients = np.linalg.lstsq(monomials.at(u, 4), bowl_and_slope, rcond=None)[0].T
    found, hessians, settled = _minimise(monomials, coefficients)
    assert settled.tolist() == [True, False]
    np.testing.assert_allclose(found[0], best, atol=1e-6)
    np.testing.assert_allclose(hessians[0], 2 * np.eye(3), atol=1e-4)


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
    found, usual = (Refitter(fit, resamples=n).reweighted(hosts) for n in (MANY, 0))
    np.testing.assert_allclose(found["log_likelihood"], usual["log_likelihood"], atol=1e-4, rtol=0)
    np.testing.assert_array_equal(found["status"], usual["status"])


def test_most_searches_need_one_evaluation(fitted, x64):
    fit = fitted("sheep", "MP/ztnb")
    hosts, maximum = resamples(fit, 100), require_maximum(fit)
    starts, covariances = HeadStart.around(fit._problem, maximum).starts(hosts)
    found = descend(fit._problem, maximum.level, starts[:, None], covariances[:, None], hosts)
    assert found.landing.evaluations.mean() < 1.5


def test_a_model_with_kinks_has_none(fitted, x64):
    assert Refitter(fitted("dogs", "CS"), resamples=MANY).head_start is None


def test_long_runs_take_long_chunks_within_the_memory_budget(fitted, x64):
    fit = fitted("sheep", "MP/ztnb")
    refitter = Refitter(fit, resamples=100_000)
    with je.running(devices=1):
        assert refitter.chunk > fit._problem.batch_size
    with je.running(devices=1, memory=1):
        assert refitter.chunk == fit._problem.batch_size


def test_long_chunks_give_the_same_replicates(fitted):
    fit, found = fitted("sheep", "MP/1"), []
    for memory in (1, None):
        with je.running(devices=1, memory=memory):
            found.append(je.bootstrap(fit, replicates=2100))
    np.testing.assert_array_equal(found[0].statuses, found[1].statuses)
    np.testing.assert_allclose(*(each.draws["rate_shape"] for each in found), rtol=1e-5)
