"""Sums of log-concave sequences over k = 1, 2, …, at a cost that ignores their width.

A narrow peak is summed term by term. A wide one is smooth, so its first terms are summed and the
rest integrated, with Euler–Maclaurin weights across the join. The integral is over the fourth root
of k, in which a gamma-like peak is nearly normal.
"""

import functools
from collections.abc import Callable

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from jaxecho.numerics.precision import unshared
from jaxecho.numerics.roots import bisect
from jaxecho.numerics.special import quick_log

_SUMMED, _JOIN, _INTEGRATED = 18, 6, 40
_NODES = _SUMMED + _JOIN + _INTEGRATED
_NEGLIGIBLE = 26.0
_LOG_LARGEST_INDEX = 69.0
_NEWTON_STEPS = 4

Table = Float[Array, "k series"]
Terms = Callable[[Table], Table]


@functools.cache
def _rule() -> tuple[np.ndarray, np.ndarray]:
    """Gauss–Legendre nodes on [0, 1] and their weights, after those of the leading terms."""
    offsets = np.arange(_JOIN) + 0.5
    orders = 2 * np.arange(_JOIN) + 1
    # Σ f − ∫ f = Σ (1 − 2^(−n)) B(n+1)/(n+1) · f⁽ⁿ⁾/n! over odd n, at the midpoint of the join.
    bernoulli = np.array([1 / 6, -1 / 30, 1 / 42, -1 / 30, 5 / 66, -691 / 2730])
    moments = (1 - 0.5**orders) * bernoulli / (orders + 1)
    stencil = np.linalg.solve(2 * offsets ** orders[:, None], moments)
    leading = np.concatenate([np.ones(_SUMMED - _JOIN), 1 - stencil[::-1], stencil])
    nodes, weights = np.polynomial.legendre.leggauss(_INTEGRATED)
    all_nodes = np.append(0 * leading, (nodes + 1) / 2)
    return all_nodes[:, None], np.append(leading, weights / 2)[:, None]


def _window(log_term: Terms, slope: Terms, series: int) -> tuple[Array, Array]:
    """The first and last k that matter, as rows. Newton's method nears each from outside."""
    ends = jnp.zeros((1, series)), jnp.full((1, series), _LOG_LARGEST_INDEX)
    mode = jnp.exp(bisect(lambda log_k: slope(jnp.exp(log_k)) > 0, *ends, 38))
    bend = jax.jvp(slope, (mode,), (mode,))[1] / mode
    reach = 7 * jax.lax.rsqrt(jnp.maximum(-bend, 0.1 / mode**2)) + 1
    side = np.array([[-1.0], [0.0], [1.0]])

    def improve(_: int, k: Array) -> Array:
        height = log_term(k) + quick_log(k)
        above = height - height[1:2] + _NEGLIGIBLE
        fall = -side * slope(k)
        return jnp.maximum(k + side * jnp.where(fall > 0, above / fall, 0.0), 1.0)

    start = jnp.maximum(mode + side * reach, 1.0)
    first, _, last = jax.lax.fori_loop(0, _NEWTON_STEPS, improve, start)[:, None]
    return jnp.floor(first), last


def nodes_and_weights(log_term: Terms, slope: Terms, series: int) -> tuple[Table, Table]:
    """A rule for Σ exp(log_term(k)), for each of several series side by side.

    k × the term must be log-concave, and `slope` is the derivative of its logarithm, nearly.
    Neither function may carry gradients.
    """
    nodes, weights = unshared(_rule())
    first, last = _window(log_term, slope, series)
    position = np.arange(_NODES, dtype=float)[:, None]
    join = first + _SUMMED - 0.5
    growth = jnp.maximum(last - join, 0.0) / join
    # (1 + growth)^¼ − 1, which must keep its digits when the peak is far out and narrow.
    root = jnp.sqrt(1 + growth)
    span = growth / ((1 + root) * (1 + jnp.sqrt(root)))
    stretch = span * nodes
    spread = join + join * (stretch * (4 + stretch * (6 + stretch * (4 + stretch))))
    narrow = last < first + _NODES
    is_leading = position < _SUMMED + _JOIN
    k = jnp.where(narrow | is_leading, first + position, spread)
    width = jnp.where(is_leading, 1.0, 4 * join * span * (1 + stretch) ** 3)
    return k, jnp.where(narrow, 1.0, weights * width)
