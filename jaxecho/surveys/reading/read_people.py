"""Read a table of cases in people, or of their screening, by the same means as records."""

import dataclasses
import math
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from jaxecho.errors import InputError
from jaxecho.messages import Message, code_of
from jaxecho.surveys.people_records import OLDEST, PeopleRecords, Reporting
from jaxecho.surveys.reading import periods, values, words
from jaxecho.surveys.reading.age_columns import choose_age
from jaxecho.surveys.reading.ages import AgeReader
from jaxecho.surveys.reading.checks import repeats
from jaxecho.surveys.reading.columns import Columns
from jaxecho.surveys.reading.group_columns import choose_groups, is_percentage
from jaxecho.surveys.reading.groups import positive_and_tested
from jaxecho.surveys.reading.interpret import Endpoints, TableReader, open_table
from jaxecho.surveys.reading.read_records import means_all
from jaxecho.surveys.reading.record_columns import host_named, parts_of_a_year
from jaxecho.surveys.reading.record_years import read_years
from jaxecho.surveys.reading.request import Codes, Column, Lines, Request
from jaxecho.surveys.validation import OLDEST_POSSIBLE_AGE

MOST_ROWS = 10_000

_CASES = words.Words("cases casos cas fälle casi случаев 病例 发病")
_SCREENED = words.EXAMINED | words.Words("scanned tamizad* cribad* ecografiad* 筛查 受检")
_NOTES_FOR_ANIMALS = ("ages.old_hosts", "ages.even_ages", "ages.one_gap")


def read_people_records(
    source: object,
    *,
    year: Column | None = None,
    age: Column | None = None,
    place: Column | None = None,
    cases: Column | None = None,
    population: Column | None = None,
    positive: Column | None = None,
    tested: Column | None = None,
    negative: Column | None = None,
    prevalence: Column | None = None,
    reported: Mapping[Any, Any] | None = None,
    age_upper: Column | None = None,
    age_unit: str | None = None,
    where: Mapping[str, object] | str | Sequence[str] | None = None,
    date_order: str | None = None,
    decimal: str | None = None,
    missing: Codes | None = None,
    negative_code: Codes | None = None,
    sheet: Column | None = None,
    encoding: str | None = None,
    prevalence_per: float | None = None,
    in_thousands: Column | Sequence[Column] | None = None,
    ignore: Column | Sequence[Column] | None = None,
    skip_lines: Lines | None = None,
    keep_lines: Lines | None = None,
) -> PeopleRecords:
    """`reported` has the share of cases reported, by period. The rest are as in `read_records`."""
    options = dict(locals(), oldest=OLDEST_POSSIBLE_AGE)
    says_cases = cases is not None or population is not None
    says_screening = any(name is not None for name in (positive, tested, negative, prevalence))
    if says_cases and says_screening:
        raise InputError(Message("read_people.both_kinds"))
    if says_cases:
        # In those roles they get the checks of any grouped table, such as that for totals.
        options |= {"positive": cases, "tested": population}
    is_screening = says_screening

    def choose(columns: Columns) -> None:
        nonlocal is_screening
        _choose_labels(columns)
        is_screening = says_screening or (not says_cases and _shows_screening(columns))
        _choose_counts(columns, is_screening)

    reader = open_table(source, sheet, encoding, Request.of(options), choose)
    repeats.check_repeated_rows(reader)
    repeats.check_splitting_columns(reader)
    repeats.check_running_totals(reader)
    records = _build(reader, is_screening)
    return dataclasses.replace(records, reporting=_reporting(records, reported or {}))


def _numbers_like(columns: Columns, vocabulary: words.Words) -> list[int]:
    named = filter(columns.is_numeric, columns.unused(columns.header.like(vocabulary)))
    return [position for position in named if not is_percentage(columns, position)]


def _choose_labels(columns: Columns) -> None:
    header = columns.header
    places = [i for i in header.like(words.PLACE) if not columns.is_numeric(i)]
    columns.take("place", header.named("place") or places)
    unless = words.AGE | words.BIRTH | words.POSITIVE | words.PERCENT | words.POPULATION | _CASES
    years = header.like(words.YEAR, unless) or header.like(words.PERIOD, unless)
    whole = [i for i in years if words.YEAR.match_whole(header.names[i])]
    if not columns.take("year", whole[:1] or years):
        raise InputError(Message("read_people.no_year", columns=header.quoted()))
    choose_age(columns)
    for i in columns.others():
        if any(map(host_named, set(columns.texts(i)))):
            raise InputError(Message("read_people.has_animals", column=header.title(i)))


def _shows_screening(columns: Columns) -> bool:
    has_screened = bool(_numbers_like(columns, _SCREENED))
    if not _numbers_like(columns, words.POPULATION):
        return has_screened or not _numbers_like(columns, _CASES)
    if has_screened:
        raise InputError(Message("read_people.both_kinds"))
    return False


