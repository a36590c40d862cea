"""Step 1: the table of records, as it was understood."""

import contextlib
import hashlib
import itertools
import json
import math
import tomllib
from collections.abc import Iterator, Mapping
from typing import Any

from jaxecho.app import questions
from jaxecho.app.folder import STUDY, Tables, safe_name, without
from jaxecho.app.visit import Visit
from jaxecho.errors import InputError, require_choice
from jaxecho.messages import Message, numeral, translated, year_text
from jaxecho.report.sections import Table, headings
from jaxecho.report.view import view_of
from jaxecho.settings import Settings
from jaxecho.study.starter import starter_files
from jaxecho.surveys.examples import PREFIX
from jaxecho.surveys.reading import sources
from jaxecho.surveys.reading.header import find_header
from jaxecho.surveys.reading.read_records import read_records
from jaxecho.surveys.reading.request import Request
from jaxecho.surveys.reading.wide import wide_to_long
from jaxecho.surveys.records import Records, hosts_text

EXAMPLES = ("rio_negro", "hutubi")
_ROWS_SHOWN, _COLUMNS_SHOWN = 14, 20


def _options(tables: Tables) -> dict[str, Any]:
    """The file of the records, and how it is read."""
    entry = tables.get("surveys", {}).get("records", {})
    return dict(entry) if isinstance(entry, Mapping) else {"file": entry}


def _source(visit: Visit, options: Mapping[str, Any]) -> str:
    name = str(options["file"])
    return name if name.startswith(PREFIX) else str(visit.folder.inside(name))


def _version(visit: Visit, options: Mapping[str, Any]) -> str:
    """An answer is about the lines of one file, and must not reach another of the same name."""
    try:
        return hashlib.sha256(visit.folder.read(str(options.get("file")))).hexdigest()
    except InputError:
        return "unread"


def _is_example(tables: Tables) -> bool:
    """Its notes credit the example's records, which a user's own must not inherit."""
    studies = (tomllib.loads(starter_files(name)[STUDY]) for name in EXAMPLES)
    return any(tables.get("notes") == study["notes"] for study in studies)


def records_of(visit: Visit) -> Records:
    options = _options(visit.folder.tables())
    if "file" not in options:
        raise InputError(Message("app.needs_records"))
    Settings(options, "surveys.records", ["file", *questions.OPTIONS])
    source = _source(visit, options)
    del options["file"]
    return read_records(source, **options)


def _as_understood(records: Records) -> Table:
    def count(number: float) -> str:
        return "" if math.isnan(number) else numeral(number, ",.0f")

    def days(low: float, high: float) -> str:
        is_range = round(high - low, 6) > 0
        return Message("common.range", low=count(low), high=count(high)) if is_range else count(low)

    rows = range(len(records))
    shares = records.positive / records.tested
    columns = {
        "line": [str(line) for line in records.line],
        "year": [year_text(year) for year in records.year],
        "place": list(records.place),
        "host": [hosts_text(records, row) for row in rows],
        "test": list(records.test),
        "days_since_dosing": list(
            map(days, records.days_since_dosing, records.days_since_dosing_upper)
        ),
        "dogs_per_farm": ["" if math.isnan(n) else numeral(n, "g") for n in records._dogs_per_farm],
        "positive": list(map(count, records.positive)),
        "tested": list(map(count, records.tested)),
        "share": ["" if math.isnan(share) else numeral(share, ".1%") for share in shares],
        "cysts": list(map(count, records.cysts)),
    }
    columns = {name: cells for name, cells in columns.items() if any(cells)}
    align = "".join("l" if name in ("place", "host", "test") else "r" for name in columns)
    return Table(headings(" ".join(columns)), list(zip(*columns.values(), strict=True)), align)


def _cell_text(cell: object) -> str:
    return "" if cell is None else f"{cell:.12g}" if isinstance(cell, float) else str(cell)


def _glance(visit: Visit, options: Mapping[str, Any], line: int | None) -> dict[str, Any]:
    """The names of the file's sheets and columns, and its rows as they stand, about this line."""
    seen: dict[str, Any] = {"sheets": [], "columns": [], "rows": []}
    with contextlib.suppress(InputError, ValueError):
        request, source = Request.of(options), _source(visit, options)
        grids = sources.grids(source, None, options.get("encoding"), request.merit)
        seen["sheets"] = [grid.sheet for grid in grids if grid.sheet]
        grids = [grid for grid in grids if grid.sheet == options.get("sheet", grid.sheet)]
        header = find_header(grids, request, wide_to_long)
        seen["columns"] = [header.argument(n)[1:-1] for n in range(len(header.names))]
        first = max((line or 0) - _ROWS_SHOWN // 2, 0)
        near = ((number, row) for number, row in header.rows_below() if number >= first)
        rows = [("", header.names), *itertools.islice(near, _ROWS_SHOWN)]
        seen["rows"] = [(n, list(map(_cell_text, row[:_COLUMNS_SHOWN]))) for n, row in rows]
    return seen


def show(visit: Visit) -> dict[str, Any]:
    options = _options(tables := visit.folder.tables())
    values: dict[str, Any] = {"examples": EXAMPLES, "file": options.get("file")}
    if "file" not in options:
        return values
    values |= {"version": _version(visit, options), "is_example": _is_example(tables)}
    try:
        records, doubt = records_of(visit), None
    except InputError as error:
        records, doubt = None, error
    seen = _glance(visit, options, doubt.line if doubt else None)
    names = seen["columns"], seen["sheets"]

    def with_controls(message: str) -> Iterator[object]:
        return questions.pieces(visit.folder.without_path(translated(message)), *names)

    if records is not None:
        (summary,) = view_of(records).sections()
        notes = (part for part in summary.parts if part and isinstance(part, str))
        values["notes"] = [list(with_controls(note)) for note in notes]
        values["table"] = _as_understood(records)
    elif doubt is not None:
        values |= {"doubt": list(with_controls(doubt.args[0])), "line": doubt.line}
    answers = {name: questions.describe(name, options[name]) for name in options if name != "file"}
    choices = [questions.choice(option, *names) for option in questions.OPTIONS]
    return values | {"rows": seen["rows"], "answers": answers, "choices": choices}


def _answers(posted: Mapping[str, str]) -> list[tuple[str, str]]:
    if "option" in posted:
        return [(posted["option"], posted.get("value", ""))]
    try:
        return [(option, value) for option, value in json.loads(posted["answer"])]
    except (KeyError, ValueError, TypeError):
        raise InputError(Message("app.bad_request")) from None


def act(visit: Visit) -> str:
    verb, subject = visit.action
    folder = visit.folder
    if verb == "example":
        require_choice("example", subject, EXAMPLES)
        files = starter_files(subject)
        for name in sorted(files, key=STUDY.__eq__):
            folder.replace(name, files[name].encode())
        return "records"
    tables = folder.tables()
    options = _options(tables)
    if visit.upload is not None:
        name, data = visit.upload
        folder.replace(name := safe_name(name), data)
        # Answers were about the lines and columns of another file.
        options = {"file": name}
        if "afresh" in visit.posted:
            folder.replace(STUDY, b"")
            tables = {}
        elif _is_example(tables):
            tables = without(tables, "title", "notes")
    elif visit.posted.get("version") != _version(visit, options):
        raise InputError(Message("app.changed_elsewhere"))
    elif verb == "undo":
        options.pop(subject if subject != "file" else "", None)
    else:
        for option, value in _answers(visit.posted):
            options = questions.with_answer(options, option, value)
    tables.setdefault("surveys", {})["records"] = options
    folder.save(tables)
    return "records"
