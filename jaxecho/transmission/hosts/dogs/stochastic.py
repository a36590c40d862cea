"""The dogs' random step. A dog needs only the times at which it will die and be clear.

Infections and rounds happen at their own moments within a step.
"""

import functools
from collections.abc import Sequence
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float, Int

from jaxecho.numerics import counters
from jaxecho.transmission.hosts.dogs.biology import DogPopulation
from jaxecho.transmission.hosts.dogs.numbering import Numbering, pick, split_events
from jaxecho.transmission.hosts.events import Clock, Stream, in_buffers
from jaxecho.transmission.hosts.places import Here


class Burdens(NamedTuple):
    """What only a snapshot needs: each dog's birth, and the worms that it will hold at `time`."""

    time: Array
    birth: Float[Array, " dog"]
    certain: Float[Array, " dog"]
    poisson_mean: Float[Array, " dog"]


class Maturing(NamedTuple):
    """For a prepatent period. An infection is drawn again, from the same numbers, as it matures."""

    infections: Int[Array, "ring place"]
    wiped: Float[Array, " dog"]
    """The latest dose or death, which no earlier infection has survived."""
    shedding_until: Float[Array, " dog"]


class Pack(NamedTuple):
    clear: Float[Array, " dog"]
    death: Float[Array, " dog"]
    """If this is past, the dog now in this place has had no need of one yet."""
    shedding: Float[Array, " place"]
    """The share of dogs now."""
    shedding_ahead: Float[Array, " place"]
    """The time that they will shed for in the coming step, all together."""
    maturing: Maturing | None
    burdens: Burdens | None


class _Infections(NamedTuple):
    dog: Array
    offset: Array
    log_size: Array
    threshold: Array


