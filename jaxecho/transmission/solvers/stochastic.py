"""One replicate of the stochastic life cycle, as a pure function that runs in each place.

What drives the cycle has the law of the per-animal algorithm, at the cost of the dogs' infections.
"""

import dataclasses
import functools
from collections.abc import Callable
from typing import Any, NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, Int, PyTree, Shaped, UInt64

from jaxecho.numerics import counters
from jaxecho.transmission.hosts.dogs.stochastic import Pack, RandomDogs
from jaxecho.transmission.hosts.events import Clock, Stream, steps_ago_in_ring
from jaxecho.transmission.hosts.livestock.census import Census, number_infected, take_census
from jaxecho.transmission.hosts.livestock.stochastic import Deaths, Flock, RandomHerd
from jaxecho.transmission.hosts.places import mean_of_linked
from jaxecho.transmission.scenario.fields import dogs_by_place
from jaxecho.transmission.scenario.scenario import Scenario
from jaxecho.transmission.scenario.variations import with_values
from jaxecho.transmission.solvers.cycle import life_cycle


@dataclasses.dataclass(frozen=True)
class BufferSizes:
    infections: int
    """The buffer for one step's infections of dogs."""
    carcasses: int
    """The buffer for one step's infective carcasses, of one herd in one place."""
    prepatent_steps: int
    """The most whole steps that the prepatent period may hold."""
    steps_between_births: int
    """Lifespans are drawn for this many steps at once. No animal dies younger."""


class Setup(eqx.Module):
    """What all replicates share."""

    scenario: Scenario
    life_steps: Int[Any, "herd lifespan"]
    surveyed_ages: Float[np.ndarray, " 2"]
    sizes: BufferSizes = eqx.field(static=True)


class RunSoFar(NamedTuple):
    """A run so far, as plain lists of arrays. All but `seed` and `pack` are by place."""

    seed: UInt64[Any, "..."]
    pack: list[Array]
    """The dogs of all places."""
    local: list[Array]
    tallies: dict[str, Shaped[Any, "..."]]
    """By output."""


class RunInputs(NamedTuple):
    """What differs between replicates, in NumPy's arrays or JAX's."""

    seed: UInt64[Any, "..."]
    births: Int[Any, "*place herd ring lifespan"]
    life_shares: Float[Any, "herd lifespan"]
    past: Float[Any, "*place"]
    """The share of dogs that were shedding before the run."""
    values: dict[str, Float[Any, "..."]]
    resumed: RunSoFar | None = None


class StochasticState(NamedTuple):
    pack: Pack
    flocks: Flock
    pasture: Array
    last_eggs: Array
    """The last time at which the pasture could be expected to infect another animal."""


_Carry = tuple[StochasticState, Census]
_Flows = tuple[Deaths, Array]
"""The deaths, and the contamination."""


class _Ending(NamedTuple):
    """The last times are ∞ if a parasite outlasts the run."""

    first_living_clump: Float[Array, " herd"]
    last_cysts: Float[Array, " herd"]
    eggs_will_infect: Array
    last_parasite: Array


def _by_herd(method: Callable[..., PyTree], clock: Clock, *shared: object) -> Callable[..., PyTree]:
    """Map method(herd, flock, clock, ...) over herds, flocks and any further arguments."""
    return jax.vmap(lambda herd, flock, *rest: method(herd, flock, clock, *rest, *shared))


