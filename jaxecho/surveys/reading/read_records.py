"""Read the records of a programme, by the same means as a survey."""

import dataclasses
import math
import unicodedata
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from jaxecho.messages import Message
from jaxecho.numerics.clusters import LARGEST_CLUSTER
from jaxecho.surveys.codes import outlying_codes
from jaxecho.surveys.dog_samples import dog_sample
from jaxecho.surveys.reading import values, words
from jaxecho.surveys.reading.ages import AgeReader, with_ages_of_stages
from jaxecho.surveys.reading.checks import repeats
from jaxecho.surveys.reading.groups import host_counts, positive_and_tested
from jaxecho.surveys.reading.interpret import Endpoints, TableReader, open_table
from jaxecho.surveys.reading.record_columns import choose_record_columns, host_named, only_host
from jaxecho.surveys.reading.record_years import read_years
from jaxecho.surveys.reading.request import CYST_ROLES, Codes, Column, Lines, Request
from jaxecho.surveys.reading.wide import wide_to_long
from jaxecho.surveys.records import Records
from jaxecho.surveys.validation import OLDEST_POSSIBLE_AGE

MOST_RECORDS = 2000

_OPEN_BAND_YEARS = 3.0
_FILLERS = words.Words("the of los las les edades counties grand general по")


def read_records(
    source: object,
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
    where: Mapping[str, object] | str | Sequence[str] | None = None,
    date_order: str | None = None,
    decimal: str | None = None,
    missing: Codes | None = None,
    positive_code: Codes | None = None,
    negative_code: Codes | None = None,
    sheet: Column | None = None,
    encoding: str | None = None,
    month: Column | None = None,
    prevalence_per: float | None = None,
    in_thousands: Column | Sequence[Column] | None = None,
    ignore: Column | Sequence[Column] | None = None,
    skip_lines: Lines | None = None,
    keep_lines: Lines | None = None,
    dogs_per_farm: Column | None = None,
) -> Records:
    """Read a table of positives and tested, by year, host and age.

    A column is found by its usual names, unless it is given by name or by number (from 1).

    Args:
        source: As for `read_survey`; "example:hutubi" is a real programme.
        year: The column of years or dates. Without one, every record is of year 0.
        host: The column of hosts; or "dog", "sheep" or "farm" for a table that has only one.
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
        date_order: "dmy" or "mdy"; or "ym" if 2003-04 is a month, and "years" if it is not.
        decimal: The decimal mark, "." or ",".
        missing: Codes for a missing value.
        positive_code: Codes for a positive result.
        negative_code: Codes for a negative result.
        sheet: Of a workbook.
        encoding: Of text, such as "cp1251".
        month: The column of months or quarters within each `year`, or "none".
        prevalence_per: The scale of `prevalence`: 1 for a share, 100 for percent, 1000 and so on.
        in_thousands: Columns whose numbers of hosts are in thousands, or "none".
        ignore: Columns that play no part, and that are not to be asked about.
        skip_lines: Lines of the file to leave out, as in [5, 9] or "5,9-12".
        keep_lines: Lines that are data, though they look like totals, repeats or codes.
        dogs_per_farm: In rows of farms, the column of the mean number of dogs tested on each.

    Returns:
        The records, in the table's order. Rows of single animals are gathered into records.

    Raises:
        InputError: For anything wrong or ambiguous. It names the line and the options to use.
    """
    request = Request.of(locals())
    reader = open_table(source, sheet, encoding, request, choose_record_columns, wide_to_long)
    repeats.check_repeated_rows(reader)
    repeats.check_splitting_columns(reader)
    repeats.check_running_totals(reader)
    return _build_records(reader)


