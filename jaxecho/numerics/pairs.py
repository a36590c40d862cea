"""Complex arithmetic on (real, imaginary) pairs of real arrays.

On a CPU, XLA calls the C library once per element for complex functions, and has no tuned complex
matrix product. These forms vectorise, and are several times faster.
"""

import math
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from jaxecho.numerics.special import horner

Pair = tuple[Any, Any]

_PI_PARTS = (3.141592502593994, float.fromhex("0x1.4442dp-23"), 1.0780605716316238e-14)
_SINE = [(-1) ** n / math.factorial(2 * n + 1) for n in reversed(range(11))]
_COSINE = [(-1) ** n / math.factorial(2 * n) for n in reversed(range(12))]
_EXPM1 = [1 / math.factorial(n) for n in reversed(range(1, 13))]


def _versine_and_sine(angle: Array) -> Pair:
    """1 − cos and sin, by way of the half angle."""
    half = jnp.clip(angle / 2, -1e9, 1e9)
    turns = jnp.floor(half / math.pi + 0.5)
    for piece_of_pi in _PI_PARTS:
        half = half - turns * piece_of_pi
    sine, cosine = half * horner(_SINE, half**2), horner(_COSINE, half**2)
    return 2 * sine**2, 2 * sine * cosine


def times(a: Pair, b: Pair) -> Pair:
    return a[0] * b[0] - a[1] * b[1], a[0] * b[1] + a[1] * b[0]


@jax.custom_jvp
def exp(real: Array, imaginary: Array) -> Pair:
    modulus = jnp.exp(real)
    versine, sine = _versine_and_sine(imaginary)
    return modulus * (1 - versine), modulus * sine


@exp.defjvp
def _exp_jvp(primals: Pair, tangents: Pair) -> tuple[Pair, Pair]:
    value = exp(*primals)
    return value, times(value, tangents)


@jax.custom_jvp
def expm1(real: Array, imaginary: Array) -> Pair:
    modulus = jnp.exp(real)
    versine, sine = _versine_and_sine(imaginary)
    growth = jnp.where(jnp.abs(real) < 0.25, real * horner(_EXPM1, real), modulus - 1)
    return growth - modulus * versine, modulus * sine


@expm1.defjvp
def _expm1_jvp(primals: Pair, tangents: Pair) -> tuple[Pair, Pair]:
    value = expm1(*primals)
    return value, times((value[0] + 1, value[1]), tangents)


def of(values: np.ndarray) -> Pair:
    """Constants as a pair of rows."""
    return values.real[None, :], values.imag[None, :]


def as_real_matrix(matrix: np.ndarray) -> np.ndarray:
    """The real matrix that does to [real, imaginary] rows what `matrix` does to complex ones."""
    return np.block([[matrix.real, matrix.imag], [-matrix.imag, matrix.real]])
