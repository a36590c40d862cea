"""The parts of the posterior, each against an answer found another way."""

import jax
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import integrate, optimize, special, stats

import jaxecho as je
from jaxecho.calibration import checks
from jaxecho.calibration.hamiltonian import NarrowKernel
from jaxecho.calibration.likelihood import posterior_of
from jaxecho.calibration.priors import read_prior
from jaxecho.calibration.reading import describe_programme
from jaxecho.numerics.logit_normal import log_positives
from jaxecho.settings import Settings
from jaxecho.transmission.scenario.writing import tables_of
from tests.support import differences

_log_positives = jax.jit(log_positives)


@given(st.sampled_from([1, 30, 569, 10**6]), st.floats(0, 1), st.floats(-12, 8), st.floats(0, 1.5))
def test_a_surveys_effect_is_integrated_out(tested, share, centre, sd):
    positive = round(share * tested)

    def log_density(effect):
        logit = centre + sd * effect
        return positive * logit - tested * np.logaddexp(0, logit) + stats.norm.logpdf(effect)

    peak = optimize.minimize_scalar(lambda x: -log_density(x), (-1, 1)).x
    near = peak + np.sinh(np.linspace(-10, 10, 4001)) / 1000
    known = log_density(peak) + np.log(
        integrate.simpson(np.exp(log_density(near) - log_density(peak)), x=near)
    )
    with jax.enable_x64(True):
        log_likelihoods = _log_positives(
            np.array([positive + 0.0]), np.array([tested + 0.0]), special.expit([centre]), sd
        )
    assert float(log_likelihoods[0]) == pytest.approx(known, abs=2e-3, rel=1e-6)


@pytest.mark.parametrize(
    ("text", "law"),
    [
        ("beta(3, 2)", stats.beta(3, 2)),
        ("gamma(2, 0.05)", stats.gamma(2, scale=0.05)),
        ("lognormal(-3, 0.5)", stats.lognorm(0.5, scale=np.exp(-3))),
        ("uniform(0.2, 0.5)", stats.uniform(0.2, 0.3)),
        ("normal(0.9, 0.1)", stats.truncnorm(-9, 1, 0.9, 0.1)),
    ],
)
def test_priors_have_their_quantiles(text, law):
    prior = read_prior("x", text, 0, 1, False)
    for score in (-2.53, 0.01, 1.96):
        assert prior.at(score) == pytest.approx(law.ppf(special.ndtr(score)), rel=1e-3)


def test_the_share_of_an_answer_that_rests_on_each_prior():
    # The records see a + b with a variance of 1, and nothing of c.
    covariance = np.linalg.inv(np.eye(3) + np.outer([1, 1, 0], [1, 1, 0]))
    scores = np.random.default_rng(0).multivariate_normal([0.5, 0.5, 0], covariance, 40_000)
    shares = checks.prior_shares(scores, {"sum": scores[:, :2].sum(1), "c": np.exp(scores[:, 2])})
    assert shares["sum"] == pytest.approx([1 / 6, 1 / 6, 0], abs=0.01)
    assert shares["c"] == pytest.approx([0, 0, 1], abs=0.02)


TABLE = {
    "year": [2000, 2000, 2003, 2003, 2003, 2003, 2003, 2003, 2003, 2003],
    "host": [
        "dog",
        "sheep",
        "dog",
        "stray",
        "owned dogs",
        "dog",
        "sheep",
        "sheep",
        "goat",
        "sheep",
    ],
    "age": ["", "2", "", "", "", "0.5", "1-3", "", "2", "2"],
    "test": ["", "", "", "", "", "", "", "", "", "inspection"],
    "days since dosing": ["", "", "", "", "73", "", "", "", "", ""],
    "positive": [5] * 10,
    "tested": [50] * 10,
    "cysts": ["", 30, "", "", "", "", "", "", "", 20],
}
TABLES = {
    "dogs": {"count": 500},
    "sheep": {"count": 5000},
    "dog_group": [{"name": "owned", "share": 0.8}, {"name": "stray", "share": 0.2, "access": 3}],
    "herd": [{"name": "goats", "count": 1000}],
    "tests": {"inspection": {"sensitivity": 0.9, "specificity": 0.98, "youngest_cyst": "6 months"}},
    "history": [
        {"kind": "dose-dogs", "every": 0.5, "start": 2000, "groups": ["owned"]},
        {"kind": "vaccinate-lambs", "age": 0.25, "start": 2000.5, "lasts": 1, "coverage": 0.6},
        {"kind": "cull-sheep", "age": 4.5, "start": 2000.55},
    ],
    "run": {"step": 0.01, "years": 1},
}


