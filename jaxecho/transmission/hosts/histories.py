"""Arrays whose last axis runs back through past steps, the latest first."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike, Float

_SMALL_MATRIX = 16384


def pushed(history: Array, latest: ArrayLike) -> Array:
    """The history a step later: `latest` goes in front, and the oldest entry drops off."""
    first = jnp.broadcast_to(latest, history.shape[:-1])[..., None]
    return jnp.concatenate([first, history[..., :-1]], axis=-1)


def aged(values: Array) -> Array:
    """Each entry's value a step later in life."""
    return jnp.concatenate([values[..., 1:], jnp.zeros_like(values[..., :1])], axis=-1)


def windows(
    values: Float[Array, "... width time"], factors: Float[Array, "... 1 time"], length: int
) -> Float[Array, "... past time"]:
    """At each time, the values of the last `length` times, each times all the factors since.

    Here time is the last axis, and all before it is 1. Doubling takes few array operations.
    """

    def delayed(series: Array, by: int) -> Array:
        padding = [(0, 0)] * (series.ndim - 1) + [(by, 0)]
        return jnp.pad(series, padding, constant_values=1)[..., :-by]

    width = values.shape[-2]
    size = 1
    while size < length:
        older = delayed(values[..., : (length - size) * width, :], size)
        values = jnp.concatenate([values, older * factors], axis=-2)
        factors *= delayed(factors, size)
        size *= 2
    return values


class Interpolator(NamedTuple):
    """Interpolates a history at given ages, down to 0 at age 0, having searched once."""

    lower: Array
    upper: Array
    lower_weight: Array
    upper_weight: Array
    matrix: Array | None
    """The weights as a matrix, if small: a product's gradient is quicker than a look-up's."""

    @classmethod
    def at(cls, grid: np.ndarray, ages: ArrayLike) -> "Interpolator":
        position = jnp.interp(ages, np.append(0, grid), np.arange(grid.size + 1.0))
        upper = jnp.minimum(position.astype(jnp.int32), grid.size - 1)
        lower = jnp.maximum(upper - 1, 0)
        upper_weight = position - upper.astype(position.dtype)
        lower_weight = jnp.where(upper > 0, 1 - upper_weight, 0.0)
        matrix = None
        if position.size * grid.size <= _SMALL_MATRIX:
            matrix = lower_weight[..., None] * jax.nn.one_hot(lower, grid.size)
            matrix += upper_weight[..., None] * jax.nn.one_hot(upper, grid.size)
        return cls(lower, upper, lower_weight, upper_weight, matrix)

    def __call__(self, history: Array) -> Array:
        if self.matrix is not None:
            return self.matrix @ history
        return self.lower_weight * history[self.lower] + self.upper_weight * history[self.upper]
