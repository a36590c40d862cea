"""The date of each record, from a column of years or dates and any column of months."""

import math

import numpy as np

from jaxecho.messages import Message, code_of
from jaxecho.surveys.reading import periods, values, words
from jaxecho.surveys.reading.interpret import Endpoints, TableReader
from jaxecho.surveys.reading.request import lines_argument

_DOUBTFUL_GAP = 30
_UNLIKELY_GAP = 60
_PARTS_OF_A_YEAR = words.MONTH | words.WEEK | words.QUARTER | words.HALF_YEAR


def read_years(reader: TableReader) -> np.ndarray:
    """Each row's date in years; NaN where it is a code that the user named as missing."""
    if not (slots := reader.slots("year")):
        reader.notes.append(Message("read_records.no_year_column"))
        return np.zeros(reader.line.size)
    period_reader = periods.PeriodReader(reader.cells[slots[0]], reader.request.date_order)

    def read(cell: object) -> Endpoints:
        if values.is_missing(cell):
            raise values.BadCell(Message("cell_values.no_year"))
        period = period_reader.read(cell)
        code = "read_records.dated_at_middle"
        if period.date > period.start and code not in map(code_of, reader.notes):
            reader.notes.append(Message(code, period=values.clean(cell)))
        return period.date, period.end - period.start

    years, lengths = reader.parse(slots[0], read)
    for slot in reader.slots("month"):
        years = _within_the_year(reader, slot, years, lengths)
    _check_far_years(reader, years, slots[0])
    return years


def _within_the_year(
    reader: TableReader, slot: int, years: np.ndarray, lengths: np.ndarray
) -> np.ndarray:
    """Refine the years by the column of months, quarters or dates in this slot."""
    name = reader.name(slot)
    heading = reader.header.names[reader.positions[slot]]
    unit = heading if _PARTS_OF_A_YEAR.appear_in(heading) else "month"
    period_reader = periods.PeriodReader(reader.cells[slot], reader.request.date_order or "ym")

    def read(cell: object) -> Endpoints:
        if values.is_missing(cell) or words.ALL_OR_TOTAL.appear_in(str(cell)):
            return math.nan, math.nan
        if part := periods.part_named(values.plain(cell), unit):
            return sum(part) / 2, math.nan
        if (period := period_reader.read_or_none(cell)) and period.start >= periods.CALENDAR[0]:
            return math.nan, period.date
        raise values.BadCell(Message("cell_values.not_a_month"))

    share, date = reader.parse(slot, read)
    is_split = ~np.isnan(share) & (lengths == 2)
    if is_split.any() and (first := _first_month(reader, slot, years, share, is_split)):
        reader.notes.append(Message("read_records.fiscal_year", column=name))
        years = np.where(is_split, np.floor(years) + (share < first), years)
        lengths = np.where(is_split, 1, lengths)
    is_ambiguous = ~np.isnan(share) & (lengths > 1)
    reader.refuse(is_ambiguous, Message("read_records.month_of_which_year", column=name))
    reader.notes.append(Message("read_records.dated_within_the_year", column=name))
    is_refined = ~np.isnan(share) & (lengths == 1)
    return np.where(np.isnan(date), np.where(is_refined, years + share, years), date)


def _first_month(
    reader: TableReader, slot: int, years: np.ndarray, share: np.ndarray, is_split: np.ndarray
) -> float | None:
    """Where a fiscal year starts, if its months are named and run in order through December."""
    if not all(map(words.MONTH_NAMES.match_whole, reader.texts(slot))):
        return None  # month 1 or quarter 1 may be the fiscal year's first
    first_year: list[float] = []
    second_year: list[float] = []
    for year in np.unique(years[is_split]):
        months = np.array(list(dict.fromkeys(share[is_split & (years == year)])))
        new_years = np.flatnonzero(np.diff(months) < 0)
        if new_years.size > 1:
            return None
        for new_year in new_years:
            first_year += months[: new_year + 1].tolist()
            second_year += months[new_year + 1 :].tolist()
    placed = {*first_year, *second_year}
    is_settled = len(placed) > 2 and {*share[is_split]} <= placed
    return min(first_year) if is_settled and min(first_year) > max(second_year) else None


def _check_far_years(reader: TableReader, years: np.ndarray, slot: int) -> None:
    is_judged = ~np.isnan(years) & ~np.isin(reader.line, list(reader.request.keep_lines))
    distinct = np.unique(years[~np.isnan(years)])
    for gap in (_UNLIKELY_GAP, _DOUBTFUL_GAP):
        era_of_year = np.cumsum(np.diff(distinct, prepend=distinct[:1]) > gap)
        if not era_of_year.any():
            continue
        era = era_of_year[np.searchsorted(distinct, np.nan_to_num(years, nan=distinct[0]))]
        in_calendar = (years > periods.CALENDAR[0]) & (years < periods.CALENDAR[1])
        main_era = np.bincount(era, ~np.isnan(years) + years.size * in_calendar).argmax()
        if not (is_far := is_judged & (era != main_era)).any():
            continue
        lines = reader.line[is_far].tolist()
        cell = {"year": years[is_far][0], "column": reader.name(slot)}
        if gap == _UNLIKELY_GAP:
            fault = Message("read_records.unlikely_year", lines=lines_argument(lines), **cell)
            reader.refuse(is_far, fault)
        rows = reader.origin.rows(lines)
        reader.notes.append(Message("read_records.doubtful_year", rows=rows, **cell))
