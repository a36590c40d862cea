"""Surveys that are drawn, tallied and refitted on the device, against ones made in the open."""

import jax
import numpy as np
import pytest
from scipy import stats

import jaxecho as je
from jaxecho.inference.refits.refitter import Refitter
from jaxecho.inference.refits.resampled_surveys import Resampling, resample
from jaxecho.inference.refits.simulated_surveys import Simulator
from jaxecho.inference.search.descent import descend
from jaxecho.replicates.streams import Streams
from tests.support import chi_square_p, resamples, simulated_survey

MIXED = je.model("MP/1", rate_shape=0.8, rate_scale=6.0)
AGES = np.arange(1.0, 5).repeat(40)


def streams(count):
    return Streams(0, "test", range(count))


def awkward():
    """Two groups, exact ages among bands, a range, an open range, and a few large counts."""
    count = np.asarray(MIXED.sample(jax.random.key(0), AGES), float)
    few, many = (count >= 1) & (count <= 3), count >= 60
    return je.Survey(
        age=AGES,
        age_upper=AGES + (AGES > 2),
        count=np.where(few, 1, np.where(many & (AGES == 4), 60, count)),
        count_upper=np.where(few, 3, np.where(many & (AGES == 4), np.inf, count)),
        group=np.tile(["a", "b", "b", "b"], 40),
    )


def as_survey(cells, labels):
    return je.Survey(
        age=cells.age_lower,
        age_upper=cells.age_upper,
        count=cells.count,
        count_upper=cells.count_upper,
        frequency=cells.hosts,
        group=None if labels is None else np.array(labels)[cells.group],
    )


def assert_refits_are_fresh_fits(fit, name, count, labels=None):
    simulator = Simulator(fit)
    drawn = simulator.draw(streams(count))
    refits = Refitter(fit).simulated(simulator, drawn)
    surveys = [as_survey(cells, labels) for cells in simulator.cells(streams(count))]
    fresh = [je.fit(survey, name, by_group=bool(labels)).log_likelihood for survey in surveys]
    assert {survey.hosts for survey in surveys} == {fit.survey.hosts}
    np.testing.assert_allclose(refits["log_likelihood"], fresh, atol=1e-4, rtol=0)
    np.testing.assert_allclose(refits["prevalence"], [s.infected / s.hosts for s in surveys])
    return list(simulator.by_capacity(drawn.needs))


@pytest.mark.slow
def test_a_rare_large_count_goes_to_a_second_batch(x64):
    truth = je.model("MP/1", rate_shape=0.8, rate_scale=5.0)
    fit = je.fit(simulated_survey(truth, AGES, 1), "MP/1")
    rooms = assert_refits_are_fresh_fits(fit, "MP/1", 40)
    assert rooms[0][0].large_hosts == 0 < rooms[-1][0].large_hosts


@pytest.mark.slow
def test_groups_bands_and_ranges(x64):
    assert_refits_are_fresh_fits(je.fit(awkward(), "MP/1", by_group=True), "MP/1", 4, ["a", "b"])


@pytest.mark.slow
@pytest.mark.parametrize(
    ("example", "name"),
    [("sheep", "MP/ztnb"), ("dogs", "PT"), ("dogs", "CS"), ("dogs", "delayed+lognormal")],
)
def test_the_examples(example, name, fitted, x64, optimised):
    assert_refits_are_fresh_fits(fitted(example, name), name, 24)


@pytest.mark.parametrize(("name", "by_table"), [("MP/1", True), ("permanent+lognormal", False)])
def test_simulated_counts_have_the_fitted_law(name, by_table, fitted, x64):
    fit = fitted("sheep", name)
    simulator = Simulator(fit)
    assert (simulator.source.below is not None) == by_table
    young = [cells.where(cells.age == 3) for cells in simulator.cells(streams(60))]
    counts = np.concatenate([cells.count.repeat(cells.hosts.astype(int)) for cells in young])
    law = np.exp(fit.model.log_prob(np.arange(60), 3.0))
    assert counts.size == 60 * np.sum(fit.survey.age == 3)
    assert chi_square_p(counts, np.arange(61), law) > 1e-3


@pytest.mark.parametrize("hosts", [300, 60_000])
def test_resamples_are_multinomial_within_strata(hosts, x64):
    """The larger survey is drawn mostly a cell at a time. Cell −1 holds the newborn."""
    cell = np.array([-1, 0, 0, 1, 1, 1, 2, 3, 3, 3]).repeat(hosts // 10)
    plan = Resampling.of_hosts(cell, 256, (cell >= 2).astype(int))
    assert (plan.bulk is not None) == (hosts > 300)
    drawn = resample.gathered(plan, rows=streams(2000).counters(), size=512)
    assert (drawn[:, 2:].sum(axis=1) == 0.4 * hosts).all()
    for column, size, share in ((0, 0.6, 1 / 3), (1, 0.6, 1 / 2), (2, 0.4, 1 / 4)):
        law = stats.binom(round(size * hosts), share)
        edges = np.unique(np.append(0, law.ppf(np.linspace(0.02, 0.98, 15)) + 1))
        assert chi_square_p(drawn[:, column], edges, np.diff(law.cdf(edges - 1))) > 1e-3


def test_a_race_between_pieces_loses_no_maximum(x64):
    truth = je.model("delayed", rate=0.5, loss=0.3, delay=0.6)
    ages = np.random.default_rng(0).uniform(0.1, 6, 250)
    fit = je.fit(simulated_survey(truth, ages, 0, outcome="status"), "delayed")
    refitter, hosts = Refitter(fit), resamples(fit, 60)
    raced = refitter.reweighted(*hosts)["log_likelihood"]
    surveys = fit._problem.reweighted(*hosts)
    every = descend(fit._problem, 0, refitter.start, refitter.covariance, surveys)
    assert (raced > -every.solution.cost - 0.01).all()


def test_a_resample_may_delay_exposure_past_a_host_that_it_lacks(x64):
    age, count = np.arange(1.0, 7).repeat(2), np.tile([0, 1], 6)
    hosts = np.array([20, 1, 20, 0, 12, 8, 8, 12, 6, 14, 5, 15])
    survey = je.Survey(age=age, count=count, frequency=hosts, outcome="status")
    fit = je.fit(survey, "delayed")
    stack = resamples(fit, 1)[0]
    stack[0, :11] = np.where(fit._problem.cells.hosts == 1, 0, fit._problem.cells.hosts)
    assert Refitter(fit).reweighted(stack, 1)["draws"][0, 2] > 1.9
