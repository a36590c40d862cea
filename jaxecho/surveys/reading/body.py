"""The rows under a header: which are data, and their cells in the chosen columns."""

import array
import collections
import dataclasses
import functools
import itertools
import operator
import re
from collections.abc import Sequence

import numpy as np

from jaxecho.errors import InputError
from jaxecho.summary import counted, listed
from jaxecho.surveys.origin import Origin
from jaxecho.surveys.reading import words
from jaxecho.surveys.reading.columns import LABELS, Columns
from jaxecho.surveys.reading.request import Condition
from jaxecho.surveys.reading.values import clean, is_missing, plain

_DIGITS = frozenset("0123456789")
_SUMMARY_START = frozenset(word[:2] for word in (*words.SUMMARY.words, "grand", "общий"))


@dataclasses.dataclass(frozen=True)
class Body:
    """Each distinct combination of cells is kept once, and so is parsed once."""

    distinct: list[tuple[object, ...]]
    """Cells in the order of `Columns.roles`, and a spare one that makes even one cell a tuple."""
    which: np.ndarray
    line: np.ndarray
    unit: str | None
    """The unit of age, if it was given on a line of its own under the header."""
    notes: list[str]

    def first_line(self, position: int) -> int:
        return int(self.line[np.argmax(self.which == position)])


def collect(columns: Columns, origin: Origin) -> Body:
    header, positions = columns.header, [position for _, position in columns.roles]
    where = [_Filter(header.the(own.column, "where"), own) for own in columns.request.where]
    pick, width = operator.itemgetter(*positions, positions[0]), len(header.names)
    codes: dict[tuple[object, ...], int] = {}
    which, lines = array.array("q"), array.array("q")
    sorter = _Sorter(columns, origin)
    for line, cells in itertools.islice(header.grid.rows(), header.skip, None):
        first = cells[0] if cells else ""
        is_plain = type(first) is float or (type(first) is str and first[:1] in _DIGITS)
        if not (is_plain and len(cells) == width):
            if not sorter.is_data(line, cells, len(lines)):
                continue
            cells = [*cells, *[""] * (width - len(cells))]
        try:
            if where and not all([own.passes(cells) for own in where]):  # noqa: C419 (each counts)
                continue
            which.append(codes.setdefault(pick(cells), len(codes)))
        except TypeError:
            raise origin.error(line, "a cell holds a list or a table, not a value.") from None
        lines.append(line)
    notes = [*sorter.finish(len(lines)), *(own.note() for own in where)]
    return Body(list(codes), np.asarray(which), np.asarray(lines), sorter.unit, notes)


class _Filter:
    def __init__(self, position: int, condition: Condition) -> None:
        self.position, self.condition = position, condition
        self.rows: collections.Counter[object] = collections.Counter()
        self.holds = functools.cache(condition.holds)

    def passes(self, cells: Sequence[object]) -> bool:
        self.rows[cells[self.position]] += 1
        return self.holds(cells[self.position])

    def note(self) -> str:
        present, name = set(map(plain, self.rows)), self.condition.column
        for value in set(self.condition.values) - present:
            raise InputError(f"no row has '{value}' in '{name}'. It has {listed(sorted(present))}.")
        left_out = sum(rows for cell, rows in self.rows.items() if not self.holds(cell))
        return f"Left out by --where on '{name}': {counted(left_out, 'row')}."


class _Sorter:
    """Tells data from blank lines, comments, repeated headers, totals and footnotes."""

    def __init__(self, columns: Columns, origin: Origin) -> None:
        self.header, self.origin = columns.header, origin
        self.values = [at for role, at in columns.roles if role not in LABELS]
        self.ages, self.first_value = columns.of("age")[:1], self.values[0]
        self.has_signs = bool(columns.of("status"))
        self.names = [clean(name) for name in self.header.names]
        self.unit: str | None = None
        self.skipped: list[int] = []
        self.only_at_foot: list[tuple[int, int, str]] = []
        """Rows that may be skipped only if no data follows: line, rows before, and objection."""

    def is_data(self, line: int, cells: Sequence[object], rows_before: int) -> bool:
        first = next((text for cell in cells if (text := str(cell).strip())), "")
        if not first:
            return False
        opening = first[:2].lower()
        maybe_summary = opening in _SUMMARY_START or not opening.isascii()
        value = cells[self.first_value] if self.first_value < len(cells) else ""
        has_value = bool(re.search(r"\d", str(value)))
        if len(cells) == len(self.names) and has_value and not maybe_summary and first[0] != "#":
            return True
        return self._look_closer(line, cells, first, rows_before)

    def _look_closer(
        self, line: int, cells: Sequence[object], first: str, rows_before: int
    ) -> bool:
        texts = [clean(cell) for cell in cells]
        own = [texts[at] if at < len(texts) else "" for at in self.values]
        complete = all(re.search(r"\d", text) for text in own) and len(own[0]) < 20
        is_comment = re.match(r"#(?!\d|n/|н/|[a-z/0]+[!?]$)|//|```", first.lower()) is not None
        if texts[-len(self.names) :] == self.names or (
            is_comment and not (complete and self.first_value)
        ):
            return False
        if rows_before == 0 and not any(re.search(r"\d", text) for text in texts):
            of_age = "".join(texts[at] for at in self.ages if at < len(texts))
            units = [unit for unit, names in words.UNITS.items() if names.is_all_of(of_age)]
            are_units = all(re.fullmatch(r"[-:=]{3,}|[(\[].+[)\]]|", text) for text in texts)
            is_blank = not self.has_signs and set(texts) <= {"", "-"}
            if units or are_units or is_blank:
                self.unit = units[0] if units else self.unit
                return False
        if words.SUMMARY.appear_in(first) or words.SUMMARY.appear_in(own[0]):
            if complete and not words.SUMMARY.appear_in(own[0]):
                objection = (
                    f"'{first}' looks like a total, but more data follows. Remove or rename it."
                )
                self.only_at_foot.append((line, rows_before, objection))
            self.skipped.append(line)
            return False
        filled = [cell for cell in cells if str(cell).strip()]
        is_prose = not is_missing(first) and re.search(
            r"[^\W\d]{3,}[ :]", first + (" " if self.first_value == 0 else "")
        )
        has_number = any(re.fullmatch(r"[\d.,]+", str(cell).strip()) for cell in filled)
        if is_prose and not has_number and (len(filled) == 1 or len(cells) != len(self.names)):
            objection = f"'{first[:40]}' is not a row of the table. Remove it, or start it with #."
            self.only_at_foot.append((line, rows_before, objection))
            self.skipped.append(line)
            return False
        self._check_width(line, cells)
        return True

    def _check_width(self, line: int, cells: Sequence[object]) -> None:
        width, separator = len(self.names), self.header.grid.separator
        extra = any(str(cell).strip() for cell in cells[width:])
        if extra or (separator == " " and len(cells) != width):
            remedy = "If a number or a note holds a comma, put it in quotation marks."
            raise self.origin.error(
                line,
                f"it has {len(cells)} cells but the header has {width}. "
                + (remedy if separator == "," else "Fill each cell, with NA if need be."),
            )

    def finish(self, rows: int) -> list[str]:
        for line, rows_before, objection in self.only_at_foot:
            if rows_before < rows:
                raise self.origin.error(line, objection)
        where = self.origin.rows(self.skipped)
        return [f"Skipped as totals or notes: {where}."] if self.skipped else []
