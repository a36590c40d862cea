"""The posterior as pure functions, with terms and samplers of the user's own."""

import dataclasses

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy import integrate, special, stats

import jaxecho as je
from jaxecho.calibration.result import changes_since
from tests.support import flat

RECORDS = {
    "year": [0, 0, 1],
    "host": ["dog", "sheep", "dog"],
    "age": [None, 3, None],
    "positive": [30, 45, 28],
    "tested": [100, 100, 100],
}
STUDY = {
    "surveys": {"records": RECORDS},
    "analysis": {"default_priors": False, "fit_until": 0, "replicates": 8},
    "dogs": {"count": 200, "model": "CS", "duration": "lognormal(-0.3, 0.4)"},
    "sheep": {"count": 2000, "slaughter_ages": [3]},
    "priors": {"survey_sd": 0.2},
    "run": {"years": 2, "step": 0.05},
}
SCORES = np.array([0.1, -0.4, 0.3])


@pytest.fixture(scope="module")
def posterior():
    return je.records_posterior(STUDY)


def log_probability(positive, share):
    def integrand(effect):
        chance = special.expit(special.logit(share) + 0.2 * effect)
        return stats.binom.pmf(positive, 100, chance) * stats.norm.pdf(effect)

    return np.log(integrate.quad(integrand, -10, 10, epsabs=0)[0])


def test_the_values_are_the_priors_quantiles(posterior):
    assert posterior.names == ("dog_prevalence", "infection_pressure", "dogs.duration")
    values = posterior.values(SCORES)
    known = stats.beta(1, 2).ppf(special.ndtr(0.1)), np.exp(-0.7 - 0.6), np.exp(-0.3 + 0.12)
    assert [float(values[name]) for name in posterior.names] == pytest.approx(known, rel=1e-6)
    with pytest.raises(je.InputError, match="must be 3 numbers"):
        posterior.values(np.zeros((5, 3)))


def test_a_study_without_records_has_no_posterior():
    with pytest.raises(je.InputError, match="log_likelihood"):
        je.records_posterior("example:district")


@pytest.mark.slow
def test_the_density_is_the_prior_times_each_fitted_record(posterior):
    values, scenario = posterior.values(SCORES), posterior.scenario(SCORES)
    dogs, shape = float(values["dog_prevalence"]), float(scenario.sheep.contact_shape)
    sheep = 1 - (1 + 3 * float(values["infection_pressure"]) / shape) ** -shape
    known = [log_probability(30, dogs), log_probability(45, sheep)]
    assert np.asarray(posterior.pointwise(SCORES)) == pytest.approx(known, abs=0.05)
    total = np.sum(np.asarray(posterior.pointwise(SCORES))) - SCORES @ SCORES / 2
    assert float(posterior.log_density(SCORES)) == pytest.approx(total, rel=1e-12)
    assert float(je.equilibrium(scenario).dog_prevalence) == pytest.approx(dogs, rel=1e-6)
    with pytest.raises(RuntimeError, match="float32"):
        jax.grad(posterior.log_density)(SCORES)
    # The longest infections of the prior must not outgrow the solver's history.
    course = je.time_course(posterior.scenario(np.array([0.1, -0.4, 4.0])))
    assert np.isfinite(course.dog_prevalence).all()


def near(centre):
    def outside_estimate(values, scenario):
        return -(((jnp.log(values["dogs.duration"]) - centre) / 0.1) ** 2) / 2

    return outside_estimate


@pytest.fixture(scope="module")
def informed(posterior):
    return posterior.with_term(near(0.2))


@pytest.fixture(scope="module")
def informed_fit(informed):
    return informed.fit(seed=1)


@pytest.mark.slow
def test_a_term_moves_the_fit_as_conjugacy_says(informed_fit):
    """The records say nothing of the duration, so its posterior is the product of two normals."""
    precision = 1 / 0.4**2 + 1 / 0.1**2
    durations = np.log(informed_fit.posterior["dogs.duration"])
    assert informed_fit.status == "converged"
    assert durations.mean() == pytest.approx((-0.3 / 0.16 + 0.2 / 0.01) / precision, abs=0.012)
    assert durations.std() == pytest.approx(precision**-0.5, rel=0.1)


@pytest.mark.slow
def test_a_fit_with_a_term_serves_only_the_same_term(posterior, informed, informed_fit, tmp_path):
    je.save(informed_fit, tmp_path / "fit.json")
    loaded = je.load(tmp_path / "fit.json")
    assert "'outside_estimate' was added" in loaded._description.assumptions[-1]
    changes = [
        changes_since(loaded, other._specification.description)
        for other in (posterior.with_term(near(0.2)), posterior.with_term(near(0.3)), posterior)
    ]
    assert changes == [[], ["the added terms"], ["the added terms"]]
    study = je.run_study(informed, earlier=loaded)
    assert study.calibration.estimates == informed_fit.estimates
    assert "outside_estimate" in flat(study)


@pytest.mark.slow
def test_a_term_that_is_not_finite_is_refused(posterior):
    with pytest.raises(je.InputError, match="'unnamed' is nan"):
        posterior.with_term(lambda values, _: jnp.log(-values["dog_prevalence"]))


@pytest.mark.slow
def test_draws_of_another_sampler_are_judged(informed, informed_fit):
    by_chain = informed_fit._sample.scores.reshape(-1, 8, 3).swapaxes(0, 1)
    again = informed.fit(scores=by_chain, seed=1)
    assert again.estimates == informed_fit.estimates
    assert "not known whether any step diverged" in again.reason
    apart = informed.fit(scores=by_chain[:2] + np.array([0.0, 0.5])[:, None, None])
    assert (apart.status, "2 chains of another sampler" in apart.reason) == ("failed", True)
    assert informed.fit(scores=by_chain, diverging=by_chain[..., 0] > 0).status == "failed"
    for wrong in (by_chain[0], by_chain[:1], by_chain[:, :3], by_chain * np.nan):
        with pytest.raises(je.InputError):
            informed.fit(scores=wrong)


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:.*Pareto")
def test_arviz_gets_the_chains_the_divergences_and_the_records(informed, informed_fit):
    arviz = pytest.importorskip("arviz")
    sample = informed_fit._sample
    marked = dataclasses.replace(sample, diverging=np.arange(len(sample.scores)) == 8 * 5 + 2)
    data = je.to_arviz(dataclasses.replace(informed_fit, _sample=marked))
    assert np.argwhere(data.sample_stats["diverging"].values).tolist() == [[2, 5]]
    scores = sample.scores[8 * 5 + 2]
    value = float(informed.values(scores)["dog_prevalence"])
    assert data.posterior["dog_prevalence"].values[2, 5] == pytest.approx(value)
    pointwise = np.asarray(informed.pointwise(scores))
    assert data.log_likelihood["positive"].values[2, 5] == pytest.approx(pointwise)
    assert data.observed_data["positive"].values.tolist() == [30, 45]
    assert float(arviz.rhat(data)["dog_prevalence"]) == pytest.approx(sample.r_hat[0], abs=0.005)
    assert arviz.loo(data, pointwise=True).pareto_k.size == 2
