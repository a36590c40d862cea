"""The largest eigenvalue of a matrix that has no negative entry."""

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float

_SQUARINGS = 24


def _high_power(matrix: Float[Array, "n n"]) -> Float[Array, "n n"]:
    def square(_: int, power: Array) -> Array:
        power /= power.max()
        return power @ power

    # Without the shift, the powers of a ring of places would go round it for ever.
    shifted = matrix / (matrix.max() + 1e-100) + 0.1 * jnp.eye(len(matrix))
    return jax.lax.fori_loop(0, _SQUARINGS, square, shifted)


def largest_eigenvalue(matrix: Float[Array, "n n"]) -> Array:
    """By a high power of the matrix, which any device can take and differentiate.

    It is right to about 1e-7 of the largest entry, even where eigenvalues tie.
    """
    if len(matrix) == 1:
        return matrix[0, 0]
    power = _high_power(matrix)
    return jnp.sum(power * matrix.T) / jnp.trace(power)


def leading_eigenvector(matrix: Float[Array, "n n"]) -> Float[Array, " n"]:
    """The right eigenvector of the largest eigenvalue, with a mean of 1."""
    vector = _high_power(matrix).sum(axis=1)
    return vector / vector.mean()
