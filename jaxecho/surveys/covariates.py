"""Further columns about each host, such as its sex or its flock. They are held as text."""

import dataclasses
import functools
import math
from collections.abc import Iterable
from numbers import Real

import numpy as np
from jaxtyping import Float, Int


def level_text(value: object) -> str:
    """The text of a value: "" if it is missing, and "2" for 2.0."""
    if value is None or str(value) in ("nan", "NaT", "<NA>"):
        return ""
    if isinstance(value, Real) and not isinstance(value, bool | int | np.integer):
        return repr(float(value)).removesuffix(".0")
    return " ".join(str(value).split())


def as_number(text: str) -> float:
    """NaN unless the text is a finite number."""
    try:
        number = math.nan if "_" in text else float(text)
    except ValueError:
        return math.nan
    return number if math.isfinite(number) else math.nan


@dataclasses.dataclass(frozen=True, eq=False)
class Covariate:
    """A categorical encoding: the distinct values in order, and each host's index among them."""

    levels: tuple[str, ...]
    position: Int[np.ndarray, " host"]

    @classmethod
    def of(cls, values: Iterable[object]) -> "Covariate":
        distinct: dict[object, int] = {}
        of_host = np.array([distinct.setdefault(value, len(distinct)) for value in values], int)
        texts = [level_text(value) for value in distinct]

        def sort_key(text: str) -> tuple[float, str, str]:
            number = as_number(text)
            return math.inf if math.isnan(number) else number, text.casefold(), text

        levels = {text: index for index, text in enumerate(sorted(set(texts), key=sort_key))}
        return cls(tuple(levels), np.array([levels[text] for text in texts], int)[of_host])

    def __getitem__(self, hosts: np.ndarray) -> "Covariate":
        remaining, position = np.unique(self.position[hosts], return_inverse=True)
        return Covariate(tuple(self.levels[index] for index in remaining), position)

    @property
    def texts(self) -> np.ndarray:
        return np.array(self.levels, object)[self.position]

    @functools.cached_property
    def level_numbers(self) -> Float[np.ndarray, " level"]:
        return np.array([as_number(text) for text in self.levels])

    @property
    def is_numeric(self) -> bool:
        return not np.isnan(self.level_numbers).any()

    def equals(self, level: str) -> np.ndarray:
        return np.array([text == level for text in self.levels])[self.position]
