"""How the events of a stochastic run get their random numbers and their buffers."""

import enum
from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, UInt64

from jaxecho.numerics import counters

BATCH_AXIS = "replicates"
_FEW_EDGES = 24


class Stream(enum.IntEnum):
    """Each random process has its own stream, so that changing one leaves the others alone."""

    LIFESPAN = enum.auto()
    CARCASS = enum.auto()
    MEAL = enum.auto()
    ANY_CYST = enum.auto()
    SURVIVOR = enum.auto()
    LIVING = enum.auto()
    SLAUGHTERED = enum.auto()
    LAST_EGGS = enum.auto()
    DOG = enum.auto()
    MOMENT = enum.auto()
    CLUMP_SIZE = enum.auto()
    LAST_WORM = enum.auto()
    DOG_DEATH = enum.auto()
    DOG_BIRTH = enum.auto()
    TRADE = enum.auto()
    FIRST_CLUMP = enum.auto()
    FERTILE_CLUMP = enum.auto()
    CULLED = enum.auto()
    ROUND = 1000


class Clock(NamedTuple):
    seed: UInt64[Array, ""]
    number: Array
    """Of the step."""
    step: float
    earlier: tuple[Array, Array] | None = None
    """If the run has been resumed: the seed that it had before, and the step at which it was."""

    @property
    def time(self) -> Array:
        return self.number * self.step

    def stream(self, kind: int, steps_ago: Any = 0) -> UInt64[Array, "..."]:
        seed, number = self.seed, self.number - steps_ago
        if self.earlier is not None and not isinstance(steps_ago, int):
            seed = jnp.where(number < self.earlier[1], self.earlier[0], seed)
        return counters.bits(counters.bits(seed, number), int(kind))

    def of_herd(self, herd: Array) -> "Clock":
        return self._replace(seed=counters.bits(~self.seed, herd), earlier=None)


def in_buffers(
    total: Array, size: int, handle: Callable[[Array, Array, Any], Any], carry: Any
) -> Any:
    """Call handle(event numbers, which are real, carry) until `total` events have been seen.

    Each event has its own random numbers, so the buffer's size changes nothing.
    """

    def next_buffer(number: Array, carry: Any) -> Any:
        events = number * size + jnp.arange(size, dtype=jnp.int32)
        return handle(events, events < total, carry)

    # One count for the whole batch; a count for each replicate would copy every array.
    buffers = (jax.lax.pmax(total, BATCH_AXIS) + size - 1) // size
    return jax.lax.fori_loop(jnp.int32(0), buffers, next_buffer, carry)


def count(flags: Array) -> Array:
    return jnp.sum(flags, dtype=jnp.int32)


def rank(ordered: Array, values: Array) -> Array:
    """How many of `ordered` are at most each value. searchsorted spends most of its time on NaN."""
    ranks = jnp.zeros(values.shape, jnp.int32)
    if ordered.size <= _FEW_EDGES:
        return sum(((edge <= values).astype(jnp.int32) for edge in ordered), ranks)
    for bit in reversed(range(ordered.size.bit_length())):
        further = jnp.minimum(ranks + 2**bit, ordered.size)
        edge = ordered.at[further - 1].get(mode="promise_in_bounds", wrap_negative_indices=False)
        ranks = jnp.where(edge <= values, further, ranks)
    return ranks
