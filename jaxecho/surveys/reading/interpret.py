"""Turn the cells of the chosen columns into numbers, using what each whole column shows."""

import contextlib
import dataclasses
import functools
import math
import re
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np

from jaxecho.errors import InputError, error_in
from jaxecho.messages import Message, listed, sentences
from jaxecho.surveys.origin import Origin
from jaxecho.surveys.reading import sources, values, words
from jaxecho.surveys.reading.body import Body, collect
from jaxecho.surveys.reading.checks.totals import without_totals
from jaxecho.surveys.reading.columns import LABELS, SIZES, Columns
from jaxecho.surveys.reading.grid import BadRow
from jaxecho.surveys.reading.header import Header, find_header
from jaxecho.surveys.reading.request import Request, lines_argument
from jaxecho.surveys.reading.written_once import with_labels_filled_down

_COUNT_CODES = (99.0, 999.0, 9999.0, 99999.0, 999999.0)

Endpoints = tuple[float, float]


def open_table(
    source: object,
    sheet: str | int | None,
    encoding: str | None,
    request: Request,
    choose: Callable[[Columns], None],
    reshape: Callable[[Header, Request], Header] | None = None,
) -> "TableReader":
    """`choose` gives the columns their roles, after `reshape` has made any new ones."""
    origin = Origin(sources.name_of(source))
    with errors_located_in(origin):
        grids = sources.grids(source, sheet, encoding, request.merit)
        header = find_header(grids, request, reshape)
    grid = header.grid
    name = origin.source
    if grid.sheet:
        name = Message("table_file.with_sheet", source=name, sheet=grid.sheet)
    with errors_located_in(origin := Origin(name, grid.row_word)):
        choose(columns := Columns(header, request))
        columns.refuse_repeats()
        for i in columns.of("count", "status", "positive", "tested", "negative", "frequency"):
            if (line := grid.merged.get(i, 0)) > header.skip:
                name = header.quoted([i])
                raise InputError(Message("table_cells.merged", column=name, line=line))
        return TableReader(with_labels_filled_down(columns), origin)


@contextlib.contextmanager
def errors_located_in(origin: Origin) -> Iterator[None]:
    """Put the name of the source, and any line, before the errors raised inside."""
    try:
        yield
    except BadRow as error:
        raise origin.error(*error.args) from None
    except InputError as error:
        raise error_in(origin.source, error) from None