def _hosts(reader: TableReader) -> np.ndarray:
    written = reader.labels("host")
    if written is None:
        written = np.full(reader.line.size, only_host(reader.columns), object)
    reader.refuse(written == "", Message("read_records.no_host"))
    if (groups := reader.labels("group")) is not None:
        ungrouped = [text in ("", "-") or words.ALL_OR_TOTAL.match_whole(text) for text in groups]
        # A group narrows a sample of farms or of unreached dogs, and replaces any other host.
        is_sample = ["dog" in (dog_sample(text) or ()) for text in written]
        written = np.where(ungrouped, written, np.where(is_sample, groups + " " + written, groups))
    # An accent may be typed as part of its letter, or after it.
    names = (unicodedata.normalize("NFC", text) for text in written)
    return np.array([host_named(name) or name.lower() for name in names], object)


def means_all(text: str) -> bool:
    """Whether a label stands for all ages or places, as "Total" and "Todos los distritos" do."""
    fillers = words.ALL_OR_TOTAL | words.AGE | words.PLACE | _FILLERS
    singulars = [word.removesuffix("s") for word in words.normalise(text).split()]
    return words.ALL_OR_TOTAL.appear_in(text) and all(
        fillers.appear_in(word) or fillers.appear_in(f"{word}s") for word in singulars
    )


def _days_since_dosing(reader: TableReader) -> np.ndarray:
    def read(cell: object) -> Endpoints:
        if (span := values.cell_range(cell, reader.decimal or ".")) is None:
            return math.nan, math.nan
        if span.relation.startswith(">") or not 0 <= span.low <= span.high:
            raise values.BadCell(Message("cell_values.not_days"))
        low, high = values.age_range(span, "days", False, None)
        return low * 365.25, high * 365.25

    slots = reader.slots("days_since_dosing")
    return reader.parse(slots[0], read) if slots else np.full((2, reader.line.size), np.nan)


def _dogs_per_farm(reader: TableReader) -> np.ndarray:
    slots = reader.slots("dogs_per_farm")
    dogs = next(map(reader.numbers, slots), np.full(reader.line.size, np.nan))
    fault = Message("dog_samples.impossible_dogs", most=LARGEST_CLUSTER)
    reader.refuse((dogs < 1) | (dogs > LARGEST_CLUSTER), fault)
    return dogs


def _cysts(reader: TableReader, positive: np.ndarray, tested: np.ndarray) -> np.ndarray:
    """The cysts in all the animals of each row, from a total or from a mean."""
    if not (slots := reader.slots(*CYST_ROLES)):
        return np.full(tested.size, np.nan)
    if len(slots) > 1:
        raise reader.error(Message("read_records.several_cyst_columns", roles=CYST_ROLES))
    role = reader.roles[slots[0]][0]
    name = reader.name(slots[0])
    cysts = reader.numbers(slots[0])
    animals = {"mean_cysts": tested, "cysts_per_infected": positive}.get(role, 1.0)
    if role == "mean_cysts":
        reader.notes.append(Message("read_records.mean_over_tested", column=name))
    total = cysts * animals
    reader.notes += [
        Message("read_records.possible_code", number=f"{code:g}", column=name)
        for code in outlying_codes(cysts, 1)
        if code >= 99
    ]
    faults = {
        "read_records.negative_cysts": cysts < 0,
        "read_records.fractional_cysts": (role == "cysts") & (cysts % 1 > 0),
        # A mean that was rounded may fall a little short.
        "read_records.too_few_cysts": total + 0.05 * animals < positive,
        "read_records.cysts_without_positives": (total > 0) & (positive == 0),
    }
    for code, is_wrong in faults.items():
        reader.refuse(is_wrong, Message(code, column=name))
    return np.where(total < positive, positive, np.round(total))


