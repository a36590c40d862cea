"""Exact simulation to extinction, one event at a time, for many replicates at once."""

import dataclasses
import math
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from jaxecho.errors import require_whole
from jaxecho.extinction.law import LEVELS
from jaxecho.extinction.process import Population, changes_of, definition_of_population, event_rates
from jaxecho.numerics import counters
from jaxecho.numerics.batching import pad
from jaxecho.numerics.compiling import program
from jaxecho.numerics.precision import in_float64
from jaxecho.replicates import hardware
from jaxecho.replicates.checkpoints import Results
from jaxecho.replicates.runner import run_replicates
from jaxecho.replicates.sharding import on_all_devices
from jaxecho.replicates.streams import Streams
from jaxecho.summary import Summarised

_BATCH = 256


@dataclasses.dataclass(frozen=True, eq=False, repr=False)
class ExtinctionTimes(Summarised):
    times: np.ndarray
    """∞ for a run that was stopped, or that can never end."""
    stopped_at: np.ndarray
    """The time of each run's last event."""
    births: np.ndarray
    """By replicate and type. A parent that carries on counts as a birth."""
    most_individuals: int
    most_events: int
    seed: int

    @property
    def stopped(self) -> int:
        return int(np.isinf(self.times).sum())


def mean_and_quantiles(simulated: ExtinctionTimes) -> list[float]:
    """The mean, and the quantiles that the stopped runs could not have changed."""
    low, high = (
        np.quantile(t, LEVELS, method="inverted_cdf")
        for t in (simulated.stopped_at, simulated.times)
    )
    return [
        math.nan if simulated.stopped else float(simulated.times.mean()),
        *np.where(low == high, high, np.nan),
    ]


@program
def _run(
    population: Population, most_individuals: Array, most_events: Array, seeds: Array
) -> tuple[Array, ...]:
    changes, offspring = changes_of(population), np.array(population.offspring, float)

    rates = jax.vmap(lambda state: event_rates(population, state), 1, 1)

    def advance(carry: Any) -> Any:
        number, state, time, births, running = carry
        cumulative = np.tri(len(changes)) @ rates(state)
        running &= cumulative[-1] > 0
        event = jnp.sum(
            cumulative < (counters.uniform(seeds, 2 * number) * cumulative[-1])[None], axis=0
        )
        chosen = (running[None] & (event[None] == np.arange(len(changes))[:, None])).astype(float)
        state, births = state + changes.T @ chosen, births + offspring.T @ chosen
        time += jnp.where(
            running, counters.exponential(seeds, 2 * number + 1) / cumulative[-1], 0.0
        )
        return number + 1, state, time, births, running & (state.sum(axis=0) < most_individuals)

    state = jnp.outer(population.start, jnp.ones(seeds.size))
    start = jnp.zeros((), int), state, jnp.zeros(seeds.size), 0 * state, jnp.ones(seeds.size, bool)
    _, state, time, births, _ = jax.lax.while_loop(
        lambda c: c[4].any() & (c[0] < most_events), advance, start
    )
    return state.sum(axis=0) == 0, time, births.T


@in_float64
def simulate_extinction(
    process: Population,
    *,
    replicates: int = 1000,
    seed: int = 0,
    most_individuals: int | None = None,
    most_events: int | None = None,
    progress: bool = False,
) -> ExtinctionTimes:
    """Simulate a branching process or a dog–sheep chain until it dies out or reaches a cap.

    Args:
        process: A `BranchingProcess` or a `DogSheepChain`.
        replicates: The number of runs.
        seed: The same seed gives the same draws, however the work is divided.
        most_individuals: A run stops at this many. By default, 10,000 plus 10 times those at the
            start.
        most_events: A run stops after this many. By default, 200,000 plus 100 times the individuals
            at the start, up to ten million.
        progress: Whether to show it on standard error.

    Returns:
        The `times` of extinction, in the unit of the rates, with ∞ for a run that was stopped.

    Raises:
        InputError: If a cap or the number of runs is impossible.
    """
    size = int(np.sum(process.start))
    individuals = 10_000 + 10 * size if most_individuals is None else most_individuals
    events = min(200_000 + 100 * size, 10**7) if most_events is None else most_events
    require_whole("most_individuals", individuals, size + 1, 10**15)
    require_whole("most_events", events, 1, 10**12)

    batch = hardware.batch_size(_BATCH, 64 * len(process.parents)) * len(hardware.devices())
    run, caps = on_all_devices(_run), (np.float64(individuals), np.int64(events))

    def run_batch(streams: Streams) -> Results:
        seeds = np.array(
            [generator.integers(2**64, dtype=np.uint64) for generator in streams.generators()]
        )
        results = run(process, *caps, pad(seeds, batch))
        return {
            name: np.asarray(rows)[: len(streams)]
            for name, rows in zip(("extinct", "time", "births"), results, strict=True)
        }

    runs = run_replicates(
        run_batch,
        purpose="extinction",
        inputs=[definition_of_population(process), int(individuals), int(events)],
        replicates=replicates,
        seed=seed,
        chunk=batch,
        progress=progress,
    )
    times = np.where(runs["extinct"], runs["time"], np.inf)
    return ExtinctionTimes(times, runs["time"], runs["births"], individuals, events, int(seed))
