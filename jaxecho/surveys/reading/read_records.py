"""Read the records of a programme, by the same means as a survey."""

import dataclasses
import datetime
import math
import re
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from jaxecho.errors import InputError
from jaxecho.surveys.reading import dates, values
from jaxecho.surveys.reading.ages import AgeReader
from jaxecho.surveys.reading.groups import hosts_in, positive_and_tested
from jaxecho.surveys.reading.interpret import Ends, Interpreter, open_table
from jaxecho.surveys.reading.read import Codes, Column
from jaxecho.surveys.reading.record_columns import (
    CYST_ROLES,
    choose_record_columns,
    host_named,
    only_host,
)
from jaxecho.surveys.reading.request import Request
from jaxecho.surveys.records import Records
from jaxecho.surveys.validation import OLDEST_POSSIBLE_AGE

MOST_RECORDS = 2000

_OPEN_BAND = 3.0
_EVERY_AGE = ("all", "all ages", "any", "mixed", "total", "todos", "todas", "tous", "все")


def read_records(
    source: Any,
    *,
    year: Column | None = None,
    host: Column | None = None,
    age: Column | None = None,
    positive: Column | None = None,
    tested: Column | None = None,
    negative: Column | None = None,
    prevalence: Column | None = None,
    test: Column | None = None,
    days_since_dosing: Column | None = None,
    cysts: Column | None = None,
    mean_cysts: Column | None = None,
    cysts_per_infected: Column | None = None,
    group: Column | None = None,
    place: Column | None = None,
    age_upper: Column | None = None,
    age_unit: str | None = None,
    completed_years: bool = False,
    oldest: float | None = None,
    dentition: Mapping[Any, str] | Sequence[str] | None = None,
    where: Mapping[str, Any] | str | Sequence[str] | None = None,
    date_order: str | None = None,
    decimal: str | None = None,
    missing: Codes | None = None,
    positive_code: Codes | None = None,
    negative_code: Codes | None = None,
    sheet: Column | None = None,
    encoding: str | None = None,
) -> Records:
    """Read a table of positives and tested, by year, host and age.

    A column is found by its usual names, unless it is given by name or by number (from 1).

    Args:
        source: As for `read_survey`; "example:hutubi" is a real programme.
        year: The column of years or dates. Without one, every record is of year 0.
        host: The column of hosts; or "dog" or "sheep" for a table that has only one.
        age: The column of ages or age bands.
        positive: A row's number positive, or one animal's result.
        tested: A row's number tested.
        negative: Its number negative, in place of `tested`.
        prevalence: Its share or percentage positive, in place of `positive`.
        test: The column that names each record's test.
        days_since_dosing: For dogs, the days since the last round, or a range of them.
        cysts: The cysts in all the animals of a row.
        mean_cysts: In its place, the mean for each animal tested.
        cysts_per_infected: In its place, the mean for each positive animal.
        group: A column that names a group of dogs or a herd, where it is not empty.
        place: The column of places; "none" ignores one that is called "place".
        age_upper: The upper ends of bands whose lower ends are in `age`.
        age_unit: "days", "weeks", "months", "years", "teeth" or "pairs", or the column that has it.
        completed_years: Whether an age of n means from n to n + 1.
        oldest: The end of an open band such as 5+, in years. By default it is three years on.
        dentition: The ages of classes, as in {"4": "2-3", "lamb": "0-1"}.
        where: The rows to keep, as in {"species": "dog"} or "sex!=male".
        date_order: "dmy" or "mdy".
        decimal: The decimal mark, "." or ",".
        missing: Codes for a missing value.
        positive_code: Codes for a positive result.
        negative_code: Codes for a negative result.
        sheet: Of a workbook.
        encoding: Of text, such as "cp1251".

    Returns:
        The records, in the table's order. Rows of single animals are gathered into records.

    Raises:
        InputError: For anything wrong or ambiguous. It names the line and the options to use.
    """
    columns = {
        "year": year,
        "host": host,
        "group": group,
        "place": place,
        "age": age,
        "age_upper": age_upper,
    }
    columns |= {"positive": positive, "tested": tested, "negative": negative, "test": test}
    columns |= {"prevalence": prevalence, "days_since_dosing": days_since_dosing, "cysts": cysts}
    request = Request.of(
        columns | {"mean_cysts": mean_cysts, "cysts_per_infected": cysts_per_infected},
        where=where,
        age_unit=age_unit,
        completed_years=completed_years,
        oldest=oldest,
        dentition=dentition,
        date_order=date_order,
        decimal=decimal,
        missing=missing,
        positive_code=positive_code,
        negative_code=negative_code,
    )
    return _build(open_table(source, sheet, encoding, request, choose_record_columns))


