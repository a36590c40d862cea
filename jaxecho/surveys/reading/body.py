"""The rows under a header: which are data, and their cells in the chosen columns."""

import array
import dataclasses
import functools
import itertools
import operator
from collections.abc import Sequence

import numpy as np

from jaxecho.errors import InputError
from jaxecho.messages import Message, listed
from jaxecho.surveys.origin import Origin
from jaxecho.surveys.reading.columns import SIZES, Columns
from jaxecho.surveys.reading.grid import BadRow
from jaxecho.surveys.reading.header import Header
from jaxecho.surveys.reading.request import Condition
from jaxecho.surveys.reading.sorting import RowClassifier
from jaxecho.surveys.reading.values import plain, spellings

_DIGITS = frozenset("0123456789")
_HOSTS_TO_CHECK = 20_000


@dataclasses.dataclass(frozen=True)
class Body:
    """Each distinct combination of cells is stored once, and so is parsed once."""

    distinct: list[tuple[object, ...]]
    """Cells in the order of `Columns.roles`, and a spare one that makes even one cell a tuple."""
    which: np.ndarray
    """For each row, its index in `distinct`."""
    line: np.ndarray
    unit: str | None
    """The unit of age, if it was given on a line of its own under the header."""
    notes: list[str]
    whole_rows: list[Sequence[object]]
    """With the unused columns too, for checks. Of a long table of single hosts, only the first."""
    headings: list[str]
    """The columns' names, each with any unit that is written under it."""
    footnotes: list[tuple[int, str]]

    def column(self, position: int) -> list[object]:
        return [row[position] for row in self.whole_rows]

    def without(self, rows: Sequence[int], notes: Sequence[str]) -> "Body":
        is_left = ~np.isin(np.arange(self.line.size), rows)
        used, which = np.unique(self.which[is_left], return_inverse=True)
        return dataclasses.replace(
            self,
            distinct=[self.distinct[n] for n in used],
            which=which,
            line=self.line[is_left],
            notes=[*self.notes, *notes],
            whole_rows=list(itertools.compress(self.whole_rows, is_left)),
        )


def collect(columns: Columns, origin: Origin) -> Body:
    """Read the rows under the header, but for those that are not data or that `where` rejects."""
    header = columns.header
    positions = [position for _, position in columns.roles]
    filters = [_RowFilter(header, condition) for condition in columns.request.where]
    chosen_cells = operator.itemgetter(*positions, positions[0])
    width = len(header.names)
    index_of: dict[tuple[object, ...], int] = {}
    which = array.array("q")
    lines = array.array("q")
    whole_rows = []
    classifier = RowClassifier(columns)
    are_groups = bool(columns.of(*SIZES))
    skip_lines = columns.request.skip_lines
    for line, cells in header.rows_below():
        first = cells[0] if cells else ""
        is_plain = type(first) is float or (type(first) is str and first[:1] in _DIGITS)
        if not (is_plain and len(cells) == width) or line in skip_lines:
            if not classifier.is_data(line, cells, len(lines)):
                continue
            cells = [*cells, *[""] * (width - len(cells))]
        try:
            if filters and not all([where.passes(line, cells) for where in filters]):  # noqa: C419 (all must see it)
                continue
            which.append(index_of.setdefault(chosen_cells(cells), len(index_of)))
        except TypeError:
            raise BadRow(line, Message("table_cells.nested_value")) from None
        lines.append(line)
        if are_groups or len(lines) <= _HOSTS_TO_CHECK:
            whole_rows.append(cells)
    notes = [*classifier.finish(len(lines), origin), *(where.note(origin) for where in filters)]
    return Body(
        list(index_of),
        np.asarray(which),
        np.asarray(lines),
        classifier.unit,
        notes,
        whole_rows,
        classifier.headings,
        classifier.footnotes,
    )


class _RowFilter:
    """One condition of `where`, with the values that it meets and the lines that it rejects."""

    def __init__(self, header: Header, condition: Condition) -> None:
        self.position = header.the(condition.column, "where")
        self.condition = condition
        self.seen: set[object] = set()
        self.left_out = array.array("q")
        self.holds = functools.cache(condition.holds)

    def passes(self, line: int, cells: Sequence[object]) -> bool:
        self.seen.add(cells[self.position])
        if not (holds := self.holds(cells[self.position])):
            self.left_out.append(line)
        return holds

    def note(self, origin: Origin) -> str:
        name = self.condition.column
        for value in set(self.condition.values).difference(*map(spellings, self.seen)):
            seen = listed(sorted(set(map(plain, self.seen))))
            raise InputError(Message("table_rows.no_match", value=value, column=name, seen=seen))
        if not self.left_out:
            return Message("table_rows.none_filtered_out", column=name)
        rows = origin.rows(self.left_out)
        return Message("table_rows.filtered_out", column=name, count=len(self.left_out), rows=rows)
