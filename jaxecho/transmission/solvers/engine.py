"""Run the engine through a scenario, for a batch of replicates at once."""

import dataclasses
import math
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from jaxecho.numerics.compiling import program
from jaxecho.replicates.sharding import on_all_devices
from jaxecho.replicates.streams import Streams
from jaxecho.transmission.hosts.dogs.stochastic import Burdens, Maturing, Pack
from jaxecho.transmission.hosts.events import BATCH_AXIS, Clock, Sizes, World, count
from jaxecho.transmission.hosts.livestock.stochastic import Flock
from jaxecho.transmission.scenario.scenario import Scenario, undated, with_only, with_values
from jaxecho.transmission.solvers.equilibrium import equilibrium
from jaxecho.transmission.solvers.step import step
from jaxecho.transmission.uncertainty import Variants

_LARGEST_BUFFER = 2048


class Start(NamedTuple):
    """What differs between replicates. The first axis runs over them."""

    seed: Any
    births: Any
    life_cumulative: Any
    past: Any
    """The share of dogs that were shedding before the run."""
    values: dict[str, Any]


class Course:
    """A scenario made ready for the engine.

    A run opens with a lead-in, in which sheep meet the initial dog prevalence and the dogs come
    into balance with them. It ends once every sheep alive at the last record has died.
    """

    def __init__(self, scenario: Scenario, variants: Variants) -> None:
        self.scenario, sheep, run = scenario, scenario.sheep, scenario.run
        # A lifespan between two whole steps is shared between them, which keeps its mean.
        whole, part = np.divmod(np.round(np.asarray(sheep.slaughter_ages) / run.step, 6), 1.0)
        steps = np.append(whole, whole + 1).astype(int)
        each = (np.asarray(drawn.sheep.slaughter_shares) for drawn in variants.scenarios)
        shares = np.array([np.bincount(steps, np.append(w * (1 - part), w * part)) for w in each])
        life_steps = np.flatnonzero(shares.any(axis=0)).astype(np.int32)
        self.life_shares = shares[:, life_steps]
        deaths = sheep.count * run.step / float(sheep.mean_lifespan)
        infections = (
            float(equilibrium(scenario).dog_infection_rate) * scenario.dogs.count * run.step
        )
        self.world = World(
            with_only(scenario, scenario.control),
            life_steps,
            np.cumsum(self.life_shares[0]),
            Sizes(
                _buffer(deaths),
                _buffer(max(infections, deaths / 40)),
                int(float(scenario.dogs.prepatent or 0) / run.step),
            ),
        )
        self.ring = int(life_steps.max())
        self.lag = run.records_in(self.ring * run.step)
        self.first_record = -run.records_in(run.burn_in)
        self.lead = run.records_in(
            min(float(scenario.dogs.horizon()), 8 * float(scenario.dogs.mean_lifespan))
        )
        self.past = variants.r0s_and_starts[1]
        self.values = {key: variants.values(key) for key in variants.keys}

    def start(self, streams: Streams, batch: int) -> Start:
        """The first sheep have length-biased lifespans, and are at a uniform point of them."""
        steps_ago = np.arange(1, self.ring + 1)[:, None]
        first_step = (self.first_record - self.lead) * self.scenario.run.steps_per_record
        steps_ago = steps_ago[np.argsort((first_step - steps_ago[:, 0]) % self.ring)]
        possible = steps_ago <= self.world.life_steps
        draw = (streams.indices.start + np.arange(batch)) % self.past.size
        start = Start(
            np.zeros(batch, np.uint64),
            np.zeros((batch, *possible.shape), np.int32),
            np.cumsum(self.life_shares[draw], axis=1),
            self.past[draw],
            {key: values[draw] for key, values in self.values.items()},
        )
        for i, generator in enumerate(streams.generators()):
            start.seed[i] = generator.integers(2**64, dtype=np.uint64)
            chances = possible * self.life_shares[draw[i]]
            start.births[i][possible] = generator.multinomial(
                self.scenario.sheep.count, chances[possible] / chances.sum()
            )
        return start

    def _numbers(self, last_record: int) -> tuple[np.ndarray, np.ndarray]:
        numbers = np.arange(self.first_record - self.lead, last_record)
        return numbers, numbers < self.first_record

    def series(self, start: Start) -> dict[str, np.ndarray]:
        """Each replicate's records, and the last time at which it held a parasite."""
        run = self.scenario.run
        numbers, forced = self._numbers(run.records_in(run.years) + self.lag)
        results = jax.tree.map(
            np.asarray, on_all_devices(_series)(self.world, numbers, forced, start)
        )
        last_parasite = results.pop("last_parasite")
        # A record's infected sheep are known only once they have all died.
        results["infected_sheep"] = np.roll(results["infected_sheep"], -self.lag, axis=1)
        kept = slice(self.lead, numbers.size - self.lag)
        return {name: series[:, kept] for name, series in results.items()} | {
            "last_parasite": last_parasite
        }

    def state(self, start: Start, record: int) -> tuple[Flock, np.ndarray, Burdens]:
        """The first replicate's sheep at the start of a record, and its dogs' deaths and worms."""
        numbers, forced = self._numbers(record)
        flock, death, burdens = jax.tree.map(
            lambda x: np.asarray(x)[0], _state(self.world, start, numbers, forced)
        )
        return Flock(*flock), death, Burdens(*burdens)


