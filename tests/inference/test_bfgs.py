"""Our BFGS in the loops that optax's manual gives for L-BFGS, against known minima."""

import jax
import jax.numpy as jnp
import numpy as np
import optax
import pytest
from scipy.optimize import lsq_linear

import jaxecho as je

START = {"x": jnp.array(-1.2), "rest": (jnp.array([1.0, -0.5]),)}


def rosenbrock(tree, steepness=100.0):
    x = jnp.append(tree["x"], tree["rest"][0])
    return jnp.sum(steepness * (x[1:] - x[:-1] ** 2) ** 2 + (1 - x[:-1]) ** 2)


def descend(optimiser, function, params, steps, *, line_search=True, **extra):
    def step(carry, _):
        params, state = carry
        value, grad = optax.value_and_grad_from_state(function)(params, state=state, **extra)
        more = {"grad": grad, "value_fn": function, **extra} if line_search else {}
        updates, state = optimiser.update(grad, state, params, value=value, **more)
        return (optax.apply_updates(params, updates), state), value

    (params, state), values = jax.lax.scan(step, (params, optimiser.init(params)), length=steps)
    return params, state, values


def test_each_update_goes_downhill_and_it_stays_at_the_minimum(x64):
    start = jax.tree.map(lambda x: x.astype(float), START)
    params, state, values = descend(je.bfgs(), rosenbrock, start, 2000, steepness=50.0)
    assert values[0] == pytest.approx(rosenbrock(start, 50.0))
    assert values[60] < 1e-16
    assert (np.diff(values) <= 1e-20).all()
    np.testing.assert_allclose(np.hstack(jax.tree.leaves(params)), 1, atol=1e-9)
    assert optax.tree.get(state, "count") == 2000
    assert optax.tree.norm(optax.tree.get(state, "grad")) < 1e-7


@pytest.mark.parametrize("line_search", [True, False])
def test_it_works_in_float32_and_in_a_chain(line_search):
    optimiser = optax.chain(optax.zero_nans(), je.bfgs())
    params = descend(optimiser, rosenbrock, START, 200, line_search=line_search)[0]
    np.testing.assert_allclose(np.hstack(jax.tree.leaves(params)), 1, atol=1e-3)


@pytest.mark.parametrize("line_search", [True, False])
def test_bounds_give_scipys_bounded_least_squares_even_from_outside(line_search, x64):
    rng = np.random.default_rng(0)
    matrix, target = rng.normal(size=(12, 6)), 3 * rng.normal(size=12)
    upper = np.linspace(0.3, 2, 6)
    expected = lsq_linear(matrix, target, (0.1, upper), method="bvls").x
    assert 0 < np.sum((expected > 0.1) & (expected < upper)) < 6

    def squares(x):
        return jnp.sum((matrix @ x - target) ** 2)

    unbounded = np.linalg.lstsq(matrix, target)[0]
    optimiser = je.bfgs(lower=0.1, upper=upper)
    x = descend(optimiser, squares, jnp.asarray(unbounded), 80, line_search=line_search)[0]
    np.testing.assert_allclose(x, expected, atol=1e-7)


def test_a_far_minimum_takes_few_steps(x64):
    x = descend(je.bfgs(), lambda x: (x - 1e4) ** 2, jnp.zeros(()), 5)[0]
    assert x == pytest.approx(1e4)


def test_misuse_is_explained():
    optimiser = je.bfgs(lower=[0.0])
    with pytest.raises(je.InputError, match="value=value"):
        optimiser.update(START, optimiser.init(START), START)
    with pytest.raises(je.InputError, match="pytree like the parameters"):
        optimiser.update(START, optimiser.init(START), START, value=1.0)
