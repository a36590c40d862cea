"""Run the stochastic life cycle for a batch of replicates at once."""

import dataclasses
import functools
import math
from collections.abc import Callable
from types import ModuleType
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, PyTree

from jaxecho.numerics.batching import entry
from jaxecho.numerics.compiling import brief_program, program
from jaxecho.replicates import hardware
from jaxecho.replicates.sharding import on_all_devices
from jaxecho.replicates.streams import Streams
from jaxecho.transmission.effects.kinds import NEVER
from jaxecho.transmission.hosts.dogs.biology import LONGEST_PREPATENT
from jaxecho.transmission.hosts.livestock.biology import Sheep
from jaxecho.transmission.hosts.livestock.stochastic import at_a_steps_end
from jaxecho.transmission.hosts.places import over_places
from jaxecho.transmission.scenario.fields import animals_by_place, dogs_by_place, livestock_of
from jaxecho.transmission.scenario.scenario import Scenario
from jaxecho.transmission.scenario.variations import with_only
from jaxecho.transmission.solvers.equilibrium import equilibrium
from jaxecho.transmission.solvers.stochastic import (
    BufferSizes,
    Replicate,
    RunInputs,
    RunSoFar,
    Setup,
)
from jaxecho.transmission.uncertainty import Variants

_FEW_EVENTS, _LARGEST_BUFFER = 16, 2048
_BATCH_EVENTS, _LARGEST_BATCH = 4096, 16
_LARGEST_ROOM = 2**16
"""With more events in a step, a GPU has enough work between its waits."""
_ROOM_ON_A_GPU = 5
"""Times the endemic rate of infection, which few runs of a posterior's draws exceed."""

_long_program = functools.partial(program, as_one_kernel=True)


