"""The rows under a header: which are data, and their cells in the chosen columns."""

import array
import collections
import dataclasses
import functools
import itertools
import operator
from collections.abc import Sequence

import numpy as np

from jaxecho.errors import InputError
from jaxecho.messages import listed
from jaxecho.summary import counted
from jaxecho.surveys.origin import Origin
from jaxecho.surveys.reading.columns import SIZES, Columns
from jaxecho.surveys.reading.request import Condition
from jaxecho.surveys.reading.sorting import Sorter
from jaxecho.surveys.reading.values import plain, spellings

_DIGITS = frozenset("0123456789")
_HOSTS_TO_CHECK = 20_000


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
    whole_rows: list[Sequence[object]]
    """With the unused columns too, for checks. Of a long table of single hosts, only the first."""
    headings: list[str]
    """The columns' names, each with any unit that is written under it."""
    footnotes: list[tuple[int, str]]

    def first_line(self, position: int) -> int:
        return int(self.line[np.argmax(self.which == position)])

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
    header, positions = columns.header, [position for _, position in columns.roles]
    filters = [_Filter(header.the(test.column, "where"), test) for test in columns.request.where]
    pick, width = operator.itemgetter(*positions, positions[0]), len(header.names)
    codes: dict[tuple[object, ...], int] = {}
    which, lines, whole_rows = array.array("q"), array.array("q"), []
    sorter, are_groups = Sorter(columns, origin), bool(columns.of(*SIZES))
    skip_lines = columns.request.skip_lines
    for line, cells in itertools.islice(header.grid.rows(), header.skip, None):
        first = cells[0] if cells else ""
        is_plain = type(first) is float or (type(first) is str and first[:1] in _DIGITS)
        if not (is_plain and len(cells) == width) or line in skip_lines:
            if not sorter.is_data(line, cells, len(lines)):
                continue
            cells = [*cells, *[""] * (width - len(cells))]
        try:
            if filters and not all([test.passes(line, cells) for test in filters]):  # noqa: C419 (each counts)
                continue
            which.append(codes.setdefault(pick(cells), len(codes)))
        except TypeError:
            raise origin.error(line, "a cell holds a list or a table, not a value.") from None
        lines.append(line)
        if are_groups or len(lines) <= _HOSTS_TO_CHECK:
            whole_rows.append(cells)
    notes = [*sorter.finish(len(lines)), *(test.note(origin) for test in filters)]
    return Body(
        list(codes),
        np.asarray(which),
        np.asarray(lines),
        sorter.unit,
        notes,
        whole_rows,
        sorter.headings,
        sorter.footnotes,
    )


class _Filter:
    def __init__(self, position: int, condition: Condition) -> None:
        self.position, self.condition = position, condition
        self.rows: collections.Counter[object] = collections.Counter()
        self.left_out = array.array("q")
        self.holds = functools.cache(condition.holds)

    def passes(self, line: int, cells: Sequence[object]) -> bool:
        self.rows[cells[self.position]] += 1
        if not (holds := self.holds(cells[self.position])):
            self.left_out.append(line)
        return holds

    def note(self, origin: Origin) -> str:
        present, name = set(map(plain, self.rows)), self.condition.column
        for value in set(self.condition.values).difference(*map(spellings, self.rows)):
            raise InputError(f"no row has '{value}' in '{name}'. It has {listed(sorted(present))}.")
        lines = f" ({origin.rows(self.left_out)})" if self.left_out else ""
        return f"Left out by --where on '{name}': {counted(len(self.left_out), 'row')}{lines}."
