"""A particle filter through the history, which gives each forecast its starting point.

Rerunning the history under a draw from the posterior is not conditional on the records: in a small
place, the run may lose the parasite years before a survey that found it. So runs are weighted as
the records come, and resampled, and forecasts go on from where the survivors stand.
"""

import dataclasses
import functools
from collections.abc import Callable
from typing import NamedTuple

import jax
import numpy as np
from jaxtyping import Float, Int
from scipy import special

from jaxecho.messages import Message
from jaxecho.numerics.batching import entry, pad
from jaxecho.replicates import hardware
from jaxecho.replicates.progress import progress_bar
from jaxecho.replicates.streams import Streams
from jaxecho.replicates.threads import in_threads
from jaxecho.transmission.conditioning.weights import Weights
from jaxecho.transmission.scenario.scenario import Scenario
from jaxecho.transmission.solvers.engine import Engine
from jaxecho.transmission.solvers.stochastic import RunInputs, RunSoFar
from jaxecho.transmission.uncertainty import Draws, Variants

_MORE_PARTICLES = 4
_MOST_PARTICLES = 4096
_FEWEST_PARTICLES = 16
_MOST_BYTES = 2e9
_IMPOSSIBLE = -20.0


class Survival(NamedTuple):
    """What the records left of the runs through the history."""

    tried: int
    distinct: int
    """The number of runs from which any forecast descends."""
    needed: int
    """The fewest distinct runs that would do."""
    contradicted: tuple[float, ...]
    """The years of any records that no run could have given."""
    unused: int
    """Records of a host or a place that the scenario lacks, or from after its present."""
    is_stale: bool
    """Whether the hosts or the history have been changed since the fit."""


@dataclasses.dataclass(frozen=True, eq=False, kw_only=True)
class Conditioned(Variants):
    """Each replicate's draw, with its run up to the present."""

    pasts: RunSoFar
    past_of_run: Int[np.ndarray, " run"]
    survival: Survival
    last_detection: Float[np.ndarray, " place_or_any"]
    """When a specific test last found the parasite, in years from the present: by place, and then
    in any."""
    seed: int
    endemic: Float[np.ndarray, "run place"]

    @property
    def starts(self) -> np.ndarray:
        """The endemic states that the pasts began in, whatever a stress has changed since."""
        return self.endemic

    def past(self, runs: np.ndarray) -> RunSoFar:
        return entry(self.pasts, self.past_of_run[runs % len(self.past_of_run)])


def _resampled(log_weights: np.ndarray, size: int, generator: np.random.Generator) -> np.ndarray:
    """The indices that systematic resampling chooses, in a random order."""
    points = (generator.random() + np.arange(size)) / size
    cumulative = np.cumsum(special.softmax(log_weights))
    return generator.permutation(np.searchsorted(cumulative / cumulative[-1], points))


