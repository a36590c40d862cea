"""How the events of a stochastic run get their random numbers and their buffers."""

import enum
from collections.abc import Callable
from typing import NamedTuple, TypeVar

import jax
import jax.numpy as jnp
from jaxtyping import Array, UInt64

from jaxecho.numerics import counters

BATCH_AXIS = "replicates"
_FEW_EDGES = 24

Carry = TypeVar("Carry")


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
    """The step's number, counted from the end of the burn-in."""
    step: float
    resumed_from: tuple[Array, Array] | None = None
    """If the run has been resumed: its earlier seed, and the step at which it was resumed."""

    @property
    def time_in_steps(self) -> Array:
        return self.number.astype(float)

    @property
    def time(self) -> Array:
        return self.time_in_steps * self.step

    def stream(self, kind: int, steps_ago: Array | int = 0) -> UInt64[Array, "..."]:
        seed = self.seed
        number = self.number - steps_ago
        if self.resumed_from is not None and not isinstance(steps_ago, int):
            earlier_seed, first_step = self.resumed_from
            seed = jnp.where(number.astype(first_step.dtype) < first_step, earlier_seed, seed)
        return counters.bits(counters.bits(seed, number), int(kind))

    def of_herd(self, herd: Array) -> "Clock":
        return self._replace(seed=counters.bits(~self.seed, herd), resumed_from=None)


def in_buffers(
    total: Array, size: int, handle: Callable[[Array, Array, Carry], Carry], carry: Carry
) -> Carry:
    """Call handle(event numbers, which are real, carry) until `total` events have been seen.

    Each event has its own random numbers, so the buffer's size changes nothing.
    """

    def next_buffer(number: Array, carry: Carry) -> Carry:
        events = number * size + jnp.arange(size, dtype=jnp.int32)
        return handle(events, events < total, carry)

    # One count for the whole batch; a count for each replicate would copy every array.
    buffers = (jax.lax.pmax(total, BATCH_AXIS) + size - 1) // size
    return jax.lax.fori_loop(jnp.int32(0), buffers, next_buffer, carry)


def steps_ago_in_ring(step_number: Array, size: int) -> Array:
    """How long before this step each slot of a ring buffer was written."""
    return (step_number - 1 - jnp.arange(size, dtype=step_number.dtype)) % size + 1


def written_in_ring(ring: Array, clock: Clock, value: Array) -> Array:
    """The ring buffer, with `value` in the slot of the clock's step."""
    return jax.lax.dynamic_update_index_in_dim(ring, value, clock.number % len(ring), 0)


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
