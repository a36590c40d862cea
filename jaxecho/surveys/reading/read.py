"""Read a survey from a file, a stream or a data frame."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from jaxecho.errors import InputError
from jaxecho.messages import Message, listed
from jaxecho.surveys.reading import words
from jaxecho.surveys.reading.age_columns import AGE_ROLES, choose_age
from jaxecho.surveys.reading.ages import AgeReader
from jaxecho.surveys.reading.checks.repeats import check_repeated_rows, check_splitting_columns
from jaxecho.surveys.reading.columns import Columns
from jaxecho.surveys.reading.covariates import choose_covariates, read_covariates
from jaxecho.surveys.reading.cysts_by_sheep import cysts_in_rows, says_fertile
from jaxecho.surveys.reading.groups import host_counts, positive_and_tested
from jaxecho.surveys.reading.interpret import TableReader, open_table
from jaxecho.surveys.reading.request import Codes, Column, Lines, Request
from jaxecho.surveys.reading.shapes import choose_shape
from jaxecho.surveys.reading.source_table import SourceTable, nesting_column
from jaxecho.surveys.survey import Survey
from jaxecho.surveys.validation import multiples_note

Fields = dict[str, np.ndarray]
"""Columns for `Survey`, by argument; also "test NAME" and, for a covariate, "column NAME"."""

_FEWEST_TO_JUDGE = 8
_TALLIES = ("_cysts", "_fertile")


def read_survey(
    source: object,
    *,
    age: Column | None = None,
    count: Column | Sequence[Column] | None = None,
    positive: Column | Sequence[Column] | None = None,
    tested: Column | None = None,
    frequency: Column | None = None,
    group: Column | None = None,
    cluster: Column | None = None,
    age_unit: str | None = None,
    completed_years: bool = False,
    oldest: float | None = None,
    decimal: str | None = None,
    sheet: Column | None = None,
    encoding: str | None = None,
    negative: Column | None = None,
    prevalence: Column | None = None,
    age_upper: Column | None = None,
    born: Column | None = None,
    sampled: Column | None = None,
    host_id: Column | Sequence[Column] | None = None,
    where: Mapping[str, object] | str | Sequence[str] | None = None,
    dentition: Mapping[Any, str] | Sequence[str] | None = None,
    date_order: str | None = None,
    multiplier: float | None = None,
    missing: Codes | None = None,
    positive_code: Codes | None = None,
    negative_code: Codes | None = None,
    weight: Column | None = None,
    effort: Column | None = None,
    covariates: str | Sequence[str] | None = None,
    prevalence_per: float | None = None,
    in_thousands: Column | Sequence[Column] | None = None,
    ignore: Column | Sequence[Column] | None = None,
    skip_lines: Lines | None = None,
    keep_lines: Lines | None = None,
) -> Survey:
    """Read a table of hosts' ages and parasites, and work out what its rows stand for.

    A column is found by its usual names, unless it is given by name or by number (from 1).
    "none" rules one out.

    Args:
        source: A path to text, a workbook, or an SPSS or Stata file; "example:sheep" or
            "example:dogs"; "-" for standard input; a stream; or a data frame.
        age: The column of ages. "years + months" adds two up.
        count: The parasites in each host. Several columns are added up.
        positive: Each host's result, or a group's number positive. Several are several tests.
        tested: A group's number tested.
        frequency: How many hosts a row stands for.
        group: Labels by which hosts are fitted or summarised apart.
        cluster: Flocks or villages, which the bootstrap resamples whole. "village + flock" joins
            two columns.
        age_unit: "days", "weeks", "months", "years", "teeth" or "pairs", or the column that has it.
        completed_years: Whether an age of n means from n to n + 1.
        oldest: The end of an open band such as 5+, in years.
        decimal: The decimal mark, "." or ",".
        sheet: Of a workbook.
        encoding: Of text, such as "cp1251".
        negative: A group's number negative, in place of `tested`.
        prevalence: A group's share or percentage positive, in place of `positive`.
        age_upper: The upper ends of bands whose lower ends are in `age`.
        born: Dates of birth, in place of `age`.
        sampled: Dates of examination, with `born`.
        host_id: What tells hosts apart, if each has several rows. Those are added up. With
            `positive` for fertile cysts, it names their sheep, so that the model "fertility" can
            estimate `hosts`; with `tested` too, "row" says that each row is one sheep.
        where: The rows to keep, as in {"species": "dog"}, "species=dog|fox" or "sex!=male".
        dentition: The ages of classes, as in {"4": "2-3", "lamb": "0-1"}.
        date_order: "dmy" or "mdy".
        multiplier: What each parasite counted was multiplied by, as for eggs per gram.
        missing: Codes for a missing value.
        positive_code: Codes for a positive result.
        negative_code: Codes for a negative result, or for a count of 0.
        weight: Sampling weights, such as 1 over the chance of being sampled.
        effort: The share of each host, or the number of slides, in which parasites were counted.
        covariates: Columns for formulas. A formula finds its own, so name one here only to keep it
            from being read as something else, or to keep it in a pickle of the survey.
        prevalence_per: The scale of `prevalence`: 1 for a share, 100 for percent, 1000 and so on.
        in_thousands: Columns whose numbers of hosts are in thousands, or "none".
        ignore: Columns that play no part, and that are not to be asked about.
        skip_lines: Lines of the file to leave out, as in [5, 9] or "5,9-12".
        keep_lines: Lines that are data, though they look like totals, repeats or codes.

    Returns:
        The survey, which also says what was read and which rows were dropped.

    Raises:
        InputError: For anything wrong or ambiguous. It names the line and the options to use.
    """
    request = Request.of(locals())
    reader = open_table(source, sheet, encoding, request, _choose_columns)
    check_repeated_rows(reader)
    check_splitting_columns(reader)
    _note_shared_cluster_labels(reader)
    survey = _build_survey(reader)
    survey._table = SourceTable(reader.columns, reader.origin, survey._hosts_digest, _build_survey)
    return survey


def _choose_columns(columns: Columns) -> None:
    header = columns.header
    request = columns.request
    has_outcome = request.names("count") or request.names("positive")
    if not any(header.names) and not ("age" in request.columns and has_outcome):
        raise InputError(Message("read_survey.no_header"))
    choose_age(columns)
    needs_age = not request.rules_out("age") and len(request.names("positive")) <= 1
    if needs_age and not columns.of(*AGE_ROLES):
        raise InputError(Message("read_survey.no_age_column", columns=header.quoted()))
    for role in ("group", "weight", "effort"):
        columns.take(role)
    columns.add("cluster", *columns.given("cluster"))
    choose_covariates(columns)
    choose_shape(columns)
    if not request.where:
        _note_mixed_species(columns)
    totals = columns.unused(header.like(words.COUNT, words.NOT_THE_COUNT))
    if totals and columns.of("positive", "fraction"):
        columns.notes.append(Message("read_survey.unused_totals", columns=header.quoted(totals)))


def _note_mixed_species(columns: Columns) -> None:
    header = columns.header
    for i in columns.unused(header.like(words.SPECIES, words.NUMBER | words.Words("id"))):
        if 1 < len(species := sorted(set(columns.texts(i)))) <= 12 and not columns.is_numeric(i):
            names = {"column": header.quoted([i]), "condition": f"{header.names[i]}={species[0]}"}
            note = Message("read_survey.several_species", species=listed(species), **names)
            columns.notes.append(note)


def _note_shared_cluster_labels(reader: TableReader) -> None:
    header = reader.header
    clusters = reader.columns.of("cluster")
    if clusters and (place := nesting_column(reader.columns, clusters, reader.line)):
        argument = header.argument(*header.named(place)[:1], *clusters)
        names = {"columns": header.quoted(clusters), "place": place, "argument": argument}
        reader.notes.append(Message("read_survey.clusters_span_places", **names))


def _build_survey(reader: TableReader) -> Survey:
    ages = AgeReader(reader)
    fields: Fields = {"_line": reader.line, "frequency": np.ones(reader.line.size)}
    if (ends := ages.read()) is not None:
        fields["age"], fields["age_upper"] = ends
    for role in ("group", "cluster"):
        if (labels := reader.labels(role)) is not None:
            fields[role] = labels
    fields |= read_covariates(reader)
    for slot in reader.slots("frequency"):
        fields["frequency"] = host_counts(reader, slot)

    if reader.slots("count"):
        fields["count"], fields["count_upper"] = _counts(reader)
        fields = _without_bare_total(fields, reader)
    elif slots := reader.slots("status"):
        if len(set(map(reader.name, slots))) < len(slots):
            raise reader.error(Message("read_survey.tests_share_a_name"))
        for slot in slots:
            fields["test " + reader.name(slot).strip("'")] = reader.statuses(slot)
        if len(slots) == 1 and reader.slots("host_id"):
            fields |= cysts_in_rows(reader, reader.statuses(slots[0]))
    elif reader.columns.has_tallies_of_hosts:
        fields |= cysts_in_rows(reader, None)
    elif reader.slots("burden"):
        fields = _split_by_burden(fields, reader)
    else:
        positive, tested = positive_and_tested(reader)
        hosts = np.stack([positive + 0 * tested, tested - positive])
        fields = _split_by_class(fields, [(1, 1), (0, 0)], hosts)
    if reader.slots("host_id"):
        fields = _merge_rows_by_host(fields, reader)
    if "_cysts" in fields:
        fields = _with_sheep_as_hosts(fields, reader)

    tests = _pop_prefixed(fields, "test ") or None
    covariates = _pop_prefixed(fields, "column ")
    has_counts = bool(reader.slots("count", "burden"))
    if has_counts and ends is None:
        reader.notes.append(Message("read_survey.counts_without_ages"))
        fields["count"], fields["count_upper"] = np.sign([fields["count"], fields["count_upper"]])
    elif has_counts and reader.request.multiplier is None:
        reader.notes.append(multiples_note(fields))
    outcome = "count" if has_counts and ends is not None else "status"
    origin = reader.described(ages.description)
    return Survey(**fields, tests=tests, covariates=covariates, outcome=outcome, _origin=origin)


def _pop_prefixed(fields: Fields, prefix: str) -> Fields:
    names = [name for name in fields if name.startswith(prefix)]
    return {name.removeprefix(prefix): fields.pop(name) for name in names}


def _counts(reader: TableReader) -> np.ndarray:
    """The least and the greatest count of each row."""
    slots = reader.slots("count")
    multiplier = reader.request.multiplier
    counts = np.sum([reader.counts(slot) for slot in slots], axis=0)
    if multiplier not in (None, 1):
        exact = counts / multiplier
        is_range = counts[0] < counts[1]
        tolerance = 0.02 + min(0.5 / multiplier, 0.1) + 0.002 * exact[0]
        is_off = ~is_range & (np.abs(exact[0] - exact[0].round()) > tolerance)
        reader.refuse(is_off, Message("read_survey.not_a_multiple", multiplier=multiplier))
        reader.notes.append(Message("read_survey.divided", multiplier=multiplier))
        range_ends = [np.ceil(exact[0] - 1e-9), np.floor(exact[1] + 1e-9)]
        return np.where(is_range, range_ends, exact.round())
    distinct = set(np.unique(counts[~np.isnan(counts)]).tolist())
    if len(slots) == 1 and distinct in ({0, 1}, {1, 2}) and counts.shape[1] >= _FEWEST_TO_JUDGE:
        argument = reader.header.argument(reader.positions[slots[0]])
        code = "read_survey.ones_and_twos" if 2 in distinct else "read_survey.zeros_and_ones"
        reader.notes.append(Message(code, column=reader.name(slots[0]), argument=argument))
    return counts


def _split_by_class(
    fields: Fields, classes: Sequence[tuple[float, float]], hosts: np.ndarray
) -> Fields:
    """Repeat each row for each class of counts. `hosts` is by class and then by row."""
    rows = fields["_line"].size
    repeated = {name: column.repeat(len(classes)) for name, column in fields.items()}
    repeated["count"], repeated["count_upper"] = np.tile(np.array(classes, float).T, rows)
    return repeated | {"frequency": (fields["frequency"] * hosts).T.ravel()}


def _split_by_burden(fields: Fields, reader: TableReader) -> Fields:
    classes = list(reader.header.burden_classes.values())
    hosts = np.array([host_counts(reader, slot) for slot in reader.slots("burden")])
    if (is_gap := np.isnan(hosts) & ~np.isnan(hosts).all(axis=0)).any():
        reader.notes.append(Message("read_survey.empty_burden_class"))
        hosts[is_gap] = 0
    for slot in reader.slots("tested"):
        uninfected = host_counts(reader, slot) - hosts.sum(axis=0)
        reader.refuse(uninfected < 0, Message("read_survey.too_many_infected"))
        classes.insert(0, (0.0, 0.0))
        hosts = np.vstack([uninfected, hosts])
    return _split_by_class(fields, classes, hosts)


def _merge_rows_by_host(fields: Fields, reader: TableReader) -> Fields:
    """Counts are added up, and a host is positive if any of its rows is."""
    identities = np.asarray(reader.labels("host_id"))[: fields["_line"].size]
    id_columns = list(map(reader.name, reader.slots("host_id")))
    reader.refuse(identities == "", Message("read_survey.no_identity", columns=id_columns))
    _, first_row, host = np.unique(identities, return_index=True, return_inverse=True)
    merged = {}
    for name, column in fields.items():
        if name.startswith("count") or name in _TALLIES:
            merged[name] = np.bincount(host, column)
        elif name.startswith("test "):
            merged[name] = np.where(np.bincount(host, column == 1), 1.0, np.bincount(host, column))
        else:
            merged[name] = column[first_row]
            differs = (column != merged[name][host]) & (column == column) & (column != "")
            field = name.removesuffix("_upper")
            if field.startswith("column "):
                field = Message("read_survey.covariate", name=field.removeprefix("column "))
            fault = Message("read_survey.rows_of_a_host_differ", field=field, columns=id_columns)
            reader.refuse(differs & (name != "_line"), fault)
    return {name: column[np.argsort(first_row)] for name, column in merged.items()}


def _with_sheep_as_hosts(fields: Fields, reader: TableReader) -> Fields:
    """A sheep is positive if any cyst is fertile, and keeps its tallies for the model of that."""
    if reader.columns.has_tallies_of_hosts:
        fields["count"] = np.sign(fields["_fertile"])
        fields["frequency"] = fields["frequency"] * (fields["_cysts"] != 0)
    elif fields["_line"].size == reader.line.size:  # no rows were merged, so none is a part
        return {name: column for name, column in fields.items() if name not in _TALLIES}
    if reader.columns.has_tallies_of_hosts or says_fertile(reader.columns):
        cysts, fertile = (np.nansum(fields[name] * fields["frequency"]) for name in _TALLIES)
        reader.notes.append(Message("read_survey.by_sheep", cysts=cysts, fertile=fertile))
    return fields | {name: np.nan_to_num(fields[name]) for name in _TALLIES}


def _without_bare_total(fields: Fields, reader: TableReader) -> Fields:
    """A last row with no age, whose count is the sum of the others, is a total and not a gap."""
    count = fields["count"]
    has_no_age = "age" in fields and count.size > 2 and np.isnan(fields["age"][-1])
    if not (has_no_age and count[-1] == np.nansum(count[:-1]) > 0):
        return fields
    row = reader.origin.rows([fields["_line"][-1]])
    reader.notes.append(Message("read_survey.skipped_total", rows=row))
    return {name: column[:-1] for name, column in fields.items()}
