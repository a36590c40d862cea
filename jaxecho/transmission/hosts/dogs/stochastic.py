"""The dogs' random step. A dog needs only the times at which it will die and be clear.

Infections and rounds happen at their own moments within a step.
"""

import functools
from collections.abc import Sequence
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float, Int

from jaxecho.numerics import counters
from jaxecho.transmission.hosts.dogs.biology import DogPopulation
from jaxecho.transmission.hosts.dogs.numbering import Numbering, pick, split_events
from jaxecho.transmission.hosts.events import Clock, Stream, in_buffers, written_in_ring
from jaxecho.transmission.hosts.places import PlaceView


class WormLoads(NamedTuple):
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
    """The state of the dogs of all places."""

    clear: Float[Array, " dog"]
    """When each dog's last infection ends."""
    death: Float[Array, " dog"]
    """If this is past, the dog now in this place has had no need of one yet."""
    shedding: Float[Array, " place"]
    """The share of dogs now."""
    shedding_ahead: Float[Array, " place"]
    """The time that they will shed for in the coming step, all together."""
    maturing: Maturing | None
    loads: WormLoads | None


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
        here: PlaceView,
        dogs_by_place: Sequence[int],
        buffer: int,
        prepatent_steps: int,
    ) -> None:
        self.dogs, self.mean_lifespans = population.dogs, population.mean_lifespans
        self.effects = jax.tree.map(here.of_all, population.effects)
        self.buffer = buffer
        self.prepatent_steps = prepatent_steps
        self.numbering = Numbering(population.shares, dogs_by_place)
        fed = self.numbering.sizes.astype(float) * population.access[None]
        self.fed = fed / fed.sum(axis=1, keepdims=True)
        self.cumulative_fed = jnp.cumsum(self.fed, axis=1)

    def start(self, loads_at: Array | None) -> Pack:
        slots, places = self.numbering.slots, self.numbering.places
        never, zeros = jnp.full(slots, -jnp.inf), jnp.zeros(slots)
        history = jnp.zeros((self.prepatent_steps + 2, places), jnp.int32)
        maturing = None if self.dogs.prepatent is None else Maturing(history, never, never)
        loads = None if loads_at is None else WormLoads(loads_at, never, zeros, zeros)
        return Pack(never, never, jnp.zeros(places), jnp.zeros(places), maturing, loads)

    def infected(self, pack: Pack, time: Array) -> Int[Array, "place group"]:
        group = self.numbering.group_of(*self.numbering.everyone())
        by_group = ((pack.clear > time) & (group == n) for n in range(self.fed.shape[1]))
        counts = [self.numbering.sum_over_dogs(flags.astype(jnp.int32)) for flags in by_group]
        return jnp.stack(counts, axis=1)

    def last_infected(self, pack: Pack) -> Float[Array, " place"]:
        return jax.ops.segment_max(pack.clear, self.numbering.everyone()[1], self.numbering.places)

    def _draw(
        self, clock: Clock, place: Array, number: Array, steps_ago: Array | int = 0
    ) -> _Infections:
        """The infections of these numbers within their places. No other place can change them."""
        numbering = self.numbering
        dog_level, time_level, size_level, worm_level = (
            counters.uniform(clock.stream(kind, steps_ago), number * numbering.places + place)
            for kind in (Stream.DOG, Stream.MOMENT, Stream.CLUMP_SIZE, Stream.LAST_WORM)
        )
        is_past_group = (pick(edge, place) <= dog_level for edge in self.cumulative_fed.T[:-1])
        group = sum((flags.astype(jnp.int32) for flags in is_past_group), jnp.zeros_like(place))
        tables = numbering.ends, numbering.sizes, self.cumulative_fed, self.fed
        end, size, cumulative, fed = (pick(table, place, group) for table in tables)
        from_the_end = ((cumulative - dog_level) / fed * size.astype(float)).astype(jnp.int32)
        dog = end - 1 - jnp.clip(from_the_end, 0, size - 1)
        log_size = self.dogs.log_mean + self.dogs.log_sd * jax.scipy.special.ndtri(size_level)
        return _Infections(dog, clock.step * time_level, log_size, -jnp.log(worm_level))

    def _round_time(self, clock: Clock, number: int, dog: Array, place: Array) -> Array:
        """When in this step the effect of this number clears each of these dogs, or ∞."""
        effect = self.effects.effects[number]
        group = self.numbering.group_of(dog, place)
        due, offset = effect.round_in(clock.time, clock.step)
        chance = pick(due * effect.cleared, place) * pick(self.effects.applies_to(effect), group)
        cleared = counters.uniform(clock.stream(Stream.ROUND + number), dog) < chance
        if effect.out_of_reach is not None:
            end, size = (pick(x, place, group) for x in (self.numbering.ends, self.numbering.sizes))
            position = (dog - (end - size)).astype(float) + 0.5
            cleared &= position > pick(effect.out_of_reach, place) * size.astype(float)
        return jnp.where(cleared, clock.time + pick(offset, place), jnp.inf)

    def _after_round(self, clock: Clock, number: int, turn: Array, pack: Pack) -> Pack:
        # The turn is 0, but keeps XLA from moving the work out of its loop and into every step.
        clock = clock._replace(number=clock.number + turn)
        times = self._round_time(clock, number, *self.numbering.by_row()).ravel()
        is_spared = times == jnp.inf
        maturing, loads = pack.maturing, pack.loads

        def cut_short(until: Array) -> Array:
            return jnp.where(times < until, times, until)

        if maturing is not None:
            wiped = jnp.where(is_spared | (times < maturing.wiped), maturing.wiped, times)
            maturing = Maturing(maturing.infections, wiped, cut_short(maturing.shedding_until))
        if loads is not None:
            certain, poisson_mean = (jnp.where(is_spared, worms, 0.0) for worms in loads[2:])
            loads = loads._replace(certain=certain, poisson_mean=poisson_mean)
        pack = pack._replace(clear=cut_short(pack.clear), maturing=maturing, loads=loads)
        return self._with_shedding(pack, clock)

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

        def infect(events: Array, is_real: Array, carry: tuple[Pack, Array]) -> tuple[Pack, Array]:
            place, number = split_events(events, infections)
            infected, added = self._infect(before, carry[0], clock, place, number, is_real)
            return infected, carry[1] + added

        start = pack, jnp.zeros(infections.size)
        pack, added = in_buffers(infections.sum(dtype=jnp.int32), self.buffer, infect, start)
        if pack.maturing is not None:
            maturing, added = self._mature(clock, pack.maturing, pack.death, infections)
            pack = pack._replace(maturing=maturing)
        shedding = (pack.shedding_ahead + added) / (clock.step * self.numbering.dogs)
        return self._with_shedding(pack, clock._replace(number=clock.number + 1)), shedding

    def _infect(
        self, before: Pack, pack: Pack, clock: Clock, place: Array, number: Array, is_real: Array
    ) -> tuple[Pack, Array]:
        """The dogs after these infections, and the time infected that they add in this step.

        Each infection meets its dog as it was `before` the step, whichever buffer it is in.
        """
        dogs, numbering = self.dogs, self.numbering
        new = self._draw(clock, place, number)
        dog, moment = new.dog, clock.time + new.offset
        target = jnp.where(is_real, dog, numbering.slots)
        lifespan = pick(self.mean_lifespans, numbering.group_of(dog, place))
        # Drawn by dog, so that two infections of one dog in a step agree on its death.
        life_left = lifespan * counters.exponential(clock.stream(Stream.DOG_DEATH), dog)
        drawn_death = before.death[dog]
        is_new = drawn_death <= moment
        death = jnp.where(is_new, moment + life_left, drawn_death)
        clear = jnp.minimum(moment + dogs.length(new.log_size, new.threshold), death)
        for effect_number in range(len(self.effects.effects)):
            dosed_at = self._round_time(clock, effect_number, dog, place)
            clear = jnp.where(dosed_at >= moment, jnp.minimum(clear, dosed_at), clear)
        clear = jnp.where(clear > moment, clear, -jnp.inf)
        added = jnp.minimum(clear, clock.time + clock.step) - jnp.maximum(moment, before.clear[dog])

        maturing, loads = pack.maturing, pack.loads
        if maturing is not None:
            died = jnp.where(is_new, drawn_death, -jnp.inf)
            maturing = maturing._replace(wiped=maturing.wiped.at[target].max(died, mode="drop"))
        if loads is not None:
            age = lifespan * counters.exponential(clock.stream(Stream.DOG_BIRTH), dog)
            birth = jnp.where(is_new, jnp.maximum(moment - age, drawn_death), -jnp.inf)
            holder = jnp.where(clear > loads.time, target, numbering.slots)
            certain, poisson_mean = dogs.load(new.log_size, new.threshold, loads.time - moment)
            loads = WormLoads(
                loads.time,
                loads.birth.at[target].max(birth, mode="drop"),
                loads.certain.at[holder].add(certain, mode="drop"),
                loads.poisson_mean.at[holder].add(poisson_mean, mode="drop"),
            )
        clear = pack.clear.at[target].max(clear, mode="drop")
        death = pack.death.at[target].max(death, mode="drop")
        pack = pack._replace(clear=clear, death=death, maturing=maturing, loads=loads)
        added = jnp.where(is_real, jnp.maximum(added, 0.0), 0.0)
        return pack, numbering.sum_over_events(added, place)

    def _mature(
        self, clock: Clock, maturing: Maturing, death: Array, infections: Array
    ) -> tuple[Maturing, Array]:
        """Infections from two earlier steps come to the end of their prepatent period now."""
        dogs, numbering = self.dogs, self.numbering
        ring = len(maturing.infections)
        prepatent = jnp.asarray(dogs.prepatent)
        steps = jnp.minimum(prepatent / clock.step, self.prepatent_steps).astype(jnp.int32)
        time, end_of_step = clock.time, clock.time + clock.step
        history = written_in_ring(maturing.infections, clock, infections)
        counts = jnp.concatenate([history[(clock.number - steps - n) % ring] for n in (0, 1)])

        def mature(
            events: Array, is_real: Array, carry: tuple[Array, Array]
        ) -> tuple[Array, Array]:
            batch, number = split_events(events, counts)
            is_earlier = (batch >= numbering.places).astype(jnp.int32)
            steps_ago = steps + is_earlier
            place = batch - is_earlier * numbering.places
            old = self._draw(clock, place, number, steps_ago)
            moment = (clock.number - steps_ago).astype(float) * clock.step + old.offset
            ripe = moment + prepatent
            end = jnp.minimum(moment + dogs.length(old.log_size, old.threshold), death[old.dog])
            sheds = is_real & (ripe >= time) & (ripe < end_of_step) & (end > ripe)
            sheds &= maturing.wiped[old.dog] <= moment
            uncounted_from = jnp.maximum(ripe, maturing.shedding_until[old.dog])
            added = jnp.minimum(end, end_of_step) - uncounted_from
            until = carry[0].at[old.dog].max(jnp.where(sheds, end, -jnp.inf), mode="drop")
            added = jnp.where(sheds, jnp.maximum(added, 0.0), 0.0)
            return until, carry[1] + numbering.sum_over_events(added, place)

        start = maturing.shedding_until, jnp.zeros(numbering.places)
        until, added = in_buffers(counts.sum(dtype=jnp.int32), 2 * self.buffer, mature, start)
        return Maturing(history, maturing.wiped, until), added

    def _with_shedding(self, pack: Pack, clock: Clock) -> Pack:
        until = pack.clear if pack.maturing is None else pack.maturing.shedding_until
        to_go = until - clock.time
        shedding = self.numbering.sum_over_dogs((to_go > 0).astype(jnp.int32)).astype(float)
        shedding /= self.numbering.dogs.astype(float)
        ahead = jnp.where(to_go > clock.step, clock.step, jnp.where(to_go > 0, to_go, 0.0))
        return pack._replace(shedding=shedding, shedding_ahead=self.numbering.sum_over_dogs(ahead))
