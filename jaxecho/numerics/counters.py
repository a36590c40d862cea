"""Random numbers addressed by position, from the SplitMix64 generator (Steele and others, 2014).

A draw depends only on its stream and its index, not on how many were made before or beside it.
The arithmetic fuses into the code that uses it, where a call to JAX's generator would cost more
than a whole step of the simulator.
"""

from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike, Float, PRNGKeyArray, UInt64

from jaxecho.numerics.special import quick_log

_GOLDEN = np.uint64(0x9E3779B97F4A7C15)


def bits(stream: UInt64[ArrayLike, "..."], index: ArrayLike) -> Any:
    """Output number `index` of a stream. It can itself serve as a stream. NumPy gives NumPy."""
    xp: Any = np if isinstance(stream, np.ndarray) and isinstance(index, np.ndarray) else jnp
    offset = (xp.asarray(index).astype(np.uint64) + np.uint64(1)) * _GOLDEN
    z = xp.add(*xp.broadcast_arrays(stream, offset))
    z = (z ^ (z >> 30)) * np.uint64(0xBF58476D1CE4E5B9)
    z = (z ^ (z >> 27)) * np.uint64(0x94D049BB133111EB)
    return z ^ (z >> 31)


def uniform(stream: UInt64[Array, "..."], index: ArrayLike) -> Float[Array, "..."]:
    """Strictly between 0 and 1."""
    return ((bits(stream, index) >> 12).astype(jnp.int64).astype(float) + 0.5) * 2.0**-52


def exponential(stream: UInt64[Array, "..."], index: ArrayLike) -> Float[Array, "..."]:
    return -quick_log(uniform(stream, index))


def key(stream: UInt64[Array, ""], index: ArrayLike) -> PRNGKeyArray:
    """A key for JAX's own generator."""
    word = bits(stream, index)
    halves = jnp.stack([word >> 32, word]).astype(jnp.uint32)
    return jax.random.wrap_key_data(halves, impl="threefry2x32")