class RandomDogs:
    """The dogs of all places are in one array, so a small place costs little beside a large."""

    def __init__(
        self,
        population: DogPopulation,
        here: Here,
        dogs_by_place: Sequence[int],
        buffer: int,
        prepatent_steps: int,
    ) -> None:
        self.population, self.dogs = population, population.dogs
        self.effects = jax.tree.map(here.of_all, population.effects)
        self.buffer, self.prepatent_steps = buffer, prepatent_steps
        self.numbering = Numbering(population.shares, dogs_by_place)
        fed = self.numbering.sizes * population.access
        self.fed = fed / fed.sum(axis=1, keepdims=True)
        self.fed_through = jnp.cumsum(self.fed, axis=1)

    def start(self, burdens_at: Array | None) -> Pack:
        slots, places = self.numbering.slots, self.numbering.places
        never, none = jnp.full(slots, -jnp.inf), jnp.zeros(slots)
        history = jnp.zeros((self.prepatent_steps + 2, places), jnp.int32)
        maturing = None if self.dogs.prepatent is None else Maturing(history, never, never)
        burdens = None if burdens_at is None else Burdens(burdens_at, never, none, none)
        return Pack(never, never, jnp.zeros(places), jnp.zeros(places), maturing, burdens)

    def infected(self, pack: Pack, time: Array) -> Int[Array, "place group"]:
        numbering, groups = self.numbering, self.fed.shape[1]
        group = numbering.group_of(*numbering.everyone())
        each = (((pack.clear > time) & (group == n)).astype(jnp.int32) for n in range(groups))
        return jnp.stack([numbering.sum_over_dogs(own) for own in each], axis=1)

    def last_infected(self, pack: Pack) -> Float[Array, " place"]:
        return jax.ops.segment_max(pack.clear, self.numbering.everyone()[1], self.numbering.places)

    def _draw(self, clock: Clock, place: Array, number: Array, steps_ago: Any = 0) -> _Infections:
        """The infections of these numbers within their places. No other place can change them."""
        numbering, kinds = self.numbering, (Stream.DOG, Stream.MOMENT, Stream.CLUMP_SIZE)
        dog, moment, size, last = (
            counters.uniform(clock.stream(kind, steps_ago), number * numbering.places + place)
            for kind in (*kinds, Stream.LAST_WORM)
        )
        later = ((pick(edge, place) <= dog).astype(jnp.int32) for edge in self.fed_through.T[:-1])
        group = sum(later, jnp.zeros_like(place))
        end, dogs, through, fed = (
            pick(each, place, group)
            for each in (numbering.ends, numbering.sizes, self.fed_through, self.fed)
        )
        from_the_end = jnp.clip(((through - dog) / fed * dogs).astype(jnp.int32), 0, dogs - 1)
        log_size = self.dogs.log_mean + self.dogs.log_sd * jax.scipy.special.ndtri(size)
        return _Infections(end - 1 - from_the_end, clock.step * moment, log_size, -jnp.log(last))

    def _round_time(self, clock: Clock, number: int, dog: Array, place: Array) -> Array:
        """When in this step the effect of this number clears each of these dogs, or ∞."""
        numbering, effect = self.numbering, self.effects.effects[number]
        group = numbering.group_of(dog, place)
        due, offset = effect.round_in(clock.time, clock.step)
        chance = pick(due * effect.cleared, place) * pick(self.effects.named(effect), group)
        cleared = counters.uniform(clock.stream(Stream.ROUND + number), dog) < chance
        if effect.out_of_reach is not None:
            end, size = (pick(table, place, group) for table in (numbering.ends, numbering.sizes))
            cleared &= dog - (end - size) + 0.5 > pick(effect.out_of_reach, place) * size
        return jnp.where(cleared, clock.time + pick(offset, place), jnp.inf)

    def _after_round(self, clock: Clock, number: int, turn: Array, pack: Pack) -> Pack:
        # The turn is 0, but keeps XLA from moving the work out of its loop and into every step.
        clock = clock._replace(number=clock.number + turn)
        times = self._round_time(clock, number, *self.numbering.by_row()).ravel()
        is_spared, maturing, burdens = times == jnp.inf, pack.maturing, pack.burdens

        def cut_short(until: Array) -> Array:
            return jnp.where(times < until, times, until)

        if maturing is not None:
            maturing = maturing._replace(
                wiped=jnp.where(is_spared | (times < maturing.wiped), maturing.wiped, times),
                shedding_until=cut_short(maturing.shedding_until),
            )
        if burdens is not None:
            burdens = burdens._replace(
                certain=jnp.where(is_spared, burdens.certain, 0.0),
                poisson_mean=jnp.where(is_spared, burdens.poisson_mean, 0.0),
            )
        pack = pack._replace(clear=cut_short(pack.clear), maturing=maturing, burdens=burdens)
        return self._counted(pack, clock)

    def advance(
        self, pack: Pack, clock: Clock, infections: Int[Array, " place"]
    ) -> tuple[Pack, Array]:
        """The dogs at the end of the step, and each place's mean share that shed eggs during it."""
        for number, effect in enumerate(self.effects.effects):
            # A loop of one turn or none works in place, where a conditional would copy every dog.
            turns = effect.round_in(clock.time, clock.step)[0].any().astype(jnp.int32)
            dose = functools.partial(self._after_round, clock, number)
            pack = jax.lax.fori_loop(jnp.int32(0), turns, dose, pack)

        before = pack

        def infect(events: Array, real: Array, carry: tuple[Pack, Array]) -> tuple[Pack, Array]:
            place, number = split_events(events, infections)
            infected, added = self._infect(before, carry[0], clock, place, number, real)
            return infected, carry[1] + added

        total, none = infections.sum(dtype=jnp.int32), jnp.zeros(infections.size)
        pack, added = in_buffers(total, self.buffer, infect, (pack, none))
        if pack.maturing is not None:
            maturing, added = self._mature(clock, pack.maturing, pack.death, infections)
            pack = pack._replace(maturing=maturing)
        shedding = (pack.shedding_ahead + added) / (clock.step * self.numbering.dogs)
        return self._counted(pack, clock._replace(number=clock.number + 1)), shedding

    def _infect(
        self, before: Pack, pack: Pack, clock: Clock, place: Array, number: Array, real: Array
    ) -> tuple[Pack, Array]:
        """The dogs after these infections, and the time infected that they add in this step.

        Each infection meets its dog as it was `before` the step, whichever buffer it is in.
        """
        dogs, numbering, new = self.dogs, self.numbering, self._draw(clock, place, number)
        dog, moment = new.dog, clock.time + new.offset
        target = jnp.where(real, dog, numbering.slots)
        lifespan = pick(self.population.mean_lifespans, numbering.group_of(dog, place))
        # Drawn by dog, so that two infections of one dog in a step agree on its death.
        life_left = lifespan * counters.exponential(clock.stream(Stream.DOG_DEATH), dog)
        known_death, (maturing, burdens) = before.death[dog], pack[-2:]
        is_new = known_death <= moment
        death = jnp.where(is_new, moment + life_left, known_death)
        clear = jnp.minimum(moment + dogs.length(new.log_size, new.threshold), death)
        for effect in range(len(self.effects.effects)):
            cleared = self._round_time(clock, effect, dog, place)
            clear = jnp.where(cleared >= moment, jnp.minimum(clear, cleared), clear)
        clear = jnp.where(clear > moment, clear, -jnp.inf)
        added = jnp.minimum(clear, clock.time + clock.step) - jnp.maximum(moment, before.clear[dog])

        if maturing is not None:
            died = jnp.where(is_new, known_death, -jnp.inf)
            maturing = maturing._replace(wiped=maturing.wiped.at[target].max(died, mode="drop"))
        if burdens is not None:
            age = lifespan * counters.exponential(clock.stream(Stream.DOG_BIRTH), dog)
            birth = jnp.where(is_new, jnp.maximum(moment - age, known_death), -jnp.inf)
            holder = jnp.where(clear > burdens.time, target, numbering.slots)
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
        return pack, numbering.sum_over_events(jnp.where(real, jnp.maximum(added, 0.0), 0.0), place)

    def _mature(
        self, clock: Clock, maturing: Maturing, death: Array, infections: Array
    ) -> tuple[Maturing, Array]:
        """Infections from two earlier steps come to the end of their prepatent period now."""
        dogs, ring = self.dogs, len(maturing.infections)
        numbering, prepatent = self.numbering, jnp.asarray(dogs.prepatent)
        steps = jnp.minimum(prepatent / clock.step, self.prepatent_steps).astype(jnp.int32)
        time, end_of_step = clock.time, clock.time + clock.step
        history = jax.lax.dynamic_update_index_in_dim(
            maturing.infections, infections, clock.number % ring, 0
        )
        counts = jnp.concatenate([history[(clock.number - steps - n) % ring] for n in (0, 1)])

        def mature(events: Array, real: Array, carry: tuple[Array, Array]) -> tuple[Array, Array]:
            batch, number = split_events(events, counts)
            is_earlier = batch >= numbering.places
            until, steps_ago, place = (
                carry[0],
                steps + is_earlier,
                batch - is_earlier * numbering.places,
            )
            old = self._draw(clock, place, number, steps_ago)
            moment = (clock.number - steps_ago) * clock.step + old.offset
            ripe = moment + prepatent
            end = jnp.minimum(moment + dogs.length(old.log_size, old.threshold), death[old.dog])
            sheds = real & (ripe >= time) & (ripe < end_of_step) & (end > ripe)
            sheds &= maturing.wiped[old.dog] <= moment
            added = jnp.minimum(end, end_of_step) - jnp.maximum(
                ripe, maturing.shedding_until[old.dog]
            )
            until = until.at[old.dog].max(jnp.where(sheds, end, -jnp.inf), mode="drop")
            added = jnp.where(sheds, jnp.maximum(added, 0.0), 0.0)
            return until, carry[1] + numbering.sum_over_events(added, place)

        start = maturing.shedding_until, jnp.zeros(numbering.places)
        until, added = in_buffers(counts.sum(dtype=jnp.int32), 2 * self.buffer, mature, start)
        return Maturing(history, maturing.wiped, until), added

    def _counted(self, pack: Pack, clock: Clock) -> Pack:
        until = pack.clear if pack.maturing is None else pack.maturing.shedding_until
        left, numbering = until - clock.time, self.numbering
        shedding = numbering.sum_over_dogs((left > 0).astype(jnp.int32)).astype(float)
        ahead = jnp.where(left > clock.step, clock.step, jnp.where(left > 0, left, 0.0))
        return pack._replace(
            shedding=shedding / numbering.dogs, shedding_ahead=numbering.sum_over_dogs(ahead)
        )
