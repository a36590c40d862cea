"""Turn the cells of the chosen columns into numbers, using what each whole column shows."""

import dataclasses
import functools
import math
import re
from collections.abc import Callable
from typing import Any

import numpy as np

from jaxecho.errors import InputError
from jaxecho.messages import listed
from jaxecho.surveys.origin import Origin
from jaxecho.surveys.reading import body, sources, values, words
from jaxecho.surveys.reading.checks.totals import without_totals
from jaxecho.surveys.reading.columns import LABELS, SIZES, Columns
from jaxecho.surveys.reading.header import Header, find_header
from jaxecho.surveys.reading.request import Request, lines_argument
from jaxecho.surveys.reading.written_once import with_labels_filled_down

_COUNT_CODES = (99.0, 999.0, 9999.0, 99999.0, 999999.0)
_ZERO_AND_ONE = {"0": 0.0, "1": 1.0}

Ends = tuple[float, float]


def open_table(
    source: Any,
    sheet: Any,
    encoding: str | None,
    request: Request,
    choose: Callable[[Columns], None],
    reshape: Callable[[Header, Request], Header] | None = None,
) -> "Interpreter":
    """`choose` gives the columns their roles, after `reshape` has made any new ones."""
    origin = Origin(sources.name_of(source))
    try:
        grids = sources.grids(source, sheet, encoding, request.merit)
        header = find_header(grids, request, reshape)
        grid = header.grid
        origin = Origin(
            origin.source + (f", sheet '{grid.sheet}'" if grid.sheet else ""), grid.row_word
        )
        choose(columns := Columns(header, request))
        columns.refuse_repeats()
        for position in columns.of(
            "count", "status", "positive", "tested", "negative", "frequency"
        ):
            if grid.merged.get(position, 0) > header.skip:
                raise InputError(
                    f"{header.quoted([position])} has a cell that is merged across rows, at row "
                    f"{grid.merged[position]}. Give each row its own value."
                )
        return Interpreter(with_labels_filled_down(columns), origin)
    except InputError as error:
        if str(error).startswith(origin.source + ", "):
            raise
        raise InputError(f"{origin.source}: {error}") from None


