"""The dogs' random step. A dog needs only the times at which it will be clear, and be wiped.

A wipe is the dog's death, or a round that clears it. Deaths have no memory and rounds are
independent, so a dog's next wipe is drawn only when an infection needs it. A round costs nothing.
Infections and rounds happen at their own moments within a step.
"""

from collections.abc import Sequence
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float, Int, Int16

from jaxecho.numerics import counters
from jaxecho.numerics.special import quick_log
from jaxecho.transmission.hosts.dogs.biology import DogPopulation
from jaxecho.transmission.hosts.dogs.numbering import LARGEST_TERM, Numbering, pick, split_events
from jaxecho.transmission.hosts.events import Buffer, Clock, Stream, written_in_ring
from jaxecho.transmission.hosts.places import PlaceView

_TICKS = LARGEST_TERM
"""A dog's time spent shedding in a step is rounded to one part in so many."""


class WormLoads(NamedTuple):
    """What only a snapshot needs: each dog's life, and the worms that it will hold at `time`."""

    time: Array
    death: Float[Array, " dog"]
    """The latest of its wipes that is a death."""
    birth: Float[Array, " dog"]
    certain: Float[Array, " dog"]
    poisson_mean: Float[Array, " dog"]


class Maturing(NamedTuple):
    """For a prepatent period. An infection is drawn again, from the same numbers, as it matures."""

    infections: Int[Array, "ring place"]
    wiped: Float[Array, " dog"]
    """The wipe before `Pack.wipe`, which no earlier infection has survived."""
    shedding_until: Float[Array, " dog"]


class Pack(NamedTuple):
    """The state of the dogs of all places."""

    clear: Float[Array, " dog"]
    """When each dog's last infection ends."""
    wipe: Float[Array, " dog"]
    """If this is past, the dog has had no need of another yet."""
    ticks: Int16[Array, " dog"]
    """For how much of the coming step each will shed, if it gets no further infection."""
    maturing: Maturing | None
    loads: WormLoads | None


