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
from jaxecho.numerics.batching import entry, largest_in_batch, packed_scan
from jaxecho.transmission.hosts.dogs.stochastic import Pack, RandomDogs
from jaxecho.transmission.hosts.events import (
    Buffer,
    Clock,
    Stream,
    steps_ago_in_ring,
)
from jaxecho.transmission.hosts.livestock.census import Census, number_infected, take_census
from jaxecho.transmission.hosts.livestock.meals import Carcasses, infections_of_dogs
from jaxecho.transmission.hosts.livestock.stochastic import (
    Deaths,
    Flock,
    Offal,
    RandomHerd,
    Slaughter,
)
from jaxecho.transmission.hosts.livestock.turnover import Cohorts
from jaxecho.transmission.hosts.places import mean_of_linked
from jaxecho.transmission.scenario.fields import dogs_by_place
from jaxecho.transmission.scenario.scenario import Scenario
from jaxecho.transmission.scenario.variations import with_values
from jaxecho.transmission.solvers.cycle import life_cycle


@dataclasses.dataclass(frozen=True)
class BufferSizes:
    infections: int
    """The buffer for one step's infections of dogs, which is refilled until all are seen."""
    prepatent_steps: int
    """The most whole steps that the prepatent period may hold."""
    roomy: int | None = None
    """A buffer that is filled once, for a GPU, where each turn of an open loop waits for the host.
    A batch that overflows it is run again with the other."""
    is_roomy_on_cpu: bool = True
    """If not, the platform that the program is compiled for decides."""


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

    seed: counters.Word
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


class _StepInputs(NamedTuple):
    number: Array
    contact: Float[Array, "*step herd"]
    """The exposure of a step at a contamination of 1."""
    slaughter: Slaughter


class _StepOutputs(NamedTuple):
    offal: Offal
    contamination: Array
    pasture: Array
    events: Array
    """The room that the buffer needed."""


class _Flows(NamedTuple):
    """Of an output interval."""

    deaths: Deaths
    contamination: Array
    events: Array


class _Ending(NamedTuple):
    """The last times are ∞ if a parasite outlasts the run."""

    first_living_clump: Float[Array, " herd"]
    last_cysts: Float[Array, " herd"]
    eggs_will_infect: Array
    last_parasite: Array


def _by_herd(method: Callable[..., PyTree], clock: Clock, *shared: object) -> Callable[..., PyTree]:
    """Map method(herd, flock, clock, ...) over herds, flocks and any further arguments."""
    return jax.vmap(lambda herd, flock, *rest: method(herd, flock, clock, *rest, *shared))


def _transposed(tree: PyTree) -> PyTree:
    """Swap the axes of herds and steps."""
    return jax.tree.map(lambda leaf: leaf.swapaxes(0, 1), tree)


