"""Read a survey from a file, a stream or a data frame."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from jaxecho.errors import InputError
from jaxecho.messages import listed
from jaxecho.surveys.reading import words
from jaxecho.surveys.reading.age_columns import AGE_ROLES, choose_age
from jaxecho.surveys.reading.ages import AgeReader
from jaxecho.surveys.reading.checks.repeats import check_repeated_rows, check_splitting_columns
from jaxecho.surveys.reading.columns import Columns
from jaxecho.surveys.reading.covariates import choose_covariates, read_covariates
from jaxecho.surveys.reading.groups import hosts_in, positive_and_tested
from jaxecho.surveys.reading.interpret import Interpreter, open_table
from jaxecho.surveys.reading.request import Request
from jaxecho.surveys.reading.shapes import choose_shape
from jaxecho.surveys.reading.source_table import SourceTable, dividing_column
from jaxecho.surveys.survey import Survey, with_table
from jaxecho.surveys.validation import multiples_note

Column = str | int
Fields = dict[str, Any]
Codes = str | float | Sequence[str | float]
Lines = int | str | Sequence[int | str]

_FEWEST_TO_JUDGE = 8
_QUOTE = "'"


def read_survey(
    source: Any,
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
    where: Mapping[str, Any] | str | Sequence[str] | None = None,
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
        host_id: What tells hosts apart, if each has several rows. Those are added up.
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
    columns = {"age": age, "age_upper": age_upper, "born": born, "sampled": sampled, "count": count}
    columns |= {"positive": positive, "tested": tested, "negative": negative}
    columns |= {"prevalence": prevalence, "frequency": frequency, "host_id": host_id}
    columns |= {"weight": weight, "effort": effort, "in_thousands": in_thousands, "ignore": ignore}
    request = Request.of(
        columns | {"group": group, "cluster": cluster, "covariate": covariates},
        where=where,
        age_unit=age_unit,
        completed_years=completed_years,
        oldest=oldest,
        dentition=dentition,
        date_order=date_order,
        decimal=decimal,
        multiplier=multiplier,
        missing=missing,
        positive_code=positive_code,
        negative_code=negative_code,
        prevalence_per=prevalence_per,
        skip_lines=skip_lines,
        keep_lines=keep_lines,
    )
    reader = open_table(source, sheet, encoding, request, _choose)
    check_repeated_rows(reader)
    check_splitting_columns(reader)
    _check_clusters(reader)
    survey = _build(reader)
    table = SourceTable(reader.columns, reader.origin, survey._hosts_digest, _build)
    return with_table(survey, table)


def _choose(columns: Columns) -> None:
    header, request = columns.header, columns.request
    has_outcome = request.names("count") or request.names("positive")
    if not any(header.names) and not ("age" in request.columns and has_outcome):
        raise InputError("it has no header. Give the columns' numbers, as in --age 1 --count 2.")
    choose_age(columns)
    if not (
        columns.of(*AGE_ROLES) or request.rules_out("age") or len(request.names("positive")) > 1
    ):
        raise InputError(
            f"no column is named like an age. Choose from {header.quoted()} with --age, or name two"
            " dates with --born and --sampled. If there are no ages, use --age none."
        )
    for role in ("group", "weight", "effort"):
        columns.take(role)
    columns.add("cluster", *columns.given("cluster"))
    choose_covariates(columns)
    choose_shape(columns)
    if not request.where:
        for i in columns.unused(header.like(words.SPECIES, words.NUMBER | words.Words("id"))):
            if 1 < len(kinds := set(columns.texts(i))) <= 12 and not columns.is_numeric(i):
                columns.notes.append(
                    f"{header.quoted([i])} holds {listed(sorted(kinds))}, which are read together. "
                    f'To keep one, use --where "{header.names[i]}={min(kinds)}".'
                )
    if columns.of("positive", "fraction") and (
        totals := columns.unused(header.like(words.COUNT, words.NOT_THE_COUNT))
    ):
        columns.notes.append(
            f"{header.quoted(totals)} is not used, as a group's total does not give each host's "
            "count. The records of a study can use it."
        )


def _check_clusters(reader: Interpreter) -> None:
    header, clusters = reader.header, reader.columns.of("cluster")
    if clusters and (place := dividing_column(reader.columns, clusters, reader.line)):
        reader.notes.append(
            f"The same {header.quoted(clusters)} is in more than one '{place}'. If each numbers "
            f"its own, use --cluster {header.argument(*header.named(place)[:1], *clusters)}."
        )


def _build(reader: Interpreter) -> Survey:
    ages = AgeReader(reader)
    fields: Fields = {"_line": reader.line, "frequency": np.ones(reader.line.size)}
    if (ends := ages.read()) is not None:
        fields["age"], fields["age_upper"] = ends
    fields |= {role: reader.labels(role) for role in ("group", "cluster") if reader.slots(role)}
    fields |= read_covariates(reader)
    for slot in reader.slots("frequency"):
        fields["frequency"] = hosts_in(reader, slot)

    if reader.slots("count"):
        fields["count"], fields["count_upper"] = _counts(reader)
        fields = _without_bare_total(fields, reader)
    elif slots := reader.slots("status"):
        if len({reader.name(slot) for slot in slots}) < len(slots):
            raise InputError(f"{reader.origin.source}: two tests have the same name. Rename one.")
        fields |= {
            f"test {reader.name(slot).strip(_QUOTE)}": reader.statuses(slot) for slot in slots
        }
    elif reader.slots("burden"):
        fields = _by_burden(fields, reader)
    else:
        positive, tested = positive_and_tested(reader)
        fields = _in_classes(
            fields, [(1, 1), (0, 0)], np.stack([positive + 0 * tested, tested - positive])
        )
    if reader.slots("host_id"):
        fields = _one_row_for_each_host(fields, reader)

    if tests := {key[5:]: fields.pop(key) for key in list(fields) if key.startswith("test ")}:
        fields["tests"] = tests
    fields["covariates"] = {
        key[7:]: fields.pop(key) for key in list(fields) if key.startswith("column ")
    }
    has_counts = bool(reader.slots("count", "burden"))
    if has_counts and ends is None:
        reader.notes.append("Without ages, a count says only whether its host is infected.")
        fields["count"], fields["count_upper"] = np.sign([fields["count"], fields["count_upper"]])
    elif has_counts and reader.request.multiplier is None:
        reader.notes.append(
            multiples_note(fields["count"], fields["count_upper"], fields["frequency"])
        )
    outcome = "count" if has_counts and ends is not None else "status"
    return Survey(**fields, outcome=outcome, _origin=reader.described(ages.words))


def _counts(reader: Interpreter) -> np.ndarray:
    slots, multiplier = reader.slots("count"), reader.request.multiplier
    counts = np.sum([reader.counts(slot) for slot in slots], axis=0)
    if multiplier not in (None, 1):
        exact, is_range = counts / multiplier, counts[0] < counts[1]
        reader.refuse(
            ~is_range
            & (
                np.abs(exact[0] - exact[0].round())
                > 0.02 + min(0.5 / multiplier, 0.1) + 0.002 * exact[0]
            ),
            f"the count is not a multiple of {multiplier:g}. Check --multiplier.",
        )
        reader.notes.append(f"Counts are divided by {multiplier:g}, to give the parasites counted.")
        return np.where(
            is_range, [np.ceil(exact[0] - 1e-9), np.floor(exact[1] + 1e-9)], exact.round()
        )
    seen = set(np.unique(counts[~np.isnan(counts)]).tolist())
    if len(slots) == 1 and seen in ({0, 1}, {1, 2}) and counts.shape[1] >= _FEWEST_TO_JUDGE:
        name = reader.header.argument(reader.roles[slots[0]][1])
        code = " --positive-code 1, or 2" if 2 in seen else ""
        reader.notes.append(
            f"{reader.name(slots[0])} holds only {min(seen):g} and {max(seen):g}, and is read as "
            f"a count. If it says whether a host is infected, use --positive {name}{code}."
        )
    return counts


def _in_classes(
    fields: Fields, classes: Sequence[tuple[float, float]], hosts: np.ndarray
) -> Fields:
    """One row for each class of each row. `hosts` is by class and then by row."""
    rows = fields["_line"].size
    spread = {name: column.repeat(len(classes)) for name, column in fields.items()}
    spread["count"], spread["count_upper"] = np.tile(np.array(classes, float).T, rows)
    return spread | {"frequency": (fields["frequency"] * hosts).T.ravel()}


def _by_burden(fields: Fields, reader: Interpreter) -> Fields:
    classes = list(reader.header.burden_classes.values())
    hosts = np.array([hosts_in(reader, slot) for slot in reader.slots("burden")])
    if (is_gap := np.isnan(hosts) & ~np.isnan(hosts).all(axis=0)).any():
        reader.notes.append("An empty class of burden is read as holding no host.")
        hosts[is_gap] = 0
    for slot in reader.slots("tested"):
        uninfected = hosts_in(reader, slot) - hosts.sum(axis=0)
        reader.refuse(uninfected < 0, "more hosts are infected than were examined.")
        classes, hosts = [(0.0, 0.0), *classes], np.vstack([uninfected, hosts])
    return _in_classes(fields, classes, hosts)


def _one_row_for_each_host(fields: Fields, reader: Interpreter) -> Fields:
    """Counts are added up, and a host is positive if any of its rows is."""
    identities = np.asarray(reader.labels("host_id"))[: fields["_line"].size]
    name = " + ".join(map(reader.name, reader.slots("host_id")))
    reader.refuse(identities == "", f"{name} is empty, so the row belongs to no host.")
    _, first, host = np.unique(identities, return_index=True, return_inverse=True)
    joined = {}
    for key, column in fields.items():
        if key.startswith(("count", "test ")):
            joined[key] = np.bincount(host, column)
            if key.startswith("test "):
                joined[key] = np.where(np.bincount(host, column == 1), 1.0, joined[key])
        else:
            joined[key] = column[first]
            reader.refuse(
                (column != joined[key][host])
                & (column == column)
                & (column != "")
                & (key != "_line"),
                f"its {key.removesuffix('_upper')} is not that of an earlier row with the same"
                f' {name}. If these are different hosts, use --host-id "a + b", or --host-id'
                " none.",
            )
    return {key: column[np.argsort(first)] for key, column in joined.items()}


def _without_bare_total(fields: Fields, reader: Interpreter) -> Fields:
    """A last row with no age, whose count is the sum of the others, is a total and not a gap."""
    count = fields["count"]
    has_no_age = "age" in fields and count.size > 2 and np.isnan(fields["age"][-1])
    if not (has_no_age and count[-1] == np.nansum(count[:-1]) > 0):
        return fields
    reader.notes.append(f"Skipped as a total: {reader.origin.rows(fields['_line'][-1:])}.")
    return {name: column[:-1] for name, column in fields.items()}
