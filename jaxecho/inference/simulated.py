"""New counts for a survey's hosts, drawn from a fit."""

import dataclasses
from collections.abc import Iterator
from typing import Any

import jax
import numpy as np

from jaxecho.inference.fit import Fit
from jaxecho.numerics.batching import pad, padded_size
from jaxecho.replicates.streams import Streams
from jaxecho.surveys.cells import Cells


@dataclasses.dataclass(frozen=True)
class Coarsening:
    """How often a count inside each range was written down as that range, widest range first."""

    ranges: tuple[tuple[float, float, float], ...]

    @classmethod
    def of(cls, cells: Cells) -> "Coarsening":
        ranged = cells.count_upper > cells.count
        spans = set(zip(cells.count[ranged], cells.count_upper[ranged], strict=True))
        found = []
        for low, high in sorted(spans, key=lambda span: (span[0] - span[1], span[0])):
            inside = (cells.count >= low) & (cells.count_upper <= high)
            same = (cells.count == low) & (cells.count_upper == high)
            found.append((low, high, cells.hosts[same].sum() / cells.hosts[inside].sum()))
        return cls(tuple(found))

    def apply(
        self, count: np.ndarray, generator: np.random.Generator
    ) -> tuple[np.ndarray, np.ndarray]:
        lower, upper = count.copy(), count.copy()
        for low, high, share in self.ranges:
            chosen = (lower == upper) & (count >= low) & (count <= high)
            chosen &= generator.random(count.size) < share
            lower[chosen], upper[chosen] = low, high
        return lower, upper


class Simulator:
    """Draws a new count for each host from a fit, recorded as coarsely as the survey's own."""

    def __init__(self, fit: Fit) -> None:
        cells = fit._problem.cells
        self.model, self.coarsening = fit.model, Coarsening.of(cells)
        self.strata = cells.by_age()[0]
        self.stratum = np.repeat(np.arange(len(self.strata)), self.strata.hosts.astype(int))

    def draw(self, generator: np.random.Generator) -> Cells:
        strata, stratum = self.strata, self.stratum
        age_lower, age_upper, group = (
            c[stratum] for c in (strata.age_lower, strata.age_upper, strata.group)
        )
        age = age_upper - (age_upper - age_lower) * generator.random(stratum.size)
        count = np.empty(stratum.size)
        for member in np.unique(strata.group):
            words: Any = generator.integers(2**32, size=2, dtype=np.uint32)
            key = jax.random.wrap_key_data(words, impl="threefry2x32")
            ages = age[group == member]
            drawn = self.model.member(member).sample(
                key, pad(ages, padded_size(ages.size, 256), 0.0)
            )
            count[group == member] = np.asarray(drawn)[: ages.size]
        return Cells.tally(age_lower, age_upper, *self.coarsening.apply(count, generator), group)[0]

    def draws(self, streams: Streams) -> Iterator[Cells]:
        return map(self.draw, streams.generators())
