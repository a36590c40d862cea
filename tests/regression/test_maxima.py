"""Regressions against other programs' maxima, and against likelihoods summed by brute force."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy import special, stats

import jaxecho as je
from jaxecho.inference.likelihood.ranges import thinned_nodes
from jaxecho.inference.regression import flocks, problem
from jaxecho.models import registry
from tests.support import reference

KNOWN = reference("regressions")


@pytest.mark.parametrize(
    "known",
    [
        pytest.param(own, marks=[pytest.mark.slow] if "ztnb" in own["model"] else [])
        for own in KNOWN["flocks"]
    ],
    ids=lambda own: f"{own['model']} {own['formula']}",
)
def test_the_reference_maxima(regression, known):
    fit = regression(known["model"], known["formula"])
    rate = known["formula"].split()[0]
    assert fit.status == "converged"
    assert fit.log_likelihood == pytest.approx(known["log_likelihood"], abs=1e-3)
    for name, key in ((f"{rate}:sex[male]", "male"), (f"{rate}:dogs", "dogs"), ("flock_sd",) * 2):
        assert fit.parameters.get(name) == pytest.approx(known.get(key), abs=1e-3)


def test_cod_agree_with_glmmtmb(outside_data):
    survey, known = je.read_survey(outside_data("cod.csv"), completed_years=True), KNOWN["cod"]
    fit = je.fit(survey, "NB", formulas={"log_mean": "area + factor(year) + length"})
    assert fit.log_likelihood == pytest.approx(known["log_likelihood"], abs=1e-4)
    for label, expected in known["coefficients"].items():
        estimate = fit.estimates[f"log_mean:{label}"]
        assert [estimate.estimate, estimate.standard_error] == pytest.approx(expected, abs=1e-4)
    tests = je.risk_factors(fit).tests
    assert [own.statistic for own in tests] == pytest.approx(known["tests"], abs=1e-3)


def test_a_natural_spline_spans_what_rs_does(regression):
    fit = regression("NB", "log_mean ~ sex + ns(age, 3) + dogs")
    assert fit.log_likelihood == pytest.approx(KNOWN["spline"], abs=1e-4)


def test_weights_give_the_sandwich_and_are_not_frequencies(sheep):
    known, names = KNOWN["weighted"], ["rate:sex[male]", "rate:dogs"]
    weight = 1 + sheep.age % 3 + 2 * (sheep.sex == "male")
    for scale, cluster, errors in (
        (1, None, "by_host"),
        (1000, None, "by_host"),
        (1, "flock", "by_flock"),
    ):
        survey = je.read_survey(sheep.assign(w=scale * weight), weight="w", cluster=cluster)
        fit = je.fit(survey, "P/1", formulas="rate ~ sex + dogs")
        assert [fit.parameters[n] for n in names] == pytest.approx(known["coefficients"], abs=1e-5)
        assert [fit.estimates[n].standard_error for n in names] == pytest.approx(
            known[errors], 1e-4
        )
    test = je.risk_factors(fit).tests[1]
    assert (test.method, test.statistic) == ("Wald", pytest.approx((0.43304 / 0.12484) ** 2, 1e-3))
    for refused in (lambda: je.profile(fit, "rate"), lambda: je.goodness_of_fit(fit)):
        with pytest.raises(je.InputError, match="true likelihood"):
            refused()


@pytest.mark.parametrize(
    ("seen", "low", "high"), [(0.5, 0, 0), (0.01, 3, 3), (0.9, 700, 700), (0.2, 5, 90)]
)
@pytest.mark.parametrize(("shape", "mean"), [(0.2, 300.0), (1000.0, 500.0)])
def test_the_sum_over_true_counts_thins_a_negative_binomial(seen, low, high, shape, mean):
    counts, weights = thinned_nodes(seen, low, high, is_tail=False)
    law, thinned = (stats.nbinom(shape, shape / (shape + m)) for m in (mean, seen * mean))
    expected = thinned.pmf(np.arange(low, high + 1)).sum()
    assert weights @ law.pmf(counts) == pytest.approx(expected, rel=1e-6, abs=1e-60)


def brute_force(fit, table, varying):
    """Sums over true counts, and over a fine grid of flock effects, with each host's own model."""
    values, law = fit.parameters, fit.model.law
    z = np.linspace(-6, 6, 61) if "flock_sd" in values else np.zeros(1)
    true, total = np.arange(400.0), 0.0
    heights = np.zeros((z.size, len(table)))
    for x, hosts in table.groupby("x"):
        shifts = (
            values[f"{varying}:x"] * (x - float(fit.reference["x"])) + values.get("flock_sd", 0) * z
        )
        for n, shift in enumerate(shifts):
            base, domain = values[varying], law.declarations[varying].domain
            moved = {
                je.Domain.REAL: base + shift,
                je.Domain.PROBABILITY: special.expit(special.logit(base) + shift),
            }.get(domain, base * np.exp(shift))
            own = law.replace(**{varying: moved})
            if "seen" in table:
                chances = np.exp(own.log_prob(true, hosts.age.to_numpy()[:, None]))
                kernel = stats.binom.pmf(
                    hosts.y.to_numpy()[:, None], true, hosts.seen.to_numpy()[:, None]
                )
                heights[n, hosts.index] = np.log(np.sum(np.asarray(chances) * kernel, axis=1))
            else:
                heights[n, hosts.index] = own.log_prob(hosts.y.to_numpy(), hosts.age.to_numpy())
    log_weights = np.log(stats.norm.pdf(z) / stats.norm.pdf(z).sum())
    for _, hosts in table.groupby("flock"):
        total += special.logsumexp(heights[:, hosts.index].sum(axis=1) + log_weights)
    return total


