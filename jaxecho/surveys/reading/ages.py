"""Ages in years, as the two ends of a band, from the columns that give them."""

import dataclasses
import math
import re

import numpy as np

from jaxecho.messages import Message, field_of, listed, sentences
from jaxecho.surveys.codes import MISSING_CODES
from jaxecho.surveys.reading import dates, dentition, values, words
from jaxecho.surveys.reading.age_columns import units_named
from jaxecho.surveys.reading.interpret import Endpoints, TableReader
from jaxecho.surveys.reading.request import TEETH_UNITS
from jaxecho.surveys.validation import OLDEST_POSSIBLE_AGE

_AGE_CODES = [code for code in MISSING_CODES if code >= 77 and code % 1 == 0]
_OLD_FOR_AN_ANIMAL = 30
_STAGES = words.YOUNG | words.ADULT_SHEEP | words.Words("adult* взросл* 成年")


def _unit_name(unit: str) -> Message:
    return Message(f"ages.unit_{unit}")


class AgeReader:
    """`open_bands` is the length of a band such as 5+, in years, where no oldest age is given."""

    def __init__(self, reader: TableReader, open_bands: float | None = None) -> None:
        self.reader = reader
        self.request = reader.request
        self.notes = reader.notes
        self.open_bands = open_bands
        self.slots = reader.slots("age")
        self.completed = self.request.completed_years
        self.cell_units: set[str | None] = set()
        self.description = Message("ages.none")

    def read(self) -> np.ndarray | None:
        reader = self.reader
        if reader.slots("born"):
            return self._between_dates()
        if not self.slots:
            return None
        if len(self.slots) > 1:
            return self._sum()
        slot = self.slots[0]
        unit = self._unit(slot)
        beside = reader.slots("age_upper") + reader.slots("age_unit")
        if unit not in TEETH_UNITS and not self.completed:
            self.completed = self._has_gaps(slot, beside)
        ages = reader.parse(slot, lambda cells: self._range(cells, unit), *beside)
        columns = list(map(reader.name, reader.slots("age", "age_upper")))
        unit_name = _unit_name(unit)
        if reader.slots("age_unit"):
            unit_name = Message("ages.units_of_column", column=reader.name(beside[-1]))
        code = "ages.from_columns_completed" if self.completed else "ages.from_columns"
        self.description = Message(code, columns=columns, unit=unit_name)
        if unit not in TEETH_UNITS and not reader.slots("age_unit"):
            self._check(ages, unit)
        return ages

    def _unit(self, slot: int) -> str:
        """The unit of this column's bare numbers, from the options, its heading or its cells."""
        reader = self.reader
        position = reader.positions[slot]
        heading = reader.header.names[position]
        label = reader.header.grid.labels.get(position, "")
        long_words = " ".join(word for word in label.split() if len(word) > 2)
        heading_units = units_named(heading) or units_named(long_words)
        unit_names = list(map(_unit_name, heading_units))
        if self.request.age_unit and len(self.slots) == 1:
            if heading_units and self.request.age_unit not in heading_units:
                self.notes.append(Message("ages.unit_overridden", unit=unit_names[0]))
            return self.request.age_unit
        if len(heading_units) > 1 and not reader.slots("age_unit"):
            fault = Message("ages.several_units", heading=heading, units=listed(unit_names))
            raise reader.error(fault)
        if heading_units:
            return heading_units[0]
        texts = reader.texts(slot)
        has_bare_numbers = any(re.fullmatch(r"[\d.,]+", cell) for cell in texts)
        # In Spanish, 2D is two teeth and not two days.
        are_initials = all(re.fullmatch(r"[2468] ?d|dl|bll", cell) for cell in texts or "?")
        is_of_teeth = words.TEETH.appear_in(f"{heading} {label}") and has_bare_numbers
        if is_of_teeth or are_initials:
            if self.request.dentition:
                return "teeth"
            raise reader.error(Message("ages.may_be_teeth", heading=heading))
        if has_bare_numbers and (unknown := re.search(r"[(（]([^)）]*[^\0-\x7f][^)）]*)", heading)):
            doubt = Message("ages.unknown_unit", unit=unknown[1], heading=heading)
            if field_of(reader.header.grid.note, "guessed_encoding"):
                raise reader.error(sentences(doubt, Message("ages.give_unit_or_encoding")))
            self.notes.append(sentences(doubt, Message("ages.give_unit")))
        return reader.body.unit or "years"

    def _span(self, cells: object, unit: str = "years") -> values.CellRange | None:
        """One row's age as written. `cells` is its cell, or that with any upper end and unit."""
        reader = self.reader
        cell, *rest = cells if isinstance(cells, tuple) else (cells,)
        # Thousands of years or months are impossible, so only days leave 1,500 in doubt.
        mark = reader.decimal if unit == "days" or self.request.decimal else ".,"["," in str(cell)]
        if (span := values.cell_range(cell, mark)) is None:
            return None
        if reader.slots("age_upper"):
            is_open = self.request.is_missing(rest[0]) or values.clean(rest[0]) in ("inf", "+", "∞")
            upper = None if is_open else values.cell_range(rest[0], ".,"["," in str(rest[0])])
            if upper is None or upper.relation.startswith(">"):
                span = values.CellRange(span.low, span.low, ">=", span.units)
            else:
                span = values.CellRange(span.low, upper.high, "-", (span.units[0], upper.units[1]))
        if reader.slots("age_unit") and not any(span.units):
            if self.request.is_missing(rest[-1]):
                column = reader.name(reader.slots("age_unit")[0])
                raise values.BadCell(Message("cell_values.no_unit", column=column))
            row_unit = values.unit_named(values.clean(rest[-1]))
            span = dataclasses.replace(span, units=(row_unit, row_unit))
        return span

    def _range(self, cells: object, unit: str) -> Endpoints:
        """The ends in years of one row's age. `cells` is as for `_span`."""
        written = str(cells)
        completed = self.completed
        is_bare = written.replace(".", "", 1).isdecimal() and (unit != "days" or "." not in written)
        if is_bare and unit in words.UNITS_PER_YEAR and not (completed or self.request.dentition):
            self.cell_units.add(None)
            return (float(written) / words.UNITS_PER_YEAR[unit],) * 2
        first = cells[0] if isinstance(cells, tuple) else cells
        teeth = unit if unit in TEETH_UNITS else None
        if (band := dentition.band_of(first, teeth, self.request.dentition)) is not None:
            self.notes.append(Message("ages.named_classes"))
            span = values.cell_range(band, ".")
            unit = "years"
            completed = False
        elif (words.YOUNG | words.SHEEP).match_whole(str(first)):
            raise values.BadCell(Message("cell_values.class_without_ages", name=str(first)))
        else:
            span = None if words.NOTHING.match_whole(written) else self._span(cells, unit)
            self.cell_units.update(span.units if span else ())
        if span is None:
            return math.nan, math.nan
        unit = unit if unit in words.UNITS_PER_YEAR else "years"
        oldest = self.request.oldest
        if oldest is None and self.open_bands:
            start, end = values.age_range(span, unit, completed, OLDEST_POSSIBLE_AGE)
            if end == OLDEST_POSSIBLE_AGE:
                oldest = start + self.open_bands
                self.notes.append(Message("ages.open_band", band=str(first), oldest=oldest))
        return values.age_range(span, unit, completed, oldest)

    def _has_gaps(self, slot: int, beside: list[int]) -> bool:
        """Whether bands have gaps, as 0-1 and 2-3 do, which shows them to be in completed units."""
        reader = self.reader
        are_bands = (re.search(r"\d ?(-|~|to|a) ?\d", cell) for cell in reader.texts(slot))
        if not (reader.slots("age_upper") or any(are_bands)):
            return False
        rows = set(zip(*(reader.cells[column] for column in (slot, *beside)), strict=True))
        try:
            spans = {self._span(cells) for cells in rows if not self.request.is_missing(cells[0])}
        except values.BadCell:
            return False
        ages = list(filter(None, spans))
        bands = [span for span in ages if span.relation == "-" and span.low < span.high]
        starts = {span.low + (span.relation == ">") for span in ages if span.relation[0] != "<"}
        gaps = sum(band.high + 1 in starts for band in bands)
        are_whole = all(span.low % 1 == span.high % 1 == 0 for span in ages)
        if not (gaps and are_whole) or any(band.high in starts for band in bands):
            return False
        if len(bands) < 2 or len({span.units[0] for span in ages} - {None}) > 1:
            self.notes.append(Message("ages.one_gap"))
            return False
        self.notes.append(Message("ages.completed_from_gaps"))
        return True

    def _check(self, ages: np.ndarray, unit: str) -> None:
        """Refuse codes for missing values, and note any sign that the unit is wrong."""
        reader = self.reader
        (slot,) = self.slots
        written = np.round(ages[0] * words.UNITS_PER_YEAR[unit], 6)
        is_code = np.isin(written, _AGE_CODES) & ~(ages[0] <= (self.request.oldest or 0))
        if is_code.any() and (real_ages := written[~is_code & ~np.isnan(written)]).size:
            codes = np.unique(written[is_code])
            is_repeated_outlier = (codes > max(real_ages.max() + 15, 96)) & (is_code.sum() > 1)
            codes = codes[(codes > 3 * real_ages.max()) | is_repeated_outlier]
            numerals = [f"{code:g}" for code in codes]
            flags = " ".join(f"--missing {code}" for code in numerals)
            fault = Message("ages.missing_code", ages=listed(numerals), flags=flags)
            reader.refuse(np.isin(written, codes), fault)
        if self.cell_units - {None}:
            code = "ages.units_in_some_cells" if None in self.cell_units else "ages.units_in_cells"
            self.notes.append(Message(code, unit=_unit_name(unit)))
        elif not self.request.age_unit and unit == "years":
            texts = reader.texts(slot)
            is_named = bool(units_named(reader.header.names[reader.positions[slot]]))
            if (ages[1] > _OLD_FOR_AN_ANIMAL).any():
                self.notes.append(Message("ages.old_hosts"))
            elif len(texts) > 2 and texts <= dentition.AGES.keys() and not is_named:
                self.notes.append(Message("ages.even_ages"))

    def _sum(self) -> np.ndarray:
        """Ages that are split over columns, such as years and months."""
        reader = self.reader
        units = [self._unit(slot) for slot in self.slots]
        if len(set(units)) < len(units):
            raise reader.error(Message("ages.sum_needs_units"))
        terms = []
        for slot, unit in zip(self.slots, units, strict=True):
            written = reader.numbers(slot)
            reader.refuse(written < 0, Message("ages.negative_term", column=reader.name(slot)))
            terms.append(written / words.UNITS_PER_YEAR[unit])
            if unit == "years" and self.request.oldest is None:
                is_code = np.isin(written, _AGE_CODES) & (written > 3 * np.nanmedian([1, *written]))
                reader.refuse(is_code, Message("ages.years_like_a_code"))
        # `parse` gives NaN for a cell that the user named as missing.
        is_coded = np.isnan([reader.parse_one(slot, lambda _: 0) for slot in self.slots]).any(0)
        total = np.where(np.isnan(terms).all(axis=0) | is_coded, np.nan, np.nansum(terms, axis=0))
        self.description = Message("ages.from_sum", columns=list(map(reader.name, self.slots)))
        width = self.completed / max(words.UNITS_PER_YEAR[unit] for unit in units)
        return np.stack([total, total + width])

    def _between_dates(self) -> np.ndarray:
        reader = self.reader
        slots = reader.slots("born") + reader.slots("sampled")
        cells = {cell for slot in slots for cell in reader.cells[slot]}
        order = self.request.date_order or dates.order_shown_by(cells)
        born, sampled = (
            reader.parse(slot, lambda cell: (dates.day_number(cell, order),) * 2) for slot in slots
        )
        columns = {"born": reader.name(slots[0]), "sampled": reader.name(slots[1])}
        reader.refuse(sampled[0] < born[0], Message("ages.sampled_before_birth", **columns))
        self.description = Message("ages.from_dates", **columns)
        return (sampled - born) / words.UNITS_PER_YEAR["days"]


