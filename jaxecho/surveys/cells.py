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
        """The distinct cells of these rows, and the index of each row's cell."""
        cell_of_row = np.zeros(len(columns[0]), np.int64)
        for position, column in enumerate(columns):
            repeats_previous = position > 0 and np.array_equal(column, columns[position - 1])
            if not repeats_previous and column.min() < column.max():
                distinct, rank = _ranks(column)
                cell_of_row = _ranks(cell_of_row * distinct + rank)[1]
        row_of_cell = np.empty(cell_of_row.max() + 1, np.int64)
        row_of_cell[cell_of_row] = np.arange(cell_of_row.size)
        totals = np.bincount(cell_of_row, hosts).astype(float)
        return cls(*[*(column[row_of_cell] for column in columns), totals]), cell_of_row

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
        """Cells by age and group alone, and the index among them of each of these cells."""
        zero = np.zeros(len(self))
        return self.tally(self.age_lower, self.age_upper, zero, zero, self.group, hosts=self.hosts)

    def mean(self, values: np.ndarray) -> float:
        """The mean over hosts of a quantity that is given for each cell."""
        return float(self.hosts @ values / self.hosts.sum())

    def prevalence(self) -> float:
        """The share infected, pulled inside (0, 1) for use in starting values."""
        return (self.infected + 0.5) / (self.hosts.sum() + 1)

    def force_of_infection(self) -> float:
        """A rough constant rate that would give the observed prevalence."""
        return -math.log1p(-self.prevalence()) / self.mean(self.age)

    def recorded_ranges(self) -> np.ndarray:
        """Rows of (low, high, share of the counts inside that were written so), widest first."""
        is_range = self.count_upper > self.count
        distinct = set(zip(self.count[is_range], self.count_upper[is_range], strict=True))
        ranges = []
        for low, high in sorted(distinct, key=lambda span: (span[0] - span[1], span[0])):
            is_inside = (self.count >= low) & (self.count_upper <= high)
            is_same = (self.count == low) & (self.count_upper == high)
            ranges.append((low, high, self.hosts[is_same].sum() / self.hosts[is_inside].sum()))
        return np.array(ranges).reshape(-1, 3)

    def coarsened(self) -> Self:
        """Far fewer cells with nearly the same likelihood, by rounding on a log scale."""
        ages = (_round_logarithm(age, 0.1) for age in (self.age_lower, self.age_upper))
        counts = (_round_logarithm(end, 0.08).round() for end in (self.count, self.count_upper))
        return self.tally(*ages, *counts, self.group, hosts=self.hosts)[0]


def _ranks(column: np.ndarray) -> tuple[int, np.ndarray]:
    """The number of distinct values, and each entry's rank among them."""
    values = np.unique(column)
    return values.size, np.searchsorted(values, column)


def _round_logarithm(values: np.ndarray, step: float) -> np.ndarray:
    with np.errstate(divide="ignore"):
        return np.exp(step * np.round(np.log(values) / step))
