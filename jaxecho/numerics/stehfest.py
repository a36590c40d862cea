"""The pieces of the published scheme: Gauss–Hermite nodes, Stehfest's weights and Ein."""

import functools
import math
from fractions import Fraction

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from jaxecho.numerics.special import mean_decay


@functools.cache
def normal_nodes(count: int) -> tuple[np.ndarray, np.ndarray]:
    """Gauss–Hermite nodes and weights for a standard normal variable."""
    from scipy.special import roots_hermitenorm

    nodes, weights = roots_hermitenorm(count)
    kept = weights > 1e-100
    return nodes[kept], weights[kept] / math.sqrt(2 * math.pi)


@functools.cache
def stehfest_weights(order: int) -> np.ndarray:
    """w such that f(x) ≈ (log 2/x) Σ w[k − 1] F(k log 2/x), for the Laplace transform F."""

    def weight(k: int) -> Fraction:
        terms = (
            j ** (order + 1) * math.comb(order, j) * math.comb(2 * j, j) * math.comb(j, k - j)
            for j in range(1, min(k, order) + 1)
        )
        return Fraction((-1) ** (order + k) * sum(terms), math.factorial(order))

    return np.array([float(weight(k)) for k in range(1, 2 * order + 1)])


@jax.custom_jvp
def ein(x: Array) -> Array:
    """∫₀ˣ (1 − e^(−u))/u du at a fixed cost; JAX's exp1 can take minutes on a mixed vector."""
    near, far = jnp.minimum(x, 2.5), jnp.maximum(x, 2.5)
    series, fraction = jnp.zeros_like(x), jnp.zeros_like(x)
    for k in range(26, 0, -1):
        series = near * (1 / (k * math.factorial(k)) - series)
    fraction = jax.lax.fori_loop(
        0, 40, lambda i, rest: (40.0 - i) ** 2 / (far + 81.0 - 2.0 * i - rest), fraction, unroll=8
    )
    return jnp.where(
        x < 2.5, series, jnp.exp(-far) / (far + 1 - fraction) + jnp.log(far) + np.euler_gamma
    )


@ein.defjvp
def _ein_jvp(primals: tuple[Array], tangents: tuple[Array]) -> tuple[Array, Array]:
    return ein(primals[0]), mean_decay(primals[0]) * tangents[0]
