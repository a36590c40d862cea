"""Age classes for tables and checks."""

import dataclasses
from collections.abc import Sequence

import numpy as np

from jaxecho.errors import InputError

_YEARLY_UP_TO = 5


@dataclasses.dataclass(frozen=True)
class AgeClasses:
    """Each class holds the ages above one cut, up to and including the next."""

    cuts: np.ndarray

    @classmethod
    def for_ages(cls, ages: np.ndarray, cuts: Sequence[float] | None) -> "AgeClasses":
        """By default whole years up to 5, or sextiles if those would not divide these ages."""
        if cuts is None:
            chosen = np.arange(1.0, _YEARLY_UP_TO + 1)
            if not np.quantile(ages, 0.9) > 1 or np.median(ages) > _YEARLY_UP_TO:
                chosen = np.unique(np.quantile(ages, np.arange(1, 6) / 6, method="lower"))
        else:
            chosen = np.asarray(cuts, float)
            if chosen.ndim != 1 or not np.isfinite(chosen).all() or (np.diff(chosen) <= 0).any():
                raise InputError("age_classes must be increasing ages, such as 1, 2, 5.")
        # A cut with no host in the class below it, or none above it, would leave an empty class.
        held = np.bincount(np.searchsorted(chosen, ages), minlength=chosen.size + 1)[:-1] > 0
        return cls(chosen[held & (chosen < ages.max())])

    def __len__(self) -> int:
        return self.cuts.size + 1

    def of(self, ages: np.ndarray) -> np.ndarray:
        return np.searchsorted(self.cuts, ages)

    @property
    def labels(self) -> list[str]:
        ends = [f"{cut:.3g}" for cut in self.cuts]
        inner = [f"({low}, {high}]" for low, high in zip(["0", *ends], ends, strict=False)]
        return [*inner, f"over {ends[-1] if ends else 0}"]
