"""The role that each chosen column plays, and what a sample of a column shows."""

import dataclasses
import functools
import math
import re
from collections.abc import Iterable

import numpy as np

from jaxecho.errors import InputError
from jaxecho.messages import Message
from jaxecho.surveys.reading import values
from jaxecho.surveys.reading.header import Header
from jaxecho.surveys.reading.request import Request

_KEY_LABELS = ("host", "stage", "group", "cluster", "place", "test", "month", "age_unit")
_KEY_TIMES = ("year", "days_since_dosing", "age", "age_upper", "born", "sampled")

LABELS = (*_KEY_LABELS, "host_id", "organ", "covariate")
"""Roles whose cells are names and not numbers."""
SIZES = ("positive", "tested", "negative", "fraction", "burden", "frequency")
"""Roles whose cells are numbers of hosts, so that a row is a group."""
KEYS = (*_KEY_LABELS, *_KEY_TIMES, "count", "status")
"""Roles whose cells say which hosts a group holds."""


@dataclasses.dataclass(frozen=True, eq=False)
class Columns:
    """A header, with the roles that have been settled so far."""

    header: Header
    request: Request
    roles: list[tuple[str, int]] = dataclasses.field(default_factory=list)
    notes: list[str] = dataclasses.field(default_factory=list)
    _numbers: dict[int, np.ndarray] = dataclasses.field(default_factory=dict, init=False)

    def add(self, role: str, *positions: int) -> None:
        self.roles.extend((role, position) for position in positions)

    def of(self, *roles: str) -> list[int]:
        return [position for role, position in self.roles if role in roles]

    @property
    def has_tallies_of_hosts(self) -> bool:
        """Whether the positives and the tested are cysts, in hosts that the table tells apart."""
        is_named = self.of("host_id") or self.request.names("host_id")
        return bool(is_named and self.of("positive") and self.of("tested", "negative"))

    @property
    def are_groups(self) -> bool:
        """Whether a row stands for several hosts."""
        return bool(self.of(*SIZES)) and not self.has_tallies_of_hosts

    def unused(self, positions: Iterable[int]) -> list[int]:
        taken = {position for _, position in self.roles} | {*self.given("ignore")}
        return [position for position in positions if position not in taken]

    def others(self) -> list[int]:
        """Every column that has no role yet, and that the user did not say to ignore."""
        return self.unused(range(len(self.header.names)))

    def given(self, role: str) -> tuple[int, ...]:
        """The columns that the user named for a role."""
        names = self.header.names_for(self.request, role)
        return tuple(self.header.the(name, role) for name in names)

    def take(self, role: str, candidates: Iterable[int] = ()) -> bool:
        """Give a role to the column that the user named, or else to the only unused candidate."""
        positions = self.given(role) if role in self.request.columns else self.unused(candidates)
        if positions:
            self.add(role, self.header.only(positions, role))
        return bool(positions)

    def refuse_repeats(self) -> None:
        numeric = [position for role, position in self.roles if role not in LABELS]
        if len(set(numeric)) < len(numeric):
            raise InputError(Message("table_header.chosen_twice"))

    def texts(self, position: int) -> list[str]:
        """The sample's cells that are not missing."""
        cells = self.header.column(position)
        return [values.plain(cell) for cell in cells if not self.request.is_missing(cell)]

    def numbers(self, position: int) -> np.ndarray:
        """The plain number in each row of the sample, or NaN. It serves only to judge a column."""
        if position not in self._numbers:
            cells = map(str, self.header.column(position))
            self._numbers[position] = np.array(list(map(functools.cache(self.number), cells)))
        return self._numbers[position]

    @functools.cached_property
    def _decimal_mark(self) -> str:
        cells = {cell for row in self.header.sample[:200] for cell in row if isinstance(cell, str)}
        marks = values.decimal_marks(c for c in cells if re.fullmatch(r"\d+[.,]\d\d?\s*%?", c))
        return marks.pop() if len(marks) == 1 else ".,"[self.header.grid.separator == ";"]

    def number(self, cell: str) -> float:
        text = str(values.split_percentage(cell)[0]).strip(" %‰")
        mark = self.request.decimal or self._decimal_mark
        try:
            span = None if self.request.is_missing(text) else values.cell_range(text, mark)
        except values.BadCell:
            return math.nan
        return span.low if span and span.relation == "=" else math.nan

    def is_numeric(self, position: int) -> bool:
        texts = self.texts(position)
        return bool(texts) and 2 * sum(map(values.is_numeric, texts)) >= len(texts)

    def is_whole(self, position: int) -> bool:
        numbers = self.numbers(position)
        present = numbers[~np.isnan(numbers)]
        return self.is_numeric(position) and present.size > 0 and bool((present % 1 == 0).all())

    def largest(self, position: int) -> float:
        return float(np.nanmax(self.numbers(position), initial=0))

    def exceeds(self, position: int, other: int) -> bool:
        """Whether its number is greater than that of the column `other` in any row."""
        return bool((self.numbers(position) > self.numbers(other)).any())

    def has_repeats(self, *positions: int) -> bool:
        """Whether two rows agree in all of these columns."""
        rows = zip(*(map(values.plain, self.header.column(i)) for i in positions), strict=True)
        return len(set(rows)) < len(self.header.sample)