def with_ages_of_stages(
    reader: TableReader, ages: np.ndarray, hosts: np.ndarray, open_band: float
) -> np.ndarray:
    """Fill gaps in `ages` from names such as "lamb". An open band is `open_band` years long."""
    request = reader.request
    labels = reader.labels("stage")
    if labels is None and (stage := _stage_in_headings(reader)):
        labels = np.full(hosts.size, stage, object)
    if labels is None or request.rules_out("age"):
        return ages
    ages = ages.copy()
    ageless = []
    for label in dict.fromkeys(labels[np.isnan(ages[0])]):
        if (band := request.dentition.get(values.plain(label))) is None:
            if (hosts[labels == label] == "sheep").any() and _STAGES.appear_in(label):
                ageless.append(label)
            continue
        try:
            if (span := values.cell_range(band, ".")) is None:
                raise values.BadCell(Message("cell_values.not_an_age"))
            ends = values.age_range(span, "years", False, request.oldest or span.low + open_band)
        except values.BadCell as reason:
            raise reader.error(Message("ages.unreadable_band", band=band, reason=reason)) from None
        ages[:, (labels == label) & np.isnan(ages[0])] = np.array(ends)[:, None]
        reader.notes.append(Message("ages.stage_read_as", stage=label, low=ends[0], high=ends[1]))
    if young := list(filter(words.YOUNG.appear_in, ageless)):
        example = " ".join(
            f'--dentition "{label}={"0-1" if label in young else "2-7"}"' for label in ageless
        )
        fault = Message("ages.lambs_without_age", stage=young[0], example=example)
        reader.refuse(np.isin(labels, young) & np.isnan(ages[0]), fault)
    if ageless:
        stages = listed([*map(repr, ageless)])
        reader.notes.append(Message("ages.adults_without_age", stages=stages))
    return ages


def _stage_in_headings(reader: TableReader) -> str | None:
    """The stage in a heading such as "Lambs slaughtered", but not "Sheep and lambs"."""
    for position in reader.columns.of("tested", "positive", "fraction", "prevalence"):
        tokens = re.findall(r"羔羊|母羊|成年羊|[^\W\d_]+", reader.body.headings[position])
        if named := list(filter(words.SHEEP.match_whole, tokens)):
            return named[0] if len(named) == 1 and _STAGES.match_whole(named[0]) else None
    return None
