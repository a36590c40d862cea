"""The sheep in one step.

A sheep matters to dogs only when it dies, and its cysts then depend on the past only through its
exposure. So the flock is a table of births by step and lifespan. Each sheep's history of infection
is drawn at its death, from random numbers fixed at its birth, and credited to the records that it
lived through.
"""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float, Int

from jaxecho.numerics import counters
from jaxecho.numerics.special import quick_log
from jaxecho.transmission import control as measures
from jaxecho.transmission.control import of_kind
from jaxecho.transmission.hosts.events import Clock, Stream, World, count, in_buffers
from jaxecho.transmission.scenario.scenario import Scenario, fertile_share

_FEW_KINDS = 24
_IMPORT_BUFFER = 16
_FIRST_CLUMP, _FERTILE, _MEAL, _VACCINE = range(4)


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


class Tally(NamedTuple):
    """Of the sheep slaughtered at their due age."""

    deaths: Array
    infected_deaths: Array


class _Removed(NamedTuple):
    lambs: Int[Array, " kind"]
    first_seen: Int[Array, " record"]
    infected: Array
    meals: Array


def vaccination(scenario: Scenario, born: Any, age: Any) -> tuple[Array, Array, Array]:
    """For cohorts by step of birth and age in steps: coverage, efficacy and steps since it."""
    length, zero = scenario.run.step, jnp.zeros(jnp.shape(age))
    found = zero, zero, zero.astype(jnp.int32)
    for vaccine in reversed(of_kind(scenario.control, measures.VaccinateLambs)):
        steps = jnp.round(vaccine.age / length).astype(jnp.int32)
        offered = vaccine.in_force((born + steps + 0.5) * length)
        own = jnp.where(age > steps, vaccine.coverage, 0.0), vaccine.efficacy, age - steps
        found = jax.tree.map(lambda new, old: jnp.where(offered, new, old), own, found)  # noqa: B023
    return found


def turn_over(
    world: World, clock: Clock, flock: Flock, exposure: Array
) -> tuple[Flock, Tally, Array]:
    """Slaughter the sheep that are due, cull, replace them, and count the infections of dogs."""
    scenario, (ring, kinds) = world.scenario, flock.births.shape
    length, now = scenario.run.step, clock.number % ring
    fed = scenario.sheep.carcass_factor * measures.offal_fed(
        scenario.control, clock.number * length, length
    )
    due = flock.births[(clock.number - world.life_steps) % ring, jnp.arange(kinds)]
    removed = _Removed(jnp.zeros(kinds, jnp.int32), flock.first_seen, jnp.int32(0), jnp.int32(0))
    lifespans = clock.stream(Stream.LIFESPAN)
    removed = _remove(world, clock, flock, exposure, world.life_steps, due, fed, lifespans, removed)
    tally = Tally(due.sum(dtype=jnp.int32), removed.infected)
    if of_kind(scenario.control, measures.CullSheep):
        flock, removed = _cull(world, clock, flock, exposure, removed)
    if of_kind(scenario.control, measures.ImportSheep):
        removed = _import(scenario, clock, fed, removed)
    flock = flock._replace(
        births=jax.lax.dynamic_update_index_in_dim(flock.births, removed.lambs, now, 0),
        exposure_at_birth=jax.lax.dynamic_update_index_in_dim(
            flock.exposure_at_birth, exposure, now, 0
        ),
        first_seen=removed.first_seen,
        last_cyst=jnp.where(removed.infected > 0, (clock.number + 0.5) * length, flock.last_cyst),
    )
    return flock, tally, removed.meals


def _rank(ordered: Array, values: Array) -> Array:
    """How many of `ordered` are at most each value. searchsorted spends most of its time on NaN."""
    rank = jnp.zeros(values.shape, jnp.int32)
    if ordered.size <= _FEW_KINDS:
        return sum(((edge <= values).astype(jnp.int32) for edge in ordered), rank)
    for bit in reversed(range(ordered.size.bit_length())):
        further = jnp.minimum(rank + 2**bit, ordered.size)
        edge = ordered.at[further - 1].get(mode="promise_in_bounds", wrap_negative_indices=False)
        rank = jnp.where(edge <= values, further, rank)
    return rank


def _kind_of(cumulative: Array, values: Array) -> Array:
    return _rank(cumulative[:-1], values)


def _meals(fed: Array, infective: Array, uniform: Array) -> Array:
    """Each carcass reaches `fed` dogs on average: the whole part, and perhaps one more."""
    whole = jnp.floor(fed)
    return whole.astype(jnp.int32) * count(infective) + count(infective & (uniform < fed - whole))


