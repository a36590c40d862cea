"""Tests between models, profiles, goodness of fit, residuals and groups."""

from collections import Counter

import jax
import numpy as np
import pytest
from scipy import optimize, stats

import jaxecho as je
from jaxecho.inference.checks.ratio_test import asymptotic_p_value
from tests.support import DOGS, simulated_survey

AGES = np.tile([0.5, 1, 2, 3, 4], 120)
MIXED = je.model("MP/1", rate_shape=0.8, rate_scale=1.5)


def test_the_papers_p_values():
    assert asymptotic_p_value(2 * (1018.524 - 1016.665), 1, 1) == pytest.approx(0.027, abs=5e-4)
    assert [asymptotic_p_value(x, 1, 0) for x in (2.302, 1.246)] == pytest.approx(
        [0.129, 0.264], abs=5e-4
    )


def test_the_comparison_ranks_answers_and_never_inverts(fitted):
    comparison = je.compare(
        fitted("sheep", "P/1").survey, ["compound", "NB", "NB-age", "permanent"]
    )
    assert [fit.name for fit in comparison][:2] == ["MP/ztnb", "P/ztnb"]
    assert comparison.fits[-1].name == "permanent"
    assert [test.p_value < 0.01 for test in comparison.questions.values()] == [True] * 3
    tests = {(test.smaller.name, test.larger.name): test for test in comparison.tests()}
    assert len(tests) == 8
    assert (tests["NB", "NB-age"].on_boundary, tests["P/ztnb", "MP/ztnb"].on_boundary) == (0, 1)
    assert tests["P/ztnb", "MP/ztnb"].statistic == pytest.approx(
        2 * (4211.3433 - 4208.0133), abs=1e-3
    )


@pytest.mark.parametrize("seed", range(4))
def test_a_larger_model_is_never_below_one_nested_in_it(seed):
    survey = simulated_survey(MIXED if seed % 2 else je.model("P/1", rate=1.0), AGES[:60], seed)
    heights = {
        name: je.fit(survey, name).log_likelihood
        for name in ("P/1", "MP/1", "P/ztP", "MP/ztP", "P/ztnb", "MP/ztnb")
    }
    for smaller, larger in [
        ("P/1", "P/ztP"),
        ("P/1", "MP/1"),
        ("MP/1", "MP/ztP"),
        ("P/ztP", "P/ztnb"),
        ("MP/ztP", "MP/ztnb"),
        ("P/ztnb", "MP/ztnb"),
    ]:
        assert heights[larger] >= heights[smaller] - 1e-5


def test_models_that_do_not_nest_are_refused(fitted):
    with pytest.raises(je.InputError, match="AIC"):
        je.likelihood_ratio_test(fitted("sheep", "MP/1"), fitted("sheep", "P/ztnb"))
    with pytest.raises(je.InputError, match="smaller model first"):
        je.likelihood_ratio_test(fitted("sheep", "MP/1"), fitted("sheep", "P/1"))
    with pytest.raises(je.InputError, match="different surveys"):
        je.likelihood_ratio_test(fitted("dogs", "permanent"), fitted("sheep", "reversible"))


@pytest.mark.slow
def test_the_monte_carlo_null_is_the_boundary_mixture_and_compiles_little(compilations):
    survey = simulated_survey(je.model("P/1", rate=2.0), AGES, 0)
    fits = je.fit(survey, "P/1"), je.fit(survey, "MP/1")
    compilations.clear()
    test = je.likelihood_ratio_test(*fits, replicates=400)
    assert test.failed == 0
    assert np.mean(test.simulated == 0) == pytest.approx(0.5, abs=0.1)
    assert np.mean(test.simulated > 2.706) == pytest.approx(0.05, abs=0.03)
    programs = ["_draw_in_turn", "score", "_search_in_turn", "_search_in_turn"]
    assert not Counter(compilations) - Counter(f"jit({name})" for name in programs)