@pytest.fixture(scope="module")
def description():
    return describe_programme(TABLES, je.read_records(TABLE), {}, Settings({}, "", ()))


@pytest.mark.slow
def test_every_kind_of_record_is_what_the_public_mean_field_gives(description, x64):
    posterior = posterior_of(description, {})

    @jax.jit
    def at_the_medians(posterior):
        values, endemic = posterior.state(np.zeros(posterior.model.size))
        expected = posterior.model.expected(values, endemic)
        chance = posterior.distributions(expected, values)[0]["chance"]
        return (values, endemic.scenario.sheep, endemic.scenario.herds[0], expected, chance)

    values, sheep, goats, expected, chance = at_the_medians(posterior)
    derived = [
        {key: getattr(herd, key) for key in ("contact_scale", "carcass_factor")}
        for herd in (sheep, goats)
    ]
    herd = tables_of(description.scenario)["herd"][0] | derived[1]
    scenario = description.scenario.replace(sheep=derived[0], herd=[herd])
    state, course = je.equilibrium(scenario), je.time_course(scenario)
    assert float(state.dog_prevalence) == pytest.approx(float(values["dog_prevalence"]), rel=1e-4)
    assert float(state.contact_rate * state.shedding_prevalence) == pytest.approx(
        float(values["infection_pressure"]), rel=1e-4
    )

    time, now = np.asarray(course.time), np.abs(np.asarray(course.time) - 2003).argmin()

    def since_the_round(series):
        """The mean over the last half year, from its five tenths."""
        return np.polyval(
            np.polyint(np.polyfit(np.arange(1, 6) / 5, series[now - 4 : now + 1], 3)), 1
        )

    def by_age(host, ages):
        return np.asarray(je.prevalence_by_age(scenario, ages, host=host).prevalence)

    known = [
        state.dog_prevalence,
        by_age("sheep", [2.0, 2.0])[0, 0],
        since_the_round(course.dog_prevalence),
        course.by_host["dog_prevalence[stray]"][now],
        course.by_host["dog_prevalence[owned]"][now - 3],
        since_the_round(by_age("dog", [0.5, 0.5])[:, 0]),
        by_age("sheep", np.arange(1.025, 3, 0.05))[now].mean(),
        np.interp(2003.05, time, course.slaughter_prevalence),
        by_age("goats", [2.0, 2.0])[now, 0],
        0.9 * (seen := by_age("sheep", [1.5, 1.5])[now - 5, 0]) + 0.02 * (1 - seen),
    ]
    np.testing.assert_allclose(chance, np.array(known, float), rtol=0.015)

    cysts = je.model(
        "MP/ztnb",
        rate_shape=sheep.contact_shape,
        rate_scale=sheep.contact_scale * state.shedding_prevalence,
        clump_shape=sheep.clump_shape,
        clump_scale=sheep.clump_scale,
    )
    mean, square = (float(expected[name][1]) for name in ("cysts", "cysts_squared"))
    assert (mean, square - mean**2) == pytest.approx(
        (float(cysts.mean(2.0)), float(cysts.variance(2.0))), rel=2e-3
    )


@pytest.mark.slow
def test_the_gradient_matches_finite_differences(description, x64):
    kernel = NarrowKernel(posterior_of(description, {}))

    def both(scores):
        return [field[0] for field in kernel.evaluate(np.asarray(scores)[None])[1:3]]

    scores = np.random.default_rng(0).normal(size=len(description.priors))
    assert np.isfinite(both(scores)[0])
    np.testing.assert_allclose(
        both(scores)[1], differences(lambda x: both(x)[0], scores, 1e-6), rtol=1e-3, atol=1e-4
    )


def test_dogs_have_no_cysts():
    records = je.read_records(TABLE | {"cysts": ["", 30, "", 7, *[""] * 6]})
    with pytest.raises(je.InputError, match="row 4: dogs have no cysts"):
        describe_programme(TABLES, records, {}, Settings({}, "", ()))
