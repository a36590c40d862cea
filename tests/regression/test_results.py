"""What is made of a regression: tests, predictions, checks, refits, files and the command."""

import json
import pickle

import numpy as np
import pytest
from scipy import integrate, stats

import jaxecho as je
from jaxecho.inference.refits.simulated_surveys import simulator_for
from jaxecho.replicates.streams import Streams
from tests.support import ROOT

PLAIN = "MP/1", "rate_scale ~ sex + dogs"
FLOCKED = "MP/1", "rate_scale ~ sex + dogs + (1 | flock)"


def test_each_term_is_tested_as_if_it_were_dropped(regression):
    fit = regression("MP/1", "rate_scale ~ sex * dogs")
    height = {
        right: regression("MP/1", f"rate_scale ~ {right}").log_likelihood
        for right in ("sex", "dogs", "sex + dogs", "sex * dogs")
    }
    pairs = ("dogs", "sex + dogs"), ("sex", "sex + dogs"), ("sex + dogs", "sex * dogs")
    assert [own.statistic for own in je.risk_factors(fit).tests] == pytest.approx(
        [2 * (height[larger] - height[smaller]) for smaller, larger in pairs], abs=1e-4
    )


def test_the_spread_between_flocks_is_tested_at_its_boundary(regression):
    test = je.likelihood_ratio_test(regression(*PLAIN), regression(*FLOCKED))
    assert test.statistic == pytest.approx(2 * (2599.0547 - 2553.7312), abs=1e-3)
    assert test.p_value == pytest.approx(stats.chi2.sf(test.statistic, 1) / 2, abs=0)
    assert je.risk_factors(test.larger).tests[-1].p_value == pytest.approx(test.p_value, 1e-3, 0)


def test_nesting_follows_the_columns_and_not_their_names(regression):
    line, levels = (regression("MP/1", f"rate_scale ~ {x}") for x in ("dogs", "factor(dogs)"))
    assert je.likelihood_ratio_test(line, levels).degrees_of_freedom == levels.free_parameters - 3
    plain = je.fit(je.read_survey("example:flocks"), "P/1")
    assert je.likelihood_ratio_test(plain, line).reference == "½χ²(1) + ½χ²(2)"
    with pytest.raises(je.InputError, match="not a special case"):
        je.likelihood_ratio_test(regression("MP/1", "rate_scale ~ sex"), levels)


def test_another_reference_turns_the_ratio_over(regression):
    fit = regression(*PLAIN)
    other = je.fit(fit.survey, "MP/1", formulas=PLAIN[1], reference={"sex": "male"})
    first, second = (je.risk_factors(own).effects[:2] for own in (fit, other))
    assert [(own.label, own.is_reference) for own in second] == [
        ("sex[male]", True),
        ("sex[female]", False),
    ]
    assert second[1].estimate.lower == pytest.approx(1 / first[1].estimate.upper, 1e-4)


def _law(values, male, dogs, age, z):
    shift = values["rate_scale:sex[male]"] * male + values["rate_scale:dogs"] * (dogs - 2)
    scale = values["rate_scale"] * np.exp(shift + values["flock_sd"] * z) * age
    return stats.nbinom(values["rate_shape"], 1 / (1 + scale))


def test_a_flocks_effect_is_its_posterior_mean(regression, sheep):
    fit, hosts, z = regression(*FLOCKED), sheep[sheep.flock == "F7"], np.linspace(-6, 6, 601)
    given = (own.to_numpy() for own in (hosts.sex == "male", hosts.dogs, hosts.age))
    density = _law(fit.parameters, *given, z[:, None]).pmf(hosts.cysts).prod(1) * stats.norm.pdf(z)
    expected = np.exp(fit.parameters["flock_sd"] * np.average(z, weights=density))
    assert je.risk_factors(fit).flocks["F7"].estimate == pytest.approx(expected, 1e-5)


def test_predictions_average_over_flocks(regression):
    fit = regression(*FLOCKED)
    prediction = je.predict(fit, {"sex": "male", "dogs": [0, 9], "age": 2})

    def averaged(what):
        return integrate.quad(
            lambda z: what(_law(fit.parameters, 1, 0, 2, z)) * stats.norm.pdf(z), -9, 9
        )[0]

    first = prediction.estimates[0]
    assert first["prevalence"].estimate == pytest.approx(averaged(lambda law: law.sf(0)), 1e-6)
    assert first["mean_count"].estimate == pytest.approx(averaged(lambda law: law.mean()), 1e-6)
    assert prediction.models[0].rate_scale == first["rate_scale"].estimate
    assert prediction.notes[0].startswith("The survey's dogs runs only from 0")
    moved = je.fit(fit.survey, "MP/1", formulas=FLOCKED[1], reference={"sex": "male", "dogs": 0})
    assert first["rate_scale"].upper == pytest.approx(moved.estimates["rate_scale"].upper, 1e-3)


def test_simulated_surveys_follow_the_fit(regression, sheep, x64):
    fit = regression(*FLOCKED)
    counts = simulator_for(fit).draw(Streams(1, "test", range(400)))[:, 0]
    z, weights = np.polynomial.hermite_e.hermegauss(30)
    given = (own.to_numpy() for own in (sheep.sex == "male", sheep.dogs, sheep.age))
    infected = _law(fit.parameters, *given, z[:, None]).sf(0)
    weights /= weights.sum()
    mean, own = weights @ infected, np.sum(weights @ (infected * (1 - infected)))
    by_flock = infected @ (sheep.flock.to_numpy()[:, None] == np.array(sheep.flock.unique()))
    spread = np.sqrt(own + np.sum(weights @ by_flock**2 - (weights @ by_flock) ** 2))
    totals = np.sum(counts > 0, axis=1)
    assert totals.mean() == pytest.approx(mean.sum(), abs=4 * spread / 20)
    assert totals.std() == pytest.approx(spread, rel=0.12)


