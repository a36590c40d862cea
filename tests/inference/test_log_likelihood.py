"""The pure likelihood and its coordinates, against `log_prob`, SciPy and differences."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from jax.flatten_util import ravel_pytree
from scipy import integrate, special, stats

import jaxecho as je
from jaxecho.models.registry import MODELS
from tests.support import DOGS, SHEEP, Geometric, differences, simulated_survey

MIXED = je.model("MP/1", rate_shape=0.9, rate_scale=0.7)
AGES = np.tile([3.0, 0.0, 1.0, 2.0], 15)
SURVEY = simulated_survey(MIXED, AGES, 0)
TESTED = je.imperfect_tests(je.model("reversible", rate=0.4, loss=0.2)).replace(
    sensitivity=0.8, specificity=0.95
)


def mixed_law(age):
    return stats.nbinom(0.9, 1 / (1 + 0.7 * age))


def stacked(models):
    return jax.tree.map(lambda *leaves: np.array(leaves), *models)


def of_vector(likelihood, model):
    """The likelihood of the natural parameters as one vector, and the model's own."""
    x, unravel = ravel_pytree(model)
    return lambda x: likelihood(unravel(jnp.asarray(x))), x


def test_each_host_has_its_term_in_order_and_newborns_have_none():
    likelihood = je.log_likelihood(SURVEY, "MP/1")
    expected = mixed_law(AGES).logpmf(SURVEY.count)
    np.testing.assert_allclose(likelihood.pointwise(MIXED), expected, atol=1e-12)
    assert float(likelihood(MIXED)) == pytest.approx(expected.sum(), abs=1e-10)


def test_bands_and_ranges_are_averaged_and_summed_far_into_a_tail():
    columns = {"age": [1, 2, 3, 1], "age_upper": [4, 2, 3, 1], "count": [2, 3, 5, 60]}
    survey = je.Survey(**columns, count_upper=[2, 9, np.inf, np.inf])
    expected = [
        integrate.quad(lambda age: mixed_law(age).pmf(2), 1, 4)[0] / 3,
        mixed_law(2).cdf(9) - mixed_law(2).cdf(2),
        mixed_law(3).sf(4),
        mixed_law(1).sf(59),
    ]
    pointwise = je.log_likelihood(survey, "MP/1").pointwise(MIXED)
    np.testing.assert_allclose(pointwise, np.log(expected), atol=1e-7)


def test_a_users_model_has_the_closed_form_derivatives(x64):
    likelihood, model = je.log_likelihood(SURVEY, Geometric()), Geometric(0.6)
    slopes = SURVEY.count / 0.6 - (SURVEY.count + 1) * AGES / (1 + 0.6 * AGES)
    bends = -SURVEY.count / 0.36 + (SURVEY.count + 1) * (AGES / (1 + 0.6 * AGES)) ** 2
    assert jax.jit(jax.grad(likelihood))(model).rate == pytest.approx(slopes.sum())
    assert jax.jit(jax.hessian(likelihood))(model).rate.rate == pytest.approx(bends.sum())
    np.testing.assert_allclose(jax.jit(jax.jacrev(likelihood.pointwise))(model).rate, slopes)
    curvature = jax.jit(jax.grad(jax.grad(lambda rate: likelihood(Geometric(rate)))))
    assert curvature(0.6) == pytest.approx(bends.sum())


def test_grouped_prevalence_is_scored_host_by_host_through_imperfect_tests():
    survey = je.Survey(age=[1, 1, 5], count=[1, 0, 1], frequency=[2, 3, 1], outcome="status")
    infected = 0.4 / 0.6 * -np.expm1(-0.6 * survey.age)
    expected = stats.bernoulli(0.8 * infected + 0.05 * (1 - infected)).logpmf(survey.count)
    np.testing.assert_allclose(je.log_likelihood(survey, TESTED).pointwise(TESTED), expected)


def test_weights_average_one_and_efforts_thin_the_count():
    weight, effort = 1.0 + np.arange(60) % 7, np.where(np.arange(60) % 3, 1.0, 0.5)
    survey = je.Survey(age=AGES, count=SURVEY.count, weight=weight, effort=effort)
    expected = weight / weight[AGES > 0].mean() * mixed_law(AGES * effort).logpmf(SURVEY.count)
    pointwise = je.log_likelihood(survey, "MP/1").pointwise(MIXED)
    np.testing.assert_allclose(pointwise, expected, atol=1e-12)