class RunLayout:
    """The array sizes and the clock of a scenario's stochastic runs.

    A run opens with a lead-in, in which livestock meet the initial dog prevalence and the dogs come
    into balance with them. `infections` are those expected in a step, and `most` the most that a
    GPU should expect; both set only the speed. Without `variants` the scenario may be traced, so
    the sizes follow from its static bounds.
    """

    def __init__(
        self, scenario: Scenario, variants: Variants | None, infections: float, most: float | None
    ) -> None:
        run = scenario.run
        life_steps, self.life_shares = _lifespans(scenario, variants)
        if variants is None:
            longest = int(scenario._memory.sheep / run.step + 1)
            prepatent = float(LONGEST_PREPATENT)
            self.lead = run.outputs_in(scenario._memory.dogs)
        else:
            longest = int(life_steps.max())
            prepatent = variants.values("dogs.prepatent").max()
            self.lead = run.outputs_in(float(lead_in_years(scenario, np)))
        width = run.steps_per_output
        sizes = BufferSizes(
            min(_buffer_for(infections), _LARGEST_BUFFER), int(prepatent / run.step)
        )
        if most is not None and most <= _LARGEST_ROOM:
            roomy = _buffer_for(most + 3 * math.sqrt(most) + 8)
            sizes = dataclasses.replace(sizes, roomy=roomy, is_roomy_on_cpu=variants is not None)
        ages = scenario.plan.surveillance.ages if scenario.plan else (0.0, NEVER)
        self.scenario = scenario
        self.setup = Setup(with_only(scenario, scenario.control), life_steps, np.array(ages), sizes)
        self.ring = width * (longest // width + 2)
        self.first_output = -run.outputs_in(run.burn_in)

    def outputs(self, end: int | None = None) -> tuple[np.ndarray, np.ndarray]:
        """The outputs' numbers, up to `end` or that of the run, and which are in the lead-in."""
        run = self.scenario.run
        end = run.outputs_in(run.years) if end is None else end
        numbers = np.arange(self.first_output - self.lead, end)
        return numbers, numbers < self.first_output

    def first_cohorts(self, earlier: int = 0) -> Bool[Any, "herd ring lifespan"]:
        """Which births and lifespans are alive when the lead-in begins, or so many outputs earlier.

        So the first animals have length-biased lifespans, and are at a uniform point of them.
        """
        first_step = (self.first_output - self.lead - earlier) * self.scenario.run.steps_per_output
        steps_ago = (first_step - 1 - np.arange(self.ring, dtype=np.int32)) % self.ring + 1
        return steps_ago[None, :, None] <= self.setup.life_steps[:, None]


def lead_in_years(scenario: Scenario, xp: ModuleType) -> Array:
    """Long enough for the dogs to forget their start. `xp` is NumPy, or JAX's under a trace."""
    lives = [scenario.dogs.mean_lifespan, *(group.mean_lifespan for group in scenario.dog_groups)]
    longest = xp.array([life for life in lives if life is not None]).max()
    return xp.minimum(scenario.dogs.horizon(), 8 * longest)


class Engine(RunLayout):
    """Runs batches of a scenario's variants, with arrays sized for their actual parameters."""

    def __init__(
        self, scenario: Scenario, variants: Variants, like: Scenario | None = None
    ) -> None:
        """`like` is a scenario whose room for events is taken, to share its compiled program."""
        with hardware.on_host():
            rate = float(equilibrium(scenario if like is None else like).dog_infection_rate)
        infections = max(rate, 0.1) * scenario.dogs.count * scenario.run.step
        self.busiest_step = _buffer_for(infections)
        most = _ROOM_ON_A_GPU * infections if hardware.is_wide() else None
        if scenario.records is not None:
            # A posterior's draws differ widely, and a batch waits for the busiest of its runs.
            self.busiest_step *= 5
            # Years of control have far fewer events, and a buffer costs the same however empty.
            infections = min(infections, max(infections / 4, _FEW_EVENTS))
        super().__init__(scenario, variants, infections, most)
        self.past = variants.starts
        self.values = {key: variants.values(key) for key in variants.keys}

    def batch_for(self, replicates: int) -> int:
        """The runs that go in one call."""
        dogs, places = self.scenario.dogs.count, dogs_by_place(self.scenario).size
        herds, cells = places * len(self.setup.life_steps), places * self.setup.life_steps.size
        width = self.busiest_step + cells + dogs // 64
        memory = 128 * dogs + 16 * self.ring * cells + 256 * herds * self.scenario.run.times.size
        memory += 256 * (self.setup.sizes.roomy or 0)
        devices = len(hardware.devices())
        batch = hardware.batch_size(min(_BATCH_EVENTS // width, _LARGEST_BATCH), memory)
        return devices * min(batch, 1 << ((replicates - 1) // devices).bit_length())

    def start(self, streams: Streams, batch: int, earlier: int = 0) -> RunInputs:
        """Draw the seeds and first animals, for a lead-in that begins so many outputs `earlier`."""
        is_alive = self.first_cohorts(earlier)
        draw = (streams.indices.start + np.arange(batch)) % len(self.past)
        animals = animals_by_place(self.scenario).astype(int)
        seeds = np.zeros(batch, np.uint64)
        start = RunInputs(
            seeds,
            np.zeros((batch, len(animals), *is_alive.shape), np.int32),
            self.life_shares[draw],
            self.past[draw],
            {key: values[draw] for key, values in self.values.items()},
        )
        for i, generator in enumerate(streams.generators()):
            seeds[i] = generator.integers(2**64, dtype=np.uint64)
            for n, counts in enumerate(animals.T):
                chances = is_alive[n] * start.life_shares[i, n]
                cells = chances > 0
                births = generator.multinomial(counts, chances[cells] / chances.sum())
                start.births[i, :, n][:, cells] = births
        return start

    def series(self, start: RunInputs) -> dict[str, np.ndarray]:
        """Each replicate's outputs by place, and the last time at which each held a parasite."""
        results = on_all_devices(_series)(self.setup, *self.outputs(), start)
        return self.without_lead_in(jax.tree.map(np.asarray, results))

    def without_lead_in(self, results: dict[str, np.ndarray]) -> dict[str, np.ndarray]:
        results = dict(results)
        last = {"last_parasite": results.pop("last_parasite")}
        return {name: series[:, :, self.lead :] for name, series in results.items()} | last

    def beginning(self, start: RunInputs, number: int) -> RunSoFar:
        """Runs that have yet to start, at this output."""
        return RunSoFar(*jax.tree.map(np.asarray, _beginning(self.setup, np.int64(number), start)))

    def continued(self, start: RunInputs, numbers: np.ndarray) -> RunSoFar:
        """The runs of `start.resumed` after these outputs, with those outputs' tallies."""
        after = on_all_devices(_continued)(self.setup, numbers, numbers < self.first_output, start)
        return RunSoFar(*jax.tree.map(np.asarray, after))

    def state(self, start: RunInputs, output: int) -> tuple[dict[str, np.ndarray], PyTree]:
        """The first run's sheep by place, and its dogs' wipes, lives and worms, at an output."""
        last = _state(self.setup, start, *self.outputs(output))
        sheep, dogs = entry(jax.tree.map(np.asarray, last), 0)
        return sheep, entry(dogs, 0)


def _lifespans(scenario: Scenario, variants: Variants | None) -> tuple[Any, Any]:
    """Each herd's lifespans in steps, and their shares, by variant if any. Shares of 0 pad them."""
    xp: ModuleType = jnp if variants is None else np

    def in_steps(herd: Sheep) -> tuple[Array, Array]:
        # A lifespan between two whole steps is shared between them, which keeps its mean.
        lifespans = xp.round(xp.asarray(herd.slaughter_ages) / scenario.run.step, 6)
        whole, fraction = xp.divmod(lifespans, 1)
        shares = xp.asarray(herd.slaughter_shares)
        steps = xp.append(whole, whole + 1).astype(np.int32)
        return steps, xp.append(shares * (1 - fraction), shares * fraction)

    def merged(herds: tuple[Sheep, ...]) -> tuple[np.ndarray, np.ndarray]:
        size = int(max(np.max(herd.slaughter_ages) for herd in herds) / scenario.run.step) + 3
        shares = np.array([np.bincount(*in_steps(herd), size) for herd in herds])
        steps = np.flatnonzero(shares.any(axis=0)).astype(np.int32)
        return steps, shares[:, steps]

    def stacked(by_herd: tuple[Array, ...], mode: str) -> Array:
        most = max(x.shape[-1] for x in by_herd)
        widths = ([(0, 0)] * (x.ndim - 1) + [(0, most - x.shape[-1])] for x in by_herd)
        return xp.stack([xp.pad(*pair, mode) for pair in zip(by_herd, widths, strict=True)], -2)

    if variants is None:
        steps, shares = zip(*map(in_steps, livestock_of(scenario).values()), strict=True)
    else:
        herds = zip(*(livestock_of(drawn).values() for drawn in variants.scenarios), strict=True)
        steps, shares = zip(*map(merged, herds), strict=True)
    return stacked(steps, "edge"), stacked(shares, "constant")


def _buffer_for(mean: float) -> int:
    """Room for nearly every step's events, in few enough sizes to seldom recompile."""
    size = mean + 3 * math.sqrt(mean) + 1
    unit = max(2 ** (math.floor(math.log2(size)) - 2), 4)
    return unit * math.ceil(size / unit)


def in_all_runs(
    setup: Setup, start: RunInputs, solve: Callable[[Replicate], PyTree], is_history: bool = False
) -> PyTree:
    """Call `solve` on every run in every place. The results are by replicate and then place."""

    def replicate(start: RunInputs) -> PyTree:
        def place(births: Array, past: Array, *resumed: PyTree) -> PyTree:
            local_past = start.resumed and RunSoFar(*start.resumed[:2], *resumed)
            local = start._replace(births=births, past=past, resumed=local_past)
            return solve(Replicate(setup, local, is_history))

        resumed = () if start.resumed is None else start.resumed[2:]
        return over_places(setup.scenario.places, place, start.births, start.past, *resumed)

    return jax.vmap(replicate)(start)


@_long_program
def _series(setup: Setup, numbers: Array, is_lead_in: Array, start: RunInputs) -> dict[str, Array]:
    return in_all_runs(setup, start, lambda replicate: replicate.series(numbers, is_lead_in))


def _pasts(setup: Setup, start: RunInputs, solve: Callable[[Replicate], RunSoFar]) -> PyTree:
    """Every place holds the same seed and dogs, so those of the first are enough."""
    past = in_all_runs(setup, start, solve, is_history=True)
    return *jax.tree.map(lambda by_place: by_place[:, 0], past[:2]), *past[2:]


@brief_program
def _beginning(setup: Setup, number: Array, start: RunInputs) -> PyTree:
    return _pasts(setup, start, lambda run: run.beginning(number))


@_long_program
def _continued(setup: Setup, numbers: Array, is_lead_in: Array, start: RunInputs) -> PyTree:
    return _pasts(setup, start, lambda run: run.continued(numbers, is_lead_in))


@program
def _state(setup: Setup, start: RunInputs, numbers: Array, is_lead_in: Array) -> PyTree:
    def last_state(replicate: Replicate) -> PyTree:
        state = replicate.last_state(numbers, is_lead_in)
        clock = replicate.clock((numbers[-1] + 1) * replicate.run.steps_per_output)
        herd, flock = entry((replicate.herds, state.flocks), 0)
        born, alive, _ = herd.living(flock, clock, 1)
        now = clock.time_in_steps - 0.5
        protection = herd.herd.protection
        sheep = {
            "age": (now - born) * clock.step,
            "alive": alive,
            "since": herd.exposure_since(at_a_steps_end(flock, clock), clock.step, born, now),
            "sorts": protection.shares((born + 0.5) * clock.step, clock.step),
            "surviving": protection.surviving,
        }
        return sheep, (state.pack.wipe, *(state.pack.loads or ())[1:])

    return in_all_runs(setup, start, last_state)
