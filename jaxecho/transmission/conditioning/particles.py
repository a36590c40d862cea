"""A particle filter through the history, which gives each forecast its starting point.

Rerunning the history under a draw from the posterior is not conditional on the records: in a small
place, the run may lose the parasite years before a survey that found it. So runs are weighted as
the records come, and resampled, and forecasts go on from where the survivors stand.
"""

import dataclasses
from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import numpy as np
from scipy import special

from jaxecho.numerics.batching import pad
from jaxecho.replicates.progress import progress_bar
from jaxecho.replicates.streams import Streams
from jaxecho.replicates.threads import in_threads
from jaxecho.transmission.conditioning.weights import Weights
from jaxecho.transmission.scenario.scenario import Scenario
from jaxecho.transmission.solvers.engine import Engine
from jaxecho.transmission.solvers.stochastic import Past
from jaxecho.transmission.uncertainty import Draws, Variants

_MORE_PARTICLES, _MOST_PARTICLES, _FEWEST_PARTICLES = 4, 4096, 16
_MOST_BYTES = 2e9
_IMPOSSIBLE = -20.0


class Survival(NamedTuple):
    """What the records left of the runs through the history."""

    tried: int
    distinct: int
    """Those from which any forecast descends."""
    needed: int
    """The fewest that would do."""
    contradicted: tuple[float, ...]
    """The years of any records that no run could have given."""
    unused: int
    """Records of a host or a place that the scenario lacks, or from after its present."""
    is_stale: bool
    """Whether the hosts or the history have been changed since the fit."""


@dataclasses.dataclass(frozen=True, eq=False)
class Conditioned(Variants):
    """Each replicate's draw, with its run up to the present."""

    pasts: Any = None
    past_of_run: Any = None
    survival: Any = None
    last_found: Any = None
    """When a specific test last found the parasite, in years from the present: by place, and then
    in any."""
    seed: int = 0
    endemic: Any = None

    @property
    def starts(self) -> np.ndarray:
        """Those from which the pasts started, whatever a stress has since done to the scenarios."""
        return self.endemic

    def past(self, runs: np.ndarray) -> Past:
        return _rows(self.pasts, self.past_of_run[runs % len(self.past_of_run)])


def _rows(tree: Any, rows: Any) -> Any:
    return jax.tree.map(lambda column: column[rows], tree)


def _resampled(log_weights: np.ndarray, size: int, generator: np.random.Generator) -> np.ndarray:
    """Systematically, in a random order."""
    points = (generator.random() + np.arange(size)) / size
    through = np.cumsum(special.softmax(log_weights))
    return generator.permutation(np.searchsorted(through / through[-1], points))


