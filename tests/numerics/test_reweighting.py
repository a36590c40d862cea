"""A standard normal quantity that is measured with normal error has a known posterior."""

import numpy as np
import pytest
from scipy import stats

from jaxecho.numerics.reweighting import Reweighting, effective_draws

QUANTILES = stats.norm.ppf((np.arange(100) + 0.5) / 100)


def log_likelihood(measured, error):
    outcomes = np.hypot(1, error) * QUANTILES
    return stats.norm.logpdf(outcomes[:, None], measured, error)


@pytest.mark.parametrize("error", [0.5, 2.0])
def test_narrowing_and_the_chance_of_crossing_a_threshold_are_the_exact_ones(error):
    values = np.random.default_rng(0).normal(size=(1600, 1))
    reweighting = Reweighting(log_likelihood(values[:, 0], error))
    narrowing = reweighting.narrowing(values)[0]
    exact = 1 - error / np.hypot(1, error)
    assert narrowing.lower < exact < narrowing.upper < narrowing.lower + 0.05
    crossing = stats.norm.sf(0.4 * np.hypot(1, error))
    assert np.mean(reweighting.means(values) > 0.4) == pytest.approx(crossing, abs=0.03)


def test_measuring_something_else_narrows_nothing_and_leaves_a_mean_on_its_side():
    generator = np.random.default_rng(1)
    narrowings, crossings, uncorrected = [], [], []
    for _ in range(12):
        # Each draw comes twice, as in a chain that rejects half of its proposals.
        values, other = generator.normal(size=(2, 200, 1)).repeat(2, axis=1)
        reweighting = Reweighting(log_likelihood(other[:, 0], 0.3))
        narrowings.append(reweighting.narrowing(values)[0].estimate)
        threshold = values.mean() + 0.01
        crossings.append(np.mean(reweighting.means(values) > threshold))
        uncorrected.append(np.mean(reweighting.weights @ values > threshold))
    assert abs(np.mean(narrowings)) < 0.015
    assert np.mean(crossings) < 0.08
    assert np.mean(uncorrected) > 0.35


def test_effective_draws_are_those_that_share_the_weight():
    logs = np.where(np.arange(400) < np.array([[400]] * 80 + [[7]] * 20), 0.0, -np.inf)
    assert effective_draws(logs) == pytest.approx(7)