def _build_records(reader: TableReader) -> Records:
    for slot in reader.slots("age"):
        reader.cells[slot] = ["" if means_all(str(cell)) else cell for cell in reader.cells[slot]]
    ages = AgeReader(reader, _OPEN_BAND_YEARS)
    size = reader.line.size
    if (ends := ages.read()) is None:
        ends = np.full((2, size), np.nan)
    hosts = _hosts(reader)
    ends = with_ages_of_stages(reader, ends, hosts, _OPEN_BAND_YEARS)
    if statuses := reader.slots("status"):
        positive, tested = reader.statuses(statuses[0]), np.ones(size)
    elif reader.slots("positive", "fraction", "prevalence"):
        positive, tested = positive_and_tested(reader)
    else:
        positive, tested = np.full(size, np.nan), host_counts(reader, reader.slots("tested")[0])
    table = {"year": read_years(reader), "host": hosts, "age": ends[0], "age_upper": ends[1]}
    for role in ("test", "place"):
        labels = reader.labels(role)
        table[role] = np.full(size, "", object) if labels is None else labels
    everywhere = set(filter(means_all, set(table["place"])))
    is_everywhere = np.isin(table["place"], list(everywhere))
    table["place"][is_everywhere & ~np.isin(reader.line, list(reader.request.keep_lines))] = ""
    table["_dogs"] = next(map(reader.numbers, reader.slots("dogs")), np.full(size, np.nan))
    table["_dogs_per_farm"] = _dogs_per_farm(reader)
    table["days_since_dosing"], table["days_since_dosing_upper"] = _days_since_dosing(reader)
    sums = {"positive": positive, "tested": tested, "cysts": _cysts(reader, positive, tested)}
    _check_ages(reader, ends, positive, hosts)

    is_usable = (tested > 0) & ~(np.isnan(positive) & np.isnan(sums["cysts"]))
    is_usable &= ~np.isnan(table["year"])
    dropped = tuple(dict.fromkeys(reader.line[~is_usable].tolist()))
    if lines := reader.line[tested == 0].tolist():
        reader.notes.append(Message("read_records.none_tested", rows=reader.origin.rows(lines)))
    table |= sums | {"line": reader.line}
    table = {name: column[is_usable] for name, column in table.items()}
    is_sheep = table["host"] == "sheep"
    has_age = ~np.isnan(table["age"])
    if (is_sheep & has_age).any() and (lines := table["line"][is_sheep & ~has_age].tolist()):
        rows = reader.origin.rows(lines)
        reader.notes.append(Message("read_records.sheep_without_age", rows=rows))
    if statuses:
        table = _merge_animals(table, list(sums))
    if not (size := table["line"].size):
        raise reader.error(Message("read_records.no_complete_record"))
    if size > MOST_RECORDS:
        raise reader.error(Message("read_records.too_many_records", most=MOST_RECORDS))
    origin = dataclasses.replace(reader.described(ages.description), dropped=dropped)
    return Records(**table, _origins=(origin,), _origin_of_row=np.zeros(size, int))


def _check_ages(
    reader: TableReader, ends: np.ndarray, positive: np.ndarray, hosts: np.ndarray
) -> None:
    age, upper = ends
    for row in np.flatnonzero(upper > OLDEST_POSSIBLE_AGE / 3)[:1]:
        if words.HUMAN_HOSTS.appear_in(hosts[row]):
            fault = Message("people_fit.among_animals", host=hosts[row])
            raise reader.origin.error(reader.line[row], fault)
    reader.refuse((age < 0) | (upper < age), Message("read_records.negative_age"))
    reader.refuse(upper > OLDEST_POSSIBLE_AGE / 3, Message("read_records.impossible_age"))
    reader.refuse((upper == 0) & (positive > 0), Message("read_records.positive_at_birth"))


def _merge_animals(table: Mapping[str, np.ndarray], summed: list[str]) -> dict[str, np.ndarray]:
    """Merge single animals that differ only in the `summed` columns, at the line of the first."""
    labels = (map(str, table[key]) for key in table if key not in (*summed, "line"))
    first_rows: dict[tuple[str, ...], int] = {}
    record = [first_rows.setdefault(key, row) for row, key in enumerate(zip(*labels, strict=True))]
    rows = list(first_rows.values())
    return {
        key: np.bincount(record, column)[rows] if key in summed else column[rows]
        for key, column in table.items()
    }
