"""The dogs in one step. A dog needs only the times at which it will die and be clear."""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float, Int

from jaxecho.numerics import counters
from jaxecho.transmission.control import DoseDogs, of_kind
from jaxecho.transmission.hosts.events import Clock, Stream, World, count, in_buffers


class Burdens(NamedTuple):
    """What only a snapshot needs: each dog's birth, and the worms that it will hold at `time`."""

    time: Array
    birth: Float[Array, " dog"]
    certain: Float[Array, " dog"]
    poisson_mean: Float[Array, " dog"]


class Maturing(NamedTuple):
    """For a prepatent period. An infection is drawn again, from the same numbers, as it matures."""

    infections: Int[Array, " ring"]
    wiped: Float[Array, " dog"]
    """The latest dose or death, which no earlier infection has survived."""
    shedding_until: Float[Array, " dog"]


class Pack(NamedTuple):
    clear: Float[Array, " dog"]
    death: Float[Array, " dog"]
    """If this is past, the dog now in this place has had no need of one yet."""
    shedding: Array
    """The share of dogs now."""
    shedding_ahead: Array
    """The time that they will shed for in the coming step, all together."""
    maturing: Maturing | None
    burdens: Burdens | None


class _Infections(NamedTuple):
    dog: Array
    offset: Array
    log_size: Array
    threshold: Array


def _draw(world: World, clock: Clock, events: Array, steps_ago: Any = 0) -> _Infections:
    dogs = world.scenario.dogs
    kinds = Stream.DOG, Stream.MOMENT, Stream.CLUMP_SIZE, Stream.LAST_WORM
    dog, moment, size, last = (counters.uniform(clock.stream(k, steps_ago), events) for k in kinds)
    log_size = dogs.log_mean + dogs.log_sd * jax.scipy.special.ndtri(size)
    offset = world.scenario.run.step * moment
    return _Infections((dog * dogs.count).astype(jnp.int32), offset, log_size, -jnp.log(last))


def _dose_times(world: World, clock: Clock, dog: Array) -> list[Array]:
    """For each dosing, when in this step it clears each of these dogs, or ∞."""
    length, found = world.scenario.run.step, []
    for n, dosing in enumerate(of_kind(world.scenario.control, DoseDogs)):
        due, offset = dosing.round_in(clock.number * length, length)
        draw = counters.uniform(clock.stream(Stream.DOSE + n), dog)
        reached = dog + 0.5 > dosing.unreached * world.scenario.dogs.count
        cleared = reached & (draw < due * dosing.coverage * dosing.efficacy)
        found.append(jnp.where(cleared, clock.number * length + offset, jnp.inf))
    return found


def _dose(world: World, clock: Clock, pack: Pack) -> Pack:
    times = jnp.stack(_dose_times(world, clock, jnp.arange(world.scenario.dogs.count)))
    first, (maturing, burdens) = times.min(axis=0), pack[-2:]
    if maturing is not None:
        last = jnp.where(jnp.isinf(times), -jnp.inf, times).max(axis=0)
        maturing = maturing._replace(
            wiped=jnp.maximum(maturing.wiped, last),
            shedding_until=jnp.minimum(maturing.shedding_until, first),
        )
    if burdens is not None:
        kept = jnp.isinf(first).astype(float)
        burdens = burdens._replace(
            certain=burdens.certain * kept, poisson_mean=burdens.poisson_mean * kept
        )
    pack = pack._replace(clear=jnp.minimum(pack.clear, first), maturing=maturing, burdens=burdens)
    return _counted(world, pack, clock.number)


def _counted(world: World, pack: Pack, step_number: Array) -> Pack:
    until = pack.clear if pack.maturing is None else pack.maturing.shedding_until
    length = world.scenario.run.step
    left = until - step_number * length
    share = count(left > 0).astype(float) / until.size
    ahead = jnp.where(left > length, length, jnp.where(left > 0, left, 0.0))
    return pack._replace(shedding=share, shedding_ahead=ahead.sum())