class Replicate:
    """One run in one place. Outputs are numbered from 0 at the end of the burn-in."""

    def __init__(self, setup: Setup, start: RunInputs) -> None:
        scenario = with_values(setup.scenario, start.values)
        cycle = life_cycle(scenario)
        self.run = scenario.run
        self.start = start
        self.sizes = sizes = setup.sizes
        self.surveyed_ages = setup.surveyed_ages
        self.pasture = cycle.pasture
        self.here = here = cycle.here
        self.resumed_from: tuple[Array, Array] | None = None
        self.past_pasture = here.mean(here.roaming, start.past)
        self.trade_cdf = None if here.trade is None else jnp.cumsum(here.local(here.trade))
        dogs = dogs_by_place(scenario).astype(int).tolist()
        self.dogs = RandomDogs(cycle.dogs, here, dogs, sizes.infections, sizes.prepatent_steps)
        herds = len(setup.life_steps)
        herd_numbers = here.number * herds + jnp.arange(herds, dtype=jnp.int32)
        self.herds = jax.vmap(functools.partial(RandomHerd.of, step=self.run.step))(
            cycle.herds, herd_numbers, setup.life_steps, start.life_shares
        )
        self.infections_from_eggs = cycle.pasture.lifetime * cycle.herds.contacts.sum()
        """The infections still to come from a unit of contamination."""

    def clock(self, number: Array) -> Clock:
        return Clock(self.start.seed, number.astype(jnp.int32), self.run.step, self.resumed_from)

    def _first_state(self, first_step: Array, loads_at: Array | None) -> StochasticState:
        herds, ring, _ = self.start.births.shape
        never = jnp.asarray(-jnp.inf, float)
        steps_ago = steps_ago_in_ring(first_step, ring).astype(float)
        at_birth = -self.past_pasture * self.run.step * (steps_ago - 0.5)
        flocks = Flock(
            self.start.births,
            jnp.tile(at_birth, (herds, 1)),
            jnp.zeros(herds),
            jnp.full(herds, first_step - ring - 1, jnp.int32),
            jnp.full(herds, never),
            None if self.here.is_alone else jnp.full(herds, -never),
        )
        return StochasticState(self.dogs.start(loads_at), flocks, self.past_pasture, never)

    def _grazed(self, shedding: Float[Array, " place"]) -> Array:
        return self.here.local(mean_of_linked(self.here.roaming, shedding))

    def _step(
        self, state: StochasticState, clock: Clock, is_lead_in: Array
    ) -> tuple[StochasticState, tuple[_Flows, Array]]:
        """In the lead-in, livestock meet the initial share of dogs shedding, with no season."""
        step = clock.step
        past, here = self.past_pasture, self.here
        seasons = jax.vmap(lambda herd: herd.animals.mean_season(clock.time, step))(self.herds.herd)
        contact = step * jnp.where(is_lead_in, 1.0, seasons)
        now = self.pasture.contamination(state.pasture, self._grazed(state.pack.shedding))
        midway = state.flocks.exposure + contact * jnp.where(is_lead_in, past, now) / 2
        turn_over = _by_herd(RandomHerd.turn_over, clock, self.sizes.carcasses, self.trade_cdf)
        flocks, deaths, vacancies, meals = turn_over(self.herds, state.flocks, midway)
        meals = meals.sum(axis=0, dtype=jnp.int32)
        meals = here.of_all(meals) if here.trade is None else here.total(meals)
        pack, shedding = self.dogs.advance(state.pack, clock, meals)
        shedding = jnp.where(is_lead_in, past, self._grazed(shedding))
        pasture, contamination = self.pasture.advance(state.pasture, shedding, step)
        flocks = flocks._replace(exposure=flocks.exposure + contact * contamination)
        has_eggs = self.infections_from_eggs * pasture >= 1
        last_eggs = jnp.where(has_eggs, clock.time + step, state.last_eggs)
        flows = deaths, contamination
        return StochasticState(pack, flocks, pasture, last_eggs), (flows, vacancies)

    def _output_interval(
        self, state: StochasticState, number: Array, is_lead_in: Array
    ) -> tuple[StochasticState, _Flows]:
        """The state at the next output, and the flows summed over the steps until then."""

        def until_births(state: StochasticState, steps: Array) -> tuple[StochasticState, _Flows]:
            state, by_step = jax.lax.scan(
                lambda s, n: self._step(s, self.clock(n), is_lead_in), state, steps
            )
            flows, vacancies = by_step
            clock = self.clock(steps[0])
            flocks = _by_herd(RandomHerd.give_birth, clock)(self.herds, state.flocks, vacancies.T)
            return state._replace(flocks=flocks), flows

        steps = number * self.run.steps_per_output + jnp.arange(self.run.steps_per_output)
        steps = steps.reshape(-1, self.sizes.steps_between_births)
        state, flows = jax.lax.scan(until_births, state, steps)
        return state, jax.tree.map(lambda by_step: by_step.sum(axis=(0, 1)), flows)

    def last_state(self, numbers: Array, is_lead_in: Array) -> StochasticState:
        """The state after these outputs, with each dog's worms."""
        end = (numbers[-1] + 1).astype(float) * self.run.output_interval
        state = self._first_state(numbers[0] * self.run.steps_per_output, end)
        outputs = numbers, is_lead_in
        return jax.lax.scan(lambda s, x: self._output_interval(s, *x), state, outputs)[0]

    def _first_carry(self, number: Array) -> _Carry:
        width = self.run.steps_per_output
        herds, ring, _ = self.start.births.shape
        no_census = Census(jnp.zeros((herds, ring // width)), *jnp.zeros((3, herds)))
        return self._first_state(number * width, None), no_census

    def _as_past(self, carry: _Carry, tallies: dict[str, Array]) -> RunSoFar:
        local = carry[0]._replace(pack=None), carry[1]  # type: ignore[arg-type]
        pack = jax.tree.leaves(carry[0].pack)
        return RunSoFar(self.start.seed, pack, jax.tree.leaves(local), tallies)

    def beginning(self, number: Array) -> RunSoFar:
        """The run before its first output, which has this number."""
        return self._as_past(self._first_carry(number), {})

    def continued(self, numbers: Array, is_lead_in: Array) -> RunSoFar:
        """The run after these outputs, with their tallies alone."""
        return self._as_past(*self._advance(numbers, is_lead_in))

    def _advance(self, numbers: Array, is_lead_in: Array) -> tuple[_Carry, dict[str, Array]]:
        width = self.run.steps_per_output
        first = self._first_carry(numbers[0])

        def output(carry: _Carry, inputs: tuple[Array, Array]) -> tuple[_Carry, dict[str, Array]]:
            state, (deaths, contamination) = self._output_interval(carry[0], *inputs)
            clock = self.clock((inputs[0] + 1) * width)
            flocks = state.flocks
            by_herd = _by_herd(take_census, clock, self.surveyed_ages)
            census, detectable = by_herd(self.herds, flocks, carry[1])
            eggs = self.infections_from_eggs * state.pasture
            tallies = deaths._asdict() | {
                "infected_dogs": self.here.local(self.dogs.infected(state.pack, clock.time)),
                "contamination": contamination / width,
                "living": jnp.stack(census[1:]),
                "log_clean": detectable.log_none.sum() - jnp.where(eggs < 1, eggs, jnp.inf),
                "sheep_of_age": detectable.of_age[0],
                "infected_of_age": detectable.infected_of_age[0],
            }
            if flocks.first_clump is not None:
                # These tell afterwards whether the place was free.
                tallies |= {"exposure": flocks.exposure, "first_clump": flocks.first_clump}
                tallies["pasture"] = state.pasture
                flocks = flocks._replace(first_clump=first[0].flocks.first_clump)
            return (state._replace(flocks=flocks), census), tallies

        carry = first
        if (past := self.start.resumed) is not None:
            self.resumed_from = past.seed, numbers[0] * width
            carry = jax.tree.unflatten(jax.tree.structure(first), [*past.pack, *past.local])
        return jax.lax.scan(output, carry, (numbers, is_lead_in))

    def series(self, numbers: Array, is_lead_in: Array) -> dict[str, Array]:
        """The numbers of animals at each of these outputs, and the last time with a parasite."""
        past = self.start.resumed
        width = self.run.steps_per_output
        outputs_done = 0 if past is None else len(past.tallies["contamination"])
        (state, _), tallies = self._advance(numbers[outputs_done:], is_lead_in[outputs_done:])
        if past is not None:
            tallies = jax.tree.map(lambda *parts: jnp.concatenate(parts), past.tallies, tallies)
        slaughtered = tallies["slaughtered"]
        mean, variance, score = tallies["living"].swapaxes(0, 1)
        ending = self._ending(state, self.clock((numbers[-1] + 1) * width))

        names = "contamination", "log_clean", "sheep_of_age", "infected_of_age", "infected_dogs"
        counts = {name: tallies[name] for name in names}
        clock = self.clock((numbers[:, None] + 1) * width)
        no_dog = tallies["infected_dogs"].sum(axis=1) == 0
        has_cysts = clock.time < ending.last_cysts[None]
        # Where no dog is infected, the parasite can only be going on in livestock.
        nonzero = has_cysts & no_dog[:, None]
        if not self.here.is_alone:
            has_cysts, is_clean = self._cysts_held(tallies, ending)
            nonzero = has_cysts
            counts["is_free"] = no_dog & is_clean
        level = jax.scipy.special.ndtr(score)
        living = number_infected(level, mean, variance, self.herds.herd.count[None], nonzero)
        level = counters.uniform(clock.stream(Stream.SLAUGHTERED), self.herds.number[None])
        could_be_infected = clock.time - width * clock.step < ending.last_cysts[None]
        nonzero = jnp.zeros_like(nonzero)
        # The first clump is of the culled too, so it tells of the slaughtered only without them.
        if not (self.here.is_alone or self.herds.herd.effects.culls):
            could_be_infected = nonzero = tallies["first_clump"] < jnp.inf
        moments = tallies["infected"], tallies["variance"]
        infected = number_infected(level, *moments, slaughtered, nonzero)
        return counts | {
            "infected_living": jnp.where(has_cysts, living, 0.0),
            "deaths": slaughtered,
            "infected_deaths": jnp.where(could_be_infected, infected, 0.0),
            "carcasses": tallies["carcasses"].sum(axis=1),
            "last_parasite": ending.last_parasite,
        }

    def _ending(self, state: StochasticState, clock: Clock) -> _Ending:
        first = _by_herd(RandomHerd.first_living_clump, clock)(self.herds, state.flocks)
        last_cysts = jnp.where(first < jnp.inf, jnp.inf, state.flocks.last_cyst)
        to_come = self.infections_from_eggs * state.pasture
        threshold = counters.exponential(clock.stream(Stream.LAST_EGGS), self.here.number)
        will_infect = threshold < to_come
        last_eggs = jnp.where(will_infect | (to_come >= 1), jnp.inf, state.last_eggs)
        last_dog = self.here.local(self.dogs.last_infected(state.pack))
        last = jnp.stack([last_cysts.max(), last_dog, last_eggs]).max()
        return _Ending(first, last_cysts, will_infect, last)

    def _cysts_held(self, tallies: dict[str, Array], ending: _Ending) -> tuple[Array, Array]:
        """At each output: whether each herd held a cyst, and whether herds and pasture were clean.

        A herd did if an animal that died later had been infected by then. The pasture is clean by
        the rule for elimination: its eggs are expected to infect fewer than one, and infect none.
        """
        exposure, pasture = tallies["exposure"], tallies["pasture"]
        later = jnp.concatenate([tallies["first_clump"][1:], ending.first_living_clump[None]])
        first = jax.lax.cummin(later, reverse=True)
        seasons = self.herds.herd.animals.season[None]
        to_come = self.pasture.lifetime * pasture[:, None] * seasons.max(2) / seasons.mean(2)
        with_eggs = jnp.where(ending.eggs_will_infect, jnp.minimum(first, exposure[-1:]), first)
        is_clean = (with_eggs > exposure + to_come).all(axis=1)
        return first <= exposure, is_clean & (self.infections_from_eggs * pasture < 1)
