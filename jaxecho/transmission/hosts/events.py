"""How the events of a stochastic run get their random numbers and their buffers."""

import enum
from collections.abc import Callable
from typing import Any, NamedTuple, TypeVar

import jax
import jax.numpy as jnp
from jaxtyping import Array

from jaxecho.numerics import counters
from jaxecho.numerics.batching import largest_in_batch

_FEW_EDGES = 24
_HERDS = 2**30
"""No step has this number, so it starts the herds' streams."""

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
    FIRST_ANIMALS = enum.auto()
    ROUND = 1000


class Clock(NamedTuple):
    seed: counters.Word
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

    def stream(self, kind: int, steps_ago: Array | int = 0) -> counters.Word:
        seed: Any = self.seed
        number = self.number - steps_ago
        if self.resumed_from is not None and not isinstance(steps_ago, int):
            earlier_seed, first_step = self.resumed_from
            seed = jnp.where(number.astype(first_step.dtype) < first_step, earlier_seed, seed)
        return counters.bits(counters.bits(seed, number), int(kind))

    def of_herd(self, herd: Array) -> "Clock":
        seed = counters.bits(counters.bits(self.seed, _HERDS), herd)
        return self._replace(seed=seed, resumed_from=None)

    def at(self, number: Array) -> "Clock":
        return self._replace(number=number)


class Buffer(NamedTuple):
    """Room for one step's events. Each has its own random numbers, so the size changes nothing."""

    size: int
    is_refilled: bool
    """If not, a step has no open loop, and the caller must check that the events fitted."""

    def run(
        self, total: Array, handle: Callable[[Array, Array, Carry], Carry], carry: Carry
    ) -> Carry:
        """Call handle(event numbers, which are real, carry) for `total` events."""

        def next_buffer(number: Array | int, carry: Carry) -> Carry:
            events = number * self.size + jnp.arange(self.size, dtype=jnp.int32)
            return handle(events, events < total, carry)

        if not self.is_refilled:
            return next_buffer(0, carry)
        buffers = (largest_in_batch(total) + self.size - 1) // self.size
        return jax.lax.fori_loop(jnp.int32(0), buffers, next_buffer, carry)


def steps_ago_in_ring(step_number: Array, size: int) -> Array:
    """How long before this step each slot of a ring buffer was written."""
    return (step_number - 1 - jnp.arange(size, dtype=step_number.dtype)) % size + 1


def written_in_ring(ring: Array, clock: Clock, value: Array) -> Array:
    """The ring buffer, with `value` in the slot of the clock's step."""
    return jax.lax.dynamic_update_index_in_dim(ring, value, clock.number % len(ring), 0)


def rank(ordered: Array, values: Array, *rows: Array) -> Array:
    """How many of `ordered`, or of each value's row of it, are at most that value.

    searchsorted spends most of its time on NaN.
    """
    ranks, edges = jnp.zeros(values.shape, jnp.int32), ordered.shape[-1]
    if edges <= _FEW_EDGES and not rows:
        return sum(((edge <= values).astype(jnp.int32) for edge in ordered), ranks)
    for bit in reversed(range(edges.bit_length())):
        further = jnp.minimum(ranks + 2**bit, edges)
        at = ordered.at[*rows, further - 1]
        edge = at.get(mode="promise_in_bounds", wrap_negative_indices=False)
        ranks = jnp.where(edge <= values, further, ranks)
    return ranks
