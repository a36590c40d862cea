"""One step of the stochastic life cycle, as a pure function.

The result has the law of the per-animal algorithm, at a cost that follows the events:

- A sheep matters to dogs only when it dies, and its cysts then depend on the past only through
  its exposure. So the flock is a table of births by step and lifespan, and each sheep's history
  of infection is drawn at its death, and credited to the records that it lived through.
- A dog needs only the time of its death and the time at which it will be clear.

Infections and doses happen at their own moments within a step. Events are handled a buffer at a
time until none is left, and each has its own random numbers, so the buffer's size changes nothing.
"""

import dataclasses
import enum
from collections.abc import Callable
from typing import Any, NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, Int, UInt64

from jaxecho.numerics import counters
from jaxecho.transmission.scenario import Scenario

BATCH_AXIS = "replicates"
_FEW_CLASSES = 24


class Stream(enum.IntEnum):
    """Each random process has its own stream, so that changing one leaves the others alone."""

    LIFESPAN = enum.auto()
    FIRST_CLUMP = enum.auto()
    FERTILE = enum.auto()
    CARCASS = enum.auto()
    DOG = enum.auto()
    MOMENT = enum.auto()
    CLUMP_SIZE = enum.auto()
    LAST_WORM = enum.auto()
    DOG_DEATH = enum.auto()
    DOG_BIRTH = enum.auto()
    DOSE = 1000


@dataclasses.dataclass(frozen=True)
class Buffers:
    deaths: int
    infections: int


class World(eqx.Module):
    """A scenario with its sheep's lifespans in whole steps."""

    scenario: Scenario
    life_steps: Int[np.ndarray, " kind"]
    life_cumulative: Float[Any, " kind"]
    clump_fertile: Float[np.ndarray, " kind"]
    buffers: Buffers = eqx.field(static=True)


class Flock(NamedTuple):
    """Rings indexed by step, and the records whose sheep have not all died yet."""

    births: Int[Array, "ring kind"]
    exposure_at_birth: Float[Array, " ring"]
    exposure: Array
    """∫ δ·season dt, from an arbitrary origin."""
    record_exposure: Float[Array, " record"]
    record_infected: Int[Array, " record"]
    first_seen: Int[Array, " record"]
    """Sheep dead since the latest record, by the first record at which they were infected."""
    last_cyst: Array
    """The time at which the last infected sheep so far died."""


class Burdens(NamedTuple):
    """What only a snapshot needs: each dog's birth, and the worms that it will hold at `time`."""

    time: Array
    birth: Float[Array, " dog"]
    certain: Float[Array, " dog"]
    poisson_mean: Float[Array, " dog"]


class Pack(NamedTuple):
    clear: Float[Array, " dog"]
    death: Float[Array, " dog"]
    """If this is past, the dog now in this place has had no need of one yet."""
    prevalence: Array
    burdens: Burdens | None


class Tally(NamedTuple):
    deaths: Array
    infected_deaths: Array


def step(
    world: World, seed: UInt64[Array, ""], flock: Flock, pack: Pack, number: Array, forced: Array
) -> tuple[Flock, Pack, Tally]:
    """Advance from step `number`. Unless `forced` is NaN, sheep meet that dog prevalence."""
    scenario, length = world.scenario, world.scenario.run.step
    step_seed, time = counters.bits(seed, number), number * length

    def stream(kind: int) -> Array:
        return counters.bits(step_seed, int(kind))

    is_free = jnp.isnan(forced)
    contact = length * jnp.where(is_free, scenario.sheep.mean_season(time, length), 1.0)
    midway = flock.exposure + contact * jnp.where(is_free, pack.prevalence, forced) / 2
    flock, tally, infections = _turn_over(world, stream, flock, number, midway)
    pack, mean_prevalence = _infect_dogs(world, stream, pack, time, infections)
    exposure = flock.exposure + contact * jnp.where(is_free, mean_prevalence, forced)
    last_cyst = jnp.where(tally.infected_deaths > 0, time + length / 2, flock.last_cyst)
    return flock._replace(exposure=exposure, last_cyst=last_cyst), pack, tally


