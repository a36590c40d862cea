"""Records of people: cases diagnosed in a population, or positives among those screened."""

import dataclasses
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from jaxecho.errors import InputError
from jaxecho.messages import Message, numeral, year_text
from jaxecho.summary import Summarised
from jaxecho.surveys.origin import Origin

OLDEST = 100.0
"""Where an open band of ages ends."""


class Reporting(NamedTuple):
    """A period in which only a share of one table's cases was reported."""

    label: str
    start: float
    end: float
    share: Any
    """A number or a law, as it was written."""
    table: int = 0


@dataclasses.dataclass(frozen=True, eq=False, repr=False)
class PeopleRecords(Summarised):
    """One entry for each row of the tables, in their order."""

    is_screening: np.ndarray
    start: np.ndarray
    end: np.ndarray
    """Of the period in which cases were diagnosed. For screening, both are its date."""
    age: np.ndarray
    age_upper: np.ndarray
    """In exact years, so that 0-4 ends at 5. Both are NaN for all ages."""
    place: np.ndarray
    count: np.ndarray
    """The cases, or the positives."""
    size: np.ndarray
    """The population, or the number screened."""
    line: np.ndarray
    table: np.ndarray
    """An index into `origins`."""
    origins: tuple[Origin, ...]
    reporting: tuple[Reporting, ...] = ()

    def __len__(self) -> int:
        return self.start.size

    @property
    def exposure(self) -> np.ndarray:
        """Person-years, or the number screened."""
        return self.size * np.where(self.is_screening, 1.0, self.end - self.start)

    def error(self, row: int, complaint: str) -> InputError:
        return self.origins[self.table[row]].error(self.line[row], complaint)

    def keys(self, *names: str) -> list[str]:
        """A text for each row, which is the same where these columns are."""
        columns = (getattr(self, name).tolist() for name in names)
        return list(map(repr, zip(*columns, strict=True)))

    def period_text(self, row: int) -> str:
        first, last = self.start[row], self.end[row]
        last -= first < last and first % 1 == last % 1 == 0
        return _range_text(year_text(first), year_text(last))

    def ages_text(self, row: int) -> str:
        """In completed years, as people's ages are written."""
        low, high = self.age[row], self.age_upper[row]
        if np.isnan(low):
            return Message("read_people.all_ages")
        if high >= OLDEST:
            return Message("read_people.open_band", age=low)
        high -= low < high and low % 1 == high % 1 == 0
        return _range_text(numeral(low, ".3g"), numeral(high, ".3g"))


SUBJECT = ("is_screening", "start", "end", "age", "age_upper", "place")
"""The columns that say whom a row is about."""
COLUMNS = (*SUBJECT, "count", "size", "line", "table")


def _range_text(low: str, high: str) -> str:
    return low if low == high else Message("common.range", low=low, high=high)


def concatenate_people(tables: Sequence[PeopleRecords]) -> PeopleRecords:
    """Each is of one table."""
    columns = {name: np.concatenate([getattr(t, name) for t in tables]) for name in COLUMNS}
    columns["table"] = np.repeat(np.arange(len(tables)), list(map(len, tables)))
    reporting = (period._replace(table=n) for n, t in enumerate(tables) for period in t.reporting)
    origins = tuple(table.origins[0] for table in tables)
    return PeopleRecords(**columns, origins=origins, reporting=tuple(reporting))