@pytest.fixture
def small(sheep):
    table = sheep[sheep.flock.isin([f"F{n}" for n in range(12)])].reset_index(drop=True)
    return table.assign(x=1 * (table.sex == "male"), y=table.cysts)[["age", "y", "x", "flock"]]


class Geometric(je.Model):
    scale: jax.Array = je.parameter(je.Domain.POSITIVE)
    name = "geometric"

    def log_prob_of_hosts(self, count, age):
        return count * jnp.log(self.scale * age) - (count + 1) * jnp.log1p(self.scale * age)

    def sample_hosts(self, key, age):
        return jax.random.geometric(key, 1 / (1 + self.scale * age), age.shape) - 1.0


_OTHERS = [
    ("MP/ztnb", "clump_scale"),
    ("P/ztP", "rate"),
    ("MP/1", "rate_shape"),
    ("ZINB-age", "zero_logit"),
    ("hurdle-age", "log_mean"),
    ("reversible", "loss"),
    ("delayed", "rate"),
    ("permanent+lognormal", "rate"),
]


@pytest.mark.parametrize(
    ("model", "varying"),
    [
        (Geometric(scale=1.0), "scale"),
        ("constant", "infected_share"),
        *(pytest.param(*own, marks=pytest.mark.slow) for own in _OTHERS),
    ],
    ids=str,
)
def test_flocks_on_any_parameter_match_brute_force(small, model, varying, x64, optimised):
    fit = je.fit(je.read_survey(small, count="y"), model, formulas=f"{varying} ~ x + (1 | flock)")
    assert fit.status in ("converged", "boundary", "unidentified")
    assert fit.log_likelihood == pytest.approx(brute_force(fit, small, varying), abs=5e-3)


