"""Turn the cells of the chosen columns into ages and counts, using what each whole column shows."""

import dataclasses
import math
from collections.abc import Callable

import numpy as np

from jaxecho.errors import InputError
from jaxecho.summary import listed
from jaxecho.surveys.reading import values, words
from jaxecho.surveys.reading.body import Body
from jaxecho.surveys.reading.columns import Columns, Header
from jaxecho.surveys.survey import Origin

_CODES = (88.0, 99.0, 888.0, 999.0, 9999.0, 99999.0, 999999.0)
_OLD_FOR_AN_ANIMAL = 30

Ends = tuple[float, float]


@dataclasses.dataclass(frozen=True)
class Conventions:
    """What the user said about how values are written."""

    age_unit: str | None = None
    completed_years: bool = False
    oldest: float | None = None
    decimal: str | None = None


class Interpreter:
    def __init__(
        self, header: Header, columns: Columns, body: Body, origin: Origin, given: Conventions
    ) -> None:
        self.header, self.body, self.origin, self.given = header, body, origin, given
        self.roles = columns.roles()
        self.cells = [[row[i] for row in body.distinct] for i in range(len(self.roles))]
        self.notes: list[str] = []
        self.unit = self._age_unit() if self.slots("age") else "years"
        self.decimal = given.decimal or self._decimal_mark()

    def slots(self, role: str) -> list[int]:
        return [slot for slot, (own, _) in enumerate(self.roles) if own == role]

    def name(self, slot: int) -> str:
        position = self.roles[slot][1]
        return (
            f"'{self.header.names[position]}'"
            if self.header.names[position]
            else f"column {position + 1}"
        )

    def _age_unit(self) -> str:
        heading = self.header.names[self.roles[0][1]]
        # A single letter is a unit only beside the word for age, as in age_m.
        named = [unit for unit, names in words.UNITS.items() if names.appear_in(heading)]
        if len(named) > 1:
            long = " ".join(w for w in words.normalise(heading).split() if len(w) > 2)
            named = [unit for unit in named if words.UNITS[unit].appear_in(long)] or named
        if self.given.age_unit:
            if named and self.given.age_unit not in named:
                self.notes.append(f"--age-unit overrides the {named[0]} named in the header.")
            return self.given.age_unit
        if len(named) > 1:
            raise InputError(
                f"{self.origin.source}: '{heading}' names {listed(named)}. Choose with --age-unit."
            )
        return named[0] if named else self.body.unit or "years"

    def _decimal_mark(self) -> str | None:
        numeric = (
            cells
            for (role, _), cells in zip(self.roles, self.cells, strict=True)
            if role not in ("group", "cluster")
        )
        marks = set().union(*(values.decimal_marks(set(cells[:100_000])) for cells in numeric))
        return marks.pop() if len(marks) == 1 else None

    def _parse(self, slot: int, read: Callable[[object], Ends]) -> np.ndarray:
        """The two ends of each row's value."""
        known: dict[object, Ends] = {}
        for position, cell in enumerate(self.cells[slot]):
            if cell not in known:
                try:
                    known[cell] = read(cell)
                except values.BadCell as reason:
                    shown = " ".join(str(cell).split())[:40]
                    line = self.body.first_line(position)
                    raise self.origin.error(
                        line, f"'{shown}' in {self.name(slot)} {reason}"
                    ) from None
        return (
            np.array([known[cell] for cell in self.cells[slot]]).reshape(-1, 2)[self.body.which].T
        )

    def ages(self) -> np.ndarray:
        given, per_year = self.given, words.YEARS_IN[self.unit]
        own_units: set[str | None] = set()

        def read(cell: object) -> Ends:
            # Thousands of years or months are impossible, so only days leave 1,500 in doubt.
            text = str(cell)
            mark = self.decimal if self.unit == "days" or given.decimal else ".,"["," in text]
            if mark == "." and not given.completed_years and text.replace(".", "", 1).isdecimal():
                own_units.add(None)
                return float(text) / per_year, float(text) / per_year
            if (found := values.span(cell, mark)) is None:
                return math.nan, math.nan
            own_units.update(found.units)
            return values.age_range(found, self.unit, given.completed_years, given.oldest)

        ages = self._parse(0, read)
        self._refuse_code(ages[0] * per_year)
        if own_units - {None}:
            rest = f", and bare numbers are {self.unit}" if None in own_units else ""
            self.notes.append(f"Ages that name their own unit are read in it{rest}.")
        elif not given.age_unit and self.unit == "years" and (ages[1] > _OLD_FOR_AN_ANIMAL).any():
            self.notes.append("Some hosts are over 30. If ages are not in years, use --age-unit.")
        return ages

    def _refuse_code(self, written: np.ndarray) -> None:
        """An age such as 99, far above every other, stands for 'unknown'."""
        largest = np.nanmax(written, initial=0)
        rest = written[written < largest]
        if round(largest, 6) in _CODES and rest.size and largest > 3 * rest.max():
            raise self.origin.error(
                self.body.line[np.argmax(written == largest)],
                f"an age of {largest:g} looks like a code for a missing value. Leave the cell "
                "empty.",
            )

    def counts(self, slot: int) -> np.ndarray:
        texts = {values.clean(cell) for cell in set(self.cells[slot]) if isinstance(cell, str)}
        mark = self.decimal
        if mark is None and self.header.grid.separator in (",", None):
            mark = (
                "."
                if self.header.grid.separator or not any("." in text for text in texts)
                else None
            )
        if mark is None and any(text.isdecimal() for text in texts):
            # Beside plain whole numbers, a count of 1.500 can only have a thousands mark.
            used = {
                m for m in ".," if any(m in text and text not in words.MISSING for text in texts)
            }
            if len(used) == 1:
                mark = "," if "." in used else "."
                self.notes.append(f"In {self.name(slot)}, '{used.pop()}' separates thousands.")

        def read(cell: object) -> Ends:
            found = values.span(cell, mark)
            return (math.nan, math.nan) if found is None else values.count_range(found)

        counts = self._parse(slot, read)
        if (wrong := (counts[0] < 0) | (counts[0] > np.floor(counts[0]))).any() and len(
            self.slots("count")
        ) > 1:
            # A sum could hide it.
            line, value = self.body.line[wrong.argmax()], counts[0, wrong.argmax()]
            raise self.origin.error(
                line, f"{value:g} in {self.name(slot)} is not a possible count."
            )
        if (largest := np.nanmax(counts[0], initial=0)) in _CODES[3:]:
            self.notes.append(f"The largest value, {largest:g}, is read as real and not as a code.")
        if np.isnan(counts[0]).any() and not (counts[0] == 0).any():
            self.notes.append(
                f"{self.name(slot)} has gaps and no zeros. If a gap means 0, fill it in."
            )
        return counts

    def whole_numbers(self, role: str) -> np.ndarray:
        slot = self.slots(role)[0]
        low, high = self.counts(slot)
        if (ranged := low < high).any():
            raise self.origin.error(
                self.body.line[ranged.argmax()], f"{self.name(slot)} cannot be a range."
            )
        return low

    def statuses(self, slot: int) -> np.ndarray:
        # Beside +, a dash is a negative result and not a gap.
        signs = any(values.clean(cell) == "+" for cell in set(self.cells[slot]))
        return self._parse(
            slot,
            lambda cell: (
                (0.0, 0.0) if signs and values.clean(cell) == "-" else (values.status(cell),) * 2
            ),
        )

    def labels(self, role: str) -> np.ndarray | None:
        for slot in self.slots(role):
            return np.array([_label(cell) for cell in self.cells[slot]], object)[self.body.which]
        return None


def _label(cell: object) -> str:
    if cell is None or values.clean(cell) in ("", "na", "n/a", "nan", "<na>", "#n/a"):
        return ""
    return (
        str(int(cell))
        if isinstance(cell, float) and cell.is_integer()
        else " ".join(str(cell).split())
    )