def _buffer(mean: float) -> int:
    """Room for nearly every step's events, in few enough sizes to seldom recompile."""
    size = mean + 3 * math.sqrt(mean) + 1
    unit = max(2 ** (math.floor(math.log2(size)) - 2), 4)
    return min(unit * math.ceil(size / unit), _LARGEST_BUFFER)


def _run(
    world: World, start: Start, numbers: Array, forced: Array, with_burdens: bool
) -> tuple[Flock, Pack, dict[str, Array]]:
    scenario = undated(with_values(world.scenario, start.values))
    world = dataclasses.replace(world, scenario=scenario, life_cumulative=start.life_cumulative)
    run, dogs, ring = world.scenario.run, world.scenario.dogs.count, start.births.shape[0]
    steps_ago = (numbers[0] * run.steps_per_record - 1 - jnp.arange(ring)) % ring + 1
    lag, never = run.records_in(ring * run.step), jnp.full(dogs, -jnp.inf)
    flock = Flock(
        births=start.births,
        exposure_at_birth=-start.past * run.step * (steps_ago.astype(float) - 0.5),
        exposure=jnp.zeros(()),
        record_exposure=jnp.full(lag, -jnp.inf),
        record_infected=jnp.zeros(lag, jnp.int32),
        first_seen=jnp.zeros(lag, jnp.int32),
        last_cyst=jnp.asarray(-jnp.inf, float),
    )
    end = (numbers[-1] + 1).astype(float) * run.record_length
    burdens = Burdens(end, never, jnp.zeros(dogs), jnp.zeros(dogs)) if with_burdens else None

    history = jnp.zeros(world.sizes.prepatent_steps + 2, jnp.int32)
    maturing = None if world.scenario.dogs.prepatent is None else Maturing(history, never, never)

    def record(
        carry: tuple[Flock, Pack], given: tuple[Array, Array]
    ) -> tuple[tuple[Flock, Pack], dict[str, Array]]:
        past = jnp.where(given[1], start.past, jnp.nan)

        def advance(carry: tuple[Flock, Pack], number: Array) -> tuple[tuple[Flock, Pack], Any]:
            flock, pack, tally = step(world, Clock(start.seed, number), *carry, past)
            return (flock, pack), tally

        steps = given[0] * run.steps_per_record + jnp.arange(run.steps_per_record)
        (flock, pack), tallies = jax.lax.scan(advance, carry, steps.astype(jnp.int32))
        infected = flock.record_infected + jnp.cumsum(flock.first_seen, dtype=jnp.int32)
        row = {
            "infected_dogs": count(pack.clear > (given[0] + 1) * run.steps_per_record * run.step),
            "infected_sheep": infected[0],
            "deaths": tallies.deaths.sum(),
            "infected_deaths": tallies.infected_deaths.sum(),
        }
        flock = flock._replace(
            record_exposure=jnp.append(flock.record_exposure[1:], flock.exposure),
            record_infected=jnp.append(infected[1:], jnp.int32(0)),
            first_seen=jnp.zeros_like(infected),
        )
        return (flock, pack), row

    (flock, pack), rows = jax.lax.scan(
        record,
        (flock, Pack(never, never, jnp.zeros(()), jnp.zeros(()), maturing, burdens)),
        (numbers, forced),
    )
    return flock, pack, rows


@program
def _series(world: World, numbers: Array, forced: Array, start: Start) -> dict[str, Array]:
    def replicate(start: Start) -> dict[str, Array]:
        flock, pack, rows = _run(world, start, numbers, forced, with_burdens=False)
        return rows | {"last_parasite": jnp.maximum(flock.last_cyst, pack.clear.max())}

    return jax.vmap(replicate, axis_name=BATCH_AXIS)(start)


@program
def _state(world: World, start: Start, numbers: Array, forced: Array) -> Any:
    def replicate(start: Start) -> Any:
        flock, pack, _ = _run(world, start, numbers, forced, with_burdens=True)
        return tuple(flock), pack.death, tuple(pack.burdens or ())

    return jax.vmap(replicate, axis_name=BATCH_AXIS)(start)