@pytest.mark.slow
@pytest.mark.parametrize(("name", "varying"), [("PT", "rate"), ("MA", "log_mean"), ("CS", "rate")])
def test_shot_noise_takes_a_formula(name, varying, x64, optimised):
    import pandas as pd

    dogs = je.read_survey("example:dogs")
    table = pd.DataFrame(
        {"age": dogs.age, "y": dogs.count, "x": np.arange(dogs.hosts) % 2, "flock": 0}
    )
    fit = je.fit(je.read_survey(table, count="y"), name, formulas=f"{varying} ~ x")
    assert fit.status == "converged"
    assert fit.log_likelihood == pytest.approx(brute_force(fit, table, varying), abs=1e-3)


@pytest.mark.parametrize(
    ("model", "varying"),
    [
        ("MP/1", "rate_scale"),
        (Geometric(scale=1.0), "scale"),
        pytest.param("MP/ztnb", "rate_scale", marks=pytest.mark.slow),
        pytest.param("P/ztP", "rate", marks=pytest.mark.slow),
        pytest.param("ZINB-age", "log_mean", marks=pytest.mark.slow),
        pytest.param("hurdle-age", "log_mean", marks=pytest.mark.slow),
    ],
    ids=str,
)
def test_effort_thins_the_count(small, model, varying, x64):
    generator = np.random.default_rng(1)
    seen = generator.choice([0.25, 0.5, 1.0], len(small))
    table = small.assign(seen=seen, y=generator.binomial(small.y, seen))
    fit = je.fit(je.read_survey(table, count="y", effort="seen"), model, formulas=f"{varying} ~ x")
    assert fit.log_likelihood == pytest.approx(brute_force(fit, table, varying), abs=1e-4)


def test_pt_thinned_is_pt_with_smaller_clumps(x64):
    model, true = je.model("PT", rate=1.0, log_mean=1.5, log_sd=0.6, decay=1.0), np.arange(256.0)
    summed = stats.binom.pmf(np.arange(4)[:, None], true, 0.3) @ np.exp(model.log_prob(true, 2.0))
    np.testing.assert_allclose(np.exp(model.thinned(0.3).log_prob(true, 2.0)[:4]), summed, 1e-5)


def test_a_model_without_counts_says_that_it_cannot_use_effort(small):
    fit = je.fit(je.read_survey(small.assign(e=0.5), count="y", effort="e"), "permanent")
    assert (fit.status, fit.reason) == ("skipped", "Effort thins a count, and this model has none.")


def test_by_is_a_formula_on_each_parameter(sheep):
    survey = je.read_survey(sheep, group="sex")
    grouped = je.fit(survey, "MP/1", by_group=True, shared="rate_shape")
    written = je.fit(survey, "MP/1", formulas="rate_scale ~ sex")
    assert written.log_likelihood == pytest.approx(grouped.log_likelihood, abs=1e-6)
    both = je.fit(survey, "MP/1", by_group=True, shared="rate_shape", formulas="rate ~ dogs")
    assert both.log_likelihood == pytest.approx(KNOWN["flocks"][0]["log_likelihood"], abs=1e-3)
    test = je.likelihood_ratio_test(grouped, both)
    assert test.statistic == pytest.approx(2 * (both.log_likelihood - grouped.log_likelihood), 1e-6)


def test_by_takes_more_than_thirty_groups(sheep):
    fit = je.fit(je.read_survey(sheep, group="flock"), "P/1", by_group=True)
    totals = sheep.groupby("flock")[["cysts", "age"]].transform("sum")
    expected = stats.poisson.logpmf(sheep.cysts, totals.cysts / totals.age * sheep.age).sum()
    assert (fit.free_parameters, fit.log_likelihood) == (50, pytest.approx(expected, abs=1e-3))


