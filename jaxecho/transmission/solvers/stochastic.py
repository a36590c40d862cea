"""One replicate of the stochastic life cycle, as a pure function.

What drives the cycle has the law of the per-animal algorithm, at the cost of the dogs' infections.
"""

import dataclasses
import functools
from typing import Any, NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
from jaxtyping import Array, Float, Int

from jaxecho.numerics import counters
from jaxecho.transmission.hosts.dogs.stochastic import Pack, RandomDogs
from jaxecho.transmission.hosts.events import Clock, Stream
from jaxecho.transmission.hosts.livestock.census import Census, number_infected, take_census
from jaxecho.transmission.hosts.livestock.stochastic import Deaths, Flock, RandomHerd
from jaxecho.transmission.scenario.scenario import Scenario
from jaxecho.transmission.scenario.variations import with_values
from jaxecho.transmission.solvers.cycle import life_cycle


@dataclasses.dataclass(frozen=True)
class Sizes:
    infections: int
    """The buffer for one step's infections of dogs."""
    prepatent_steps: int
    steps_between_births: int
    """Lifespans are drawn for this many steps at once. No animal dies younger."""


class Setup(eqx.Module):
    """What all replicates share."""

    scenario: Scenario
    life_steps: Int[Any, "herd lifespan"]
    sizes: Sizes = eqx.field(static=True)


class Start(NamedTuple):
    """What differs between replicates."""

    seed: Any
    births: Int[Any, "herd ring lifespan"]
    life_shares: Float[Any, "herd lifespan"]
    past: Any
    """The share of dogs that were shedding before the run."""
    values: dict[str, Any]


class State(NamedTuple):
    pack: Pack
    flocks: Flock
    pasture: Array
    last_eggs: Array
    """The last time at which the pasture could be expected to infect another animal."""


