"""The pure search, against `fit`, closed forms and finite differences."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy import stats

import jaxecho as je
from jaxecho.models.registry import MODELS
from tests.support import simulated_survey

MIXED = je.model("MP/1", rate_shape=0.9, rate_scale=0.7)
SURVEY = simulated_survey(MIXED, np.arange(1.0, 6).repeat(40), 0)


def moved(fit, factor):
    return fit.model.replace(**{name: factor * value for name, value in fit.parameters.items()})


@pytest.mark.parametrize(
    ("example", "name"),
    [
        ("sheep", "MP/ztnb"),
        ("sheep", "reversible"),
        pytest.param("dogs", "PT", marks=pytest.mark.slow),
        pytest.param("dogs", "CS", marks=pytest.mark.slow),
    ],
)
def test_it_reaches_the_fits_maximum(example, name, fitted):
    fit = fitted(example, name)
    maximum = je.maximise(moved(fit, 1.1), fit.survey.count, fit.survey.age)
    assert maximum.converged
    assert float(maximum.log_likelihood) == pytest.approx(fit.log_likelihood, abs=1e-4)
    assert np.array(jax.tree.leaves(maximum.model)) == pytest.approx(
        [*fit.parameters.values()], rel=1e-3
    )


def test_under_jit_and_vmap_with_everything_traced(x64):
    ages = np.append(SURVEY.age, 0.0)
    counts = jax.vmap(lambda key: MIXED.sample(key, ages))(jax.random.split(jax.random.key(0), 3))
    counts = counts.at[1, 0].set(500)  # beyond the table, so this survey takes the slower way
    solve = jax.jit(jax.vmap(je.maximise, (None, 0, None)))
    maxima = solve(MIXED, counts, ages)
    fits = [je.fit(je.Survey(age=ages, count=np.asarray(own)), "MP/1") for own in counts]
    assert maxima.converged.all()
    np.testing.assert_allclose(maxima.log_likelihood, [f.log_likelihood for f in fits], atol=1e-6)
    np.testing.assert_allclose(
        maxima.model.rate_shape, [f.model.rate_shape for f in fits], rtol=1e-4
    )
    spoiled = solve(MIXED, counts.at[0, 3].set(-1).at[2, -1].set(1), ages)
    assert spoiled.converged.tolist() == [False, True, False]


def test_the_derivatives_of_a_poisson_rate_are_the_closed_forms(x64):
    count, age, weight = SURVEY.count, SURVEY.age, np.arange(200.0) % 3
    rate = weight @ count / (weight @ age)

    def both(weight, age):
        maximum = je.maximise(je.model("P/1", rate=1.0), count, age, weight)
        return jnp.stack([maximum.model.rate, maximum.log_likelihood])

    by_weight, by_age = jax.jit(jax.jacrev(both, (0, 1)))(weight, age)
    np.testing.assert_allclose(by_weight[0], (count - rate * age) / (weight @ age), atol=1e-9)
    np.testing.assert_allclose(by_weight[1], stats.poisson(rate * age).logpmf(count), atol=1e-5)
    np.testing.assert_allclose(by_age[0], -rate * weight / (weight @ age), atol=1e-9)


@pytest.mark.slow
@pytest.mark.parametrize(("example", "name"), [("sheep", "MP/ztnb"), ("dogs", "PT")])
def test_derivatives_in_the_weights_match_differences(example, name, fitted, x64, optimised):
    fit = fitted(example, name)
    cells = fit._problem.cells
    direction = np.random.default_rng(0).normal(size=len(cells))

    def estimates(t):
        maximum = je.maximise(fit.model, cells.count, cells.age, cells.hosts + t * direction)
        return jnp.stack(jax.tree.leaves(maximum.model))

    differences = (estimates(0.02) - estimates(-0.02)) / 0.04
    np.testing.assert_allclose(
        jax.jit(jax.jacrev(estimates))(0.0), differences, rtol=5e-3, atol=1e-5
    )


@pytest.mark.slow
def test_a_parameter_on_its_boundary_stays_there(x64):
    count = np.array([2.0, 3] * 10)

    def moments(weight):
        model = je.maximise(MIXED, count, 1.0, weight).model
        return jnp.stack([model.derived["rate_mean"], model.derived["rate_variance"]])

    slopes = jax.jacfwd(moments)(np.ones(20))
    np.testing.assert_allclose(slopes, [(count - 2.5) / 20, 0 * count], atol=1e-6)


@pytest.mark.parametrize("name", MODELS)
def test_coordinates_can_be_traced(name, x64):
    assert jax.eval_shape(lambda own: own.coordinates(), MODELS[name]).shape == (
        len(MODELS[name].parameters),
    )


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (("MP/1", [1], [1]), "one model"),
        ((MIXED, [1.5], [1]), "count must hold whole numbers"),
        ((MIXED, [1], [np.nan]), "age must hold"),
        ((MIXED, [1], [1], [-1]), "weight must hold"),
        ((MIXED, [1, 2], [1, 2, 3]), "one length"),
    ],
)
def test_bad_input_is_refused(arguments, message):
    with pytest.raises(je.InputError, match=message):
        je.maximise(*arguments)
