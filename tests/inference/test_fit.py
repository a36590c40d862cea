import jax
import numpy as np
import pytest
from scipy import integrate, stats

import jaxecho as je
from jaxecho.inference.refits.refitter import Refitter
from jaxecho.inference.search import problem
from tests.support import DOGS, SHEEP, reference, resamples, simulated_survey

CASES = [(file, case) for file, cases in reference("fits").items() for case in cases]
VERDICTS = {
    ("schistosoma_children.csv", "MP/ztP"): ("boundary", "has become MP/1"),
    ("schistosoma_children.csv", "MP/ztnb"): ("boundary", "has become MP/1"),
    ("schistosoma_children.csv", "P/ztnb"): ("boundary", "logarithmic"),
    ("coyotes.csv", "CS"): ("unidentified", "only rate × duration is identified"),
    ("hepatitis_a.csv", "reversible"): ("boundary", "loss has gone to 0"),
}


@pytest.mark.parametrize(
    ("file", "case"), CASES, ids=[f"{file}-{case['model']}" for file, case in CASES]
)
def test_reference_maxima_are_reached(file, case, fitted, outside_data):
    if file.startswith("synthetic"):
        fit = fitted(file.removeprefix("synthetic_").removesuffix(".csv"), case["model"])
    else:
        fit = je.fit(je.read_survey(outside_data(file)), case["model"])
    assert fit.log_likelihood == pytest.approx(case["log_likelihood"], abs=0.002)
    assert fit.status != "failed"
    if fit.status == "converged" and "parameters" in case:
        assert fit.parameters == pytest.approx(case["parameters"], rel=0.02)
    if expected := VERDICTS.get((file, case["model"])):
        assert fit.status == expected[0]
        assert expected[1] in fit.reason
        assert fit.remedy


@pytest.mark.parametrize(("example", "name"), [("sheep", "MP/ztnb"), ("dogs", "PT")])
def test_likelihood_and_errors_are_those_of_log_prob(example, name, fitted):
    fit = fitted(example, name)
    x = np.array(list(fit.parameters.values()))

    def total(x):
        model = fit.model.replace(**dict(zip(fit.parameters, x, strict=True)))
        return np.asarray(model.log_prob(fit.survey.count, fit.survey.age)).sum()

    assert total(x) == pytest.approx(fit.log_likelihood, abs=1e-5)
    moves = 5e-4 * np.diag(x)
    hessian = [
        [total(x + a + b) - total(x + a - b) - total(x - a + b) + total(x - a - b) for a in moves]
        for b in moves
    ]
    errors = np.sqrt(np.diag(np.linalg.inv(-np.array(hessian)))) * 1e-3 * x
    assert [fit.estimates[key].standard_error for key in fit.parameters] == pytest.approx(
        errors, rel=0.01
    )


def test_fixed_parameters_stay_out_of_the_search(fitted):
    survey = fitted("sheep", "P/1").survey
    fit = je.fit(survey, "MP/1", fixed={"rate_scale": 2.0})
    shapes = fit.parameters["rate_shape"] * np.array([0.99, 1, 1.01])
    totals = [
        stats.nbinom(shape, 1 / (1 + 2 * survey.age)).logpmf(survey.count).sum() for shape in shapes
    ]
    assert (fit.parameters["rate_scale"], fit.free_parameters, np.argmax(totals)) == (2.0, 1, 1)
    assert fit.log_likelihood == pytest.approx(totals[1])
    assert "fixed" in str(fit)
    assert je.fit(survey, "MP/1", fixed=fit.parameters).log_likelihood == pytest.approx(totals[1])


@pytest.mark.parametrize("factor", [1e-3, 1e3])
@pytest.mark.parametrize(("example", "name"), [("sheep", "MP/ztnb"), ("dogs", "PT")])
def test_starting_values_far_off_do_no_harm(example, name, factor, fitted):
    good = fitted(example, name)
    fit = je.fit(
        good.survey, name, start={key: factor * value for key, value in good.parameters.items()}
    )
    assert (fit.status, fit.log_likelihood) == (
        "converged",
        pytest.approx(good.log_likelihood, abs=1e-4),
    )


@pytest.mark.parametrize(
    ("age", "count", "name", "status", "words"),
    [
        ([1, 2, 3], [0, 0, 0], "MP/ztnb", "boundary", "No host is infected"),
        ([0, 0], [0, 0], "PT", "boundary", "No host is infected"),
        ([2], [3], "MP/ztnb", "unidentified", "fewer hosts than parameters"),
        ([1] * 40, [1, 2] * 20, "MP/1", "boundary", "has become P/1"),
        ([1, 2, 3] * 10, [0] * 28 + [3, 11], "MP/ztnb", "boundary", "has become P/zt"),
        ([2] * 40, [0, 1] * 20, "reversible", "unidentified", "only 1 independent share"),
        ([1, 2], [1, 200_000], "MP/ztnb", "skipped", "limit of 100,000"),
        ([1, 2], [1, 2e7], "PT", "skipped", "limit of 10,000,000"),
    ],
)
def test_awkward_surveys_get_a_verdict(age, count, name, status, words):
    fit = je.fit(je.Survey(age=age, count=count), name)
    assert (fit.status, words in fit.reason, bool(fit.remedy)) == (status, True, True)
    assert "nan" not in str(fit) + fit._repr_html_()
    assert str(fit).splitlines()[1][:30] in fit.reason + fit.remedy