class Replicate:
    def __init__(self, setup: Setup, start: Start) -> None:
        scenario = with_values(setup.scenario, start.values)
        cycle, self.run, self.sizes = life_cycle(scenario), scenario.run, setup.sizes
        self.start, self.pasture = start, cycle.pasture
        self.dogs = RandomDogs(cycle.dogs, setup.sizes.infections, setup.sizes.prepatent_steps)
        self.herds = jax.vmap(functools.partial(RandomHerd.of, step=self.run.step))(
            cycle.herds, jnp.arange(len(setup.life_steps)), setup.life_steps, start.life_shares
        )
        self.infections_from_eggs = cycle.pasture.lifetime * cycle.herds.contacts.sum()
        """Those still to come, for each unit of contamination."""

    def clock(self, number: Array) -> Clock:
        return Clock(self.start.seed, number.astype(jnp.int32), self.run.step)

    def _first_state(self, first_step: Array, burdens_at: Array | None) -> State:
        (herds, ring, _), never = self.start.births.shape, jnp.asarray(-jnp.inf, float)
        steps_ago = (first_step - 1 - jnp.arange(ring)) % ring + 1
        at_birth = -self.start.past * self.run.step * (steps_ago - 0.5)
        flocks = Flock(
            self.start.births,
            jnp.tile(at_birth, (herds, 1)),
            jnp.zeros(herds),
            jnp.full(herds, first_step - ring - 1, jnp.int32),
            jnp.full(herds, never),
        )
        return State(self.dogs.start(burdens_at), flocks, self.start.past, never)

    def _step(self, state: State, clock: Clock, is_lead_in: Array) -> tuple[State, Any]:
        """In the lead-in, livestock meet the initial share of dogs shedding, with no season."""
        step, past = clock.step, self.start.past
        seasons = jax.vmap(lambda own: own.herd.animals.mean_season(clock.time, step))(self.herds)
        contact = step * jnp.where(is_lead_in, 1.0, seasons)
        so_far = self.pasture.contamination(state.pasture, state.pack.shedding)
        midway = state.flocks.exposure + contact * jnp.where(is_lead_in, past, so_far) / 2
        flocks, deaths, places, meals = jax.vmap(
            lambda herd, flock, now: herd.turn_over(flock, clock, now, self.sizes.infections)
        )(self.herds, state.flocks, midway)
        pack, shedding = self.dogs.advance(state.pack, clock, meals.sum(dtype=jnp.int32))
        shedding = jnp.where(is_lead_in, past, shedding)
        pasture, contamination = self.pasture.advance(state.pasture, shedding, step)
        flocks = flocks._replace(exposure=flocks.exposure + contact * contamination)
        has_eggs = self.infections_from_eggs * pasture >= 1
        last_eggs = jnp.where(has_eggs, clock.time + step, state.last_eggs)
        return State(pack, flocks, pasture, last_eggs), (deaths, places)

    def _record(self, state: State, number: Array, is_lead_in: Array) -> tuple[State, Deaths]:
        def until_births(state: State, steps: Array) -> tuple[State, Deaths]:
            state, (deaths, places) = jax.lax.scan(
                lambda state, n: self._step(state, self.clock(n), is_lead_in), state, steps
            )
            flocks = jax.vmap(
                lambda herd, own, new: herd.give_birth(own, self.clock(steps[0]), new)
            )(self.herds, state.flocks, places.T)
            return state._replace(flocks=flocks), deaths

        steps = number * self.run.steps_per_record + jnp.arange(self.run.steps_per_record)
        steps = steps.reshape(-1, self.sizes.steps_between_births)
        state, deaths = jax.lax.scan(until_births, state, steps)
        return state, jax.tree.map(lambda each: each.sum(axis=(0, 1)), deaths)

    def last_state(self, numbers: Array, is_lead_in: Array) -> State:
        """After these records, with each dog's worms."""
        end = (numbers[-1] + 1) * self.run.record_length
        state = self._first_state(numbers[0] * self.run.steps_per_record, end)
        return jax.lax.scan(lambda s, own: self._record(s, *own), state, (numbers, is_lead_in))[0]

    def series(self, numbers: Array, is_lead_in: Array) -> dict[str, Array]:
        """The numbers of animals at each of these records, and the last time with a parasite."""
        width, (herds, ring, _) = self.run.steps_per_record, self.start.births.shape

        def record(carry: tuple[State, Census], given: tuple[Array, Array]) -> Any:
            state, deaths = self._record(carry[0], *given)
            clock = self.clock((given[0] + 1) * width)
            census = jax.vmap(
                lambda herd, flock, earlier: take_census(herd, flock, clock, earlier)
            )(self.herds, state.flocks, carry[1])
            dogs = self.dogs.infected_by_group(state.pack, clock.time)
            return (state, census), (dogs, deaths, census[1:])

        no_census = Census(jnp.zeros((herds, ring // width)), *jnp.zeros((3, herds)))
        first = self._first_state(numbers[0] * width, None), no_census
        (state, _), (dogs, deaths, (mean, variance, score)) = jax.lax.scan(
            record, first, (numbers, is_lead_in)
        )
        last_cysts, last_parasite = self._last_parasites(
            state, self.clock((numbers[-1] + 1) * width)
        )

        clock = self.clock((numbers[:, None] + 1) * width)
        is_left = clock.time < last_cysts
        # Where no dog is infected, the parasite can only be going on in livestock.
        some = is_left & (dogs.sum(axis=1, keepdims=True) == 0)
        level = jax.scipy.special.ndtr(score)
        living = number_infected(level, mean, variance, self.herds.herd.count, some)
        level = counters.uniform(clock.stream(Stream.SLAUGHTERED), jnp.arange(herds))
        found = number_infected(
            level, deaths.infected, deaths.variance, deaths.slaughtered, jnp.zeros_like(some)
        )
        return {
            "infected_dogs": dogs,
            "infected_living": jnp.where(is_left, living, 0.0),
            "deaths": deaths.slaughtered,
            "infected_deaths": jnp.where(clock.time - width * clock.step < last_cysts, found, 0.0),
            "carcasses": deaths.carcasses.sum(axis=1),
            "last_parasite": last_parasite,
        }

    def _last_parasites(self, state: State, clock: Clock) -> tuple[Array, Array]:
        """In each herd, and anywhere. Either is ∞ if a parasite outlasts the run."""
        is_left = jax.vmap(lambda herd, flock: herd.holds_a_cyst(flock, clock))(
            self.herds, state.flocks
        )
        last_cysts = jnp.where(is_left, jnp.inf, state.flocks.last_cyst)
        to_come = self.infections_from_eggs * state.pasture
        will_infect = counters.exponential(clock.stream(Stream.LAST_EGGS), 0) < to_come
        last_eggs = jnp.where(will_infect | (to_come >= 1), jnp.inf, state.last_eggs)
        return last_cysts, jnp.stack([last_cysts.max(), state.pack.clear.max(), last_eggs]).max()
