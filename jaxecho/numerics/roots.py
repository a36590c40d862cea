"""Roots of monotone functions."""

from collections.abc import Callable

import jax
import jax.numpy as jnp
from jaxtyping import Array, ArrayLike, PyTree

_MOST_STEPS = 50
_EXACT = 1e-13
_CLOSE = 1e-8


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


def rising_root(excess: Callable[[Array], Array], lowest: float, highest: float) -> Array:
    """The differentiable root of a costly function of a positive number, whose values are near 1.

    It is -1 if the root lies below the range, and infinite if above. Newton's method works on the
    reciprocal, down from `highest`, and a step that would leave the bracket halves its logarithm.
    """

    def solve(function: Callable[[Array], Array], start: Array) -> Array:
        def step(carry: PyTree) -> PyTree:
            steps, low, high, x, *_ = carry
            value, slope = jax.jvp(function, (x,), (x,))
            low, high = jnp.where(value < 0, x, low), jnp.where(value < 0, high, x)
            newton = x / (1 + value / slope)
            after = jnp.where((low < newton) & (newton < high), newton, jnp.sqrt(low * high))
            return steps + 1, low, high, after, x, value

        def is_open(carry: PyTree) -> Array:
            steps, low, high, *_, value = carry
            return (steps < _MOST_STEPS) & (low < high) & (jnp.abs(value) > _EXACT)

        *_, x, value = jax.lax.while_loop(is_open, step, (0, lowest, start, start, start, 1.0))
        failures: list[ArrayLike] = [value > _CLOSE, value < -_CLOSE, jnp.isnan(value)]
        return jnp.select(failures, [-1.0, jnp.inf, jnp.nan], x)

    start = jnp.asarray(highest, float)
    return jax.lax.custom_root(excess, start, solve, lambda linear, y: y / linear(jnp.ones(())))
