"""Exact simulation to extinction, one event at a time, for many replicates at once."""

import dataclasses
import math

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, PyTree

from jaxecho.errors import require_whole
from jaxecho.extinction.law import LEVELS
from jaxecho.extinction.process import Population, changes_of, definition_of_population
from jaxecho.numerics import counters
from jaxecho.numerics.batching import pad
from jaxecho.numerics.compiling import program
from jaxecho.numerics.precision import in_float64
from jaxecho.replicates import hardware
from jaxecho.replicates.checkpoints import ReplicateRows
from jaxecho.replicates.runner import check_request, run_replicates
from jaxecho.replicates.sharding import bytes_on_a_device, on_all_devices
from jaxecho.replicates.streams import Streams
from jaxecho.summary import Summarised

_BATCH = 256
_EVENTS_BETWEEN_TESTS = 32  # on a card, where each test of a loop's end waits for the host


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
    low = np.quantile(simulated.stopped_at, LEVELS, method="inverted_cdf")
    high = np.quantile(simulated.times, LEVELS, method="inverted_cdf")
    mean = math.nan if simulated.stopped else float(simulated.times.mean())
    return [mean, *np.where(low == high, high, np.nan)]


def _events(
    between_tests: int,
    population: Population,
    most_individuals: Array,
    most_events: Array,
    seeds: Array,
) -> tuple[Array, ...]:
    changes = changes_of(population)
    offspring = np.array(population.offspring, float)
    rates = jax.vmap(lambda state: population._event_rates(state), 1, 1)

    def advance(carry: PyTree) -> PyTree:
        events, state, time, births, running = carry
        cumulative = np.tri(len(changes)) @ rates(state)
        running &= (cumulative[-1] > 0) & (events < most_events)
        level = counters.uniform(seeds, 2 * events) * cumulative[-1]
        event = jnp.sum(cumulative < level[None], axis=0)
        chosen = (running[None] & (event[None] == np.arange(len(changes))[:, None])).astype(float)
        state, births = state + changes.T @ chosen, births + offspring.T @ chosen
        wait = counters.exponential(seeds, 2 * events + 1) / cumulative[-1]
        time += jnp.where(running, wait, 0.0)
        return events + 1, state, time, births, running & (state.sum(axis=0) < most_individuals)

    def stretch(carry: PyTree) -> PyTree:
        return jax.lax.fori_loop(0, between_tests, lambda _, carry: advance(carry), carry)

    state = jnp.outer(population.start, jnp.ones(seeds.size))
    start = jnp.zeros((), int), state, jnp.zeros(seeds.size), 0 * state, jnp.ones(seeds.size, bool)
    step = advance if between_tests == 1 else stretch
    end = jax.lax.while_loop(lambda c: c[4].any() & (c[0] < most_events), step, start)
    _, state, time, births, _ = end
    return state.sum(axis=0) == 0, time, births.T


@program
def _run(*arguments: PyTree) -> tuple[Array, ...]:
    return _events(1, *arguments)


@program
def _run_wide(*arguments: PyTree) -> tuple[Array, ...]:
    return _events(_EVENTS_BETWEEN_TESTS, *arguments)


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
    check_request(replicates, seed)
    caps = (np.float64(individuals), np.int64(events))

    def measure(size: int) -> int:
        seeds = np.zeros(size * len(hardware.devices()), np.uint64)
        return bytes_on_a_device(run, process, *caps, seeds)

    def run_batch(streams: Streams) -> ReplicateRows:
        seeds = [generator.integers(2**64, dtype=np.uint64) for generator in streams.generators()]
        outputs = on_all_devices(run)(process, *caps, pad(np.array(seeds), batch))
        extinct, time, births = (np.asarray(rows)[: len(streams)] for rows in outputs)
        return {"extinct": extinct, "time": time, "births": births}

    with hardware.placed("extinction", replicates):
        run = _run_wide if hardware.is_wide() else _run
        per_device = hardware.batch_size(_BATCH, 64 * len(process.parents), measure)
        batch = per_device * len(hardware.devices())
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