def test_a_profile_matches_brute_force():
    survey = simulated_survey(MIXED, AGES, 1)
    fit = je.fit(survey, "MP/1")

    def drop(shape):
        def cost(scale):
            return -stats.nbinom(shape, 1 / (1 + scale * survey.age)).logpmf(survey.count).sum()

        return fit.log_likelihood + optimize.minimize_scalar(cost, bounds=(0.1, 10)).fun

    profile = je.profile(fit, "rate_shape")
    assert [drop(profile.lower), drop(profile.upper)] == pytest.approx(
        [stats.chi2(1).ppf(0.95) / 2] * 2, abs=1e-3
    )


def test_a_profile_on_a_boundary_is_open_on_that_side():
    fit = je.fit(je.Survey(age=1, count=[1, 2] * 20), "MP/1")
    shape, scale = je.profile(fit, "rate_shape"), je.profile(fit, "rate_scale")
    assert (shape.upper, scale.lower) == (np.inf, 0)
    assert 1 < shape.lower < 100
    assert 0.01 < scale.upper < 1


@pytest.mark.slow
def test_the_coyotes_leave_decay_and_rate_unbounded(outside_data):
    fit = je.fit(je.read_survey(outside_data("coyotes.csv")), "PT")
    profile = je.profile(fit, "decay")
    assert (profile.upper, je.profile(fit, "rate").upper) == (np.inf, np.inf)
    assert profile.log_likelihood[-1] == pytest.approx(-476.851, abs=1e-3)
    assert "no upper bound" in str(profile)


def test_goodness_of_fit_is_in_float64_whatever_the_caller_uses():
    fit = je.fit(simulated_survey(MIXED, AGES, 2), "MP/1")
    plain = je.goodness_of_fit(fit, replicates=20)
    with jax.enable_x64(True):
        exact = je.goodness_of_fit(fit, replicates=20)
    assert plain.classes["all"].chi_square.observed == exact.classes["all"].chi_square.observed
    assert (plain.p_value, plain.failed) == (exact.p_value, 0)


@pytest.mark.slow
def test_goodness_of_fit_rejects_the_wrong_model_only(fitted):
    wrong, right = (
        je.goodness_of_fit(fitted("sheep", name), replicates=99) for name in ("P/ztP", "MP/ztnb")
    )
    assert wrong.p_value == 0.01
    assert "is rejected" in str(wrong)
    assert (right.p_value > 0.05, right.failed) == (True, 0)


@pytest.mark.slow
def test_strata_and_statistics_match_a_direct_count(fitted):
    fit = fitted("dogs", "PT")
    checks = je.goodness_of_fit(fit, replicates=40, age_classes=[2]).classes["(0, 2]"]
    young = fit.survey.age <= 2
    ages, hosts = np.unique(fit.survey.age[young], return_counts=True)
    law = hosts @ np.exp(fit.model.log_prob(np.arange(checks.strata[-1]), ages[:, None]))
    expected = np.add.reduceat(np.append(law, young.sum() - law.sum()), checks.strata.astype(int))
    observed = np.histogram(fit.survey.count[young], [*checks.strata, np.inf])[0]
    assert expected.min() >= 10
    assert checks.chi_square.observed == pytest.approx(
        np.sum((observed - expected) ** 2 / expected), rel=1e-5
    )
    assert checks.absolute_error.observed == pytest.approx(
        np.abs(observed - expected).sum() / young.sum(), rel=1e-5
    )
    assert checks.prevalence.predicted.estimate == pytest.approx(
        1 - expected[0] / young.sum(), abs=0.015
    )


@pytest.mark.slow
def test_goodness_of_fit_keeps_censored_ranges_whole():
    counts = simulated_survey(MIXED, AGES, 2).count
    banded = (counts >= 3) & (counts <= 5)
    lower, upper = (
        np.where(banded, 3, np.minimum(counts, 6)),
        np.where(banded, 5, np.where(counts > 5, np.inf, counts)),
    )
    result = je.goodness_of_fit(
        je.fit(je.Survey(age=AGES, count=lower, count_upper=upper), "MP/1"), replicates=60
    )
    assert {start for checks in result.classes.values() for start in checks.strata} == {
        0,
        1,
        2,
        3,
        6,
    }
    assert result.p_value > 0.05


