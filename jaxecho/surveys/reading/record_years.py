"""The date of each record, from a column of years or dates and any column of months."""

import math

import numpy as np

from jaxecho.surveys.reading import periods, values, words
from jaxecho.surveys.reading.interpret import Ends, Interpreter
from jaxecho.surveys.reading.request import lines_argument

_DOUBTFUL_GAP, _UNLIKELY_GAP = 30, 60


def read_years(reader: Interpreter) -> np.ndarray:
    """NaN where a year is a code that the user named as missing."""
    if not (slots := reader.slots("year")):
        reader.notes.append("No column gives the year, so every record is of year 0.")
        return np.zeros(reader.line.size)
    column = periods.PeriodReader(reader.cells[slots[0]], reader.request.date_order)

    def read(cell: object) -> Ends:
        if values.is_missing(cell):
            raise values.BadCell("is empty. Give every row its year.")
        period = column.read(cell)
        if period.date > period.start and not any("its middle" in note for note in reader.notes):
            reader.notes.append(f"A period such as {values.clean(cell)} is dated at its middle.")
        return period.date, period.end - period.start

    years, lengths = reader.parse(slots[0], read)
    for slot in reader.slots("month"):
        years = _within_the_year(reader, slot, years, lengths)
    _check_far_years(reader, years, slots[0])
    return years


def _within_the_year(
    reader: Interpreter, slot: int, years: np.ndarray, lengths: np.ndarray
) -> np.ndarray:
    name, column = (
        reader.name(slot),
        periods.PeriodReader(reader.cells[slot], reader.request.date_order or "ym"),
    )

    def read(cell: object) -> Ends:
        if values.is_missing(cell) or (words.TOTAL | words.ALL).appear_in(str(cell)):
            return math.nan, math.nan
        if part := periods.part_named(values.plain(cell), name if _names_a_part(name) else "month"):
            return sum(part) / 2, math.nan
        if (period := column.read_or_none(cell)) and period.start >= periods.CALENDAR[0]:
            return math.nan, period.date
        raise values.BadCell("is not a month or a quarter. To leave it out, use --month none.")

    share, date = reader.parse(slot, read)
    is_split = ~np.isnan(share) & (lengths == 2)
    if is_split.any() and (first := _first_month(reader, slot, years, share, is_split)):
        reader.notes.append(
            f"The order of {name} shows where a period passes into its second year."
        )
        years = np.where(is_split, np.floor(years) + (share < first), years)
        lengths = np.where(is_split, 1, lengths)
    reader.refuse(
        ~np.isnan(share) & (lengths > 1),
        f"its period covers two years or more, and {name} could be in either. Write the calendar "
        "year, or use --month none.",
    )
    reader.notes.append(f"A record is dated at the middle of its part of the year, from {name}.")
    is_refined = ~np.isnan(share) & (lengths == 1)
    return np.where(np.isnan(date), np.where(is_refined, years + share, years), date)


def _first_month(
    reader: Interpreter, slot: int, years: np.ndarray, share: np.ndarray, is_split: np.ndarray
) -> float | None:
    """Of a fiscal year, if its months are named and run in order through December."""
    if not all(map(words.MONTH_NAMES.is_all_of, reader.texts(slot))):
        return None  # month 1 or quarter 1 may be the fiscal year's own first
    before, after = [], []
    for year in np.unique(years[is_split]):
        months = np.array(list(dict.fromkeys(share[is_split & (years == year)])))
        turns = np.flatnonzero(np.diff(months) < 0)
        if turns.size > 1:
            return None
        for turn in turns:
            before += months[: turn + 1].tolist()
            after += months[turn + 1 :].tolist()
    is_settled = before and min(before) > max(after) and {*share[is_split]} <= {*before, *after}
    return min(before) if is_settled and len({*before, *after}) > 2 else None


def _names_a_part(name: str) -> bool:
    return (words.MONTH | words.WEEK | words.QUARTER | words.HALF_YEAR).appear_in(name)


def _check_far_years(reader: Interpreter, years: np.ndarray, slot: int) -> None:
    is_judged = ~np.isnan(years) & ~np.isin(reader.line, list(reader.request.keep_lines))
    distinct = np.unique(years[~np.isnan(years)])
    for gap in (_UNLIKELY_GAP, _DOUBTFUL_GAP):
        era_of_year = np.cumsum(np.diff(distinct, prepend=distinct[:1]) > gap)
        if not era_of_year.any():
            continue
        era = era_of_year[np.searchsorted(distinct, np.nan_to_num(years, nan=distinct[0]))]
        in_calendar = (years > periods.CALENDAR[0]) & (years < periods.CALENDAR[1])
        usual = np.bincount(era, ~np.isnan(years) + years.size * in_calendar).argmax()
        if not (is_far := is_judged & (era != usual)).any():
            continue
        lines = reader.line[is_far].tolist()
        fault = f"{years[is_far][0]:g} in {reader.name(slot)} is far from the other years"
        if gap == _UNLIKELY_GAP:
            given = lines_argument(lines)
            reader.refuse(
                is_far,
                f"the year {fault}. Correct it; if it is unknown, use --skip-lines {given}; if it "
                f"is right, use --keep-lines {given}.",
            )
        reader.notes.append(f"The year {fault}. Check {reader.origin.rows(lines)}.")
