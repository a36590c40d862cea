"""A CSV file of named columns of numbers, as a spreadsheet saves it in any locale."""

import csv
import math
import re
from pathlib import Path

from jaxecho.errors import InputError, error_in
from jaxecho.messages import Message
from jaxecho.surveys.reading import text, values, words

_NUMBER = re.compile(r"[+-]?((\d+[.,]?\d*|[.,]\d+)(e[+-]?\d+)?|inf)|nan|na|", re.IGNORECASE)
# The apostrophe with which our CSV files keep a spreadsheet from running text as a formula.
_GUARD = re.compile(r"(?<![^;\t\n])'(?=[\s\"]*[-+=@－＋＝＠])")
_NO_SEPARATOR = "\x1f"  # stands in for the separator of a file with one column

_Lines = list[tuple[int, list[str]]]


def read_numeric_columns(path: Path) -> dict[str, list[float]]:
    """An empty cell is NaN. The file has one decimal mark, and no mark between thousands."""
    try:
        data = path.expanduser().read_bytes()
        return _columns(*_split(text.decode(data, None, words.known_foreign_words)[0]))
    except OSError as error:
        message = Message("numeric_columns.unopened", path=path, cause=error.strerror)
        raise InputError(message) from None
    except InputError as error:
        raise error_in(path, error) from None


def _split(contents: str) -> tuple[_Lines, str]:
    """The lines that are not blank, and their separator."""
    if "\0" in contents or contents.startswith("PK\3\4"):
        raise InputError(Message("numeric_columns.not_text"))
    lines = re.split(r"\r*\n|\r", contents.rstrip("\x1a"))
    if declared := re.match(r'"?sep=(.)', lines[0], re.IGNORECASE):
        separator = declared[1]
        lines[0] = ""
    else:
        # A name may hold any separator, but a number can hold only a comma.
        header, *body = [line for line in lines if line.strip()] or [""]
        marks = [mark for mark in "\t;" if any(mark in line for line in body)]
        separator = marks[0] if marks else "," if "," in header else _NO_SEPARATOR
    reader = csv.reader(lines, delimiter=separator, skipinitialspace=True)
    try:
        rows = [(reader.line_num, [cell.strip() for cell in cells]) for cells in reader]
    except csv.Error:
        raise InputError(Message("numeric_columns.long_cell", line=reader.line_num)) from None
    return [(line, cells) for line, cells in rows if any(cells)], separator


def _columns(lines: _Lines, separator: str) -> dict[str, list[float]]:
    if len(lines) < 2:
        raise InputError(Message("numeric_columns.too_short"))
    (_, header), *body = lines
    names = [_GUARD.sub("", name) for name in header]
    columns: dict[str, list[float]] = {name: [] for name in names if name}
    if repeated := [name for name in columns if names.count(name) > 1]:
        raise InputError(Message("numeric_columns.repeated_name", name=repeated[0]))
    first_use: dict[str, Message] = {}
    for line, cells in body:
        if len(cells) != len(names):
            sizes = {"cells": len(cells), "names": len(names)}
            raise InputError(Message("numeric_columns.ragged_line", line=line, **sizes))
        for name, cell in zip(names, cells, strict=True):
            if name:
                columns[name].append(_number(line, name, cell))
                for mark in (set(cell) & set(".,")) - first_use.keys():
                    first_use[mark] = _location(line, name, cell)
            elif cell:
                raise InputError(Message("numeric_columns.unnamed_column", line=line))
    _require_one_decimal_mark(first_use, body, separator)
    return columns


def _location(line: int, name: str, cell: str) -> Message:
    return Message("numeric_columns.cell", line=line, cell=cell[:40], name=name)


def _number(line: int, name: str, cell: str) -> float:
    if not _NUMBER.fullmatch(plain := cell.replace("−", "-")):
        raise InputError(Message("numeric_columns.not_a_number", cell=_location(line, name, cell)))
    return math.nan if plain.lower() in ("", "na") else float(plain.replace(",", "."))


def _require_one_decimal_mark(first_use: dict[str, Message], body: _Lines, separator: str) -> None:
    if len(first_use) > 1:
        point, comma = first_use["."], first_use[","]
        raise InputError(Message("numeric_columns.two_marks", point=point, comma=comma))
    for mark, location in first_use.items():
        is_usual = (separator, mark) in ((",", "."), (";", ","), (_NO_SEPARATOR, "."))
        if not is_usual and not values.decimal_marks(cell for _, row in body for cell in row):
            raise InputError(Message("numeric_columns.ambiguous_mark", cell=location, mark=mark))