class _Infections(NamedTuple):
    dog: Array
    group: Array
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
        prepatent_steps: int,
        rounds_until: float,
    ) -> None:
        """Rounds from `rounds_until` on are left for `meet_rounds`, as the programme is unknown."""
        self.dogs, self.mean_lifespans = population.dogs, population.mean_lifespans
        self.effects = jax.tree.map(here.of_all, population.effects)
        self.prepatent_steps = prepatent_steps
        self.rounds_until = rounds_until
        self.numbering = Numbering(population.shares, dogs_by_place)
        fed = self.numbering.sizes.astype(float) * population.access[None]
        self.fed = fed / fed.sum(axis=1, keepdims=True)
        self.cumulative_fed = jnp.cumsum(self.fed, axis=1)
        self.round_hazards = [
            jnp.abs(jnp.log1p(-jnp.outer(effect.cleared, self.effects.applies_to(effect))))
            for effect in self.effects.effects
        ]
        """For each effect, by place and group: −log P(a round leaves a dog infected)."""

    def start(self, loads_at: Array | None) -> Pack:
        slots, places = self.numbering.slots, self.numbering.places
        never, zeros = jnp.full(slots, -jnp.inf, float), jnp.zeros(slots)
        history = jnp.zeros((self.prepatent_steps + 2, places), jnp.int32)
        maturing = None if self.dogs.prepatent is None else Maturing(history, never, never)
        loads = None if loads_at is None else WormLoads(loads_at, never, never, zeros, zeros)
        return Pack(never, never, jnp.zeros(slots, jnp.int16), maturing, loads)

    def infected(self, pack: Pack, time: Array) -> Int[Array, "place group"]:
        groups = self.numbering.group_of(*self.numbering.everyone())
        by_group = ((pack.clear > time) & (groups == n) for n in range(self.fed.shape[1]))
        counts = [self.numbering.sum_over_dogs(flags.astype(jnp.int16)) for flags in by_group]
        return jnp.stack(counts, axis=1).astype(jnp.int32)

    def last_infected(self, pack: Pack) -> Float[Array, " place"]:
        return jax.ops.segment_max(pack.clear, self.numbering.everyone()[1], self.numbering.places)

    def meet_rounds(self, pack: Pack, clock: Clock) -> Pack:
        """Cut short what was drawn before the rounds from the clock's time on were known."""
        dog, place = self.numbering.everyone()
        group = self.numbering.group_of(dog, place)
        # The step before is of the earlier seed, so this one's numbers for it are unused.
        dosed = self._next_round(clock.at(clock.number - 1), clock.time, dog, place, group)
        if (maturing := pack.maturing) is not None:
            maturing = maturing._replace(shedding_until=jnp.minimum(maturing.shedding_until, dosed))
        clear, wipe = jnp.minimum(pack.clear, dosed), jnp.minimum(pack.wipe, dosed)
        return _with_ticks(pack._replace(clear=clear, wipe=wipe, maturing=maturing), clock)

    def _draw(
        self, clock: Clock, place: Array, number: Array, steps_ago: Array | int = 0
    ) -> _Infections:
        """The infections of these numbers within their places. No other place can change them."""
        numbering = self.numbering
        dog_level, size_level, worm_level = (
            counters.uniform(clock.stream(kind, steps_ago), number * numbering.places + place)
            for kind in (Stream.DOG, Stream.CLUMP_SIZE, Stream.LAST_WORM)
        )
        is_past_group = (pick(edge, place) <= dog_level for edge in self.cumulative_fed.T[:-1])
        group = sum((flags.astype(jnp.int32) for flags in is_past_group), jnp.zeros_like(place))
        tables = numbering.ends, numbering.sizes, self.cumulative_fed, self.fed
        end, size, cumulative, fed = (pick(table, place, group) for table in tables)
        from_the_end = ((cumulative - dog_level) / fed * size.astype(float)).astype(jnp.int32)
        dog = end - 1 - jnp.clip(from_the_end, 0, size - 1)
        # Drawn by dog, like its wipe, so that two infections of one dog in a step agree on that.
        offset = clock.step * counters.uniform(clock.stream(Stream.MOMENT, steps_ago), dog)
        log_size = self.dogs.log_mean + self.dogs.log_sd * counters.normal_quantile(size_level)
        return _Infections(dog, group, offset, log_size, -quick_log(worm_level))

    def _next_round(
        self, clock: Clock, time: Array, dog: Array, place: Array, group: Array
    ) -> Array:
        """The first round from `time` on that clears each dog, or ∞. The misses are geometric."""
        first = jnp.full(dog.shape, jnp.inf, float)
        for number, by_place in enumerate(self.effects.effects):
            effect = jax.tree.map(lambda values: values[place if len(values) > 1 else 0], by_place)
            threshold = counters.exponential(clock.stream(Stream.ROUND + number), dog)
            misses = jnp.floor(threshold / pick(self.round_hazards[number], place, group))
            dosed = effect.round_after(time, misses, clock.step)
            is_dosed = dosed < self.rounds_until
            if effect.out_of_reach is not None:
                tables = self.numbering.ends, self.numbering.sizes
                end, size = (pick(table, place, group) for table in tables)
                position = (dog - (end - size)).astype(float) + 0.5
                is_dosed &= position > effect.out_of_reach * size.astype(float)
            first = jnp.where(is_dosed, jnp.minimum(first, dosed), first)
        return first

    def advance(
        self, pack: Pack, clock: Clock, infections: Int[Array, " place"], buffer: Buffer
    ) -> tuple[Pack, Array, Array]:
        """The dogs after the step, each place's mean share that shed eggs, and the room needed."""

        def infect(events: Array, is_real: Array, carry: tuple[Pack, Array]) -> tuple[Pack, Array]:
            place, number = split_events(events, infections)
            infected, added = self._infect(carry[0], clock, place, number, is_real)
            return infected, carry[1] + added

        shedding = self.numbering.sum_over_dogs(pack.ticks) * (clock.step / _TICKS)
        events = infections.sum(dtype=jnp.int32)
        pack, shedding = buffer.run(events, infect, (pack, shedding))
        if pack.maturing is not None:
            maturing, added, matured = self._mature(pack, clock, infections, buffer)
            pack, shedding = pack._replace(maturing=maturing), shedding + added
            events = jnp.maximum(events, (matured + 1) // 2)
        pack = _with_ticks(pack, clock.at(clock.number + 1))
        return pack, shedding / (clock.step * self.numbering.dogs), events

    def _infect(
        self, pack: Pack, clock: Clock, place: Array, number: Array, is_real: Array
    ) -> tuple[Pack, Array]:
        """The dogs after these infections, and the shedding time that they add to the step."""
        dogs, numbering = self.dogs, self.numbering
        new = self._draw(clock, place, number)
        dog, moment = new.dog, clock.time + new.offset
        target = jnp.where(is_real, dog, numbering.slots)
        lifespan = pick(self.mean_lifespans, new.group)
        death = moment + lifespan * counters.exponential(clock.stream(Stream.DOG_DEATH), dog)
        dosed = self._next_round(clock, moment, dog, place, new.group)
        last_wipe = _of_dogs(pack.wipe, dog)
        is_new = last_wipe <= moment
        wipe = jnp.where(is_new, jnp.minimum(death, dosed), last_wipe)
        clear = jnp.minimum(moment + dogs.length(new.log_size, new.threshold), wipe)
        clear = jnp.where(clear > moment, clear, -jnp.inf)

        maturing, loads = pack.maturing, pack.loads
        if maturing is None:
            added = _time_added(clock, _of_dogs(pack.ticks, dog), moment, clear)
            added = numbering.sum_over_events(jnp.where(is_real, added, 0.0), place)
        else:
            added = jnp.zeros(numbering.places)
            wiped = _raised(maturing.wiped, target, jnp.where(is_new, last_wipe, -jnp.inf))
            maturing = maturing._replace(wiped=wiped)
        if loads is not None:
            birth = moment - lifespan * counters.exponential(clock.stream(Stream.DOG_BIRTH), dog)
            birth = jnp.where(birth > last_wipe, birth, loads.death[dog])
            renewed = jnp.where(is_new, target, numbering.slots)
            holder = jnp.where(clear > loads.time, target, numbering.slots)
            certain, poisson_mean = dogs.load(new.log_size, new.threshold, loads.time - moment)
            loads = WormLoads(
                loads.time,
                _raised(loads.death, renewed, jnp.where(death < dosed, death, -jnp.inf)),
                _raised(loads.birth, renewed, birth),
                loads.certain.at[holder].add(certain, mode="drop"),
                loads.poisson_mean.at[holder].add(poisson_mean, mode="drop"),
            )
        clear, wipe = _raised(pack.clear, target, clear), _raised(pack.wipe, target, wipe)
        return Pack(clear, wipe, pack.ticks, maturing, loads), added

    def _mature(
        self, pack: Pack, clock: Clock, infections: Array, buffer: Buffer
    ) -> tuple[Maturing, Array, Array]:
        """Infections from two earlier steps come to the end of their prepatent period now.

        Returns the state, the time spent shedding that they add, and the number looked at.
        """
        dogs, numbering, maturing = self.dogs, self.numbering, pack.maturing
        assert maturing is not None
        prepatent = jnp.asarray(dogs.prepatent)
        steps = jnp.minimum(prepatent / clock.step, self.prepatent_steps).astype(jnp.int32)
        remainder = prepatent - steps.astype(float) * clock.step
        history = written_in_ring(maturing.infections, clock, infections)
        slots = (clock.number - steps - jnp.arange(2, dtype=jnp.int32)) % len(history)
        counts = history[slots].ravel()

        def mature(
            events: Array, is_real: Array, carry: tuple[Array, Array]
        ) -> tuple[Array, Array]:
            batch, number = split_events(events, counts)
            is_earlier = batch >= numbering.places
            steps_ago = steps + is_earlier.astype(jnp.int32)
            place = jnp.where(is_earlier, batch - numbering.places, batch)
            old = self._draw(clock, place, number, steps_ago)
            moment = (clock.number - steps_ago).astype(float) * clock.step + old.offset
            ripe = moment + prepatent
            end = moment + dogs.length(old.log_size, old.threshold)
            end = jnp.minimum(end, _of_dogs(pack.wipe, old.dog))
            sheds = is_real & (is_earlier == (old.offset + remainder >= clock.step)) & (end > ripe)
            sheds &= _of_dogs(maturing.wiped, old.dog) <= moment
            added = _time_added(clock, _of_dogs(pack.ticks, old.dog), ripe, end)
            until = _raised(carry[0], jnp.where(sheds, old.dog, numbering.slots), end)
            return until, carry[1] + numbering.sum_over_events(jnp.where(sheds, added, 0.0), place)

        total = counts.sum(dtype=jnp.int32)
        start = maturing.shedding_until, jnp.zeros(numbering.places)
        until, added = buffer._replace(size=2 * buffer.size).run(total, mature, start)
        return Maturing(history, maturing.wiped, until), added, total


def _with_ticks(pack: Pack, clock: Clock) -> Pack:
    until = pack.clear if pack.maturing is None else pack.maturing.shedding_until
    to_go = (until - clock.time) * (_TICKS / clock.step) + 0.5
    ticks = jnp.where(to_go > _TICKS, _TICKS, jnp.where(to_go > 0, to_go, 0))
    return pack._replace(ticks=ticks.astype(jnp.int16))


def _time_added(clock: Clock, ticks: Array, start: Array, end: Array) -> Array:
    """Of this step, beyond the `ticks` that the dog would have shed for anyway.

    Those date from before the step, so that the buffer's size changes nothing.
    """
    start = jnp.maximum(start, clock.time + ticks.astype(float) * (clock.step / _TICKS))
    return jnp.maximum(jnp.minimum(end, clock.time + clock.step) - start, 0.0)


def _of_dogs(times: Array, dog: Array) -> Array:
    return times.at[dog].get(mode="promise_in_bounds", wrap_negative_indices=False)


def _raised(times: Array, dog: Array, to: Array) -> Array:
    """A number beyond the last dog's changes nothing."""
    return times.at[dog].max(to, mode="drop", wrap_negative_indices=False)