def test_hosts_of_one_age_cannot_give_a_duration():
    model = je.model("CS", rate=0.5, log_mean=4, log_sd=2.5, duration=0.7)
    fit = je.fit(simulated_survey(model, [2.0] * 300, 0), "CS")
    assert fit.status == "unidentified"
    assert "rate × duration" in fit.reason
    assert np.isnan(fit.estimates["rate"].lower)
    assert fit.estimates["log_mean"].lower < 4 < fit.estimates["log_mean"].upper


def test_a_boundary_has_no_symmetric_interval():
    fit = je.fit(je.Survey(age=[1] * 40, count=[1, 2] * 20), "MP/1")
    assert np.isnan(
        [fit.estimates["rate_shape"].upper, fit.estimates["rate_scale"].standard_error]
    ).all()
    assert fit.log_likelihood == pytest.approx(
        20 * stats.poisson(1.5).logpmf([1, 2]).sum(), abs=1e-7
    )
    assert "∞" in str(fit)


def test_a_search_that_runs_out_says_that_it_failed(fitted, monkeypatch):
    survey = fitted("sheep", "P/1").survey
    monkeypatch.setattr(problem, "MOST_EVALUATIONS", 1)
    fit = je.fit(survey, "MP/1")
    assert (fit.status, "gradient" in fit.reason) == ("failed", True)
    assert "estimate" not in str(fit)
    with pytest.raises(je.InputError, match="no estimates"):
        je.bootstrap(fit)


def test_newborns_add_nothing():
    fits = [je.fit(je.Survey(age=[0] * n + [1, 2], count=[0] * n + [1, 5]), "P/1") for n in (0, 3)]
    assert fits[0].log_likelihood == fits[1].log_likelihood


def test_a_second_survey_of_similar_size_compiles_nothing(fitted, compilations):
    first = fitted("sheep", "MP/ztnb")
    second = simulated_survey(je.model("MP/ztnb", **SHEEP), first.survey.age[:2200], 5)
    je.bootstrap(first, replicates=200)
    finer = Refitter(first)  # as for a resample that the quickest scheme cannot score
    finer.level = finer.fitted_level
    with jax.enable_x64(True):
        finer.reweighted(*resamples(first, 1))
    compilations.clear()
    je.bootstrap(je.fit(second, "MP/ztnb"), replicates=300)
    assert compilations == []


@pytest.mark.parametrize(
    ("name", "values"), [("MP/1", {"rate_shape": 0.9, "rate_scale": 0.7}), ("PT", DOGS)]
)
@pytest.mark.slow
def test_ages_that_all_differ(name, values):
    truth = je.model(name, **values)
    survey = simulated_survey(truth, np.random.default_rng(0).uniform(0.1, 6, 4200), 1)
    fit = je.fit(survey, name)
    assert fit.status == "converged"
    assert np.asarray(fit.model.log_prob(survey.count, survey.age)).sum() == pytest.approx(
        fit.log_likelihood, abs=1e-3
    )
    assert all(
        abs(fit.parameters[key] - value) < 4 * fit.estimates[key].standard_error
        for key, value in values.items()
    )


def test_the_fertility_table():
    survey = je.read_survey("example:fertility", positive="fertile", tested="cysts")
    assert list(je.fit(survey, "fertility").parameters.values()) == pytest.approx(
        [0.12251, 0.07635, 1.39573], abs=1e-5
    )
    assert je.fit(je.read_survey("example:fertility"), "fertility").status == "skipped"


def test_protoscoleces_give_back_their_lognormal():
    counts = np.ceil(np.random.default_rng(0).lognormal(7.444, 2.01, 178))
    fit = je.fit(je.Survey(age=3, count=counts), "protoscoleces")
    assert list(fit.parameters.values()) == pytest.approx(
        [np.log(counts).mean(), np.log(counts).std()], abs=0.02
    )


@pytest.mark.parametrize(
    ("name", "values"), [("MP/ztnb", SHEEP), ("PT", DOGS | {"log_sd": 1.0, "log_mean": 1.0})]
)
@pytest.mark.slow
def test_bands_and_ranges_are_summed_over(name, values):
    model = je.model(name, **values)

    def scored(**host):
        return je.fit(je.Survey(**host), name, fixed=values).log_likelihood

    law = np.asarray(model.log_prob(np.arange(4096), 2.0))
    for low, high in [(11, 30), (3, 900), (11, np.inf), (400, np.inf)]:
        exact = np.logaddexp.reduce(law[low : int(min(high + 1, 4096))])
        assert scored(age=[2], count=[low], count_upper=[high]) == pytest.approx(exact, abs=2e-4)
    ages = np.linspace(0, 2, 513)
    exact = np.log(integrate.simpson(np.exp(model.log_prob(4, ages)), x=ages) / 2)
    assert scored(age=[0], age_upper=[2], count=[4]) == pytest.approx(exact, abs=1e-5)


def test_a_censored_count_far_in_the_tail_stays_finite():
    survey = je.Survey(age=[1], count=[5000], count_upper=[np.inf])
    exact = np.logaddexp.reduce(stats.poisson(2).logpmf(np.arange(5000, 5100)))
    assert je.fit(survey, "P/1", fixed={"rate": 2}).log_likelihood == pytest.approx(exact)


def test_a_model_defined_outside_the_package_can_be_fitted():
    class Geometric(je.Model):
        scale: float = je.parameter()
        name = "geometric"

        def log_prob_of_hosts(self, count, age):
            return count * jax.numpy.log(self.scale * age) - (count + 1) * jax.numpy.log1p(
                self.scale * age
            )

        def sample_hosts(self, key, age):
            return jax.random.geometric(key, 1 / (1 + self.scale * age)) - 1.0

    fit = je.fit(je.Survey(age=2, count=[0, 1, 5, 2]), Geometric())
    assert fit.parameters == pytest.approx({"scale": 1.0}, abs=1e-3)