def _choose_counts(columns: Columns, is_screening: bool) -> None:
    header = columns.header
    if is_screening and choose_groups(columns, is_expected=True):
        return
    if not is_screening and (parts := parts_of_a_year(columns)):
        raise InputError(Message("read_people.parts_of_years", column=header.title(parts[0])))
    has_size = columns.take(
        "tested", _numbers_like(columns, _SCREENED if is_screening else words.POPULATION)
    )
    if not (has_size and columns.take("positive", _numbers_like(columns, words.POSITIVE | _CASES))):
        raise InputError(Message("read_people.no_counts", columns=header.quoted()))


def _period(period_reader: periods.PeriodReader, cell: object) -> Endpoints:
    """When cases were counted."""
    start, end, _ = period_reader.read(cell)
    if start == end:
        raise values.BadCell(Message("read_people.not_a_period"))
    is_fiscal = end - start == 2 and ("/" in str(cell) or "fy" in str(cell).lower())
    return (start + 0.5, end - 0.5) if is_fiscal else (start, end)


def _ages(reader: TableReader) -> tuple[np.ndarray, str]:
    """People give their ages in completed years, unless one band starts where another ends."""
    for slot in reader.slots("age"):
        reader.cells[slot] = ["" if means_all(str(cell)) else cell for cell in reader.cells[slot]]
    ages = AgeReader(reader)
    if (ends := ages.read()) is None:
        return np.full((2, reader.line.size), np.nan), ages.description
    description = ages.description
    if not (ages.completed or (ends % 1 > 0).any()):
        ages.completed = True
        completed: Any = ages.read()
        low, high = completed
        if not np.isin(high[high - 1 > low] - 1, low).any():
            ends, description = completed, ages.description
    reader.refuse((ends[0] < 0) | (ends[1] < ends[0]), Message("read_records.negative_age"))
    reader.refuse(ends[0] >= OLDEST_POSSIBLE_AGE, Message("read_people.impossible_age"))
    reader.notes[:] = [note for note in reader.notes if code_of(note) not in _NOTES_FOR_ANIMALS]
    is_open = ends == OLDEST_POSSIBLE_AGE
    return np.where(is_open, np.maximum(OLDEST, ends[0] + 1), ends), description


def _build(reader: TableReader, is_screening: bool) -> PeopleRecords:
    (age, age_upper), description = _ages(reader)
    count, size = positive_and_tested(reader)
    start = end = read_years(reader)
    if not is_screening:
        (slot,) = reader.slots("year")
        period_reader = periods.PeriodReader(reader.cells[slot], reader.request.date_order)
        start, end = reader.parse(slot, lambda cell: _period(period_reader, cell))
        reader.notes[:] = [n for n in reader.notes if code_of(n) != "read_records.dated_at_middle"]
        if (end - start > 1).any():
            reader.notes.append(Message("read_people.long_periods"))
        reader.refuse((count > 0) & np.isnan(size), Message("read_people.no_population"))
        names = {"positive": "cases", "tested": "population"}
        reader.roles[:] = [(names.get(role, role), position) for role, position in reader.roles]
    labels = reader.labels("place")
    places = [""] * count.size if labels is None else ["" if means_all(p) else p for p in labels]
    is_usable = (size > 0) & ~np.isnan(count + start)
    if not is_usable.any():
        raise reader.error(Message("read_records.no_complete_record"))
    if is_usable.sum() > MOST_ROWS:
        raise reader.error(Message("read_records.too_many_records", most=MOST_ROWS))
    dropped = tuple(reader.line[~is_usable].tolist())
    origin = dataclasses.replace(reader.described(description), dropped=dropped)
    kind, table = np.full(count.size, is_screening), np.zeros(count.size, int)
    subject = kind, start, end, age, age_upper, np.array(places, object)
    columns: list[Any] = [c[is_usable] for c in (*subject, count, size, reader.line, table)]
    records = PeopleRecords(*columns, origins=(origin,))  # type: ignore[misc]
    if not (is_screening or reader.columns.others()):
        first_rows: dict[str, int] = {}
        for row, key in enumerate(records.keys("start", "end", "age", "age_upper", "place")):
            if (first := first_rows.setdefault(key, row)) != row:
                raise counted_twice(records, row, first)
    return records


def counted_twice(records: PeopleRecords, row: int, other: int) -> InputError:
    origin = records.origins[records.table[other]]
    where = {"other": origin.rows([records.line[other]]), "source": origin.source}
    return records.error(row, Message("read_people.counted_twice", **where))


def _reporting(records: PeopleRecords, reported: object) -> tuple[Reporting, ...]:
    if not isinstance(reported, Mapping):
        raise InputError(Message("read_people.bad_reporting"))
    period_reader = periods.PeriodReader(map(str, reported), "years")
    stated: list[Reporting] = []
    for label, share in reported.items():
        try:
            start, end = _period(period_reader, str(label))
        except values.BadCell:
            start = end = math.nan
        if not (np.minimum(records.end, end) > np.maximum(records.start, start)).any():
            raise InputError(Message("read_people.no_cases_in_period", period=str(label)))
        for other in (other for other in stated if other.start < end and start < other.end):
            both = {"period": str(label), "other": other.label}
            raise InputError(Message("read_people.periods_overlap", **both))
        stated.append(Reporting(str(label), start, end, share))
    return tuple(stated)
