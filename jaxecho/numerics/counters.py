"""Random numbers addressed by position, from the SplitMix64 generator (Steele and others, 2014).

A draw depends only on its stream and its index, not on how many were made before or beside it.
The arithmetic fuses into the code that uses it, where a call to JAX's generator would cost more
than a whole step of the simulator.
"""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike, Float, PRNGKeyArray, UInt32, UInt64

from jaxecho.numerics.special import horner, quick_log

_GOLDEN = np.uint64(0x9E3779B97F4A7C15)
_MULTIPLIERS = np.uint64(0xBF58476D1CE4E5B9), np.uint64(0x94D049BB133111EB)

# Numerators and denominators of Wichura's (1988) algorithm AS 241, highest power first.
_CENTRE = (
    (2509.0809287301227, 33430.57558358813, 67265.7709270087, 45921.95393154987,
     13731.69376550946, 1971.5909503065513, 133.14166789178438, 3.3871328727963665),
    (5226.495278852854, 28729.085735721943, 39307.89580009271, 21213.794301586597,
     5394.196021424751, 687.1870074920579, 42.31333070160091, 1.0),
)  # fmt: skip
_TAIL = (
    (0.0007745450142783414, 0.022723844989269184, 0.2417807251774506, 1.2704582524523684,
     3.6478483247632045, 5.769497221460691, 4.630337846156546, 1.4234371107496835),
    (1.0507500716444169e-09, 0.0005475938084995345, 0.015198666563616457, 0.14810397642748008,
     0.6897673349851, 1.6763848301838038, 2.053191626637759, 1.0),
)  # fmt: skip


class Halves(NamedTuple):
    """A 64-bit word, for when JAX has only 32-bit types. It gives the same numbers."""

    high: UInt32[Any, "..."]
    low: UInt32[Any, "..."]

    def plus(self, other: "Halves") -> "Halves":
        low = self.low + other.low
        return Halves(self.high + other.high + (low < self.low).astype(np.uint32), low)

    def times(self, constant: np.uint64) -> "Halves":
        high, low = np.uint32(constant >> 32), np.uint32(constant & 0xFFFFFFFF)
        upper, lower = self.low >> 16, self.low & 0xFFFF
        middle = upper * (low & 0xFFFF) + (lower * (low & 0xFFFF) >> 16)
        carry = (middle >> 16) + (lower * (low >> 16) + (middle & 0xFFFF) >> 16)
        carry += upper * (low >> 16)
        return Halves(self.high * low + self.low * high + carry, self.low * low)

    def mixed(self, shift: int) -> "Halves":
        shifted_low = self.low >> shift | self.high << 32 - shift
        return Halves(self.high ^ self.high >> shift, self.low ^ shifted_low)


Word = UInt64[Any, "..."] | Halves


def word(high: UInt32[Array, ""], low: UInt32[Array, ""]) -> Word:
    if not jax.enable_x64.value:
        return Halves(high, low)
    return high.astype(np.uint64) << 32 | low.astype(np.uint64)


@jax.jit
def _bits_in_halves(stream: Halves, index: Array) -> Halves:
    high, low, index = jnp.broadcast_arrays(*stream, index.astype(np.int32))
    position = Halves((index + 1 >> 31).astype(np.uint32), (index + 1).astype(np.uint32))
    z = Halves(high, low).plus(position.times(_GOLDEN))
    return z.mixed(30).times(_MULTIPLIERS[0]).mixed(27).times(_MULTIPLIERS[1]).mixed(31)


def bits(stream: Word, index: ArrayLike) -> Any:
    """Output number `index` of a stream. It can itself serve as a stream. NumPy gives NumPy."""
    if isinstance(stream, Halves):
        return _bits_in_halves(stream, index)
    xp: Any = np if isinstance(stream, np.ndarray) and isinstance(index, np.ndarray) else jnp
    offset = (xp.asarray(index).astype(np.uint64) + np.uint64(1)) * _GOLDEN
    z = xp.add(*xp.broadcast_arrays(stream, offset))
    z = (z ^ (z >> 30)) * _MULTIPLIERS[0]
    z = (z ^ (z >> 27)) * _MULTIPLIERS[1]
    return z ^ (z >> 31)


def uniform(stream: Word, index: ArrayLike) -> Float[Array, "..."]:
    """Strictly between 0 and 1."""
    if isinstance(stream, Halves):
        return ((bits(stream, index).high >> 9).astype(jnp.int32).astype(float) + 0.5) * 2.0**-23
    return ((bits(stream, index) >> 12).astype(jnp.int64).astype(float) + 0.5) * 2.0**-52


def exponential(stream: Word, index: ArrayLike) -> Float[Array, "..."]:
    return -quick_log(uniform(stream, index))


def normal_quantile(level: Array) -> Array:
    """The standard normal's, for any level that `uniform` gives. Unlike JAX's, it vectorises."""
    centred = level - 0.5
    square = 0.180625 - centred**2
    depth = jnp.sqrt(-quick_log(jnp.minimum(level, 1 - level))) - 1.6
    above, below = (
        jnp.where(square >= 0, horner(centre, square), horner(tail, depth))
        for centre, tail in zip(_CENTRE, _TAIL, strict=True)
    )
    return jnp.where(square >= 0, centred, jnp.sign(centred)) * above / below


def key(stream: UInt64[Array, ""], index: ArrayLike) -> PRNGKeyArray:
    """A key for JAX's own generator."""
    word = bits(stream, index)
    halves = jnp.stack([word >> 32, word]).astype(jnp.uint32)
    return jax.random.wrap_key_data(halves, impl="threefry2x32")
