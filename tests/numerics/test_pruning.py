import jax
import jax.numpy as jnp
import numpy as np

from jaxecho.numerics.pruning import pruned


def test_what_is_unused_is_not_differentiated_and_the_rest_is_unchanged():
    def function(x):
        jnp.tanh(x)
        return (np.arange(3, dtype=np.float32) * x**2).sum()

    x = np.ones(3, np.float32)
    assert "tanh" in str(jax.make_jaxpr(jax.grad(function))(x))
    assert "tanh" not in str(jax.make_jaxpr(jax.grad(pruned(function)))(x))
    np.testing.assert_array_equal(jax.grad(pruned(function))(x), [0, 2, 4])