def _years(reader: Interpreter) -> np.ndarray:
    if not (slots := reader.slots("year")):
        reader.notes.append("No column gives the year, so every record is of year 0.")
        return np.zeros(reader.line.size)
    order = reader.request.date_order or dates.order_shown_by(set(reader.cells[slots[0]]))

    def read(cell: object) -> Ends:
        text = values.clean(cell)
        if values.is_missing(cell):
            raise values.BadCell("is empty. Give every row its year.")
        if number := re.fullmatch(r"(?:year )?(-?\d{1,4}(?:[.,]\d+)?)", text):
            return (float(number[1].replace(",", ".")),) * 2
        if season := re.fullmatch(r"(\d{4}) ?[-/] ?(\d{4}|\d\d)", text):
            first, last = int(season[1]), int(season[1][: -len(season[2])] + season[2])
            if 0 < last - first <= 10:
                reader.notes.append(f"A period such as {text} is dated at its middle.")
                return first, last
        try:
            date: Any = dates.date_of(cell, order)
        except values.BadCell as reason:
            is_doubt = "--date-order" in str(reason)
            raise reason if is_doubt else values.BadCell("is not a year or a date.") from None
        return (date.year + (date - datetime.date(date.year, 1, 1)).days / 365.25,) * 2

    return reader.parse(slots[0], read).mean(axis=0)


def _hosts(reader: Interpreter) -> np.ndarray:
    written = reader.labels("host")
    if written is None:
        written = np.full(reader.line.size, only_host(reader.request), object)
    reader.refuse(written == "", "the host is empty. Give every row its host.")
    if (groups := reader.labels("group")) is not None:
        written = np.where(np.isin(groups, ["", "-", *_EVERY_AGE]), written, groups)
    return np.array([host_named(text) or text.lower() for text in written], object)


def _days(reader: Interpreter) -> np.ndarray:
    def read(cell: object) -> Ends:
        if (span := values.span(cell, reader.decimal or ".")) is None:
            return math.nan, math.nan
        if span.relation.startswith(">") or not 0 <= span.low <= span.high:
            raise values.BadCell("must be a number of days, or a range such as 0-45.")
        low, high = values.age_range(span, "days", False, None)
        return low * 365.25, high * 365.25

    slots = reader.slots("days_since_dosing")
    return reader.parse(slots[0], read) if slots else np.full((2, reader.line.size), np.nan)


def _cysts(reader: Interpreter, positive: np.ndarray, tested: np.ndarray) -> np.ndarray:
    if not (slots := reader.slots(*CYST_ROLES)):
        return np.full(tested.size, np.nan)
    if len(slots) > 1:
        raise InputError(f"{reader.origin.source}: give only one of {', '.join(CYST_ROLES)}.")
    role, given = reader.roles[slots[0]][0], reader.numbers(slots[0])
    animals = {"cysts": np.ones(tested.size), "mean_cysts": tested, "cysts_per_infected": positive}[
        role
    ]
    if role == "mean_cysts":
        reader.notes.append(
            f"{reader.name(slots[0])} is read as a mean over all animals tested. If it is over the "
            "positive ones, name it as cysts_per_infected."
        )
    total, name = given * animals, reader.name(slots[0])
    reader.refuse(given < 0, f"{name} is negative. If that is a code, name it with --missing.")
    reader.refuse(
        (role == "cysts") & (given % 1 > 0),
        f"{name} is not whole. If it is a mean, name it with --mean-cysts or --cysts-per-infected.",
    )
    # A mean that was rounded may fall a little short.
    reader.refuse(
        total + 0.05 * animals < positive,
        f"{name} gives fewer cysts than positive animals. If it is a mean, name it with"
        " --mean-cysts or --cysts-per-infected.",
    )
    reader.refuse((total > 0) & (positive == 0), f"{name} has cysts, but no animal is positive.")
    return np.where(total < positive, positive, np.round(total))


