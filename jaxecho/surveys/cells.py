"""A survey reduced to its distinct observations, which is all that a likelihood needs."""

import dataclasses
import math
from typing import Self

import numpy as np


@dataclasses.dataclass(frozen=True, eq=False)
class Cells:
    """Distinct (age, count) pairs and the hosts in each. Either may be a range."""

    age_lower: np.ndarray
    age_upper: np.ndarray
    count: np.ndarray
    count_upper: np.ndarray
    group: np.ndarray
    hosts: np.ndarray

    @classmethod
    def tally(
        cls, *columns: np.ndarray, hosts: np.ndarray | None = None
    ) -> tuple[Self, np.ndarray]:
        """The cells of these rows, and the cell of each row."""
        code = np.zeros(len(columns[0]), np.int64)
        for position, column in enumerate(columns):
            repeats = position > 0 and np.array_equal(column, columns[position - 1])
            if not repeats and column.min() < column.max():
                values, rank = _ranks(column)
                code = _ranks(code * values + rank)[1]
        example = np.empty(code.max() + 1, np.int64)
        example[code] = np.arange(code.size)
        totals = np.bincount(code, hosts).astype(float)
        return cls(*(column[example] for column in columns), totals), code  # type: ignore[call-arg]

    def __len__(self) -> int:
        return self.hosts.size

    @property
    def age(self) -> np.ndarray:
        """The middle of each age band."""
        return (self.age_lower + self.age_upper) / 2

    @property
    def infected(self) -> float:
        return float(self.hosts[self.count > 0].sum())

    def where(self, keep: np.ndarray) -> Self:
        return type(self)(*(getattr(self, field.name)[keep] for field in dataclasses.fields(self)))

    def by_age(self) -> tuple[Self, np.ndarray]:
        """The hosts of each age and group whatever their counts, and where each cell went."""
        zero = np.zeros(len(self))
        return self.tally(self.age_lower, self.age_upper, zero, zero, self.group, hosts=self.hosts)

    def mean(self, values: np.ndarray) -> float:
        return float(self.hosts @ values / self.hosts.sum())

    def prevalence(self) -> float:
        """The share infected, kept inside (0, 1) for use in starting values."""
        return (self.infected + 0.5) / (self.hosts.sum() + 1)

    def force_of_infection(self) -> float:
        """A rough constant rate that would give the observed prevalence."""
        return -math.log1p(-self.prevalence()) / self.mean(self.age)

    def recorded_ranges(self) -> np.ndarray:
        """Each range, widest first, and how often a count in it was written as that range."""
        ranged = self.count_upper > self.count
        spans = set(zip(self.count[ranged], self.count_upper[ranged], strict=True))
        ranges = []
        for low, high in sorted(spans, key=lambda span: (span[0] - span[1], span[0])):
            inside = (self.count >= low) & (self.count_upper <= high)
            same = (self.count == low) & (self.count_upper == high)
            ranges.append((low, high, self.hosts[same].sum() / self.hosts[inside].sum()))
        return np.array(ranges).reshape(-1, 3)

    def coarsened(self) -> Self:
        """Far fewer cells with nearly the same likelihood, by rounding on a log scale."""
        ages = (_round_logarithm(age, 0.1) for age in (self.age_lower, self.age_upper))
        counts = (np.round(_round_logarithm(y, 0.08)) for y in (self.count, self.count_upper))
        return self.tally(*ages, *counts, self.group, hosts=self.hosts)[0]


def _ranks(column: np.ndarray) -> tuple[int, np.ndarray]:
    values = np.unique(column)
    return values.size, np.searchsorted(values, column)


def _round_logarithm(values: np.ndarray, step: float) -> np.ndarray:
    with np.errstate(divide="ignore"):
        return np.exp(step * np.round(np.log(values) / step))