def _remove(
    world: World,
    clock: Clock,
    flock: Flock,
    exposure: Array,
    age: Int[Array, " kind"],
    number: Int[Array, " kind"],
    fed: Array,
    lifespans: Array,
    removed: _Removed,
) -> _Removed:
    """Add to `removed` the deaths of a `number` of sheep of each kind, at an `age` in steps."""
    scenario, sheep, (ring, kinds) = world.scenario, world.scenario.sheep, flock.births.shape
    ends = jnp.cumsum(number, dtype=jnp.int32)
    cohorts = counters.bits(clock.stream(Stream.COHORT, age), jnp.arange(kinds))
    cohorts = counters.rewound(cohorts, ends - number)
    at_birth = flock.exposure_at_birth[(clock.number - age) % ring]
    pressures = sheep.contact_scale * jnp.maximum(exposure - at_birth, 0.0)
    cysts_fertile = fertile_share(scenario, world.life_steps * scenario.run.step)
    clumps_fertile = sheep.clump_counts(cysts_fertile)
    if is_vaccinating := bool(of_kind(scenario.control, measures.VaccinateLambs)):
        coverage, efficacy, since = vaccination(scenario, clock.number - age, age)
        at_vaccine = flock.exposure_at_birth[(clock.number - since) % ring]
        before_vaccine = jnp.clip(sheep.contact_scale * (at_vaccine - at_birth), 0.0, pressures)
        surviving = jnp.maximum(sheep.clump_counts(1 - efficacy), 1e-100)
        surviving_fertile = sheep.clump_counts((1 - efficacy) * cysts_fertile) / surviving

    def handle(events: Array, real: Array, removed: _Removed) -> _Removed:
        kind = _kind_of(ends, events)
        own, pressure, fertile = (
            counters.bits(cohorts[kind], events),
            pressures[kind],
            clumps_fertile[kind],
        )
        # The pressure at which the first clump came, and the pressure of fertile clumps after it.
        # Plain exp and log are several times quicker than expm1 and log1p, and exact enough here.
        arrival = first = jnp.exp(counters.exponential(own, _FIRST_CLUMP) / sheep.contact_shape) - 1
        later = fertile * jnp.maximum(pressure - first, 0.0)
        if is_vaccinating:
            # After the vaccine, only the clumps with a surviving cyst add to the pressure.
            vaccinated = counters.uniform(own, _VACCINE) < coverage[kind]
            before = jnp.where(vaccinated, before_vaccine[kind], pressure)
            left = before + surviving[kind] * (pressure - before) - jnp.maximum(first, before)
            later = fertile * jnp.maximum(before - first, 0.0)
            later += surviving_fertile[kind] * jnp.maximum(left, 0.0)
            fertile = jnp.where(first < before, fertile, surviving_fertile[kind])
            arrival = jnp.where(first < before, first, before + (first - before) / surviving[kind])
        infected = real & (arrival < pressure)
        barren = (1 - fertile) * jnp.exp(
            -(sheep.contact_shape + 1) * quick_log(1 + later / (1 + first))
        )
        infective = infected & (counters.uniform(own, _FERTILE) > barren)

        when = jnp.where(infected, at_birth[kind] + arrival / sheep.contact_scale, jnp.inf)
        record = _rank(flock.record_exposure, when)
        lamb = _kind_of(world.life_cumulative, counters.uniform(lifespans, events))
        return _Removed(
            removed.lambs.at[lamb].add(real.astype(jnp.int32)),
            removed.first_seen.at[record].add(1, mode="drop"),
            removed.infected + count(infected),
            removed.meals + _meals(fed, infective, counters.uniform(own, _MEAL)),
        )

    return in_buffers(ends[-1], world.sizes.deaths, handle, removed)


def _cull(
    world: World, clock: Clock, flock: Flock, exposure: Array, removed: _Removed
) -> tuple[Flock, _Removed]:
    ring, length = flock.births.shape[0], world.scenario.run.step

    def culling_age(number: Array) -> Array:
        ages = [
            jnp.where(cull.in_force((number + 0.5) * length), jnp.round(cull.age / length), ring)
            for cull in of_kind(world.scenario.control, measures.CullSheep)
        ]
        return jnp.clip(jnp.stack(ages).min(), 1, ring).astype(jnp.int32)

    def cull_cohort(age: Array, carry: tuple[Array, _Removed]) -> tuple[Array, _Removed]:
        (births, removed), row = carry, (clock.number - age) % ring
        alive = jnp.where(world.life_steps > age, births[row], 0)
        lifespans, ages = (
            counters.bits(clock.stream(Stream.REPLACEMENT), age),
            jnp.full(alive.size, age),
        )
        removed = _remove(
            world, clock, flock, exposure, ages, alive, jnp.zeros(()), lifespans, removed
        )
        return jax.lax.dynamic_update_index_in_dim(births, births[row] - alive, row, 0), removed

    # None is older than the last step's culling age, so after the first step this is one cohort.
    ages = culling_age(clock.number), jnp.minimum(culling_age(clock.number - 1) + 1, ring)
    births, removed = jax.lax.fori_loop(*ages, cull_cohort, (flock.births, removed))
    return flock._replace(births=births), removed


def _import(scenario: Scenario, clock: Clock, fed: Array, removed: _Removed) -> _Removed:
    """Arrivals are the points of a unit Poisson process that fall below their expected number."""
    length, imports = scenario.run.step, of_kind(scenario.control, measures.ImportSheep)
    expected = jnp.stack(
        [m.number * length * m.share_of(clock.number * length, length) for m in imports]
    )
    infective = expected @ jnp.stack([each.infective for each in imports])

    def arrive(carry: tuple[Array, Array, _Removed]) -> tuple[Array, Array, _Removed]:
        events, reached, removed = carry
        points = reached + jnp.cumsum(counters.exponential(clock.stream(Stream.IMPORT), events))
        meals = _meals(
            fed, points < infective, counters.uniform(clock.stream(Stream.IMPORTED_MEAL), events)
        )
        infected = removed.infected + count(points < expected.sum())
        return (
            events + _IMPORT_BUFFER,
            points[-1],
            removed._replace(infected=infected, meals=removed.meals + meals),
        )

    start = jnp.arange(_IMPORT_BUFFER), jnp.zeros(()), removed
    return jax.lax.while_loop(lambda carry: carry[1] < expected.sum(), arrive, start)[2]