def _build(reader: Interpreter) -> Records:
    for slot in reader.slots("age"):
        reader.cells[slot] = [
            "" if values.plain(c) in _EVERY_AGE else c for c in reader.cells[slot]
        ]
    ages, size = AgeReader(reader, _OPEN_BAND), reader.line.size
    if (ends := ages.read()) is None:
        ends = np.full((2, size), np.nan)
    if statuses := reader.slots("status"):
        positive, tested = reader.statuses(statuses[0]), np.ones(size)
    elif reader.slots("positive", "fraction", "prevalence"):
        positive, tested = positive_and_tested(reader)
    else:
        positive, tested = np.full(size, np.nan), hosts_in(reader, reader.slots("tested")[0])
    table = {"year": _years(reader), "host": _hosts(reader), "age": ends[0], "age_upper": ends[1]}
    for role in ("test", "place"):
        table[role] = np.full(size, "", object) if (own := reader.labels(role)) is None else own
    table["_dogs"] = next(map(reader.numbers, reader.slots("dogs")), np.full(size, np.nan))
    table["days_since_dosing"], table["days_since_dosing_upper"] = _days(reader)
    sums = {"positive": positive, "tested": tested, "cysts": _cysts(reader, positive, tested)}
    _check(reader, table, positive)

    is_kept = (tested > 0) & ~(np.isnan(positive) & np.isnan(sums["cysts"]))
    dropped = tuple(reader.line[~is_kept].tolist())
    is_kept &= ~_are_totals(reader, table, sums, is_kept)
    table = {key: column[is_kept] for key, column in (table | sums | {"line": reader.line}).items()}
    is_sheep, has_age = table["host"] == "sheep", ~np.isnan(table["age"])
    if (is_sheep & has_age).any() and (lines := table["line"][is_sheep & ~has_age].tolist()):
        where = reader.origin.rows(lines)
        reader.notes.append(f"Sheep with no age are taken to be of all ages at slaughter: {where}.")
    if statuses:
        table = _gathered(table, list(sums))
    if not 0 < (size := table["line"].size) <= MOST_RECORDS:
        fault = f"more than the limit of {MOST_RECORDS:,} records" if size else "no complete record"
        raise InputError(f"{reader.origin.source}: it has {fault}.")
    origin = dataclasses.replace(reader.described(ages.words), dropped=dropped)
    return Records(**table, _origins=(origin,), _origin_of_row=np.zeros(size, int))


def _check(reader: Interpreter, table: Mapping[str, np.ndarray], positive: np.ndarray) -> None:
    age, upper = table["age"], table["age_upper"]
    reader.refuse((age < 0) | (upper < age), "the age is negative, or its band runs backwards.")
    reader.refuse(
        upper > OLDEST_POSSIBLE_AGE / 3,
        "the age is impossible for a dog or for livestock. If it is not in years, use --age-unit.",
    )
    reader.refuse(
        (upper == 0) & (positive > 0),
        "animals of age 0 are positive, with no time to be infected. If 0 means the first year of "
        "life, use --completed-years.",
    )


def _are_totals(
    reader: Interpreter,
    table: Mapping[str, np.ndarray],
    sums: Mapping[str, np.ndarray],
    is_kept: np.ndarray,
) -> np.ndarray:
    """Rows with no age that only add up the age classes of their survey."""
    is_total, has_age = np.zeros_like(is_kept), is_kept & ~np.isnan(table["age"])
    for row in np.flatnonzero(is_kept & ~has_age & (sums["tested"] > 1)):
        alike = [table[key] == table[key][row] for key in ("year", "host", "place")]
        own = has_age & np.all(alike, axis=0)
        is_total[row] = own.sum() > 1 and all(
            sums[key][own].sum() == sums[key][row] for key in ("positive", "tested")
        )
    if is_total.any():
        reader.notes.append(
            f"Skipped as totals: {reader.origin.rows(reader.line[is_total].tolist())}."
        )
    return is_total


def _gathered(table: Mapping[str, np.ndarray], sums: list[str]) -> dict[str, np.ndarray]:
    """Single animals that are alike, as one record at the line of the first."""
    keys = zip(*(map(str, table[key]) for key in table if key not in (*sums, "line")), strict=True)
    first: dict[tuple[str, ...], int] = {}
    record = [first.setdefault(key, row) for row, key in enumerate(keys)]
    rows = list(first.values())
    return {
        key: np.bincount(record, column)[rows] if key in sums else column[rows]
        for key, column in table.items()
    }
