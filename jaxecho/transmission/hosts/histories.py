"""Arrays whose last axis runs back through past steps, the latest first."""

from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array


def pushed(history: Array, latest: Any) -> Array:
    first = jnp.broadcast_to(latest, history.shape[:-1])[..., None]
    return jnp.concatenate([first, history[..., :-1]], axis=-1)


def aged(values: Array) -> Array:
    """Each entry's value a step later in life."""
    return jnp.concatenate([values[..., 1:], jnp.zeros_like(values[..., :1])], axis=-1)


class Reader(NamedTuple):
    """Interpolates a history at given ages, down to 0 at age 0, having searched once."""

    lower: Array
    upper: Array
    lower_weight: Array
    upper_weight: Array

    @classmethod
    def at(cls, grid: np.ndarray, ages: Any) -> "Reader":
        position = jnp.interp(ages, np.append(0, grid), np.arange(grid.size + 1.0))
        upper = jnp.minimum(position.astype(jnp.int32), grid.size - 1)
        part = position - upper
        return cls(jnp.maximum(upper - 1, 0), upper, jnp.where(upper > 0, 1 - part, 0.0), part)

    def __call__(self, history: Array) -> Array:
        return self.lower_weight * history[self.lower] + self.upper_weight * history[self.upper]