def infect_dogs(world: World, clock: Clock, pack: Pack, infections: Array) -> tuple[Pack, Array]:
    """The dogs at the end of the step, and the mean share that shed eggs during it."""
    dogs, length = world.scenario.dogs, world.scenario.run.step
    time = clock.number * length
    if dosings := of_kind(world.scenario.control, DoseDogs):
        is_round = jnp.stack([dosing.round_in(time, length)[0] for dosing in dosings]).any()
        pack = jax.lax.cond(is_round, lambda p: _dose(world, clock, p), lambda p: p, pack)

    def infect(events: Array, real: Array, carry: tuple[Pack, Array]) -> tuple[Pack, Array]:
        pack, new = carry[0], _draw(world, clock, events)
        dog, moment, target = new.dog, time + new.offset, jnp.where(real, new.dog, dogs.count)
        # Drawn by dog, so that two infections of one dog in a step agree on its death.
        life_left = dogs.mean_lifespan * counters.exponential(clock.stream(Stream.DOG_DEATH), dog)
        known_death, (maturing, burdens) = pack.death[dog], pack[-2:]
        is_new = known_death <= moment
        death = jnp.where(is_new, moment + life_left, known_death)
        clear = jnp.minimum(moment + dogs.length(new.log_size, new.threshold), death)
        for dosed in _dose_times(world, clock, dog):
            clear = jnp.where(dosed >= moment, jnp.minimum(clear, dosed), clear)
        clear = jnp.where(clear > moment, clear, -jnp.inf)
        added = jnp.minimum(clear, time + length) - jnp.maximum(moment, pack.clear[dog])

        if maturing is not None:
            wiped = maturing.wiped.at[target].max(
                jnp.where(is_new, known_death, -jnp.inf), mode="drop"
            )
            maturing = maturing._replace(wiped=wiped)
        if burdens is not None:
            age = dogs.mean_lifespan * counters.exponential(clock.stream(Stream.DOG_BIRTH), dog)
            birth = jnp.where(is_new, jnp.maximum(moment - age, known_death), -jnp.inf)
            holder = jnp.where(clear > burdens.time, target, dogs.count)
            certain, poisson_mean = dogs.load(new.log_size, new.threshold, burdens.time - moment)
            burdens = Burdens(
                burdens.time,
                burdens.birth.at[target].max(birth, mode="drop"),
                burdens.certain.at[holder].add(certain, mode="drop"),
                burdens.poisson_mean.at[holder].add(poisson_mean, mode="drop"),
            )
        clears, deaths = (
            old.at[target].max(v, mode="drop")
            for old, v in zip(pack[:2], (clear, death), strict=True)
        )
        pack = pack._replace(clear=clears, death=deaths, maturing=maturing, burdens=burdens)
        return pack, carry[1] + jnp.sum(jnp.where(real, jnp.maximum(added, 0.0), 0.0))

    pack, added = in_buffers(infections, world.sizes.infections, infect, (pack, jnp.zeros(())))
    if pack.maturing is not None:
        maturing, added = _mature(world, clock, pack.maturing, pack.death, infections)
        pack = pack._replace(maturing=maturing)
    shedding = (pack.shedding_ahead + added) / (length * dogs.count)
    return _counted(world, pack, clock.number + 1), shedding


def _mature(
    world: World, clock: Clock, maturing: Maturing, death: Array, infections: Array
) -> tuple[Maturing, Array]:
    """Infections from two earlier steps come to the end of their prepatent period in this one."""
    dogs, length, steps = world.scenario.dogs, world.scenario.run.step, world.sizes.prepatent_steps
    time, ring = clock.number * length, maturing.infections.size
    history = jax.lax.dynamic_update_index_in_dim(
        maturing.infections, infections, clock.number % ring, 0
    )
    later, earlier = (history[(clock.number - ago) % ring] for ago in (steps, steps + 1))

    def mature(events: Array, real: Array, carry: tuple[Array, Array]) -> tuple[Array, Array]:
        until, steps_ago = carry[0], steps + (events >= later)
        old = _draw(world, clock, jnp.where(events < later, events, events - later), steps_ago)
        moment = (clock.number - steps_ago) * length + old.offset
        ripe = moment + dogs.prepatent
        end = jnp.minimum(moment + dogs.length(old.log_size, old.threshold), death[old.dog])
        sheds = real & (ripe >= time) & (ripe < time + length) & (end > ripe)
        sheds &= maturing.wiped[old.dog] <= moment
        added = jnp.minimum(end, time + length) - jnp.maximum(ripe, until[old.dog])
        until = until.at[jnp.where(sheds, old.dog, dogs.count)].max(end, mode="drop")
        return until, carry[1] + jnp.sum(jnp.where(sheds, jnp.maximum(added, 0.0), 0.0))

    start = maturing.shedding_until, jnp.zeros(())
    until, added = in_buffers(later + earlier, 2 * world.sizes.infections, mature, start)
    return Maturing(history, maturing.wiped, until), added