class Interpreter:
    """A slot is a place in the list of roles."""

    def __init__(self, columns: Columns, origin: Origin) -> None:
        rows = without_totals(columns, body.collect(columns, origin), origin)
        self.header, self.request, self.roles = columns.header, columns.request, columns.roles
        self.columns = columns
        self.body, self.origin, self.line = rows, origin, rows.line
        self.cells = [[row[i] for row in rows.distinct] for i in range(len(self.roles))]
        self.notes = [self.header.grid.note, *rows.notes, *columns.notes]
        self.remarks = [*self.header.above, *rows.footnotes]
        self.decimal = self.request.decimal or self._decimal_mark()

    def slots(self, *roles: str) -> list[int]:
        return [slot for slot, (own, _) in enumerate(self.roles) if own in roles]

    def name(self, slot: int) -> str:
        position = self.roles[slot][1]
        name = self.header.names[position]
        return f"'{name}'" if name else f"column {position + 1}"

    def described(self, ages: str) -> Origin:
        """The origin, with the columns and the notes so far. `ages` says how they were read."""
        parts = [ages]
        for role in dict.fromkeys(role for role, _ in self.roles):
            if not role.startswith(("age", "born", "sampled", "covariate", "stage")):
                joint = " + " if role == "count" else ", "
                parts.append(
                    f"{role.replace('_', ' ')} from {joint.join(map(self.name, self.slots(role)))}"
                )
        notes = tuple(dict.fromkeys(filter(None, self.notes)))
        columns = f"{'; '.join(parts)}.{self._left_out()}"
        return dataclasses.replace(self.origin, columns=columns, notes=notes)

    def _left_out(self) -> str:
        header = self.header
        used = {position for _, position in self.roles}
        used |= {header.the(condition.column, "where") for condition in self.request.where}
        names = [
            f"'{name}'" if name else f"column {position + 1}"
            for position, name in enumerate(header.names)
            if position not in used and (name or any(map(values.clean, self.body.column(position))))
        ]
        return f" Columns left out: {listed(names, len(names))}." if names else ""

    def rough_numbers(self, position: int) -> np.ndarray:
        """To check by, from any column of a table of groups: each row's number, or NaN."""
        number = functools.cache(self.columns.number)
        return np.array([number(str(cell)) for cell in self.body.column(position)])

    def rough_hosts(self) -> np.ndarray:
        """The same, for the size of each group."""
        for position in self.columns.of("fraction"):
            pairs = (values.fraction(cell) or ("", "") for cell in self.body.column(position))
            return np.array([self.columns.number(tested) for _, tested in pairs])
        positions = self.columns.of("tested") or self.columns.of(*SIZES)
        return np.nansum([self.rough_numbers(position) for position in positions], axis=0)

    def refuse(self, is_wrong: np.ndarray, message: str) -> None:
        if is_wrong.any():
            raise self.origin.error(self.line[is_wrong.argmax()], message)

    def refuse_codes(self, slot: int, numbers: np.ndarray, is_code: np.ndarray) -> None:
        if (is_code := is_code & ~np.isin(self.line, list(self.request.keep_lines))).any():
            code, lines = numbers[is_code][0], lines_argument(self.line[is_code].tolist())
            self.refuse(
                is_code,
                f"{code:g} in {self.name(slot)} looks like a code for a missing value. Say so with "
                f"--missing {code:g}. If it is real, use --keep-lines {lines}.",
            )

    def texts(self, slot: int) -> set[str]:
        return {
            values.plain(cell)
            for cell in set(self.cells[slot])
            if not self.request.is_missing(cell)
        }

    def _decimal_mark(self) -> str | None:
        numeric = (
            own
            for (role, _), own in zip(self.roles, self.cells, strict=True)
            if role not in (*LABELS, "born", "sampled", "year")
        )
        marks = set().union(*(values.decimal_marks(set(cells[:100_000])) for cells in numeric))
        if not marks and self.slots(*SIZES):  # such as the percentages beside the numbers
            cells = (str(cell) for row in self.body.whole_rows[:2000] for cell in row)
            marks = values.decimal_marks(c for c in cells if re.fullmatch(r"\d{1,3},\d\d? ?%?", c))
        return marks.pop() if len(marks) == 1 else None

    def parse(self, slot: int, read: Callable[[Any], Ends], *beside: int) -> np.ndarray:
        """The two ends of each row's value. With slots `beside`, `read` gets a tuple of cells."""
        cells: list[Any] = self.cells[slot]
        if beside:
            cells = list(zip(cells, *(self.cells[other] for other in beside), strict=True))
        known: dict[object, Ends] = {}
        for position, cell in enumerate(cells):
            if cell not in known:
                own = self.cells[slot][position]
                try:
                    is_coded = self.request.is_coded_missing(own)
                    known[cell] = (math.nan, math.nan) if is_coded else read(cell)
                except values.BadCell as reason:
                    shown, line = " ".join(str(own).split())[:40], self.body.first_line(position)
                    code = values.plain(getattr(own, "code", ""))
                    advice = code and f" If its code means a missing value, use --missing {code}."
                    raise self.origin.error(
                        line, f"'{shown}' in {self.name(slot)} {reason}{advice}"
                    ) from None
        return np.array([known[cell] for cell in cells]).reshape(-1, 2)[self.body.which].T

    def _mark_of_counts(self, slot: int) -> str | None:
        cells = (values.without_share(cell)[0] for cell in set(self.cells[slot]))
        texts = {values.clean(cell) for cell in cells if isinstance(cell, str)} - words.MISSING
        mark, separator = self.decimal, self.header.grid.separator
        if mark is None and separator in (",", None):
            mark = "." if separator or not any("." in text for text in texts) else None
        if mark is None and any(text.isdecimal() for text in texts):
            # Beside plain whole numbers, a count of 1.500 can only have a thousands mark.
            used = {own for own in ".," if any(own in text for text in texts)}
            if len(used) == 1:
                mark = "," if "." in used else "."
                self.notes.append(f"In {self.name(slot)}, '{used.pop()}' separates thousands.")
        return mark

    def _nothing(self, cell: object, has_zeros: bool, slot: int) -> float:
        """Python writes None for a gap, so that word means 0 only where nothing else does."""
        if values.plain(cell) == "none" and has_zeros:
            raise values.BadCell(
                "may mean no parasites, or a missing value. Say which with --negative-code none or "
                "--missing none."
            )
        self.notes.append(f"In {self.name(slot)}, '{str(cell).strip()}' is read as no parasites.")
        return 0.0

    def counts(self, slot: int) -> np.ndarray:
        mark, codes = self._mark_of_counts(slot), self.request.negative_codes

        def read(cell: object) -> Ends:
            if (isinstance(cell, str) and not cell.isdecimal()) or codes:
                if codes & values.spellings(cell) or (
                    len(str(cell)) > 1
                    and values.result_in_words(cell) == 0
                    and not isinstance(cell, bool)
                ):
                    return 0.0, 0.0
                if getattr(cell, "code", None) == 0 and values.denies(cell):
                    return 0.0, 0.0
                if words.NOTHING.is_all_of(str(cell)):
                    return (self._nothing(cell, "0" in self.texts(slot), slot),) * 2
            span = values.span(cell, mark)
            return (math.nan, math.nan) if span is None else values.count_range(span)

        counts, name = self.parse(slot, read), self.name(slot)
        if len(self.slots("count")) > 1 or self.slots("host_id"):
            # A sum could hide it.
            is_part = (counts[0] > np.floor(counts[0])) & (self.request.multiplier is None)
            if (wrong := (counts[0] < 0) | is_part).any():
                self.refuse(
                    wrong, f"{counts[0, wrong.argmax()]:g} in {name} is not a possible count."
                )
        largest = np.nanmax(counts[0], initial=0)
        stands_apart = largest > 3 * np.nanmax(counts[0], where=counts[0] < largest, initial=0)
        is_largest = counts[0] == largest
        if largest in _COUNT_CODES[1:] and stands_apart and is_largest.sum() > 1:
            self.refuse_codes(slot, counts[0], is_largest)
        if largest in _COUNT_CODES and (largest > _COUNT_CODES[0] or stands_apart):
            self.notes.append(
                f"The largest value, {largest:g}, is read as real. If it is a code, use --missing "
                f"{largest:g}."
            )
        if np.isnan(counts[0]).any() and not (counts[0] == 0).any():
            is_dash = self.parse(slot, lambda cell: (values.clean(cell) == "-",) * 2)[0] == 1
            self.refuse(
                is_dash,
                f"{name} has no zeros, so '-' may mean none, or not known. Say which with "
                "--negative-code - or --missing -.",
            )
            self.notes.append(f"{name} has gaps and no zeros. If a gap means 0, fill it in.")
        return counts

    def numbers(
        self, slot: int, pick: Callable[[object], object] = lambda cell: cell
    ) -> np.ndarray:
        """One number for each row, from the part of its cell that `pick` gives."""
        mark = self._mark_of_counts(slot)

        def read(cell: object) -> Ends:
            if (span := values.span(pick(cell), mark)) is None:
                return math.nan, math.nan
            if span.relation != "=" or any(span.units):
                raise values.BadCell("cannot be a range or a time.")
            return span.low, span.low

        return self.parse(slot, read)[0]

    def statuses(self, slot: int) -> np.ndarray:
        """1 for infected, 0 for not, and NaN if missing."""
        request, texts = self.request, self.texts(slot)
        meanings = {text: values.result_in_words(text) for text in texts}
        # Beside the user's own numbers, 0 and 1 have no meaning of their own.
        if not any(map(values.is_numeric, request.positive_codes | request.negative_codes)):
            meanings |= _ZERO_AND_ONE
        meanings |= dict.fromkeys(request.positive_codes, 1.0) | dict.fromkeys(
            request.negative_codes, 0.0
        )
        for cell in {cell for cell in self.cells[slot] if isinstance(cell, values.Labelled)}:
            text, named = values.plain(cell), values.spellings(cell)
            if named & (request.positive_codes | request.negative_codes):
                meanings[text] = float(bool(named & request.positive_codes))
            elif meanings.get(text) is None and cell.code == 0 and values.denies(cell):
                meanings[text] = 0.0
        unknown = [text for text in texts if meanings.get(text) is None]
        if len(unknown) == 1 and bool(request.positive_codes) != bool(request.negative_codes):
            rest = float(bool(request.negative_codes))
            if rest not in (meanings[text] for text in texts):
                meanings[unknown[0]] = rest
                self.notes.append(
                    f"In {self.name(slot)}, '{unknown[0]}' is read as"
                    f" {'positive' if rest else 'negative'}."
                )
        # Beside +, a dash is a negative result and not a gap.
        if "+" in texts:
            meanings["-"] = 0.0
        name = self.header.argument(self.roles[slot][1])

        def read(cell: object) -> Ends:
            if (status := meanings.get(values.plain(cell))) is not None:
                return status, status
            if values.is_missing(cell):
                return math.nan, math.nan
            if words.NOTHING.is_all_of(str(cell)):
                return (self._nothing(cell, 0.0 in (meanings.get(t) for t in texts), slot),) * 2
            advice = "Name your own codes with --positive-code, --negative-code and --missing."
            if values.is_numeric(cell):
                advice += (
                    f" If it is the number positive in a group, use --positive {name} with --tested"
                    f" or --negative. If it counts parasites, use --count {name}."
                )
            raise values.BadCell(
                "is not a result such as 0/1, yes/no or pos/neg. The column holds"
                f" {listed(sorted(texts), 6)}. {advice}"
            )

        return self.parse(slot, read)[0]

    def labels(self, role: str) -> np.ndarray | None:
        """Several columns are joined into one label, which is empty if any of them is."""
        if not (slots := self.slots(role)):
            return None
        parts = zip(
            *([self._label(cell) for cell in self.cells[slot]] for slot in slots), strict=True
        )
        return np.array([" ".join(own) if all(own) else "" for own in parts], object)[
            self.body.which
        ]

    def _label(self, cell: object) -> str:
        is_gap = cell is None or values.clean(cell) in ("", "na", "n/a", "nan", "<na>", "#n/a")
        if is_gap or (self.request.is_coded_missing(cell) and not values.is_numeric(cell)):
            return ""
        is_whole = isinstance(cell, float) and cell.is_integer()
        return str(int(cell)) if is_whole else " ".join(str(cell).split())  # type: ignore[call-overload]