class TableReader:
    """Parses a table's chosen columns. A slot is an index in `roles`; a position, in the header."""

    def __init__(self, columns: Columns, origin: Origin) -> None:
        self.columns = columns
        self.header = columns.header
        self.request = columns.request
        self.roles = columns.roles
        self.positions = [position for _, position in self.roles]
        self.origin = origin
        self.body = without_totals(columns, collect(columns, origin), origin)
        self.line = self.body.line
        self.cells = [[row[i] for row in self.body.distinct] for i in range(len(self.roles))]
        self.notes = [self.header.grid.note, *self.body.notes, *columns.notes]
        self.remarks = [*self.header.above, *self.body.footnotes]
        self.decimal = self.request.decimal or self._decimal_mark()

    def slots(self, *roles: str) -> list[int]:
        return [slot for slot, (role, _) in enumerate(self.roles) if role in roles]

    def name(self, slot: int) -> str:
        return self.header.title(self.positions[slot])

    def described(self, ages: str) -> Origin:
        """The origin, with the columns and the notes so far. `ages` says how they were read."""
        notes = tuple(dict.fromkeys(filter(None, self.notes)))
        columns = _description(self.columns, self.body, ages)
        return dataclasses.replace(self.origin, columns=columns, notes=notes)

    def rough_numbers(self, position: int) -> np.ndarray:
        """Each row's plain number or NaN, in any column of a table of groups. Only for checks."""
        number = functools.cache(self.columns.number)
        return np.array([number(str(cell)) for cell in self.body.column(position)])

    def rough_hosts(self) -> np.ndarray:
        """Each group's size, as `rough_numbers` reads it."""
        for position in self.columns.of("fraction"):
            pairs = (values.fraction(cell) or ("", "") for cell in self.body.column(position))
            return np.array([self.columns.number(tested) for _, tested in pairs])
        positions = self.columns.of("tested") or self.columns.of(*SIZES)
        return np.nansum([self.rough_numbers(position) for position in positions], axis=0)

    def rows_where(self, is_chosen: np.ndarray) -> str:
        return self.origin.rows(self.line[is_chosen].tolist())

    def error(self, message: str) -> InputError:
        return self.origin.table_error(message)

    def refuse(self, is_wrong: np.ndarray, message: str) -> None:
        if is_wrong.any():
            raise self.origin.error(self.line[is_wrong.argmax()], message)

    def refuse_codes(self, slot: int, numbers: np.ndarray, is_code: np.ndarray) -> None:
        if (is_code := is_code & ~np.isin(self.line, list(self.request.keep_lines))).any():
            lines = lines_argument(self.line[is_code].tolist())
            fields = {"value": numbers[is_code][0], "column": self.name(slot), "lines": lines}
            self.refuse(is_code, Message("table_cells.missing_code", **fields))

    def texts(self, slot: int) -> set[str]:
        cells = set(self.cells[slot])
        return {values.plain(cell) for cell in cells if not self.request.is_missing(cell)}

    def _decimal_mark(self) -> str | None:
        not_numeric = self.slots(*LABELS, "born", "sampled", "year")
        numeric = (cells for slot, cells in enumerate(self.cells) if slot not in not_numeric)
        marks = set().union(*(values.decimal_marks(set(cells[:100_000])) for cells in numeric))
        if not marks and self.slots(*SIZES):  # such as the percentages beside the numbers
            cells = (str(cell) for row in self.body.whole_rows[:2000] for cell in row)
            marks = values.decimal_marks(c for c in cells if re.fullmatch(r"\d{1,3},\d\d? ?%?", c))
        return marks.pop() if len(marks) == 1 else None

    def parse(self, slot: int, read: Callable[[Any], Endpoints], *beside: int) -> np.ndarray:
        """The rows' lower ends and their upper ends. With slots `beside`, `read` gets a tuple."""
        cells: list[object] = self.cells[slot]
        if beside:
            cells = list(zip(cells, *(self.cells[other] for other in beside), strict=True))
        parsed: dict[object, Endpoints] = {}
        for index, cell in enumerate(cells):
            if cell not in parsed:
                try:
                    is_coded = self.request.is_coded_missing(self.cells[slot][index])
                    parsed[cell] = (math.nan, math.nan) if is_coded else read(cell)
                except values.BadCell as reason:
                    raise self._cell_error(slot, index, reason) from None
        return np.array([parsed[cell] for cell in cells]).reshape(-1, 2)[self.body.which].T

    def parse_one(self, slot: int, read: Callable[[Any], float]) -> np.ndarray:
        """Like `parse`, for cells that hold one number and not a range."""
        return self.parse(slot, lambda cell: (read(cell), math.nan))[0]

    def _cell_error(self, slot: int, index: int, reason: values.BadCell) -> InputError:
        cell = self.cells[slot][index]
        text = " ".join(str(cell).split())[:40]
        name = self.name(slot)
        message: str = Message("table_cells.bad_cell", text=text, column=name, reason=reason)
        if code := values.plain(getattr(cell, "code", "")):
            message = sentences(message, Message("table_cells.code_may_be_missing", value=code))
        return self.origin.error(self.body.first_line(index), message)

    def _mark_of_counts(self, slot: int) -> str | None:
        cells = (values.split_percentage(cell)[0] for cell in set(self.cells[slot]))
        texts = {values.clean(cell) for cell in cells if isinstance(cell, str)} - words.MISSING
        mark = self.decimal
        separator = self.header.grid.separator
        if mark is None and separator in (",", None):
            mark = "." if separator or not any("." in text for text in texts) else None
        if mark is None and any(text.isdecimal() for text in texts):
            # Beside plain whole numbers, a count of 1.500 can only have a thousands mark.
            used = {sign for sign in ".," if any(sign in text for text in texts)}
            if len(used) == 1:
                mark = "," if "." in used else "."
                name = self.name(slot)
                self.notes.append(Message("table_cells.thousands", column=name, mark=used.pop()))
        return mark

    def _word_for_zero(self, cell: object, has_zeros: bool, slot: int) -> Endpoints:
        """Python writes None for a gap, so that word means 0 only where nothing else does."""
        if values.plain(cell) == "none" and has_zeros:
            raise values.BadCell(Message("table_cells.none_in_doubt"))
        text = str(cell).strip()
        self.notes.append(Message("table_cells.read_as_zero", column=self.name(slot), text=text))
        return 0.0, 0.0

    def counts(self, slot: int) -> np.ndarray:
        mark = self._mark_of_counts(slot)
        codes = self.request.negative_codes

        def read(cell: object) -> Endpoints:
            if (isinstance(cell, str) and not cell.isdecimal()) or codes:
                is_word = len(str(cell)) > 1 and not isinstance(cell, bool)
                is_negative = is_word and values.result_in_words(cell) == 0
                is_denial = getattr(cell, "code", None) == 0 and values.denies(cell)
                if is_negative or is_denial or codes & values.spellings(cell):
                    return 0.0, 0.0
                if words.NOTHING.match_whole(str(cell)):
                    return self._word_for_zero(cell, "0" in self.texts(slot), slot)
            span = values.cell_range(cell, mark)
            return (math.nan, math.nan) if span is None else values.count_range(span)

        counts = self.parse(slot, read)
        name = self.name(slot)
        if len(self.slots("count")) > 1 or self.slots("host_id"):
            # A sum could hide it.
            is_fractional = (counts[0] > np.floor(counts[0])) & (self.request.multiplier is None)
            if (wrong := (counts[0] < 0) | is_fractional).any():
                value = counts[0, wrong.argmax()]
                self.refuse(wrong, Message("table_cells.not_a_count", value=value, column=name))
        largest = np.nanmax(counts[0], initial=0)
        stands_apart = largest > 3 * np.nanmax(counts[0], where=counts[0] < largest, initial=0)
        is_largest = counts[0] == largest
        if largest in _COUNT_CODES[1:] and stands_apart and is_largest.sum() > 1:
            self.refuse_codes(slot, counts[0], is_largest)
        if largest in _COUNT_CODES and (largest > _COUNT_CODES[0] or stands_apart):
            self.notes.append(Message("table_cells.odd_largest", value=largest))
        if np.isnan(counts[0]).any() and not (counts[0] == 0).any():
            is_dash = self.parse_one(slot, lambda cell: values.clean(cell) == "-") == 1
            self.refuse(is_dash, Message("table_cells.dash_without_zeros", column=name))
            self.notes.append(Message("table_cells.gaps_without_zeros", column=name))
        return counts

    def numbers(
        self, slot: int, pick: Callable[[object], object] = lambda cell: cell
    ) -> np.ndarray:
        """One number for each row, from the part of its cell that `pick` gives."""
        mark = self._mark_of_counts(slot)
        refusal = "table_cells.not_one_number"
        return self.parse_one(slot, lambda cell: values.one_number(pick(cell), mark, refusal))

    def statuses(self, slot: int) -> np.ndarray:
        """1 for infected, 0 for not, and NaN if missing."""
        request = self.request
        texts = self.texts(slot)
        meanings = {text: values.result_in_words(text) for text in texts}
        # Beside the user's own numbers, 0 and 1 have no meaning of their own.
        if not any(map(values.is_numeric, request.positive_codes | request.negative_codes)):
            meanings |= {"0": 0.0, "1": 1.0}
        meanings |= dict.fromkeys(request.positive_codes, 1.0)
        meanings |= dict.fromkeys(request.negative_codes, 0.0)
        for cell in {cell for cell in self.cells[slot] if isinstance(cell, values.Labelled)}:
            text = values.plain(cell)
            spellings = values.spellings(cell)
            if spellings & (request.positive_codes | request.negative_codes):
                meanings[text] = float(bool(spellings & request.positive_codes))
            elif meanings.get(text) is None and cell.code == 0 and values.denies(cell):
                meanings[text] = 0.0
        unknown = [text for text in texts if meanings.get(text) is None]
        if len(unknown) == 1 and bool(request.positive_codes) != bool(request.negative_codes):
            rest = float(bool(request.negative_codes))
            if rest not in (meanings[text] for text in texts):
                meanings[unknown[0]] = rest
                code = f"table_cells.other_result_{'positive' if rest else 'negative'}"
                self.notes.append(Message(code, column=self.name(slot), text=unknown[0]))
        # Beside +, a dash is a negative result and not a gap.
        if "+" in texts:
            meanings["-"] = 0.0
        name = self.header.argument(self.positions[slot])

        def read(cell: object) -> Endpoints:
            if (status := meanings.get(values.plain(cell))) is not None:
                return status, status
            if values.is_missing(cell):
                return math.nan, math.nan
            if words.NOTHING.match_whole(str(cell)):
                return self._word_for_zero(cell, 0.0 in map(meanings.get, texts), slot)
            reason = Message("table_cells.not_a_result", values=listed(sorted(texts), 6))
            advice = Message("table_cells.number_as_result", column=name)
            raise values.BadCell(sentences(reason, advice if values.is_numeric(cell) else ""))

        return self.parse(slot, read)[0]

    def labels(self, role: str) -> np.ndarray | None:
        """Several columns are joined into one label, which is empty if any of them is."""
        if not (slots := self.slots(role)):
            return None
        rows = zip(*(map(self._label, self.cells[slot]) for slot in slots), strict=True)
        labels = [" ".join(row) if all(row) else "" for row in rows]
        return np.array(labels, object)[self.body.which]

    def _label(self, cell: object) -> str:
        is_gap = cell is None or values.clean(cell) in ("", "na", "n/a", "nan", "<na>", "#n/a")
        if is_gap or (self.request.is_coded_missing(cell) and not values.is_numeric(cell)):
            return ""
        if isinstance(cell, float) and cell.is_integer():
            return str(int(cell))
        return " ".join(str(cell).split())


def _description(columns: Columns, body: Body, ages: str) -> str:
    """The columns of each role, and those left out. `ages` says how the ages were read."""
    header = columns.header
    readings = [
        Message(f"table_roles.{role}", columns=list(map(header.title, columns.of(role))))
        for role in dict.fromkeys(role for role, _ in columns.roles)
        if not role.startswith(("age", "born", "sampled", "covariate", "stage"))
    ]
    used = {position for _, position in columns.roles}
    used |= {header.the(condition.column, "where") for condition in columns.request.where}
    unused = [
        header.title(position)
        for position, name in enumerate(header.names)
        if position not in used and (name or any(map(values.clean, body.column(position))))
    ]
    left_out = Message("table_header.left_out", columns=listed(unused, len(unused)))
    text = Message("table_header.readings", readings=[ages, *readings])
    return sentences(text, left_out if unused else "")