class _ParticleFilter:
    def __init__(self, scenario: Scenario, variants: Variants, replicates: int, seed: int) -> None:
        run = scenario.run
        variants = variants.under(scenario, ())
        self.engine = Engine(dataclasses.replace(scenario, control=(), plan=None), variants)
        self.replicates = replicates
        self.seed = seed
        with hardware.on_host():
            self.weights = Weights(scenario, variants, self.engine)
        # An infection must mature before its run's seed has changed twice.
        self.span = run.outputs_in(max(1.0, variants.values("dogs.prepatent").max() + 2 * run.step))
        self.outputs = self.engine.lead - self.engine.first_output
        self.stages = -(-self.outputs // self.span)
        self.batch = self.engine.batch_for(replicates)
        self.spare = self.stages * self.span - self.outputs

    def most_particles(self) -> int:
        start = self.engine.start(Streams(self.seed, "history", range(1)), 1)
        places, herds = start.births.shape[1:3]
        size = 4 * start.births.nbytes + 64 * self.engine.scenario.dogs.count
        size += 16 * self.outputs * places * (8 + 9 * herds)
        return max(int(_MOST_BYTES / size), _FEWEST_PARTICLES)

    def _in_batches(self, work: Callable[[RunInputs], RunSoFar], start: RunInputs) -> RunSoFar:
        size = len(start.seed)

        def of_batch(first: int) -> RunSoFar:
            batch = entry(start, slice(first, first + self.batch))
            return work(jax.tree.map(lambda column: pad(column, self.batch), batch))

        batches = in_threads(of_batch, range(0, size, self.batch))
        return jax.tree.map(lambda *arrays: np.concatenate(arrays)[:size], *batches)

    def run(
        self, size: int, advance: Callable[[int], None]
    ) -> tuple[RunSoFar, np.ndarray, np.ndarray, Survival]:
        """The particles at the present; for each replicate, its particle and its founder."""
        engine = self.engine
        weights = self.weights
        span = self.span
        generator = next(Streams(self.seed, "conditioning", range(size, size + 1)).generators())
        start = engine.start(Streams(self.seed, "history", range(size)), size, self.spare)
        begin = functools.partial(engine.beginning, number=-self.stages * span)
        past = self._in_batches(begin, start)
        founders = np.arange(size)
        log_weights = np.zeros(size)
        contradicted = []
        stages: list[dict[str, np.ndarray]] = []
        for last in range((1 - self.stages) * span, 1, span):
            seeds = generator.integers(2**64, size=size, dtype=np.uint64)
            resumed = start._replace(seed=seeds, resumed=past._replace(tallies={}))
            advanced = functools.partial(engine.continued, numbers=np.arange(last - span, last))
            past = self._in_batches(advanced, resumed)
            stages.append(past.tallies)
            due = [(n, row) for n, row in weights.rows if 0 <= last - weights.end_of(row) < span]
            if due:
                stages = [_joined(stages)]
            draws = founders % len(engine.past)
            for number, row in due:
                change = weights.log_weights(number, row, stages[0], last, draws)
                if change.max() < _IMPOSSIBLE:
                    contradicted.append(row.year)
                log_weights += change
            # Resample once the effective sample size has halved.
            if last < 0 and 1 / np.sum(special.softmax(log_weights) ** 2) < size / 2:
                parents = _resampled(log_weights, size, generator)
                log_weights = np.zeros(size)
                start, past, stages, founders = entry((start, past, stages, founders), parents)
            advance(1)
        chosen = _resampled(log_weights, self.replicates, generator)
        tallies = jax.tree.map(lambda series: series[:, :, self.spare :], _joined(stages))
        needed = min(max(self.replicates // 4, 10), -(-self.replicates // 2))
        years = tuple(dict.fromkeys(contradicted))
        distinct = np.unique(founders[chosen]).size
        survival = Survival(size, distinct, needed, years, weights.unused, weights.is_stale)
        return past._replace(tallies=tallies), chosen, founders[chosen], survival


def _joined(stages: list[dict[str, np.ndarray]]) -> dict[str, np.ndarray]:
    return jax.tree.map(lambda *arrays: np.concatenate(arrays, axis=2), *stages)


def starting_points(
    scenario: Scenario, draws: Draws | Variants | None, replicates: int, seed: int, progress: bool
) -> Variants:
    """What each replicate starts from: its draw, and with records, its run up to the present."""
    variants = Variants.of(scenario, draws, replicates)
    if scenario.records is None or isinstance(variants, Conditioned):
        return variants
    with hardware.placed("simulation", replicates):
        return _conditioned(scenario, draws, variants, replicates, seed, progress)


def _conditioned(
    scenario: Scenario,
    draws: Draws | Variants | None,
    variants: Variants,
    replicates: int,
    seed: int,
    progress: bool,
) -> Conditioned:
    particles = _ParticleFilter(scenario, variants, replicates, seed)
    most = min(particles.most_particles(), max(_MOST_PARTICLES, replicates), 16 * replicates)
    size = min(replicates, most)
    label = Message("conditioning.matching")
    while True:
        with progress_bar(label, particles.stages, progress) as advance:
            pasts, chosen, founders, survival = particles.run(size, advance)
        if survival.distinct >= survival.needed or size == most:
            break
        size = min(_MORE_PARTICLES * size, most)
        label = Message("conditioning.more_particles", distinct=survival.distinct, particles=size)
        variants = Variants.of(scenario, draws, size)
        particles = _ParticleFilter(scenario, variants, replicates, seed)
    draw = founders % len(variants.scenarios)
    survivors, past_of_run = np.unique(chosen, return_inverse=True)
    return Conditioned(
        [variants.scenarios[n] for n in draw],
        variants.keys,
        variants.unusable,
        columns=variants.columns,
        pasts=entry(pasts, survivors),
        past_of_run=past_of_run,
        survival=survival,
        last_detection=particles.weights.last_detection(),
        endemic=variants.starts[draw],
        seed=seed,
    )