@pytest.mark.slow
def test_fits_by_group_and_by_formula_have_their_likelihoods(x64):
    sex = np.where(np.arange(60) % 3, "f", "m")
    columns = {"age": AGES, "count": SURVEY.count, "group": sex, "covariates": {"sex": sex}}
    survey = je.Survey(**columns)
    rate = {s: SURVEY.count[sex == s].sum() / AGES[sex == s].sum() for s in "fm"}
    expected = stats.poisson(AGES * [rate[s] for s in sex]).logpmf(SURVEY.count)
    by_group, by_formula = (
        je.fit(survey, "P/1", **how) for how in ({"by_group": True}, {"formulas": "rate ~ sex"})
    )
    for fit in (by_group, by_formula):
        likelihood = je.log_likelihood(survey, fit)
        np.testing.assert_allclose(likelihood.pointwise(fit.model), expected, atol=1e-5)
        function, x = of_vector(likelihood, fit.model)
        errors = np.sqrt(np.diag(np.linalg.inv(-jax.jit(jax.hessian(function))(x))))
        assert errors == pytest.approx(
            [fit.estimates[k].standard_error for k in fit.parameters], 1e-4
        )
    with pytest.raises(je.InputError, match="Give the fit"):
        je.log_likelihood(survey, by_formula.model)
    other = je.Survey(**columns | {"group": sex[::-1] + "x", "covariates": {"sex": sex[::-1]}})
    with pytest.raises(je.InputError, match="hosts that were fitted"):
        je.log_likelihood(other, by_formula)
    with pytest.raises(je.InputError, match="groups f and m"):
        je.log_likelihood(other, by_group.model)
    with pytest.raises(je.InputError, match="random effects"):
        flocks = je.Survey(**columns | {"covariates": {"flock": np.arange(60) // 6}})
        je.log_likelihood(flocks, je.fit(flocks, "P/1", formulas="rate ~ (1 | flock)"))


@pytest.mark.slow
@pytest.mark.parametrize(
    ("example", "name", "usual", "far"),
    [
        ("sheep", "MP/ztnb", SHEEP, [{"rate_scale": 1e-90}, {"clump_shape": 1e5}]),
        ("dogs", "PT", DOGS, [{"log_sd": 1.0}, {"log_sd": 0.5}, {"rate": 80.0}]),
    ],
)
def test_it_stays_right_where_the_quick_schemes_do_not_hold(example, name, usual, far, x64):
    survey = je.read_survey(f"example:{example}")
    likelihood = je.log_likelihood(survey, name)
    models = [je.model(name, **usual | change) for change in ({}, *far)]
    expected = [model.log_prob(survey.count, survey.age).sum() for model in models]
    # Far in a tail, each of the two keeps only the digits that rounding leaves the inversion.
    np.testing.assert_allclose(jax.jit(jax.vmap(likelihood))(stacked(models)), expected, 1e-7)


@pytest.mark.slow
def test_derivatives_follow_the_scheme_that_gave_the_value(x64):
    survey = je.Survey(age=[1, 2, 3, 4], count=[0, 3, 0, 100])
    likelihood = je.log_likelihood(survey, "P/ztP")

    def by_hosts(x):
        return je.model("P/ztP", rate=x[0], clump_intensity=x[1]).log_prob(survey.count, survey.age)

    points = np.array([[0.5, 4.0], [1e-4, 1e-3]])
    function = of_vector(likelihood, MODELS["P/ztP"])[0]
    gradients = jax.jit(jax.vmap(jax.grad(function)))(points)
    expected = [differences(by_hosts, x).sum(axis=0) for x in points]
    np.testing.assert_allclose(gradients, expected, rtol=1e-6)


def test_impossible_parameters_are_refused_or_give_nan(x64):
    likelihood = je.log_likelihood(SURVEY, Geometric())
    assert np.isnan(jax.jit(likelihood)(Geometric(-5.0)))
    with pytest.raises(je.InputError, match="rate must be a positive"):
        likelihood(Geometric(-5.0))
    with pytest.raises(je.InputError, match="accurate only for log_sd"):
        je.log_likelihood(SURVEY, "PT")(je.model("PT", **DOGS | {"log_sd": 0.3}))


def test_misuse_is_explained():
    likelihood, tree = je.log_likelihood(SURVEY, "MP/1"), je.unconstrain(MIXED)
    for call, message in [
        (lambda: likelihood(tree), "je.constrain"),
        (lambda: likelihood(MODELS["P/1"]), "cannot score P/1"),
        (lambda: likelihood(stacked([MIXED, MIXED])), "jax.vmap"),
        (
            lambda: je.log_likelihood(je.Survey(age=[1], count=[1], outcome="status"), "PT"),
            "counts",
        ),
        (lambda: je.constrain(MIXED), "not a model"),
        (lambda: je.unconstrain(tree), "needs a model"),
        (lambda: je.fit(SURVEY, tree), "je.constrain"),
        (lambda: je.maximise(tree, [1], [1]), "one model"),
    ]:
        with pytest.raises(je.InputError, match=message):
            call()
    descriptive = MODELS["NB"]
    with pytest.raises(RuntimeError, match=r"log_likelihood of NB .* float32.*jax_enable_x64"):
        jax.grad(je.log_likelihood(SURVEY, descriptive))(descriptive)


@pytest.mark.parametrize("model", [*MODELS.values(), TESTED], ids=lambda model: model.name)
def test_constrain_undoes_unconstrain(model):
    again = je.constrain(je.unconstrain(model))
    assert type(again) is type(model)
    assert again.parameters == pytest.approx(model.parameters, rel=1e-14)


@pytest.mark.parametrize("model", [TESTED, je.model("PT", **DOGS | {"log_mean": -2.0})])
def test_the_log_jacobian_is_that_of_constrain(model, x64):
    x, unravel = ravel_pytree(je.unconstrain(model))
    jacobian = differences(lambda x: jax.tree.leaves(je.constrain(unravel(x))), x)
    assert je.log_jacobian(unravel(x)) == pytest.approx(np.linalg.slogdet(jacobian)[1], abs=1e-8)


def test_a_boundary_becomes_a_finite_number_next_to_it():
    model = TESTED.replace(loss=0.0, specificity=1.0)
    tree = je.unconstrain(model)
    assert tree["sensitivity"] == pytest.approx(special.logit(0.8))
    assert np.isfinite([*jax.tree.leaves(tree), je.log_jacobian(tree)]).all()
    assert je.constrain(tree).parameters == pytest.approx(model.parameters, abs=2e-10)