class _Filter:
    def __init__(self, scenario: Scenario, variants: Variants, replicates: int, seed: int) -> None:
        bare, run = dataclasses.replace(scenario, control=(), plan=None), scenario.run
        variants = variants.under(scenario, ())
        self.engine, self.replicates, self.seed = Engine(bare, variants), replicates, seed
        self.weights = Weights(scenario, variants, self.engine)
        # An infection must mature before its run's seed has changed twice.
        self.span = run.outputs_in(max(1.0, variants.values("dogs.prepatent").max() + 2 * run.step))
        self.records = self.engine.lead - self.engine.first_record
        self.stages, self.batch = -(-self.records // self.span), self.engine.batch_for(replicates)
        self.spare = self.stages * self.span - self.records

    def most_particles(self) -> int:
        start = self.engine.start(Streams(self.seed, "history", range(1)), 1)
        places, herds = start.births.shape[1:3]
        size = 4 * start.births.nbytes + 64 * self.engine.scenario.dogs.count
        size += 16 * self.records * places * (8 + 9 * herds)
        return max(int(_MOST_BYTES / size), _FEWEST_PARTICLES)

    def _in_batches(self, work: Callable[[Any], Any], given: Any, size: int) -> Any:
        def of_batch(first: int) -> Any:
            part = _rows(given, slice(first, first + self.batch))
            return work(jax.tree.map(lambda column: pad(column, self.batch), part))

        batches = in_threads(of_batch, range(0, size, self.batch))
        return jax.tree.map(lambda *parts: np.concatenate(parts)[:size], *batches)

    def run(self, size: int, advance: Callable[[int], None]) -> tuple[Past, np.ndarray, Survival]:
        """The particles at the present; for each replicate, its particle and its founder."""
        engine, weights, span = self.engine, self.weights, self.span
        generator = next(Streams(self.seed, "conditioning", range(size, size + 1)).generators())
        start = engine.start(Streams(self.seed, "history", range(size)), size, self.spare)
        past = self._in_batches(
            lambda part: engine.beginning(part, -self.stages * span), start, size
        )
        founders, log_weights, contradicted = np.arange(size), np.zeros(size), []
        stages: list[dict[str, np.ndarray]] = []
        for last in range((1 - self.stages) * span, 1, span):
            seeds = generator.integers(2**64, size=size, dtype=np.uint64)
            given = start._replace(seed=seeds, resumed=past._replace(tallies={}))
            numbers = np.arange(last - span, last)
            past = self._in_batches(lambda part, n=numbers: engine.continued(part, n), given, size)  # type: ignore[misc]
            stages.append(past.tallies)
            if due := [
                pair for pair in weights.rows if last - span < weights.end_of(pair[1]) <= last
            ]:
                stages = [_joined(stages)]
            for number, row in due:
                change = weights.log_weights(
                    number, row, stages[0], last, founders % len(engine.past)
                )
                contradicted += [row.year] if change.max() < _IMPOSSIBLE else []
                log_weights += change
            if last < 0 and 1 / np.sum(special.softmax(log_weights) ** 2) < size / 2:
                parents, log_weights = _resampled(log_weights, size, generator), np.zeros(size)
                start, past, stages, founders = _rows((start, past, stages, founders), parents)
            advance(1)
        chosen = _resampled(log_weights, self.replicates, generator)
        tallies = jax.tree.map(lambda series: series[:, :, self.spare :], _joined(stages))
        needed = min(max(self.replicates // 4, 10), -(-self.replicates // 2))
        years, distinct = tuple(dict.fromkeys(contradicted)), np.unique(founders[chosen]).size
        survival = Survival(size, distinct, needed, years, weights.unknown, weights.is_stale)
        return past._replace(tallies=tallies), np.stack([chosen, founders[chosen]]), survival


def _joined(stages: list[dict[str, np.ndarray]]) -> dict[str, np.ndarray]:
    return jax.tree.map(lambda *parts: np.concatenate(parts, axis=2), *stages)


def starting_points(
    scenario: Scenario, draws: Draws | Variants | None, replicates: int, seed: int, progress: bool
) -> Variants:
    """What each replicate starts from: its draw, and with records, its run up to the present."""
    variants = Variants.of(scenario, draws, replicates)
    if scenario.records is None or isinstance(variants, Conditioned):
        return variants
    particles = _Filter(scenario, variants, replicates, seed)
    most = min(particles.most_particles(), max(_MOST_PARTICLES, replicates), 16 * replicates)
    size, label = min(replicates, most), "matching runs to the records"
    while True:
        with progress_bar(label, particles.stages, progress) as advance:
            pasts, (chosen, founders), survival = particles.run(size, advance)
        if survival.distinct >= survival.needed or size == most:
            break
        size = min(_MORE_PARTICLES * size, most)
        label = f"only {survival.distinct} distinct runs matched, so trying {size:,}"
        variants = Variants.of(scenario, draws, size)
        particles = _Filter(scenario, variants, replicates, seed)
    draw = founders % len(variants.scenarios)
    survivors, past_of_run = np.unique(chosen, return_inverse=True)
    return Conditioned(
        [variants.scenarios[n] for n in draw],
        variants.keys,
        variants.unusable,
        columns=variants.columns,
        pasts=_rows(pasts, survivors),
        past_of_run=past_of_run,
        survival=survival,
        last_found=particles.weights.last_found(),
        endemic=variants.starts[draw],
        seed=seed,
    )