def _in_buffers(
    total: Array, size: int, handle: Callable[[Array, Array, Any], Any], carry: Any
) -> Any:
    """Call handle(event numbers, which are real, carry) until `total` events have been seen."""

    def next_buffer(number: Array, carry: Any) -> Any:
        events = number * size + jnp.arange(size, dtype=jnp.int32)
        return handle(events, events < total, carry)

    # One count for the whole batch; a count for each replicate would copy every array.
    buffers = (jax.lax.pmax(total, BATCH_AXIS) + size - 1) // size
    return jax.lax.fori_loop(jnp.int32(0), buffers, next_buffer, carry)


def _class_of(cumulative: Array, values: Array) -> Array:
    method = "compare_all" if cumulative.size <= _FEW_CLASSES else "scan_unrolled"
    return jnp.minimum(
        jnp.searchsorted(cumulative, values, "right", method=method), cumulative.size - 1
    )


def _count(flags: Array, axis: int | None = None) -> Array:
    return jnp.sum(flags, axis, dtype=jnp.int32)


def _turn_over(
    world: World, stream: Callable[[int], Array], flock: Flock, number: Array, exposure: Array
) -> tuple[Flock, Tally, Array]:
    """Slaughter the sheep that are due, replace them, and count the infections of dogs."""
    sheep, (ring, kinds) = world.scenario.sheep, flock.births.shape
    born_at = (number - world.life_steps) % ring
    due = jnp.cumsum(flock.births[born_at, jnp.arange(kinds)], dtype=jnp.int32)
    exposure_at_birth = flock.exposure_at_birth[born_at]
    pressure = sheep.contact_scale * jnp.maximum(exposure - exposure_at_birth, 0.0)
    whole_meals = jnp.floor(sheep.carcass_factor)

    def slaughter(events: Array, real: Array, carry: tuple[Array, ...]) -> tuple[Array, ...]:
        births, first_seen, infected_deaths, infections = carry
        kind = _class_of(due, events)
        # The pressure at which the first clump came, and then the chance that none is fertile.
        # Plain exp and log are several times quicker than expm1 and log1p, and exact enough here.
        first = (
            jnp.exp(counters.exponential(stream(Stream.FIRST_CLUMP), events) / sheep.contact_shape)
            - 1
        )
        infected = real & (first < pressure[kind])
        fertile = world.clump_fertile[kind]
        later = jnp.log(1 + fertile * jnp.maximum(pressure[kind] - first, 0.0) / (1 + first))
        barren = (1 - fertile) * jnp.exp(-(sheep.contact_shape + 1) * later)
        infective = infected & (counters.uniform(stream(Stream.FERTILE), events) > barren)
        extra_meal = (
            counters.uniform(stream(Stream.CARCASS), events) < sheep.carcass_factor - whole_meals
        )
        meals = whole_meals.astype(jnp.int32) * _count(infective) + _count(infective & extra_meal)

        since = jnp.where(infected, exposure_at_birth[kind] + first / sheep.contact_scale, jnp.inf)
        first_record = jnp.searchsorted(
            flock.record_exposure, since, "right", method="scan_unrolled"
        )
        first_seen = first_seen.at[first_record].add(1, mode="drop")
        newborn = _class_of(
            world.life_cumulative, counters.uniform(stream(Stream.LIFESPAN), events)
        )
        if kinds <= _FEW_CLASSES:
            births += _count(
                real[None, :] & (newborn[None, :] == jnp.arange(kinds, dtype=jnp.int32)[:, None]), 1
            )
        else:
            births = births.at[newborn].add(real.astype(jnp.int32))
        return births, first_seen, infected_deaths + _count(infected), infections + meals

    start = jnp.zeros(kinds, jnp.int32), flock.first_seen, jnp.int32(0), jnp.int32(0)
    births, first_seen, infected_deaths, infections = _in_buffers(
        due[-1], world.buffers.deaths, slaughter, start
    )
    flock = flock._replace(
        births=jax.lax.dynamic_update_index_in_dim(flock.births, births, number % ring, 0),
        exposure_at_birth=jax.lax.dynamic_update_index_in_dim(
            flock.exposure_at_birth, exposure, number % ring, 0
        ),
        first_seen=first_seen,
    )
    return flock, Tally(due[-1], infected_deaths), infections


