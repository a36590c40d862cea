"""Age classes for tables and checks."""

import dataclasses
import itertools
from collections.abc import Sequence

import numpy as np

from jaxecho.errors import InputError
from jaxecho.messages import Message

_YEARLY_UP_TO = 5


@dataclasses.dataclass(frozen=True)
class AgeClasses:
    """Each class holds the ages above one cut, up to and including the next."""

    cuts: np.ndarray

    @classmethod
    def for_ages(cls, ages: np.ndarray, cuts: Sequence[float] | None) -> "AgeClasses":
        """By default whole years up to 5, or sextiles if those would not divide these ages."""
        if cuts is None:
            edges = np.arange(1.0, _YEARLY_UP_TO + 1)
            if not np.quantile(ages, 0.9) > 1 or np.median(ages) > _YEARLY_UP_TO:
                edges = np.unique(np.quantile(ages, np.arange(1, 6) / 6, method="lower"))
        else:
            edges = np.asarray(cuts, float)
            if edges.ndim != 1 or not np.isfinite(edges).all() or (np.diff(edges) <= 0).any():
                raise InputError(Message("survey.unordered_age_classes", key="age_classes"))
        # A cut with no host in the class below it, or none above it, would leave an empty class.
        is_occupied = np.bincount(np.searchsorted(edges, ages), minlength=edges.size + 1)[:-1] > 0
        return cls(edges[is_occupied & (edges < ages.max())])

    def __len__(self) -> int:
        return self.cuts.size + 1

    def of(self, ages: np.ndarray) -> np.ndarray:
        """The index of each age's class."""
        return np.searchsorted(self.cuts, ages)

    @property
    def labels(self) -> list[str]:
        edges = [0.0, *self.cuts.tolist()]
        bands = itertools.pairwise(edges)
        closed = [Message("survey.age_class", low=low, high=high) for low, high in bands]
        return [*closed, Message("survey.oldest_age_class", age=edges[-1])]
