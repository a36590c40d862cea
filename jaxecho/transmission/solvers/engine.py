"""Run the stochastic life cycle for a batch of replicates at once."""

import math
from collections.abc import Callable
from typing import Any

import jax
import numpy as np
from jaxtyping import Array

from jaxecho.numerics.compiling import brief_program, program
from jaxecho.replicates import hardware
from jaxecho.replicates.sharding import on_all_devices
from jaxecho.replicates.streams import Streams
from jaxecho.transmission.effects.kinds import NEVER
from jaxecho.transmission.hosts.dogs.stochastic import Burdens
from jaxecho.transmission.hosts.events import BATCH_AXIS
from jaxecho.transmission.hosts.livestock.biology import Sheep
from jaxecho.transmission.hosts.livestock.stochastic import at_a_steps_end
from jaxecho.transmission.hosts.places import over_places
from jaxecho.transmission.scenario.parts import animals_by_place, dogs_by_place, livestock_of
from jaxecho.transmission.scenario.scenario import Scenario
from jaxecho.transmission.scenario.variations import with_only
from jaxecho.transmission.solvers.cycle import sheep_of
from jaxecho.transmission.solvers.equilibrium import equilibrium
from jaxecho.transmission.solvers.stochastic import Past, Replicate, Setup, Sizes, Start
from jaxecho.transmission.uncertainty import Variants

_FEW_EVENTS, _LARGEST_BUFFER = 16, 2048
_BATCH_EVENTS, _LARGEST_BATCH = 4096, 32