def _infect_dogs(
    world: World, stream: Callable[[int], Array], pack: Pack, time: Array, infections: Array
) -> tuple[Pack, Array]:
    """The dogs at the end of the step, and their mean prevalence during it."""
    dogs, length = world.scenario.dogs, world.scenario.run.step
    doses = [(dosing.coverage, *dosing.dose_in(time, length)) for dosing in world.scenario.control]

    def first_dose(dog: Array, after: Array) -> Array:
        """When in this step each dog is next cleared, or ∞."""
        cleared = jnp.full(dog.shape, jnp.inf)
        for n, (coverage, happens, offset) in enumerate(doses):
            dosed = happens & (counters.uniform(stream(Stream.DOSE + n), dog) < coverage)
            cleared = jnp.where(
                dosed & (offset >= after), jnp.minimum(cleared, time + offset), cleared
            )
        return cleared

    def dose(pack: Pack) -> Pack:
        cleared, burdens = first_dose(jnp.arange(dogs.count), jnp.asarray(-length)), pack.burdens
        if burdens is not None:
            kept = jnp.isinf(cleared).astype(float)
            burdens = burdens._replace(
                certain=burdens.certain * kept, poisson_mean=burdens.poisson_mean * kept
            )
        return pack._replace(clear=jnp.minimum(pack.clear, cleared), burdens=burdens)

    def infect(events: Array, real: Array, carry: tuple[Pack, Array]) -> tuple[Pack, Array]:
        pack, time_infected = carry
        dog = (counters.uniform(stream(Stream.DOG), events) * dogs.count).astype(jnp.int32)
        offset = length * counters.uniform(stream(Stream.MOMENT), events)
        normal = jax.scipy.special.ndtri(counters.uniform(stream(Stream.CLUMP_SIZE), events))
        log_size = dogs.log_mean + dogs.log_sd * normal
        threshold = counters.exponential(stream(Stream.LAST_WORM), events)
        # Drawn by dog, so that two infections of one dog in a step agree on its death.
        life_left = dogs.mean_lifespan * counters.exponential(stream(Stream.DOG_DEATH), dog)
        moment, known_death = time + offset, pack.death[dog]
        is_new = known_death <= moment
        death = jnp.where(is_new, moment + life_left, known_death)
        clear = jnp.minimum(moment + dogs.length(log_size, threshold), death)
        clear = jnp.where(clear > moment, jnp.minimum(clear, first_dose(dog, offset)), -jnp.inf)
        added = jnp.minimum(clear, time + length) - jnp.maximum(moment, pack.clear[dog])
        target, burdens = jnp.where(real, dog, dogs.count), pack.burdens
        if burdens is not None:
            birth = moment - dogs.mean_lifespan * counters.exponential(
                stream(Stream.DOG_BIRTH), dog
            )
            birth = jnp.where(is_new, jnp.maximum(birth, known_death), -jnp.inf)
            holder = jnp.where(clear > burdens.time, target, dogs.count)
            certain, poisson_mean = dogs.load(log_size, threshold, burdens.time - moment)
            burdens = Burdens(
                burdens.time,
                burdens.birth.at[target].max(birth, mode="drop"),
                burdens.certain.at[holder].add(certain, mode="drop"),
                burdens.poisson_mean.at[holder].add(poisson_mean, mode="drop"),
            )
        pack = Pack(
            pack.clear.at[target].max(clear, mode="drop"),
            pack.death.at[target].max(death, mode="drop"),
            pack.prevalence,
            burdens,
        )
        return pack, time_infected + jnp.sum(jnp.where(real, jnp.maximum(added, 0.0), 0.0))

    if doses:
        pack = jax.lax.cond(
            jnp.stack([happens for _, happens, _ in doses]).any(), dose, lambda same: same, pack
        )
    time_infected = jnp.sum(jnp.clip(pack.clear - time, 0.0, length))
    pack, time_infected = _in_buffers(
        infections, world.buffers.infections, infect, (pack, time_infected)
    )
    prevalence = _count(pack.clear > time + length).astype(float) / dogs.count
    return pack._replace(prevalence=prevalence), time_infected / (length * dogs.count)
