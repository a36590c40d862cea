"""Rows as columns, and columns as CSV."""

import csv
import io
import re
from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np

from jaxecho.estimate import Estimate
from jaxecho.storage.documents import JsonObject
from jaxecho.surveys.survey import Survey

Columns = Mapping[str, Any]

# A spreadsheet that splits at semicolons or tabs starts a cell there, whatever our quotation marks.
_FORMULA_START = re.compile(r"(?<![^;\t\r\n])(?=[\s\"]*[-+=@－＋＝＠])")


def columns_of(rows: Iterable[JsonObject]) -> Columns:
    """An Estimate in a row becomes three columns."""
    columns: dict[str, list[Any]] = {}
    for row in rows:
        for name, value in row.items():
            cells = {name: value}
            if isinstance(value, Estimate):
                ends = {f"{name}_lower": value.lower, f"{name}_upper": value.upper}
                cells = {name: value.estimate} | ends
            for heading, cell in cells.items():
                columns.setdefault(heading, []).append(cell)
    return columns


def stacked(name: str, tables: Mapping[str, Columns]) -> Columns:
    """The tables one below another, with their labels in a first column of this name."""
    first = next(iter(tables.values()))
    labels = [label for label, table in tables.items() for _ in next(iter(table.values()))]
    return {name: labels} | {
        key: np.concatenate([table[key] for table in tables.values()]) for key in first
    }


def in_long_form(arrays: Columns, axes: int) -> Columns:
    """One row for each entry of the arrays, which are broadcast together.

    One result has so many `axes`. Any before those came from `vmap`, and are numbered in a column
    `run`, or in `run_0`, `run_1` and so on if they are several.
    """
    broadcast = np.broadcast_arrays(*map(np.asarray, arrays.values()))
    mapped = broadcast[0].ndim - axes
    names = ["run"] if mapped == 1 else [f"run_{axis}" for axis in range(mapped)]
    columns = dict(zip(names, np.indices(broadcast[0].shape)[:mapped], strict=True))
    columns |= zip(arrays, broadcast, strict=True)
    return {name: column.ravel() for name, column in columns.items()}


def by_place_in_long_form(by_place: Columns, **labels: np.ndarray) -> Columns:
    """Results of pure functions do not hold the places' names, so places are numbered from 0."""
    place = np.arange(np.shape(next(iter(by_place.values())))[-1])
    return in_long_form({**labels, "place": place, **by_place}, 1 + len(labels))


def _cell(value: Any) -> Any:
    # A spreadsheet would run text that starts like a formula; an apostrophe keeps it text.
    if isinstance(value, str):
        return _FORMULA_START.sub("'", value)
    return "" if value != value else value


def as_csv(columns: Columns) -> str:
    """With a byte-order mark, without which Excel misreads anything but English."""
    rows = zip(*(np.asarray(values).tolist() for values in columns.values()), strict=True)
    text = io.StringIO()
    csv.writer(text, lineterminator="\n").writerows(map(_cell, row) for row in (columns, *rows))
    return "\ufeff" + text.getvalue()


def survey_csv(survey: Survey) -> str:
    """A snapshot's exact ages and counts, and any places, under its notes as comments."""
    ages = [f"{age:.9g}" for age in survey.age]
    columns: dict[str, Any] = {"age": ages, "count": survey.count.astype(np.int64)}
    if survey.group is not None:
        columns["place"] = survey.group
    notes = "".join(f"# {note}\n" for note in survey._origin.notes)
    return notes + as_csv(columns).removeprefix("\ufeff").removesuffix("\n")
