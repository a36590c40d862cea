"""What stays the same through a run, and how events get their random numbers and buffers."""

import dataclasses
import enum
from collections.abc import Callable
from typing import Any, NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
from jaxtyping import Array, Float, Int, UInt64

from jaxecho.numerics import counters
from jaxecho.transmission.scenario.scenario import Scenario

BATCH_AXIS = "replicates"


class Stream(enum.IntEnum):
    """Each random process has its own stream, so that changing one leaves the others alone."""

    LIFESPAN = enum.auto()
    COHORT = enum.auto()
    REPLACEMENT = enum.auto()
    DOG = enum.auto()
    MOMENT = enum.auto()
    CLUMP_SIZE = enum.auto()
    LAST_WORM = enum.auto()
    DOG_DEATH = enum.auto()
    DOG_BIRTH = enum.auto()
    IMPORT = enum.auto()
    IMPORTED_MEAL = enum.auto()
    DOSE = 1000


class Clock(NamedTuple):
    seed: UInt64[Array, ""]
    number: Array
    """Of the step."""

    def stream(self, kind: int, steps_ago: Any = 0) -> UInt64[Array, "..."]:
        return counters.bits(counters.bits(self.seed, self.number - steps_ago), int(kind))


@dataclasses.dataclass(frozen=True)
class Sizes:
    deaths: int
    infections: int
    prepatent_steps: int


class World(eqx.Module):
    """A scenario with its sheep's lifespans in whole steps. A lifespan is a kind of sheep."""

    scenario: Scenario
    life_steps: Int[Any, " kind"]
    life_cumulative: Float[Any, " kind"]
    sizes: Sizes = eqx.field(static=True)


def in_buffers(
    total: Array, size: int, handle: Callable[[Array, Array, Any], Any], carry: Any
) -> Any:
    """Call handle(event numbers, which are real, carry) until `total` events have been seen."""

    def next_buffer(number: Array, carry: Any) -> Any:
        events = number * size + jnp.arange(size, dtype=jnp.int32)
        return handle(events, events < total, carry)

    # One count for the whole batch; a count for each replicate would copy every array.
    buffers = (jax.lax.pmax(total, BATCH_AXIS) + size - 1) // size
    return jax.lax.fori_loop(jnp.int32(0), buffers, next_buffer, carry)


def count(flags: Array) -> Array:
    return jnp.sum(flags, dtype=jnp.int32)