def test_residuals_stay_with_their_rows():
    counts = simulated_survey(MIXED, AGES, 3).count.copy()
    counts[7] = np.nan
    fit = je.fit(je.Survey(age=AGES, count=counts), "MP/1")
    values, kept = je.residuals(fit).values, np.arange(AGES.size) != 7
    law = stats.nbinom(fit.model.rate_shape, 1 / (1 + fit.model.rate_scale * AGES[kept]))
    quantiles = stats.norm.cdf(values[kept])
    assert np.isnan(values[7])
    assert (
        (law.cdf(counts[kept] - 1) - 1e-7 < quantiles) & (quantiles < law.cdf(counts[kept]) + 1e-7)
    ).all()
    assert stats.kstest(values[kept], "norm").pvalue > 0.01


def two_groups(first, second, ages):
    parts = simulated_survey(first, ages, 4), simulated_survey(second, ages, 5)
    count = np.concatenate([part.count for part in parts])
    return je.Survey(
        age=np.tile(ages, 2), count=count, group=np.repeat(["north", "south"], len(ages))
    ), parts


@pytest.mark.slow
def test_groups_separate_shared_and_tested():
    survey, parts = two_groups(MIXED, MIXED.replace(rate_scale=3.0), AGES)
    separate, pooled = je.fit(survey, "MP/1", by_group=True), je.fit(survey, "MP/1")
    alone = [je.fit(part, "MP/1") for part in parts]
    assert separate.log_likelihood == pytest.approx(
        sum(fit.log_likelihood for fit in alone), abs=1e-5
    )
    assert separate.model.member("south").parameters == pytest.approx(alone[1].parameters, rel=1e-3)

    shared = je.fit(survey, "MP/1", by_group=True, shared=["rate_scale"])
    assert list(shared.parameters) == ["rate_shape[north]", "rate_shape[south]", "rate_scale"]

    def cost(x):
        shapes = np.repeat(x[:2], AGES.size)
        return -stats.nbinom(shapes, 1 / (1 + x[2] * survey.age)).logpmf(survey.count).sum()

    assert shared.log_likelihood == pytest.approx(
        -optimize.minimize(cost, [1, 1, 2], bounds=[(0.1, 9)] * 3).fun, abs=1e-3
    )
    test = je.likelihood_ratio_test(pooled, separate, replicates=39)
    assert (test.degrees_of_freedom, test.p_value < 1e-4, test.monte_carlo_p_value) == (
        2,
        True,
        0.025,
    )
    assert test.simulated.mean() == pytest.approx(2, abs=1)
    assert je.bootstrap(shared, replicates=50).status_counts["converged"] == 50


def test_groups_with_kinks_in_two_coordinates():
    model = je.model("delayed", rate=0.9, loss=0.2, delay=0.7)
    survey, parts = two_groups(model, model.replace(delay=1.6), AGES)
    total = sum(je.fit(part, "delayed").log_likelihood for part in parts)
    assert je.fit(survey, "delayed", by_group=True).log_likelihood == pytest.approx(total, abs=1e-4)


def test_the_published_scheme_fits_and_is_ranked_apart(fitted):
    comparison = je.compare(
        fitted("dogs", "PT").survey, ["PT", je.published_scheme(je.model("PT", **DOGS))]
    )
    exact, published = comparison
    assert (exact.name, published.status) == ("PT", "converged")
    # A Nelder–Mead search of the same scheme, written separately in SciPy, reaches −1251.64.
    assert published.log_likelihood > -1251.66
    assert "Models by the published scheme" in str(comparison)
    with pytest.raises(je.InputError, match="not a special case"):
        je.likelihood_ratio_test(exact, published)
