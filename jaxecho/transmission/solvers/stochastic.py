"""One replicate of the stochastic life cycle, as a pure function that runs in each place.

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
from jaxecho.transmission.hosts.places import mean_of_linked
from jaxecho.transmission.scenario.parts import dogs_by_place
from jaxecho.transmission.scenario.scenario import Scenario
from jaxecho.transmission.scenario.variations import with_values
from jaxecho.transmission.solvers.cycle import life_cycle


@dataclasses.dataclass(frozen=True)
class Sizes:
    infections: int
    """The buffer for one step's infections of dogs."""
    carcasses: int
    """That for the carcasses of one herd in one place which infect them."""
    prepatent_steps: int
    """The most whole steps that the prepatent period may hold."""
    steps_between_births: int
    """Lifespans are drawn for this many steps at once. No animal dies younger."""


class Setup(eqx.Module):
    """What all replicates share."""

    scenario: Scenario
    life_steps: Int[Any, "herd lifespan"]
    surveyed_ages: Float[Any, " 2"]
    sizes: Sizes = eqx.field(static=True)


class Past(NamedTuple):
    """A run so far, as plain lists of arrays. All but `seed` and `pack` are by place."""

    seed: Any
    pack: list[Any]
    """The dogs of all places."""
    local: list[Any]
    tallies: dict[str, Any]
    """By record."""


class Start(NamedTuple):
    """What differs between replicates."""

    seed: Any
    births: Int[Any, "*place herd ring lifespan"]
    life_shares: Float[Any, "herd lifespan"]
    past: Float[Any, "*place"]
    """The share of dogs that were shedding before the run."""
    values: dict[str, Any]
    resumed: Past | None = None


class StochasticState(NamedTuple):
    pack: Pack
    flocks: Flock
    pasture: Array
    last_eggs: Array
    """The last time at which the pasture could be expected to infect another animal."""


class _Ending(NamedTuple):
    """The last times are ∞ if a parasite outlasts the run."""

    first_living_clump: Float[Array, " herd"]
    last_cysts: Float[Array, " herd"]
    eggs_will_infect: Array
    last_parasite: Array