@pytest.mark.slow
@pytest.mark.parametrize("method", ["cluster", "simulate"])
def test_the_bootstrap_keeps_flocks_whole(regression, method, optimised):
    fit = regression(*FLOCKED)
    bootstrap = je.bootstrap(fit, replicates=200, seed=1, method=method)
    assert bootstrap.status_counts["failed"] == 0
    for name in ("rate_scale:dogs", "rate_scale:sex[male]"):
        error = fit.estimates[name].standard_error
        assert bootstrap.estimates[name].standard_error == pytest.approx(error, rel=0.25)
    ours, wald = (je.predict(own).estimates[0]["prevalence"] for own in (bootstrap, fit))
    assert (ours.lower, ours.upper) == pytest.approx((wald.lower, wald.upper), abs=0.02)
    with pytest.raises(je.InputError, match="cannot be resampled singly"):
        je.bootstrap(fit, method="resample")


@pytest.mark.slow
def test_a_resample_that_lacks_a_level_has_no_draw_for_it(sheep):
    table = sheep.assign(breed=np.where(sheep.index == 0, "rare", "common"))
    fit = je.fit(je.read_survey(table), "P/1", formulas="rate ~ breed + dogs")
    bootstrap = je.bootstrap(fit, replicates=100, seed=2)
    is_lacking = np.isnan(bootstrap.draws["rate:breed[rare]"])
    assert 20 < is_lacking.sum() < 55  # a host is missed by 1/e of resamples
    assert set(bootstrap.statuses[is_lacking]) == {"unidentified"}
    assert np.isfinite(bootstrap.draws["rate:dogs"]).all()


@pytest.mark.slow
def test_the_checks_accept_the_true_model_and_reject_a_wrong_one(regression, optimised):
    right, wrong = regression("MP/ztnb", FLOCKED[1]), regression(*FLOCKED)
    assert stats.kstest(je.residuals(right).values, "norm").pvalue > 0.05
    assert je.goodness_of_fit(wrong, replicates=39).p_value == 1 / 40
    assert je.goodness_of_fit(right, replicates=19).p_value > 0.05


@pytest.mark.slow
def test_a_monte_carlo_test_of_a_term_has_the_chi_square_law(regression, optimised):
    smaller = regression("MP/1", "rate_scale ~ dogs")
    test = je.likelihood_ratio_test(smaller, regression(*PLAIN), replicates=200, seed=3)
    assert test.failed == 0
    assert stats.kstest(test.simulated, stats.chi2(1).cdf).pvalue > 0.01


@pytest.mark.slow
def test_a_profile_of_a_coefficient_ends_where_its_test_rejects(regression):
    fit = regression(*FLOCKED)
    end = je.profile(fit, "rate_scale:dogs").upper
    offset = je.fit(fit.survey, "MP/1", formulas=FLOCKED[1], fixed={"rate_scale:dogs": end})
    assert je.likelihood_ratio_test(offset, fit).p_value == pytest.approx(0.05, abs=1e-4)
    moved = regression("MP/1", f"rate_scale ~ sex + offset({end} * dogs) + (1 | flock)")
    assert moved.log_likelihood == pytest.approx(offset.log_likelihood, abs=1e-4)


def test_a_regression_is_saved_whole(regression, tmp_path):
    fit = regression(*FLOCKED)
    je.save(fit, tmp_path / "fit.json")
    for again in (je.load(tmp_path / "fit.json"), pickle.loads(pickle.dumps(fit))):
        assert repr(again) == repr(fit)
        assert again.survey._digest == fit.survey._digest
        assert repr(je.risk_factors(again)) == repr(je.risk_factors(fit))


def test_an_unpickled_fit_still_scores_in_float64(regression):
    fit = regression("P/1", "rate ~ dogs")
    again = pickle.loads(pickle.dumps(fit))
    assert je.risk_factors(again).tests == je.risk_factors(fit).tests
    layout = again._problem.likelihood(again._maximum().level)
    assert layout.weight.dtype == np.float64


def test_the_stored_sample_opens():
    fit = je.load(ROOT / "tests/storage/samples/1/regression.json")
    again = je.fit(fit.survey, "MP/1", formulas=fit.formulas, reference=fit.reference)
    assert fit.survey.weight is not None and fit.survey.effort is not None
    assert again.parameters == pytest.approx(fit.parameters, rel=1e-3)
    assert again.aic == pytest.approx(fit.aic, abs=0.01)


@pytest.mark.slow
def test_the_command_writes_a_report_with_a_forest_plot(run, tmp_path):
    asked = "--reference sex=male --predict dogs=0|3 --predict age=2 --residuals --out out --json"
    printed = run(
        "fit", "example:flocks", "--model", "MP/1", "--formula", FLOCKED[1], *asked.split()
    )
    (fit,) = json.loads(printed.out)["fits"]
    ratios = {own["label"]: own["estimate"] for own in fit["risk_factors"]["effects"]}
    expected = {"sex[male]": 1, "sex[female]": np.exp(0.5257), "dogs": np.exp(0.4136)}
    assert ratios == pytest.approx(expected, 1e-3)
    assert [own["dogs"] for own in fit["predictions"]] == ["0", "3"]
    assert len(fit["risk_factors"]["flocks"]) == 50
    names = {path.name for path in (tmp_path / "out").glob("*/*")}
    assert names >= {"MP-1-forest.png", "MP-1-flocks.csv", "MP-1-terms.csv", "MP-1-predictions.csv"}
