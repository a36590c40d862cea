"""The dogs' random step. A dog needs only the times at which it will die and be clear.

Infections and rounds happen at their own moments within a step.
"""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float, Int

from jaxecho.numerics import counters
from jaxecho.transmission.hosts.dogs.biology import DogPopulation
from jaxecho.transmission.hosts.events import Clock, Stream, count, in_buffers, rank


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


def group_ends(shares: Any, dogs: int) -> Int[Array, " group"]:
    """Dogs are numbered group by group. This is one past the last of each."""
    return jnp.round(jnp.cumsum(shares) * dogs).astype(jnp.int32)


class RandomDogs:
    def __init__(self, population: DogPopulation, buffer: int, prepatent_steps: int) -> None:
        self.population, self.dogs, self.effects = population, population.dogs, population.effects
        self.buffer, self.prepatent_steps = buffer, prepatent_steps
        self.ends = group_ends(population.shares, self.dogs.count)
        self.sizes = jnp.diff(self.ends, prepend=0)
        fed = self.sizes * population.access
        self.fed = fed / fed.sum()
        self.fed_through = jnp.cumsum(self.fed)

    def start(self, burdens_at: Array | None) -> Pack:
        never, none = jnp.full(self.dogs.count, -jnp.inf), jnp.zeros(self.dogs.count)
        history = jnp.zeros(self.prepatent_steps + 2, jnp.int32)
        maturing = None if self.dogs.prepatent is None else Maturing(history, never, never)
        burdens = None if burdens_at is None else Burdens(burdens_at, never, none, none)
        return Pack(never, never, jnp.zeros(()), jnp.zeros(()), maturing, burdens)

    def _of_group(self, values: Any, group: Array) -> Array:
        return values[0] if len(values) == 1 else jnp.asarray(values)[group]

    def infected_by_group(self, pack: Pack, time: Array) -> Int[Array, " group"]:
        if self.ends.size == 1:
            return count(pack.clear > time)[None]
        group = rank(self.ends[:-1], jnp.arange(self.dogs.count))
        return jnp.stack([count((pack.clear > time) & (group == n)) for n in range(self.ends.size)])

    def _draw(self, clock: Clock, events: Array, steps_ago: Any = 0) -> _Infections:
        kinds = Stream.DOG, Stream.MOMENT, Stream.CLUMP_SIZE, Stream.LAST_WORM
        dog, moment, size, last = (
            counters.uniform(clock.stream(kind, steps_ago), events) for kind in kinds
        )
        group = rank(self.fed_through[:-1], dog)
        end, dogs, through, fed = (
            self._of_group(each, group)
            for each in (self.ends, self.sizes, self.fed_through, self.fed)
        )
        from_the_end = jnp.clip(((through - dog) / fed * dogs).astype(jnp.int32), 0, dogs - 1)
        log_size = self.dogs.log_mean + self.dogs.log_sd * jax.scipy.special.ndtri(size)
        return _Infections(end - 1 - from_the_end, clock.step * moment, log_size, -jnp.log(last))

    def _round_times(self, clock: Clock, dog: Array) -> list[Array]:
        """For each effect, when in this step it clears each of these dogs, or ∞."""
        group, found = rank(self.ends[:-1], dog), []
        end, size = (self._of_group(each, group) for each in (self.ends, self.sizes))
        for n, effect in enumerate(self.effects.effects):
            due, offset = effect.round_in(clock.time, clock.step)
            chance = due * effect.cleared * self._of_group(self.effects.named(effect), group)
            cleared = counters.uniform(clock.stream(Stream.ROUND + n), dog) < chance
            if effect.out_of_reach is not None:
                cleared &= dog - (end - size) + 0.5 > effect.out_of_reach * size
            found.append(jnp.where(cleared, clock.time + offset, jnp.inf))
        return found

    def _clear(self, clock: Clock, pack: Pack) -> Pack:
        times = jnp.stack(self._round_times(clock, jnp.arange(self.dogs.count)))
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
        clear = jnp.minimum(pack.clear, first)
        return _counted(pack._replace(clear=clear, maturing=maturing, burdens=burdens), clock)

    def advance(self, pack: Pack, clock: Clock, infections: Array) -> tuple[Pack, Array]:
        """The dogs at the end of the step, and the mean share that shed eggs during it."""
        if effects := self.effects.effects:
            is_round = jnp.stack([e.round_in(clock.time, clock.step)[0] for e in effects]).any()
            pack = jax.lax.cond(is_round, lambda p: self._clear(clock, p), lambda p: p, pack)

        before = pack

        def infect(events: Array, real: Array, carry: tuple[Pack, Array]) -> tuple[Pack, Array]:
            infected, added = self._infect(before, carry[0], clock, events, real)
            return infected, carry[1] + added

        pack, added = in_buffers(infections, self.buffer, infect, (pack, jnp.zeros(())))
        if pack.maturing is not None:
            maturing, added = self._mature(clock, pack.maturing, pack.death, infections)
            pack = pack._replace(maturing=maturing)
        shedding = (pack.shedding_ahead + added) / (clock.step * self.dogs.count)
        return _counted(pack, clock._replace(number=clock.number + 1)), shedding

    def _infect(
        self, before: Pack, pack: Pack, clock: Clock, events: Array, real: Array
    ) -> tuple[Pack, Array]:
        """The dogs after these infections, and the time infected that they add in this step.

        Each infection meets its dog as it was `before` the step, whichever buffer it is in.
        """
        dogs, new = self.dogs, self._draw(clock, events)
        dog, moment = new.dog, clock.time + new.offset
        target = jnp.where(real, dog, dogs.count)
        lifespan = self._of_group(self.population.mean_lifespans, rank(self.ends[:-1], dog))
        # Drawn by dog, so that two infections of one dog in a step agree on its death.
        life_left = lifespan * counters.exponential(clock.stream(Stream.DOG_DEATH), dog)
        known_death, (maturing, burdens) = before.death[dog], pack[-2:]
        is_new = known_death <= moment
        death = jnp.where(is_new, moment + life_left, known_death)
        clear = jnp.minimum(moment + dogs.length(new.log_size, new.threshold), death)
        for cleared in self._round_times(clock, dog):
            clear = jnp.where(cleared >= moment, jnp.minimum(clear, cleared), clear)
        clear = jnp.where(clear > moment, clear, -jnp.inf)
        added = jnp.minimum(clear, clock.time + clock.step) - jnp.maximum(moment, before.clear[dog])

        if maturing is not None:
            died = jnp.where(is_new, known_death, -jnp.inf)
            maturing = maturing._replace(wiped=maturing.wiped.at[target].max(died, mode="drop"))
        if burdens is not None:
            age = lifespan * counters.exponential(clock.stream(Stream.DOG_BIRTH), dog)
            birth = jnp.where(is_new, jnp.maximum(moment - age, known_death), -jnp.inf)
            holder = jnp.where(clear > burdens.time, target, dogs.count)
            certain, poisson_mean = dogs.load(new.log_size, new.threshold, burdens.time - moment)
            burdens = Burdens(
                burdens.time,
                burdens.birth.at[target].max(birth, mode="drop"),
                burdens.certain.at[holder].add(certain, mode="drop"),
                burdens.poisson_mean.at[holder].add(poisson_mean, mode="drop"),
            )
        pack = pack._replace(
            clear=pack.clear.at[target].max(clear, mode="drop"),
            death=pack.death.at[target].max(death, mode="drop"),
            maturing=maturing,
            burdens=burdens,
        )
        return pack, jnp.sum(jnp.where(real, jnp.maximum(added, 0.0), 0.0))

    def _mature(
        self, clock: Clock, maturing: Maturing, death: Array, infections: Array
    ) -> tuple[Maturing, Array]:
        """Infections from two earlier steps come to the end of their prepatent period now."""
        dogs, steps, ring = self.dogs, self.prepatent_steps, maturing.infections.size
        time, end_of_step = clock.time, clock.time + clock.step
        history = jax.lax.dynamic_update_index_in_dim(
            maturing.infections, infections, clock.number % ring, 0
        )
        later, earlier = (history[(clock.number - ago) % ring] for ago in (steps, steps + 1))

        def mature(events: Array, real: Array, carry: tuple[Array, Array]) -> tuple[Array, Array]:
            until, steps_ago = carry[0], steps + (events >= later)
            old = self._draw(clock, jnp.where(events < later, events, events - later), steps_ago)
            moment = (clock.number - steps_ago) * clock.step + old.offset
            ripe = moment + dogs.prepatent
            end = jnp.minimum(moment + dogs.length(old.log_size, old.threshold), death[old.dog])
            sheds = real & (ripe >= time) & (ripe < end_of_step) & (end > ripe)
            sheds &= maturing.wiped[old.dog] <= moment
            added = jnp.minimum(end, end_of_step) - jnp.maximum(
                ripe, maturing.shedding_until[old.dog]
            )
            until = until.at[jnp.where(sheds, old.dog, dogs.count)].max(end, mode="drop")
            return until, carry[1] + jnp.sum(jnp.where(sheds, jnp.maximum(added, 0.0), 0.0))

        start = maturing.shedding_until, jnp.zeros(())
        until, added = in_buffers(later + earlier, 2 * self.buffer, mature, start)
        return Maturing(history, maturing.wiped, until), added


def _counted(pack: Pack, clock: Clock) -> Pack:
    until = pack.clear if pack.maturing is None else pack.maturing.shedding_until
    left = until - clock.time
    share = count(left > 0).astype(float) / until.size
    ahead = jnp.where(left > clock.step, clock.step, jnp.where(left > 0, left, 0.0))
    return pack._replace(shedding=share, shedding_ahead=ahead.sum())
