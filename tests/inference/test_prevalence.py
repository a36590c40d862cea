"""Infected or not: grouped rows, imperfect tests, priors, noisy ages and compartments."""

import jax
import numpy as np
import pytest
from scipy import optimize, stats

import jaxecho as je
from experiments.simex_coverage import covered
from tests.support import ROOT, flat, simulated_survey

AGES = np.tile([0.5, 1, 2, 3, 5, 8], 200)
REVERSIBLE = je.model("reversible", rate=0.6, loss=0.4)


def hui_walter(**options):
    return je.read_survey(
        ROOT / "tests/reference/hui_walter.csv",
        positive=["mantoux", "tine"],
        frequency="n",
        **options,
    )


def test_grouped_individual_and_counted_forms_give_one_fit():
    survey = simulated_survey(REVERSIBLE, AGES, 0)
    ages = np.unique(AGES)
    rows = {
        "age": ages,
        "positive": [survey.count[a == AGES].sum() for a in ages],
        "tested": [200] * 6,
    }
    forms = [
        je.read_survey(rows),
        je.read_survey({"age": AGES, "result": np.where(survey.count, "pos", "neg")}),
        je.Survey(age=AGES, count=7 * survey.count),
    ]
    heights = [je.fit(form, "reversible").log_likelihood for form in forms]
    assert heights == pytest.approx([heights[0]] * 3, abs=1e-9)


def test_a_two_part_model_is_the_sum_of_its_parts(fitted):
    fit = fitted("dogs", "reversible+ztnb")
    counts = fit.survey.count[fit.survey.count > 0]

    def cost(x):
        law = stats.nbinom(np.exp(x[0]), 1 / (1 + np.exp(x[1])))
        return -np.sum(law.logpmf(counts) - law.logsf(0))

    burden = optimize.minimize(cost, [-2.0, 9.0], method="Nelder-Mead").fun
    assert fit.log_likelihood == pytest.approx(
        fitted("dogs", "reversible").log_likelihood - burden, abs=1e-3
    )


def test_known_accuracy_gives_the_rogan_gladen_estimate():
    survey = je.Survey(tests={"elisa": [1] * 30 + [0] * 70})
    fit = je.fit(survey, "constant", fixed={"sensitivity": 0.8, "specificity": 0.9})
    assert fit.parameters["infected_share"] == pytest.approx((0.3 - 0.1) / 0.7, abs=1e-6)
    with pytest.raises(je.InputError, match="more than 1"):
        je.fit(survey, "constant", fixed={"sensitivity": 0.3, "specificity": 0.6})


def test_hui_and_walter_and_never_their_mirror_image():
    expected = [0.02684, 0.71679, 1 - 0.03388, 1 - 0.00668, 1 - 0.03117, 1 - 0.01586]
    mirror = {
        f"{kind}.{test}": 0.02
        for kind in ("sensitivity", "specificity")
        for test in ("mantoux", "tine")
    }
    for start in ({}, mirror | {"infected_share[1]": 0.97, "infected_share[2]": 0.28}):
        fit = je.fit(hui_walter(group="population"), "constant", by_group=True, start=start)
        assert fit.status == "converged"
        assert list(fit.parameters.values()) == pytest.approx(expected, abs=1e-5)


def test_two_tests_in_one_population_need_accuracies_fixed():
    assert je.fit(hui_walter(), "constant").status == "unidentified"
    known = {"specificity.mantoux": 1, "specificity.tine": 1}
    fit = je.fit(hui_walter(), "constant", fixed=known)
    assert fit.status == "converged"
    assert fit.parameters["sensitivity.mantoux"] == pytest.approx(901 / 947, abs=1e-5)


def test_three_tests_by_age_from_the_command_line(run, outside_data):
    tests = [word for name in ("purge_eg", "pcr_eg", "elisa") for word in ("--positive", name)]
    options = "--model", "reversible", "--specificity", "purge_eg=1", "--bootstrap", 20
    printed = run("fit", outside_data("dog_tests.csv"), *tests, *options).out
    assert "reversible with 3 imperfect tests: " in printed
    assert "sensitivity.elisa" in printed


def test_a_prior_gives_the_posterior_mode():
    survey = je.Survey(age=2, count=[0, 1, 5, 2])
    fit = je.fit(survey, "P/1", priors={"rate": "gamma(3, 0.5)"})
    assert fit.parameters["rate"] == pytest.approx((8 + 3 - 1) / (8 + 2), rel=1e-6)
    assert fit.log_posterior - fit.log_likelihood == pytest.approx(
        stats.gamma(3, scale=0.5).logpdf(1)
    )
    assert "posterior mode" in flat(fit)
    with pytest.raises(je.InputError, match="suits only a probability"):
        je.fit(survey, "P/1", priors={"rate": "beta(2, 2)"})


def test_a_prior_tells_rate_from_loss_at_one_age():
    survey = je.Survey(age=6, count=[0, 1] * 100)
    fit = je.fit(survey, "reversible", priors={"loss": "lognormal(0.4, 0.1)"})
    assert fit.status == "converged"
    assert list(fit.parameters.values()) == pytest.approx([np.exp(0.39)] * 2, rel=1e-3)


def test_simex_removes_most_of_the_bias_from_noisy_ages():
    rng = np.random.default_rng(0)
    ages = rng.uniform(0.5, 8, 100_000)
    counts = rng.random(ages.size) < 1 - np.exp(-0.5 * ages)
    recorded = np.ceil(10 * ages * rng.lognormal(0, 0.7, ages.size)) / 10 - 0.05
    fit = je.fit(je.Survey(age=recorded, count=counts), "permanent")
    corrected = je.simex(fit, age_error=0.7, replicates=4).estimates["rate"]
    assert abs(corrected.estimate - 0.5) < 0.4 * abs(fit.parameters["rate"] - 0.5)
    assert fit.estimates["rate"].upper < 0.5
    assert corrected.standard_error > fit.estimates["rate"].standard_error


@pytest.mark.slow
def test_simex_intervals_cover_where_the_error_is_moderate():
    recorded, corrected = np.mean([covered(20_000, 0.45, seed) for seed in range(30)], axis=0)
    assert recorded < 0.5 and corrected > 0.8


def test_two_compartments_are_the_reversible_model():
    flows = [{"from": "S", "to": "I", "rate": "rate"}, {"from": "I", "to": "S", "rate": "loss"}]
    model = je.read_compartments(
        {"tests": ["pcr"], "states": {"S": [], "I": ["pcr"]}, "flow": flows}
    )
    computed = model.replace(**REVERSIBLE.parameters).prevalence(AGES[:6])
    np.testing.assert_allclose(computed, REVERSIBLE.prevalence(AGES[:6]), atol=1e-12)


def test_five_compartments_give_back_their_rates():
    model = je.read_compartments("example:maternal_antibodies")
    ages = np.tile([0.1, 0.25, 0.5, 0.75, 1, 1.5, 2, 3, 5, 8, 12], 4000)
    patterns = np.asarray(model.sample(jax.random.key(0), ages))
    survey = je.Survey(age=ages, tests={"pcr": patterns // 2, "ifat": patterns % 2})
    fit = je.fit(survey, model.replace(**dict.fromkeys(model.parameters, 1.0)))
    assert fit.status == "converged"
    for name, value in model.parameters.items():
        assert abs(fit.parameters[name] - value) < 3 * fit.estimates[name].standard_error < value
