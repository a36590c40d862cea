"""Refits of surveys that share no cells, in SIMEX and simulated regressions, against fresh fits."""

import dataclasses
import types

import numpy as np
import pytest

import jaxecho as je
from jaxecho.inference.refits import simex
from jaxecho.inference.refits.refitter import FAILED, Refitter
from jaxecho.inference.search import kernel
from jaxecho.inference.search.descent import Optima
from jaxecho.inference.search.maximum import _probe_all
from jaxecho.replicates import hardware
from jaxecho.replicates.streams import Streams
from tests.support import simulated_survey

AGES = np.random.default_rng(0).uniform(0.5, 6, 200)
WIDE_OR_NOT = pytest.mark.parametrize("wide", [False, True])


@pytest.fixture(scope="module")
def counted():
    return je.fit(simulated_survey(je.model("P/1", rate=0.8), AGES, 0), "P/1")


@pytest.fixture(scope="module")
def regression(counted):
    table = {"age": AGES, "count": counted.survey.count, "dogs": np.arange(AGES.size) % 3}
    return je.fit(je.read_survey(table, frequency="none"), "P/1", formulas="rate ~ dogs")


@pytest.fixture
def searches(monkeypatch):
    """For each batch of searches: whether it ran side by side, and how many it held."""
    seen, gathered = [], kernel.search.gathered

    def watched(*shared, rows, size):
        seen.append((kernel.search.program is kernel.search.at_once, len(rows.start)))
        return gathered(*shared, rows=rows, size=size)

    monkeypatch.setattr(kernel.search, "gathered", watched)
    return seen


def posed_like(fit, surveys):
    fresh = [je.fit(survey, fit.name) for survey in surveys]
    return fresh, [dataclasses.replace(fit._problem, cells=f._problem.cells) for f in fresh]


@WIDE_OR_NOT
def test_simex_of_a_poisson_rate_is_its_closed_form(wide, counted, searches):
    """The estimate is the parasites over the years lived, and its variance is rate / years."""
    with hardware.changed_options(wide=wide):
        result = je.simex(counted, age_error=0.3, replicates=4, seed=5)
    cells = counted._problem.cells
    ages, total = cells.age.repeat(cells.hosts.astype(int)), counted.survey.count.sum()
    noise = [0.3 * rng.standard_normal(200) for rng in Streams(5, "SIMEX", range(4)).generators()]
    log_ages = np.log(ages) + np.sqrt(simex.LEVELS)[:, None, None] * np.array(noise)
    log_ages[1:] = 0.02 * np.round(log_ages[1:] / 0.02)
    log_rates = np.log(total / np.exp(log_ages).sum(axis=-1))
    variances = 1 / total - log_rates.var(axis=1, ddof=1)
    mean, variance = np.polyval(
        np.polyfit(simex.LEVELS, np.column_stack([log_rates.mean(axis=1), variances]), 2), -1
    )
    rate = result.estimates["rate"]
    assert rate.estimate == pytest.approx(np.exp(mean), rel=1e-6)
    assert rate.standard_error == pytest.approx(np.exp(mean) * variance**0.5, rel=1e-3)
    assert result.failed == 0
    assert {is_wide for is_wide, _ in searches} == {wide}
    assert max(count for _, count in searches) >= 8  # one survey alone has at most 2


def test_surveys_of_several_shapes_come_back_in_order(counted, x64):
    truths = [je.model("P/1", rate=rate) for rate in (0.5, 1.0, 0.7)]
    ages = AGES, AGES.round().clip(1), AGES * 2
    surveys = [simulated_survey(*pair, 1) for pair in zip(truths, ages, strict=True)]
    problems = [dataclasses.replace(counted._problem, cells=s._cells[0]) for s in surveys]
    stacks = counted._problem.separate(problems).separate.stacks(0, np.arange(3))
    assert [rows.tolist() for _, rows, _ in stacks] == [[0, 2], [1]]
    rates = [refit.parameters["rate"] for refit in simex._refit(counted, problems)]
    np.testing.assert_allclose(rates, [s.count.sum() / s.age.sum() for s in surveys], rtol=1e-6)