class Engine:
    """A scenario made ready to run.

    A run opens with a lead-in, in which livestock meet the initial dog prevalence and the dogs come
    into balance with them.
    """

    def __init__(
        self, scenario: Scenario, variants: Variants, like: Scenario | None = None
    ) -> None:
        """`like` is a scenario whose room for events is taken, to share its compiled program."""
        self.scenario, run, dogs = scenario, scenario.run, scenario.dogs
        life_steps, self.life_shares = _lifespans(variants, run.step)
        rate = float(equilibrium(scenario if like is None else like).dog_infection_rate)
        animals = animals_by_place(scenario)
        infections = max(rate, 0.1) * dogs.count * run.step
        self.busiest_step = buffer_for(infections)
        if scenario.records is not None:
            # A posterior's draws differ widely, and a batch waits for the busiest of its runs.
            self.busiest_step *= 5
            # Years of control have far fewer events, and a buffer costs the same however empty.
            infections = min(infections, max(infections / 4, _FEW_EVENTS))
        width = run.steps_per_output
        sizes = Sizes(
            buffer_for(infections),
            buffer_for(infections * animals.sum(axis=1).max() / animals.sum()),
            int(variants.values("dogs.prepatent").max() / run.step),
            width if life_steps.min() >= width else 1,
        )
        ages = scenario.plan.surveillance.ages if scenario.plan else (0.0, NEVER)
        self.setup = Setup(with_only(scenario, scenario.control), life_steps, np.array(ages), sizes)
        self.ring = width * (int(life_steps.max()) // width + 2)
        self.first_record = -run.outputs_in(run.burn_in)
        lives = [dogs.mean_lifespan, *(group.mean_lifespan or 0 for group in scenario.dog_groups)]
        self.lead = run.outputs_in(min(float(dogs.horizon()), 8 * max(map(float, lives))))
        self.past = variants.starts
        self.values = {key: variants.values(key) for key in variants.keys}

    def batch_for(self, replicates: int) -> int:
        """The runs that go in one call."""
        dogs, places = self.scenario.dogs.count, dogs_by_place(self.scenario).size
        herds, cells = places * len(self.setup.life_steps), places * self.setup.life_steps.size
        width = self.busiest_step + cells + dogs // 64
        memory = 128 * dogs + 16 * self.ring * cells + 256 * herds * self.scenario.run.times.size
        devices = len(hardware.devices())
        batch = hardware.batch_size(min(_BATCH_EVENTS // width, _LARGEST_BATCH), memory)
        return devices * min(batch, 1 << ((replicates - 1) // devices).bit_length())

    def start(self, streams: Streams, batch: int, earlier: int = 0) -> Start:
        """The first animals have length-biased lifespans, and are at a uniform point of them.

        The lead-in begins so many records `earlier` than usual.
        """
        first_step = (self.first_record - self.lead - earlier) * self.scenario.run.steps_per_output
        steps_ago = (first_step - 1 - np.arange(self.ring)) % self.ring + 1
        possible = steps_ago[:, None] <= self.setup.life_steps[:, None]
        draw = (streams.indices.start + np.arange(batch)) % len(self.past)
        animals = animals_by_place(self.scenario).astype(int)
        start = Start(
            np.zeros(batch, np.uint64),
            np.zeros((batch, len(animals), *possible.shape), np.int32),
            self.life_shares[draw],
            self.past[draw],
            {key: values[draw] for key, values in self.values.items()},
        )
        for i, generator in enumerate(streams.generators()):
            start.seed[i] = generator.integers(2**64, dtype=np.uint64)
            for n, counts in enumerate(animals.T):
                chances = possible[n] * start.life_shares[i, n]
                cells = chances > 0
                start.births[i, :, n][:, cells] = generator.multinomial(
                    counts, chances[cells] / chances.sum()
                )
        return start

    def _numbers(self, last_record: int) -> tuple[np.ndarray, np.ndarray]:
        numbers = np.arange(self.first_record - self.lead, last_record)
        return numbers, numbers < self.first_record

    def series(self, start: Start) -> dict[str, np.ndarray]:
        """Each replicate's records by place, and the last time at which each held a parasite."""
        numbers = self._numbers(self.scenario.run.outputs_in(self.scenario.run.years))
        results = jax.tree.map(np.asarray, on_all_devices(_series)(self.setup, *numbers, start))
        last = {"last_parasite": results.pop("last_parasite")}
        return {name: series[:, :, self.lead :] for name, series in results.items()} | last

    def beginning(self, start: Start, number: int) -> Past:
        """Runs that have yet to start, at this record."""
        return Past(*jax.tree.map(np.asarray, _beginning(self.setup, np.int64(number), start)))

    def continued(self, start: Start, numbers: np.ndarray) -> Past:
        """The runs of `start.resumed` after these records, with those records' tallies."""
        after = on_all_devices(_continued)(self.setup, numbers, numbers < self.first_record, start)
        return Past(*jax.tree.map(np.asarray, after))

    def state(self, start: Start, record: int) -> tuple[dict[str, np.ndarray], np.ndarray, Burdens]:
        """At a record's start, the first replicate's sheep by place, dogs' deaths, and worms."""
        last = _state(self.setup, start, *self._numbers(record))
        sheep, death, burdens = jax.tree.map(lambda x: np.asarray(x)[0], last)
        return sheep, death[0], Burdens(*(each[0] for each in burdens))


def _lifespans(variants: Variants, step: float) -> tuple[np.ndarray, np.ndarray]:
    """Each herd's lifespans in steps, and their shares in each variant. Shares of 0 pad them."""

    def shares_by_step(herd: Sheep, size: int) -> np.ndarray:
        # A lifespan between two whole steps is shared between them, which keeps its mean.
        whole, part = np.divmod(np.round(np.asarray(herd.slaughter_ages) / step, 6), 1.0)
        weights, steps = np.asarray(herd.slaughter_shares), np.append(whole, whole + 1).astype(int)
        return np.bincount(steps, np.append(weights * (1 - part), weights * part), size)

    herds = zip(*(livestock_of(each).values() for each in variants.scenarios), strict=True)
    shares = []
    for herd in herds:
        size = int(max(np.max(variant.slaughter_ages) for variant in herd) / step) + 3
        shares.append(np.array([shares_by_step(variant, size) for variant in herd]))
    steps = [np.flatnonzero(each.any(axis=0)).astype(np.int32) for each in shares]
    missing = [(0, max(map(len, steps)) - own.size) for own in steps]
    return (
        np.array([np.pad(own, pad, "edge") for own, pad in zip(steps, missing, strict=True)]),
        np.stack(
            [
                np.pad(each[:, own], ((0, 0), pad))
                for each, own, pad in zip(shares, steps, missing, strict=True)
            ],
            axis=1,
        ),
    )


def buffer_for(mean: float) -> int:
    """Room for nearly every step's events, in few enough sizes to seldom recompile."""
    size = mean + 3 * math.sqrt(mean) + 1
    unit = max(2 ** (math.floor(math.log2(size)) - 2), 4)
    return min(unit * math.ceil(size / unit), _LARGEST_BUFFER)


def in_each(setup: Setup, start: Start, solve: Callable[[Replicate], Any]) -> Any:
    """The results are by replicate and then place."""

    def replicate(start: Start) -> Any:
        def place(births: Array, past: Array, *resumed: Any) -> Any:
            here = start.resumed and Past(*start.resumed[:2], *resumed)
            return solve(Replicate(setup, start._replace(births=births, past=past, resumed=here)))

        resumed = () if start.resumed is None else start.resumed[2:]
        return over_places(setup.scenario.places, place, start.births, start.past, *resumed)

    return jax.vmap(replicate, axis_name=BATCH_AXIS)(start)


@program
def _series(setup: Setup, numbers: Array, is_lead_in: Array, start: Start) -> dict[str, Array]:
    return in_each(setup, start, lambda own: own.series(numbers, is_lead_in))


def _shared_once(past: Past) -> tuple[Any, ...]:
    return *jax.tree.map(lambda by_place: by_place[:, 0], past[:2]), *past[2:]


@brief_program
def _beginning(setup: Setup, number: Array, start: Start) -> tuple[Any, ...]:
    return _shared_once(in_each(setup, start, lambda run: run.beginning(number)))


@program
def _continued(setup: Setup, numbers: Array, is_lead_in: Array, start: Start) -> tuple[Any, ...]:
    return _shared_once(in_each(setup, start, lambda run: run.continued(numbers, is_lead_in)))


@program
def _state(setup: Setup, start: Start, numbers: Array, is_lead_in: Array) -> Any:
    def last_state(own: Replicate) -> Any:
        state = own.last_state(numbers, is_lead_in)
        clock = own.clock((numbers[-1] + 1) * own.run.steps_per_output)
        herd, flock = sheep_of((own.herds, state.flocks))
        born, alive, _ = herd.living(flock, clock, 1)
        now, protection = clock.number - 0.5, herd.herd.protection
        sheep = {
            "age": (now - born) * clock.step,
            "alive": alive,
            "since": herd.exposure_since(at_a_steps_end(flock, clock), clock.step, born, now),
            "sorts": protection.shares((born + 0.5) * clock.step, clock.step),
            "surviving": protection.surviving,
        }
        return sheep, state.pack.death, tuple(state.pack.burdens or ())

    return in_each(setup, start, last_state)
