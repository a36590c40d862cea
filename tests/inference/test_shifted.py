"""The 2008 paper's age shift, which may be negative."""

import numpy as np
import pytest
from scipy import optimize, stats

import jaxecho as je
from jaxecho.models import registry

AGES, TESTED = np.array([0.5, 1, 2, 3, 5, 8]), 400


def equation_6(rate, loss, shift, age):
    return rate / (rate + loss) * (1 - np.exp(-(rate + loss) * np.maximum(age - shift, 0)))


def survey_with(shift, ages=AGES):
    positive = np.random.default_rng(0).binomial(TESTED, equation_6(0.4, 0.2, shift, ages))
    positive[ages == 0] = 0  # a survey cannot hold an infected newborn
    return positive, je.read_survey({"age": ages, "positive": positive, "tested": [TESTED] * 6})


@pytest.mark.parametrize("shift", [-0.7, 0.0, 1.4])
def test_the_curve_is_the_papers(shift):
    model, ages = je.model("shifted", rate=0.4, loss=0.2, shift=shift), np.append(0, AGES)
    expected = equation_6(0.4, 0.2, shift, ages)
    np.testing.assert_allclose(model.prevalence(ages), expected, atol=1e-14)
    np.testing.assert_allclose(np.exp(model.log_prob(1, ages)), expected, atol=1e-14)


@pytest.mark.parametrize(
    ("shift", "ages"), [(-0.7, AGES), (1.4, AGES), (-0.7, np.append(0, AGES[1:]))]
)
def test_the_maximum_is_that_of_a_global_search(shift, ages):
    positive, survey = survey_with(shift, ages)

    def cost(x):
        share = np.clip(equation_6(*x, ages), 1e-300, None)
        return -(positive @ np.log(share) + (TESTED - positive) @ np.log1p(-share))

    best = optimize.differential_evolution(cost, [(0.01, 3), (0.01, 3), (-4, 4)], seed=0, tol=1e-10)
    fit = je.fit(survey, "shifted")
    assert fit.status == "converged"
    assert fit.log_likelihood == pytest.approx(-best.fun, abs=1e-5)
    assert list(fit.parameters.values()) == pytest.approx(best.x, abs=1e-3)


def test_no_shift_is_inside_the_range_where_no_delay_is_on_its_boundary():
    survey = survey_with(-0.7)[1]
    null, delayed, shifted = (je.fit(survey, name) for name in ("reversible", "delayed", "shifted"))
    assert delayed.status == "boundary" and shifted.parameters["shift"] < 0
    assert je.likelihood_ratio_test(null, delayed).on_boundary == 1
    test = je.likelihood_ratio_test(null, shifted)
    gain = 2 * (shifted.log_likelihood - null.log_likelihood)
    assert gain > 1
    assert (test.on_boundary, test.p_value) == (0, pytest.approx(stats.chi2(1).sf(gain)))


def test_with_no_shift_the_statistic_follows_chi_square():
    survey = survey_with(0.0)[1]
    fits = (je.fit(survey, name) for name in ("reversible", "shifted"))
    test = je.likelihood_ratio_test(*fits, replicates=300)
    assert test.failed == 0
    assert stats.kstest(test.simulated, stats.chi2(1).cdf).pvalue > 0.01


def test_it_is_fitted_only_when_it_is_named():
    defaults = [*registry.suited_to(survey_with(0.0)[1]), *registry.expand(registry.FAMILIES)]
    assert "delayed" in defaults and "shifted" not in defaults