class Replicate:
    def __init__(self, setup: Setup, start: Start) -> None:
        scenario = with_values(setup.scenario, start.values)
        cycle, self.run, self.sizes = life_cycle(scenario), scenario.run, setup.sizes
        self.earlier: tuple[Array, Array] | None = None
        self.start, self.pasture, here = start, cycle.pasture, cycle.here
        self.surveyed_ages = setup.surveyed_ages
        self.here, self.past_pasture = here, here.mean(here.roaming, start.past)
        self.trade_through = None if here.trade is None else jnp.cumsum(here.own(here.trade))
        dogs, herds = dogs_by_place(scenario).astype(int).tolist(), len(setup.life_steps)
        self.dogs = RandomDogs(
            cycle.dogs, here, dogs, self.sizes.infections, self.sizes.prepatent_steps
        )
        self.herds = jax.vmap(functools.partial(RandomHerd.of, step=self.run.step))(
            cycle.herds,
            here.number * herds + jnp.arange(herds),
            setup.life_steps,
            start.life_shares,
        )
        self.infections_from_eggs = cycle.pasture.lifetime * cycle.herds.contacts.sum()
        """Those still to come, for each unit of contamination."""

    def clock(self, number: Array) -> Clock:
        return Clock(self.start.seed, number.astype(jnp.int32), self.run.step, self.earlier)

    def _first_state(self, first_step: Array, burdens_at: Array | None) -> StochasticState:
        (herds, ring, _), never = self.start.births.shape, jnp.asarray(-jnp.inf, float)
        steps_ago = (first_step - 1 - jnp.arange(ring)) % ring + 1
        at_birth = -self.past_pasture * self.run.step * (steps_ago - 0.5)
        flocks = Flock(
            self.start.births,
            jnp.tile(at_birth, (herds, 1)),
            jnp.zeros(herds),
            jnp.full(herds, first_step - ring - 1, jnp.int32),
            jnp.full(herds, never),
            None if self.here.is_alone else jnp.full(herds, -never),
        )
        return StochasticState(self.dogs.start(burdens_at), flocks, self.past_pasture, never)

    def _grazed(self, shedding: Float[Array, " place"]) -> Array:
        return self.here.own(mean_of_linked(self.here.roaming, shedding))

    def _step(
        self, state: StochasticState, clock: Clock, is_lead_in: Array
    ) -> tuple[StochasticState, Any]:
        """In the lead-in, livestock meet the initial share of dogs shedding, with no season."""
        step, past, here = clock.step, self.past_pasture, self.here
        seasons = jax.vmap(lambda own: own.herd.animals.mean_season(clock.time, step))(self.herds)
        contact = step * jnp.where(is_lead_in, 1.0, seasons)
        so_far = self.pasture.contamination(state.pasture, self._grazed(state.pack.shedding))
        midway = state.flocks.exposure + contact * jnp.where(is_lead_in, past, so_far) / 2
        flocks, deaths, places, meals = jax.vmap(
            lambda herd, flock, now: herd.turn_over(
                flock, clock, now, self.sizes.carcasses, self.trade_through
            )
        )(self.herds, state.flocks, midway)
        meals = meals.sum(axis=0, dtype=jnp.int32)
        meals = here.of_all(meals) if here.trade is None else here.total(meals)
        pack, shedding = self.dogs.advance(state.pack, clock, meals)
        shedding = jnp.where(is_lead_in, past, self._grazed(shedding))
        pasture, contamination = self.pasture.advance(state.pasture, shedding, step)
        flocks = flocks._replace(exposure=flocks.exposure + contact * contamination)
        has_eggs = self.infections_from_eggs * pasture >= 1
        last_eggs = jnp.where(has_eggs, clock.time + step, state.last_eggs)
        return StochasticState(pack, flocks, pasture, last_eggs), ((deaths, contamination), places)

    def _record(
        self, state: StochasticState, number: Array, is_lead_in: Array
    ) -> tuple[StochasticState, Any]:
        """With the deaths, and the contamination, summed over its steps."""

        def until_births(
            state: StochasticState, steps: Array
        ) -> tuple[StochasticState, tuple[Deaths, Array]]:
            state, (flows, places) = jax.lax.scan(
                lambda state, n: self._step(state, self.clock(n), is_lead_in), state, steps
            )
            flocks = jax.vmap(
                lambda herd, own, new: herd.give_birth(own, self.clock(steps[0]), new)
            )(self.herds, state.flocks, places.T)
            return state._replace(flocks=flocks), flows

        steps = number * self.run.steps_per_output + jnp.arange(self.run.steps_per_output)
        steps = steps.reshape(-1, self.sizes.steps_between_births)
        state, flows = jax.lax.scan(until_births, state, steps)
        return state, jax.tree.map(lambda each: each.sum(axis=(0, 1)), flows)

    def last_state(self, numbers: Array, is_lead_in: Array) -> StochasticState:
        """After these records, with each dog's worms."""
        end = (numbers[-1] + 1) * self.run.output_interval
        state = self._first_state(numbers[0] * self.run.steps_per_output, end)
        return jax.lax.scan(lambda s, own: self._record(s, *own), state, (numbers, is_lead_in))[0]

    def _first_carry(self, number: Array) -> tuple[StochasticState, Census]:
        width, (herds, ring, _) = self.run.steps_per_output, self.start.births.shape
        no_census = Census(jnp.zeros((herds, ring // width)), *jnp.zeros((3, herds)))
        return self._first_state(number * width, None), no_census

    def _as_past(self, carry: tuple[StochasticState, Census], tallies: dict[str, Array]) -> Past:
        local = carry[0]._replace(pack=None), carry[1]  # type: ignore[arg-type]
        pack = jax.tree.leaves(carry[0].pack)
        return Past(self.start.seed, pack, jax.tree.leaves(local), tallies)

    def beginning(self, number: Array) -> Past:
        """Before this record, which is the first."""
        return self._as_past(self._first_carry(number), {})

    def continued(self, numbers: Array, is_lead_in: Array) -> Past:
        """After these records, with their tallies alone."""
        return self._as_past(*self._through(numbers, is_lead_in))

    def _through(self, numbers: Array, is_lead_in: Array) -> tuple[Any, dict[str, Array]]:
        width, first = self.run.steps_per_output, self._first_carry(numbers[0])

        def record(carry: tuple[StochasticState, Census], given: tuple[Array, Array]) -> Any:
            state, (deaths, contamination) = self._record(carry[0], *given)
            clock, flocks = self.clock((given[0] + 1) * width), state.flocks
            census, hidden = jax.vmap(
                lambda herd, own, last: take_census(herd, own, clock, last, self.surveyed_ages)
            )(self.herds, flocks, carry[1])
            eggs = self.infections_from_eggs * state.pasture
            tallies = deaths._asdict() | {
                "infected_dogs": self.here.own(self.dogs.infected(state.pack, clock.time)),
                "contamination": contamination / width,
                "living": jnp.stack(census[1:]),
                "log_clean": hidden.log_none.sum() - jnp.where(eggs < 1, eggs, jnp.inf),
                "sheep_of_age": hidden.of_age[0],
                "infected_of_age": hidden.infected_of_age[0],
            }
            if flocks.first_clump is not None:
                # These tell afterwards whether the place was free.
                tallies |= {"exposure": flocks.exposure, "first_clump": flocks.first_clump}
                tallies["pasture"] = state.pasture
                state = state._replace(
                    flocks=flocks._replace(first_clump=first[0].flocks.first_clump)
                )
            return (state, census), tallies

        carry = first
        if (past := self.start.resumed) is not None:
            self.earlier = past.seed, numbers[0] * width
            carry = jax.tree.unflatten(jax.tree.structure(first), [*past.pack, *past.local])
        return jax.lax.scan(record, carry, (numbers, is_lead_in))

    def series(self, numbers: Array, is_lead_in: Array) -> dict[str, Array]:
        """The numbers of animals at each of these records, and the last time with a parasite."""
        past, width = self.start.resumed, self.run.steps_per_output
        done = 0 if past is None else len(past.tallies["contamination"])
        (state, _), tallies = self._through(numbers[done:], is_lead_in[done:])
        if past is not None:
            tallies = jax.tree.map(lambda *parts: jnp.concatenate(parts), past.tallies, tallies)
        dogs, deaths = tallies["infected_dogs"], Deaths(*(tallies[key] for key in Deaths._fields))
        mean, variance, score = tallies["living"].swapaxes(0, 1)
        ending = self._ending(state, self.clock((numbers[-1] + 1) * width))

        clock, no_dog = self.clock((numbers[:, None] + 1) * width), dogs.sum(axis=1) == 0
        is_left, among_places = clock.time < ending.last_cysts, {}
        # Where no dog is infected, the parasite can only be going on in livestock.
        some = is_left & no_dog[:, None]
        if not self.here.is_alone:
            is_left, is_clean = self._cysts_held(tallies, ending)
            some, among_places = is_left, {"is_free": no_dog & is_clean}
        level = jax.scipy.special.ndtr(score)
        living = number_infected(level, mean, variance, self.herds.herd.count, some)
        level = counters.uniform(clock.stream(Stream.SLAUGHTERED), self.herds.number)
        could_be_found = clock.time - width * clock.step < ending.last_cysts
        some = jnp.zeros_like(some)
        # The first clump is of the culled too, so it tells of the slaughtered only without them.
        if not (self.here.is_alone or self.herds.herd.effects.culls):
            could_be_found = some = tallies["first_clump"] < jnp.inf
        infected = number_infected(
            level, deaths.infected, deaths.variance, deaths.slaughtered, some
        )
        as_tallied = (
            "contamination",
            "log_clean",
            "sheep_of_age",
            "infected_of_age",
            "infected_dogs",
        )
        return among_places | {
            **{key: tallies[key] for key in as_tallied},
            "infected_living": jnp.where(is_left, living, 0.0),
            "deaths": deaths.slaughtered,
            "infected_deaths": jnp.where(could_be_found, infected, 0.0),
            "carcasses": deaths.carcasses.sum(axis=1),
            "last_parasite": ending.last_parasite,
        }

    def _ending(self, state: StochasticState, clock: Clock) -> _Ending:
        first = jax.vmap(lambda herd, flock: herd.first_living_clump(flock, clock))(
            self.herds, state.flocks
        )
        last_cysts = jnp.where(first < jnp.inf, jnp.inf, state.flocks.last_cyst)
        to_come = self.infections_from_eggs * state.pasture
        will_infect = (
            counters.exponential(clock.stream(Stream.LAST_EGGS), self.here.number) < to_come
        )
        last_eggs = jnp.where(will_infect | (to_come >= 1), jnp.inf, state.last_eggs)
        last_dog = self.here.own(self.dogs.last_infected(state.pack))
        last = jnp.stack([last_cysts.max(), last_dog, last_eggs]).max()
        return _Ending(first, last_cysts, will_infect, last)

    def _cysts_held(self, tallies: dict[str, Array], ending: _Ending) -> tuple[Array, Array]:
        """At each record: whether each herd held a cyst, and whether herds and pasture were clean.

        A herd did if an animal that died later had been infected by then. The pasture is clean by
        the rule for elimination: its eggs are expected to infect fewer than one, and infect none.
        """
        exposure, pasture = tallies["exposure"], tallies["pasture"]
        later = jnp.concatenate([tallies["first_clump"][1:], ending.first_living_clump[None]])
        first = jax.lax.cummin(later, reverse=True)
        seasons = self.herds.herd.animals.season
        to_come = self.pasture.lifetime * pasture[:, None] * seasons.max(1) / seasons.mean(1)
        with_eggs = jnp.where(ending.eggs_will_infect, jnp.minimum(first, exposure[-1]), first)
        is_clean = (with_eggs > exposure + to_come).all(axis=1)
        return first <= exposure, is_clean & (self.infections_from_eggs * pasture < 1)
