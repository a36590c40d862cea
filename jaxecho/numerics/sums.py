"""Sums over short axes."""

import functools
import operator

import jax.numpy as jnp
from jaxtyping import Array

_SHORT = 16


def short_sum(values: Array, axis: int) -> Array:
    """As additions, which XLA fuses with their neighbours. Its own reduction is far slower here."""
    if values.shape[axis] > _SHORT:
        return values.sum(axis=axis)
    return functools.reduce(operator.add, jnp.unstack(values, axis=axis))
