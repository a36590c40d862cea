"""The pieces of the published scheme: Gauss–Hermite nodes, Stehfest's weights and Ein."""

import functools
import math
from fractions import Fraction

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from jaxecho.numerics.special import any_event, horner, mean_decay


@functools.cache
def normal_nodes(count: int) -> tuple[np.ndarray, np.ndarray]:
    """Gauss–Hermite nodes and weights for a standard normal variable."""
    from scipy.special import roots_hermitenorm

    nodes, weights = roots_hermitenorm(count)
    matters = weights > 1e-100
    return nodes[matters], weights[matters] / math.sqrt(2 * math.pi)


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


@functools.cache
def _continued_fraction(depth: int) -> tuple[list[float], list[float]]:
    """x·eˣ·E₁(x) as a ratio of polynomials in 1/x, whose terms are all positive."""
    denominator = [math.comb(depth, k) ** 2 * math.factorial(k) for k in range(depth + 1)]
    numerator = [
        sum(denominator[k - j] * (-1) ** j * math.factorial(j) for j in range(k + 1))
        for k in range(depth)
    ]
    return list(map(float, numerator)), list(map(float, denominator))


def _ein(x: Array, log_x: Array) -> Array:
    near, far = jnp.minimum(x, 2.5), jnp.maximum(x, 2.5)
    series = jnp.zeros_like(x)
    for k in range(26, 0, -1):
        series = near * (1 / (k * math.factorial(k)) - series)
    fraction = _continued_fraction(15 if x.dtype == np.float32 else 41)  # 41! overflows float32
    numerator, denominator = (horner(terms[::-1], 1 / far) for terms in fraction)
    tail = jnp.exp(-far) * numerator / (denominator * far)
    return jnp.where(x < 2.5, series, tail + log_x + np.euler_gamma)


@jax.custom_jvp
def ein(x: Array) -> Array:
    """∫₀ˣ (1 − e^(−u))/u du at a fixed cost; JAX's exp1 can take minutes on a mixed vector."""
    return _ein(x, jnp.log(x))


@jax.custom_jvp
def ein_of_exp(log_x: Array) -> Array:
    """`ein` from log x. XLA does not vectorise a kernel that takes a logarithm."""
    return _ein(jnp.exp(log_x), log_x)


@ein_of_exp.defjvp
def _ein_of_exp_jvp(primals: tuple[Array], tangents: tuple[Array]) -> tuple[Array, Array]:
    return ein_of_exp(primals[0]), any_event(jnp.exp(primals[0])) * tangents[0]


@ein.defjvp
def _ein_jvp(primals: tuple[Array], tangents: tuple[Array]) -> tuple[Array, Array]:
    return ein(primals[0]), mean_decay(primals[0]) * tangents[0]