class Replicate:
    """One run in one place. Outputs are numbered from 0 at the end of the burn-in."""

    def __init__(self, setup: Setup, start: RunInputs, is_history: bool) -> None:
        """A history draws no round beyond the present, so that any programme can follow it."""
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
        self.refilled = Buffer(sizes.infections, True)
        dogs = dogs_by_place(scenario).astype(int).tolist()
        rounds_until = 0.0 if is_history else np.inf
        self.dogs = RandomDogs(cycle.dogs, here, dogs, sizes.prepatent_steps, rounds_until)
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
        births, culled_through = (
            self.start.births,
            jnp.full(herds, first_step - ring - 1, jnp.int32),
        )
        flocks = Flock(
            Cohorts(births, births.sum(axis=2, dtype=jnp.int32), culled_through),
            jnp.tile(at_birth, (herds, 1)),
            jnp.zeros(herds),
            jnp.zeros(herds),
            jnp.full(herds, never),
            None if self.here.is_alone else jnp.full(herds, -never),
        )
        return StochasticState(self.dogs.start(loads_at), flocks, self.past_pasture, never)

    def _grazed(self, shedding: Float[Array, " place"]) -> Array:
        return self.here.local(mean_of_linked(self.here.roaming, shedding))

    def _step(
        self, is_lead_in: Array, buffer: Buffer, state: StochasticState, inputs: _StepInputs
    ) -> tuple[StochasticState, _StepOutputs]:
        """In the lead-in, livestock meet the initial share of dogs shedding."""
        clock, contact = self.clock(inputs.number), inputs.contact
        exposure = state.flocks.exposure
        midway = state.flocks._replace(exposure=exposure + contact * state.pasture / 2)
        flocks, offal = _by_herd(RandomHerd.feed_dogs, clock)(self.herds, midway, inputs.slaughter)
        eaten = Carcasses(offal.carcasses.sum(axis=1), jnp.maximum(inputs.slaughter.dogs_fed, 1.0))
        infections, traded = infections_of_dogs(eaten, clock, self.here, buffer)
        pack, shedding, events = self.dogs.advance(state.pack, clock, infections, buffer)
        shedding = jnp.where(is_lead_in, self.past_pasture, self._grazed(shedding))
        pasture, contamination = self.pasture.advance(state.pasture, shedding, clock.step)
        flocks = flocks._replace(exposure=exposure + contact * contamination)
        outputs = _StepOutputs(offal, contamination, pasture, jnp.maximum(events, traded))
        return StochasticState(pack, flocks, pasture, state.last_eggs), outputs

    def _output_interval(
        self, state: StochasticState, number: Array, is_lead_in: Array, buffer: Buffer
    ) -> tuple[StochasticState, _Flows]:
        """The state at the next output. Only what feeds back is computed step by step."""
        width, step = self.run.steps_per_output, self.run.step
        clock = self.clock(number * width)
        steps = clock.at(clock.number + jnp.arange(width, dtype=jnp.int32))
        turn_over = _by_herd(RandomHerd.turn_over, clock, width, buffer.is_refilled)
        flocks, slaughter, culled = turn_over(self.herds, state.flocks)
        seasons = jax.vmap(lambda herd: herd.animals.mean_season(steps.time, step))(self.herds.herd)
        contact = step * jnp.where(is_lead_in, 1.0, seasons)
        inputs = _StepInputs(steps.number, *_transposed((contact, slaughter)))
        one_step = functools.partial(self._step, is_lead_in, buffer)
        scan = jax.lax.scan if buffer.is_refilled else packed_scan
        state, outputs = scan(one_step, state._replace(flocks=flocks), inputs)
        dead = slaughter, _transposed(outputs.offal), culled
        flocks, deaths = _by_herd(RandomHerd.inspect, clock)(self.herds, state.flocks, *dead)
        has_eggs = self.infections_from_eggs * outputs.pasture >= 1
        last_eggs = jnp.where(has_eggs, steps.time + step, state.last_eggs).max()
        flows = _Flows(deaths, outputs.contamination.mean(), outputs.events.max())
        return state._replace(flocks=flocks, last_eggs=last_eggs), flows

    def last_state(self, numbers: Array, is_lead_in: Array) -> StochasticState:
        """The state after these outputs, with each dog's worms."""
        end = (numbers[-1] + 1).astype(float) * self.run.output_interval
        state = self._first_state(numbers[0] * self.run.steps_per_output, end)
        interval = functools.partial(self._output_interval, buffer=self.refilled)
        return jax.lax.scan(lambda s, x: interval(s, *x), state, (numbers, is_lead_in))[0]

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

    def _output(
        self, buffer: Buffer, carry: _Carry, inputs: tuple[Array, Array]
    ) -> tuple[_Carry, tuple[dict[str, Array], Array]]:
        """Through one interval, to its tallies and the most events in any of its steps."""
        state, flows = self._output_interval(carry[0], *inputs, buffer)
        clock = self.clock((inputs[0] + 1) * self.run.steps_per_output)
        flocks = state.flocks
        by_herd = _by_herd(take_census, clock, self.surveyed_ages)
        census, detectable = by_herd(self.herds, flocks, carry[1])
        eggs = self.infections_from_eggs * state.pasture
        tallies = flows.deaths._asdict() | {
            "infected_dogs": self.here.local(self.dogs.infected(state.pack, clock.time)),
            "contamination": flows.contamination,
            "living": jnp.stack(census[1:]),
            "log_clean": detectable.log_none.sum() - jnp.where(eggs < 1, eggs, jnp.inf),
            "sheep_of_age": detectable.of_age[0],
            "infected_of_age": detectable.infected_of_age[0],
        }
        if flocks.first_clump is not None:
            # These tell afterwards whether the place was free.
            tallies |= {"exposure": flocks.origin, "first_clump": flocks.first_clump}
            tallies["pasture"] = state.pasture
        return (state, census), (tallies, flows.events)

    def _advance(
        self, numbers: Array, is_lead_in: Array, meets_rounds: bool = False
    ) -> tuple[_Carry, dict[str, Array]]:
        first, outputs = self._first_carry(numbers[0]), (numbers, is_lead_in)
        if (past := self.start.resumed) is not None:
            first_step = numbers[0] * self.run.steps_per_output
            self.resumed_from = past.seed, first_step
            first = jax.tree.unflatten(jax.tree.structure(first), [*past.pack, *past.local])
            if meets_rounds:
                pack = self.dogs.meet_rounds(first[0].pack, self.clock(first_step))
                first = first[0]._replace(pack=pack), first[1]
        refilling = jax.jit(functools.partial(self._output, self.refilled), inline=True)

        def with_open_loops() -> tuple[_Carry, dict[str, Array]]:
            last, (tallies, _) = jax.lax.scan(refilling, first, outputs)
            return last, tallies

        if (room := self.sizes.roomy) is None:
            return with_open_loops()

        def without() -> tuple[_Carry, dict[str, Array]]:
            filling_once = functools.partial(self._output, Buffer(room, False))
            last, (tallies, events) = packed_scan(filling_once, first, outputs)
            interval = self.run.steps_per_output, self.run.step
            passes = jax.vmap(lambda herd: herd.demography.passes(*interval))(self.herds)
            is_wrong = largest_in_batch((events.max() > room) | (passes.max() > 1))

            def again(n: Array, so_far: PyTree) -> PyTree:
                carry, (row, _) = refilling(so_far[0], entry(outputs, n))
                return carry, jax.tree.map(lambda rows, new: rows.at[n].set(new), so_far[1], row)

            carry = jax.tree.map(functools.partial(jnp.where, is_wrong), first, last)
            return jax.lax.fori_loop(
                0, jnp.where(is_wrong, numbers.size, 0), again, (carry, tallies)
            )

        if self.sizes.is_roomy_on_cpu:
            return without()
        return jax.lax.platform_dependent(cpu=with_open_loops, default=without)

    def series(self, numbers: Array, is_lead_in: Array) -> dict[str, Array]:
        """The numbers of animals at each of these outputs, and the last time with a parasite."""
        past = self.start.resumed
        width = self.run.steps_per_output
        outputs_done = 0 if past is None else len(past.tallies["contamination"])
        (state, _), tallies = self._advance(numbers[outputs_done:], is_lead_in[outputs_done:], True)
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
        living = jax.scipy.special.ndtr(score), mean, variance, self.herds.herd.count[None], nonzero
        level = counters.uniform(clock.stream(Stream.SLAUGHTERED), self.herds.number[None])
        could_be_infected = clock.time - width * clock.step < ending.last_cysts[None]
        nonzero = jnp.zeros_like(nonzero)
        # The first clump is of the culled too, so it tells of the slaughtered only without them.
        if not (self.here.is_alone or self.herds.herd.effects.culls):
            could_be_infected = nonzero = tallies["first_clump"] < jnp.inf
        dead = level, tallies["infected"], tallies["variance"], slaughtered, nonzero
        both = (jnp.stack(jnp.broadcast_arrays(*pair)) for pair in zip(living, dead, strict=True))
        in_living, infected = number_infected(*both)
        return counts | {
            "infected_living": jnp.where(has_cysts, in_living, 0.0),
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