def test_a_level_with_no_infected_host_has_no_estimate_and_spoils_no_other(sheep):
    is_clear = sheep.flock.isin(["F0", "F1"])
    table = sheep.assign(cysts=sheep.cysts * ~is_clear, area=np.where(is_clear, "a", "b"))
    fit = je.fit(je.read_survey(table), "MP/1", formulas="rate_scale ~ area + dogs")
    rest = je.fit(je.read_survey(table[~is_clear]), "MP/1", formulas="rate_scale ~ dogs")
    assert fit.status == "unidentified"
    assert "host with area[a] is infected" in fit.reason
    ours, theirs = (own.estimates["rate_scale:dogs"] for own in (fit, rest))
    assert (ours.estimate, ours.upper) == pytest.approx((theirs.estimate, theirs.upper), abs=1e-4)
    effect = je.risk_factors(fit).effects[1]
    assert (effect.label, effect.estimate.estimate) == ("area[a]", 0)
    assert 0 < np.exp(je.profile(fit, "rate_scale:area[a]").upper) < 0.1


def test_flocks_that_do_not_differ_are_a_boundary(sheep):
    alike = sheep.iloc[np.tile(np.arange(0, 1200, 10), 10)].assign(flock=np.arange(10).repeat(120))
    survey = je.read_survey(alike, frequency="none")
    fit = je.fit(survey, "MP/1", formulas="rate_scale ~ sex + dogs + (1 | flock)")
    assert fit.status == "boundary"
    assert fit.reason.startswith("flock_sd has gone to 0")
    assert je.risk_factors(fit).tests[-1].p_value == 1


@pytest.mark.slow
@pytest.mark.parametrize("name", ["P/1", "MP/1", "delayed"])
def test_starting_from_rough_bands_gives_the_same_fit(sheep, name, monkeypatch):
    survey, formula = je.read_survey(sheep, completed_years=True), "rate ~ sex + dogs"
    monkeypatch.setattr(problem, "_ROUGH_BANDS_ABOVE", 0)
    quick = je.fit(survey, name, formulas=formula)
    monkeypatch.setattr(problem, "_ROUGH_BANDS_ABOVE", np.inf)
    thorough = je.fit(survey, name, formulas=formula)
    assert quick.status == thorough.status
    assert quick.log_likelihood == pytest.approx(thorough.log_likelihood, abs=1e-3)
    assert quick.parameters == pytest.approx(thorough.parameters, abs=1e-2)


def test_compare_says_which_models_a_formula_leaves_out(sheep):
    comparison = je.compare(
        je.read_survey(sheep), ["P/1", "MP/1", "NB"], formulas="rate ~ sex + dogs"
    )
    assert [(own.name, own.status) for own in comparison] == [
        ("MP/1", "converged"),
        ("P/1", "converged"),
        ("NB", "skipped"),
    ]
    assert comparison.best.formulas == ("rate_scale ~ sex + dogs",)
    assert comparison.tests()[0].reference == "½χ²(0) + ½χ²(1)"
    with pytest.raises(je.InputError, match="Did you mean 'rate"):
        je.compare(je.read_survey(sheep), list(registry.MODELS), formulas="rte ~ sex")


@pytest.mark.slow
def test_many_flocks_in_blocks_give_what_they_do_whole(sheep, monkeypatch):
    table = sheep.assign(cysts=sheep.cysts.astype(str).mask(sheep.index == 700, "3-900"))
    table.loc[1100, "cysts"] = "200"
    survey, formula = je.read_survey(table), "rate ~ sex + (1 | flock)"
    whole = je.fit(survey, "MP/ztP", formulas=formula)
    monkeypatch.setattr(flocks, "_HOSTS_IN_A_BLOCK", 200)
    cut = je.fit(survey, "MP/ztP", formulas=formula)
    assert isinstance(cut._problem.likelihood(0), flocks.InBlocks)
    assert cut.log_likelihood == pytest.approx(whole.log_likelihood, abs=1e-4)
    for name, estimate in whole.estimates.items():
        assert cut.estimates[name].upper == pytest.approx(estimate.upper, rel=2e-3)
    ours, theirs = (je.risk_factors(own).flocks["F44"].estimate for own in (cut, whole))
    assert ours == pytest.approx(theirs, 1e-3)
