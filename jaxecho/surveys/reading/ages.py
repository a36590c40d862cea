"""Ages in years, as the two ends of a band, from the columns that give them."""

import functools
import math
import re

import numpy as np

from jaxecho.errors import InputError
from jaxecho.messages import listed
from jaxecho.surveys.reading import dates, dentition, text, values, words
from jaxecho.surveys.reading.age_columns import units_named
from jaxecho.surveys.reading.interpret import Ends, Interpreter
from jaxecho.surveys.reading.request import TEETH_UNITS
from jaxecho.surveys.validation import OLDEST_POSSIBLE_AGE

_CODES = (77, 88, 97, 98, 99, 777, 888, 997, 998, 999, 7777, 8888, 9997, 9998, 9999, 99999, 999999)
_OLD_FOR_AN_ANIMAL = 30
_NONE = (math.nan, math.nan)


class AgeReader:
    """`open_bands` is the length of a band such as 5+, in years, where no oldest age is given."""

    def __init__(self, reader: Interpreter, open_bands: float | None = None) -> None:
        self.reader, self.request, self.notes = reader, reader.request, reader.notes
        self.open_bands, self.slots = open_bands, reader.slots("age")
        self.completed, self.own_units = self.request.completed_years, set[str | None]()
        self.words = "No ages"

    def read(self) -> np.ndarray | None:
        reader = self.reader
        if reader.slots("born"):
            return self._between_dates()
        if not self.slots:
            return None
        if len(self.slots) > 1:
            return self._sum()
        slot, unit = self.slots[0], self._unit(self.slots[0])
        beside = reader.slots("age_upper") + reader.slots("age_unit")
        if unit not in TEETH_UNITS and not self.completed:
            self.completed = self._has_gaps(slot, beside)
        ages = reader.parse(slot, lambda cells: self._range(cells, unit), *beside)
        names = " to ".join(map(reader.name, reader.slots("age", "age_upper")))
        unit_text = f"the units of {reader.name(beside[-1])}" if reader.slots("age_unit") else unit
        self.words = f"Age from {names}, in {'completed ' if self.completed else ''}{unit_text}"
        if unit not in TEETH_UNITS and not reader.slots("age_unit"):
            self._check(ages, unit)
        return ages

    def _unit(self, slot: int) -> str:
        reader, position = self.reader, self.reader.roles[slot][1]
        heading, label = reader.header.names[position], reader.header.grid.labels.get(position, "")
        long_words = " ".join(word for word in label.split() if len(word) > 2)
        named = units_named(heading) or units_named(long_words)
        if self.request.age_unit and len(self.slots) == 1:
            if named and self.request.age_unit not in named:
                self.notes.append(f"--age-unit overrides the {named[0]} named in the header.")
            return self.request.age_unit
        if len(named) > 1 and not reader.slots("age_unit"):
            raise InputError(
                f"{reader.origin.source}: '{heading}' names {listed(named)}. Choose with"
                " --age-unit."
            )
        has_bare_numbers = any(re.fullmatch(r"[\d.,]+", own) for own in reader.texts(slot))
        # In Spanish, 2D is two teeth and not two days.
        are_initials = all(
            re.fullmatch(r"[2468] ?d|dl|bll", own) for own in reader.texts(slot) or "?"
        )
        is_of_teeth = words.TEETH.appear_in(f"{heading} {label}") and has_bare_numbers
        if not named and (is_of_teeth or are_initials):
            if self.request.dentition:
                return "teeth"
            raise InputError(
                f"{reader.origin.source}: '{heading}' may hold numbers of teeth, which are not"
                " years. For a sheep's permanent incisors use --age-unit teeth, or --age-unit"
                " pairs, with --oldest for the oldest age; --dentition changes the ages of the"
                " classes. If they are years, use --age-unit years."
            )
        if (
            not named
            and has_bare_numbers
            and (unknown := re.search(r"[(（]([^)）]*[^\0-\x7f][^)）]*)", heading))
        ):
            doubt = f"'{unknown[1]}' in '{heading}' is not a known unit of age."
            if text.GUESSED in reader.header.grid.note:
                raise InputError(
                    f"{reader.origin.source}: {doubt} Give it with --age-unit, or try --encoding."
                )
            self.notes.append(f"{doubt} If ages are not in years, use --age-unit.")
        return named[0] if named else reader.body.unit or "years"

    def _span(self, cells: object, unit: str = "years") -> values.Span | None:
        """`cells` is the age, or a tuple of it and then any upper end and any unit."""
        reader, (cell, *rest) = self.reader, cells if isinstance(cells, tuple) else (cells,)
        # Thousands of years or months are impossible, so only days leave 1,500 in doubt.
        mark = reader.decimal if unit == "days" or self.request.decimal else ".,"["," in str(cell)]
        if (span := values.span(cell, mark)) is None:
            return None
        if reader.slots("age_upper"):
            is_open = self.request.is_missing(rest[0]) or values.clean(rest[0]) in ("inf", "+", "∞")
            upper = None if is_open else values.span(rest[0], ".,"["," in str(rest[0])])
            if upper is None or upper.relation.startswith(">"):
                span = values.Span(span.low, span.low, ">=", span.units)
            else:
                span = values.Span(span.low, upper.high, "-", (span.units[0], upper.units[1]))
        if reader.slots("age_unit") and not any(span.units):
            if self.request.is_missing(rest[-1]):
                raise values.BadCell(f"has no unit in {reader.name(reader.slots('age_unit')[0])}.")
            own = values.unit_named(values.clean(rest[-1]))
            span = values.Span(span.low, span.high, span.relation, (own, own), span.brackets)
        return span

    def _range(self, cells: object, unit: str) -> Ends:
        written, completed = str(cells), self.completed
        is_bare = written.replace(".", "", 1).isdecimal() and (unit != "days" or "." not in written)
        if is_bare and unit in words.YEARS_IN and not (completed or self.request.dentition):
            self.own_units.add(None)
            return (float(written) / words.YEARS_IN[unit],) * 2
        first, teeth = (
            cells[0] if isinstance(cells, tuple) else cells,
            unit if unit in TEETH_UNITS else None,
        )
        if (band := dentition.band_of(first, teeth, self.request.dentition)) is not None:
            self.notes.append("Named classes are read as bands of age; --dentition changes them.")
            span, unit, completed = values.span(band, "."), "years", False
        elif (words.YOUNG | words.SHEEP).is_all_of(str(first)):
            raise values.BadCell(
                f'is a class. Give its ages in years, as in --dentition "{first}=0-1".'
            )
        elif not words.NOTHING.is_all_of(written):
            span = self._span(cells, unit)
            self.own_units.update(span.units if span else ())
        else:
            span = None
        if span is None:
            return _NONE
        unit, oldest = unit if unit in words.YEARS_IN else "years", self.request.oldest
        if oldest is None and self.open_bands:
            start, end = values.age_range(span, unit, completed, OLDEST_POSSIBLE_AGE)
            if end == OLDEST_POSSIBLE_AGE:
                oldest = start + self.open_bands
                self.notes.append(
                    f"'{first}' is read as up to {oldest:.3g} years; oldest changes that."
                )
        return values.age_range(span, unit, completed, oldest)

    def _has_gaps(self, slot: int, beside: list[int]) -> bool:
        """Bands such as 0-1 and 2-3 leave out no age, so they must be in completed units."""
        reader, spans = self.reader, set()
        if not (
            reader.slots("age_upper")
            or any(re.search(r"\d ?(-|~|to|a) ?\d", t) for t in reader.texts(slot))
        ):
            return False
        for cells in set(zip(*(reader.cells[own] for own in (slot, *beside)), strict=True)):
            try:
                spans.add(None if self.request.is_missing(cells[0]) else self._span(cells))
            except values.BadCell:
                return False
        known = [span for span in spans if span is not None]
        bands = [span for span in known if span.relation == "-" and span.low < span.high]
        starts = {span.low + (span.relation == ">") for span in known if span.relation[0] != "<"}
        gaps = sum(band.high + 1 in starts for band in bands)
        are_whole = all(span.low % 1 == span.high % 1 == 0 for span in known)
        if not (gaps and are_whole) or any(band.high in starts for band in bands):
            return False
        if len(bands) < 2 or len({span.units[0] for span in known} - {None}) > 1:
            self.notes.append(
                "A band ends a whole unit before the next begins. If ages are in completed units,"
                " use --completed-years."
            )
            return False
        self.notes.append("The bands have gaps, so ages are read as completed: 0-1 runs up to 2.")
        return True

    def _check(self, ages: np.ndarray, unit: str) -> None:
        reader, (slot,) = self.reader, self.slots
        written = np.round(ages[0] * words.YEARS_IN[unit], 6)
        is_code = np.isin(written, _CODES) & ~(ages[0] <= (self.request.oldest or 0))
        if is_code.any() and (rest := written[~is_code & ~np.isnan(written)]).size:
            codes = np.unique(written[is_code])
            is_apart = (codes > 3 * rest.max()) | (
                (codes > max(rest.max() + 15, 96)) & (is_code.sum() > 1)
            )
            flags = " ".join(f"--missing {code:g}" for code in codes[is_apart])
            reader.refuse(
                np.isin(written, codes[is_apart]),
                f"an age of {listed([f'{code:g}' for code in codes[is_apart]])} looks like a code"
                f" for a missing value. Say so with {flags}. If it is real, give the oldest age"
                " with --oldest.",
            )
        if self.own_units - {None}:
            rest = f", and bare numbers are {unit}" if None in self.own_units else ""
            self.notes.append(f"Ages that name their own unit are read in it{rest}.")
        elif not self.request.age_unit and unit == "years":
            texts, is_named = reader.texts(slot), bool(units_named(reader.name(slot)))
            if (ages[1] > _OLD_FOR_AN_ANIMAL).any():
                self.notes.append(
                    "Some hosts are over 30. If ages are not in years, use --age-unit."
                )
            elif len(texts) > 2 and texts <= dentition.AGES.keys() and not is_named:
                self.notes.append(
                    "Every age is 0, 2, 4, 6 or 8. If those are teeth, use --age-unit teeth."
                )

    def _sum(self) -> np.ndarray:
        units, parts = [self._unit(slot) for slot in self.slots], []
        if len(set(units)) < len(units):
            raise InputError(
                f"{self.reader.origin.source}: to add columns up to an age, each must name its own "
                "unit, as in age_years and age_months."
            )
        for slot, unit in zip(self.slots, units, strict=True):
            written = self.reader.numbers(slot)
            self.reader.refuse(
                written < 0,
                f"{self.reader.name(slot)} is negative. If that is a code, name it with --missing.",
            )
            parts.append(written / words.YEARS_IN[unit])
            if unit == "years":
                is_code = np.isin(written, _CODES) & (written > 3 * np.nanmedian([1, *written]))
                self.reader.refuse(
                    is_code & (self.request.oldest is None),
                    "the years look like a code. Name it with --missing, or give the oldest age"
                    " with --oldest.",
                )
        is_coded = np.any(
            [self.reader.parse(slot, lambda _: (0.0, 0.0))[0] != 0 for slot in self.slots], axis=0
        )
        total = np.where(np.isnan(parts).all(axis=0) | is_coded, np.nan, np.nansum(parts, axis=0))
        self.words = f"Age from {' + '.join(map(self.reader.name, self.slots))}"
        width = self.completed / max(words.YEARS_IN[unit] for unit in units)
        return np.stack([total, total + width])

    def _between_dates(self) -> np.ndarray:
        reader = self.reader
        slots = reader.slots("born") + reader.slots("sampled")
        order = self.request.date_order or dates.order_shown_by(
            {c for s in slots for c in reader.cells[s]}
        )
        read = functools.partial(dates.day_number, order=order)
        born, sampled = (reader.parse(slot, lambda cell: (read(cell),) * 2) for slot in slots)
        reader.refuse(
            sampled[0] < born[0], f"{reader.name(slots[1])} is before {reader.name(slots[0])}."
        )
        self.words = f"Age from {reader.name(slots[0])} to {reader.name(slots[1])}"
        return (sampled - born) / words.YEARS_IN["days"]
