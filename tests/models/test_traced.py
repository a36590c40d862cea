"""What is refused eagerly gives NaN under a trace."""

import jax
import numpy as np
import pytest

import jaxecho as je
from jaxecho.models.registry import MODELS
from tests.support import ROOT

IMPOSSIBLE = {
    je.Domain.POSITIVE: [0, -1, np.inf, np.nan],
    je.Domain.NON_NEGATIVE: [-0.1, np.inf, np.nan],
    je.Domain.PROBABILITY: [-0.1, 1.1, np.nan],
    je.Domain.REAL: [np.inf, np.nan],
}
DOGS = je.model("PT", rate=0.445, log_mean=1.0, log_sd=0.5, decay=8.833)


def test_every_parameter_of_every_model(x64):
    compartments = je.read_compartments(ROOT / "jaxecho/models/examples/maternal_antibodies.toml")
    for model in (*MODELS.values(), je.imperfect_tests(MODELS["reversible"]), compartments):
        for name, declaration in model.declarations.items():
            values = np.array([0.5, *IMPOSSIBLE[declaration.domain]])
            for value in values[1:]:
                with pytest.raises(je.InputError):
                    model.replace(**{name: value})
            traced = jax.vmap(lambda x, m=model, k=name: m.replace(**{k: x}).parameters[k])(values)
            np.testing.assert_array_equal(traced, [0.5] + [np.nan] * (values.size - 1))


@pytest.mark.parametrize("name", ["P/ztP", "reversible"])
def test_every_result(name, x64):
    def results(rate, age):
        model = MODELS[name].replace(rate=rate)
        numbers = model.log_prob(1, 2.0), *model.derived.values()
        by_age = model.prevalence(age), model.mean(age), model.variance(age)
        return numbers, by_age, model.sample(jax.random.key(0), age)

    rates, ages = np.array([0.5, -0.5, np.inf, 0.5, 0.5]), np.array([2, 2, 2, -1, np.inf])
    numbers, by_age, draws = jax.jit(jax.vmap(results))(rates, ages)
    assert (np.isnan(numbers) == [False, True, True, False, False]).all()
    assert (np.isnan(by_age) == [False, True, True, True, True]).all()
    assert draws[0] >= 0 and (draws[1:] == -1).all()


def test_a_gradient_step_out_of_range_gives_nan_for_the_value_and_its_slope(x64):
    stepped = jax.tree.map(lambda leaf: leaf + 1, MODELS["fertility"])
    value, slopes = jax.jit(jax.value_and_grad(lambda model: model.log_prob(1, 0.5)))(stepped)
    assert np.isnan([value, slopes.plateau]).all()


def test_clumps_that_vary_too_little_have_draws_but_no_probabilities(x64):
    narrow = DOGS.replace(log_sd=0.05)
    total = jax.jit(_total)
    with pytest.raises(je.InputError, match="log_sd"):
        _total(narrow)
    assert np.isnan(total(narrow)) and float(total(DOGS)) == pytest.approx(1, abs=1e-6)
    assert narrow.sample(jax.random.key(0), 2.0) >= 0


def _total(model):
    return jax.numpy.exp(model.log_prob(np.arange(64), 2.0)).sum()
