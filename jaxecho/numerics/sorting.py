"""Stable sorting of a few values, by comparing all pairs.

A program that holds one of XLA's sorts cannot be compiled as one kernel.
"""

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, Int


def ranks_of(values: Float[Array, " n"]) -> Int[Array, " n"]:
    """Each value's position once they are sorted."""
    is_earlier = np.tri(values.size, k=-1, dtype=bool)
    others, value = values[None], values[:, None]
    return jnp.where(is_earlier, others <= value, others < value).sum(axis=1)


def order_of(values: Float[Array, " n"]) -> Int[Array, " n"]:
    """The indices that sort them."""
    positions = jnp.arange(values.size)
    return jnp.where(ranks_of(values)[None] == positions[:, None], positions[None], 0).sum(axis=1)


def in_order(values: Float[Array, " n"]) -> Float[Array, " n"]:
    return values[order_of(values)]