def test_surveys_at_different_levels_are_each_probed_at_their_own():
    """A stand-in for a problem, whose cost is its level plus the point."""

    def run(level, tasks, surveys, most_evaluations):
        return kernel.LocalSolution(*7 * [level + tasks.start[:, 0]])

    problem = types.SimpleNamespace(free=np.ones(1), run=run)
    optima = Optima(None, np.zeros((3, 1)), np.ones((3, 1)), np.array([20, 30, 10]))
    probed = _probe_all(problem, optima, None, np.arange(6.0)[:, None], np.arange(3).repeat(2))
    assert probed.cost.tolist() == [20, 21, 32, 33, 14, 15]


def test_each_survey_is_searched_between_its_own_kinks(x64, monkeypatch):
    """The later surveys' youngest infected hosts are older than the fitted one allows for."""
    truth = je.model("delayed", rate=0.8, loss=0.3, delay=0.6)
    drawn = simulated_survey(truth, AGES, 0, outcome="status")
    fit = je.fit(drawn, "delayed")
    ages = AGES.round(1), AGES + 1, AGES.round() + 2
    surveys = [je.Survey(age=age, count=drawn.count, outcome="status") for age in ages]
    fresh, problems = posed_like(fit, surveys)
    monkeypatch.setattr(simex, "_refit_alone", pytest.fail)
    for refit, expected in zip(simex._refit(fit, problems), fresh, strict=True):
        assert refit.log_likelihood == pytest.approx(expected.log_likelihood, abs=1e-5)
        assert refit.status == expected.status
    assert fresh[-1].parameters["delay"] > fit._problem.space.upper[-1]


def test_simex_tries_a_failure_alone_and_counts_it_if_it_fails_again(counted, monkeypatch):
    options = {"age_error": 0.3, "replicates": 4}
    expected = je.simex(counted, **options)
    examine_all, maximise = simex.examine_all, simex.maximise

    def spoilt(maximum):
        return dataclasses.replace(maximum, information=maximum.information * np.nan)

    def spoiling_the_first(*arguments):
        first, *rest = examine_all(*arguments)
        return [spoilt(first), *rest]

    monkeypatch.setattr(simex, "examine_all", spoiling_the_first)
    mended = je.simex(counted, **options)
    assert mended.failed == 0
    np.testing.assert_allclose(mended.trend["rate"], expected.trend["rate"], rtol=1e-4)
    monkeypatch.setattr(simex, "maximise", lambda *arguments: spoilt(maximise(*arguments)))
    lost = je.simex(counted, **options)
    assert lost.failed == 2  # one in each batch
    assert np.isnan(lost.estimates["rate"].estimate)


@WIDE_OR_NOT
def test_simulated_regressions_solve_their_score_equations(wide, regression, searches, x64):
    with hardware.changed_options(wide=wide):
        draws = je.bootstrap(regression, replicates=12, method="simulate").draws
    counts = regression._problem.simulator(regression).draw(Streams(0, "bootstrap", range(12)))
    dogs = np.arange(AGES.size) % 3 - 1.0  # from the reference host
    means = AGES * draws["rate"][:, None] * np.exp(np.outer(draws["rate:dogs"], dogs))
    scores = (counts[:, 0] - means) @ np.column_stack([np.ones(AGES.size), dogs])
    assert np.abs(scores).max() < 1e-3 * means.sum(axis=1).min() ** 0.5
    assert np.unique(draws["rate"]).size == 12
    assert max(searches) == (wide, 12 if wide else 8)


def test_a_simulated_regression_that_cannot_be_fitted_fails_alone(regression, x64):
    simulator = regression._problem.simulator(regression)
    counts = simulator.draw(Streams(0, "test", range(3)))
    counts[1, :, 0] = 1e308
    refits = Refitter(regression).simulated(simulator, counts)
    assert refits["status"].tolist() == [0, FAILED, 0]
    assert np.isnan(refits["draws"]).all(axis=1).tolist() == [False, True, False]


def test_the_checks_give_the_same_in_their_wide_form(counted, regression, searches):
    def checks():
        null = je.fit(regression.survey, "P/1", formulas="rate ~ dogs", fixed={"rate": 0.8})
        test = je.likelihood_ratio_test(null, regression, replicates=12)
        goodness = je.goodness_of_fit(counted, replicates=12)
        return test.simulated, goodness.classes["all"].chi_square.simulated

    narrow = checks()
    searches.clear()
    with hardware.changed_options(wide=True):
        np.testing.assert_allclose(checks(), narrow, rtol=1e-3, atol=1e-4, equal_nan=False)
    assert {is_wide for is_wide, _ in searches} == {True}
