"""Roots of monotone functions, at a fixed cost."""

from collections.abc import Callable

import jax
import jax.numpy as jnp
from jaxtyping import Array, ArrayLike


def bisect(
    too_small: Callable[[Array], Array], low: ArrayLike, high: ArrayLike, halvings: int = 36
) -> Array:
    """The last point found at which `too_small` holds, or `low` if there is none. No gradient."""

    def halve(_: int, ends: tuple[Array, Array]) -> tuple[Array, Array]:
        middle = (ends[0] + ends[1]) / 2
        small = too_small(middle)
        return jnp.where(small, middle, ends[0]), jnp.where(small, ends[1], middle)

    ends = jnp.asarray(low, float), jnp.asarray(high, float)
    return jax.lax.fori_loop(0, halvings, halve, jax.lax.stop_gradient(ends))[0]
