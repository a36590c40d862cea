"""The sum of a log-concave sequence over k = 1, 2, …, at a cost that ignores its width.

The terms that matter are found by zooming in on a logarithmic grid. A narrow peak is summed
term by term. A wide one is smooth, so its first terms are summed and the rest integrated, with
Euler–Maclaurin weights across the join.
"""

import functools
from collections.abc import Callable

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

_SUMMED, _JOIN, _INTEGRATED = 18, 6, 72
_NODES = _SUMMED + _JOIN + _INTEGRATED
_SEARCH_POINTS = 24
_NEGLIGIBLE = 30.0
_LARGEST_INDEX = 1e30

LogTerm = Callable[[Float[Array, " k"]], Float[Array, " k"]]


@functools.cache
def _rule() -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Weights of the leading terms, and Gauss–Legendre nodes and weights on [0, 1]."""
    offsets = np.arange(_JOIN) + 0.5
    orders = 2 * np.arange(_JOIN) + 1
    # Σ f − ∫ f = Σ (1 − 2^(−n)) B(n+1)/(n+1) · f⁽ⁿ⁾/n! over odd n, at the midpoint of the join.
    bernoulli = np.array([1 / 6, -1 / 30, 1 / 42, -1 / 30, 5 / 66, -691 / 2730])
    moments = (1 - 0.5**orders) * bernoulli / (orders + 1)
    stencil = np.linalg.solve(2 * offsets ** orders[:, None], moments)
    leading = np.concatenate([np.ones(_SUMMED - _JOIN), 1 - stencil[::-1], stencil])
    nodes, weights = np.polynomial.legendre.leggauss(_INTEGRATED)
    return leading, (nodes + 1) / 2, weights / 2


def _window(log_term: LogTerm) -> tuple[Array, Array]:
    def zoom(state: tuple[Array, Array, Array]) -> tuple[Array, Array, Array]:
        low, high, _ = state
        log_k = jnp.linspace(low, high, _SEARCH_POINTS)
        height = log_term(jnp.exp(log_k)) + log_k
        matters = height >= height.max() - _NEGLIGIBLE
        spacing = (high - low) / (_SEARCH_POINTS - 1)
        new_low = jnp.maximum(jnp.where(matters, log_k, high).min() - spacing, low)
        new_high = jnp.minimum(jnp.where(matters, log_k, low).max() + spacing, high)
        width = new_high - new_low
        return new_low, new_high, (width < 0.7 * (high - low)) & (width > 1e-13)

    start = jnp.zeros(()), jnp.log(_LARGEST_INDEX), jnp.array(True)
    low, high, _ = jax.lax.while_loop(lambda state: state[2], zoom, start)
    return jnp.floor(jnp.exp(low)), jnp.exp(high)


def log_sum(log_term: LogTerm, frozen_log_term: LogTerm) -> Float[Array, ""]:
    """log Σ exp(log_term(k)). `frozen_log_term` is the same function with gradients stopped."""
    leading, nodes, weights = _rule()
    first, last = _window(frozen_log_term)
    whole = first + np.arange(_NODES, dtype=float)
    join = first + _SUMMED - 0.5
    span = jnp.log(jnp.maximum(last / join, 1.0))
    spread = join * jnp.exp(span * nodes)
    narrow = last <= whole[-1]
    k = jnp.where(narrow, whole, jnp.concatenate([whole[: leading.size], spread]))
    weight = jnp.where(narrow, 1.0, jnp.concatenate([leading, span * weights * spread]))
    height = log_term(k)
    peak = jax.lax.stop_gradient(height.max())
    return peak + jnp.log(jnp.sum(weight * jnp.exp(height - peak)))
