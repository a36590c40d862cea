"""A CSV file of named columns of numbers, as a spreadsheet saves it in any locale."""

import csv
import math
import re
from pathlib import Path

from jaxecho.errors import InputError
from jaxecho.surveys.reading import text, values, words

_NUMBER = re.compile(r"[+-]?((\d+[.,]?\d*|[.,]\d+)(e[+-]?\d+)?|inf)|nan|na|", re.IGNORECASE)
# The apostrophe with which our own CSV files keep a spreadsheet from running text as a formula.
_GUARD = re.compile(r"(?<![^;\t\n])'(?=[\s\"]*[-+=@－＋＝＠])")
_ALONE = "\x1f"  # stands in for the separator of a file with one column

_Lines = list[tuple[int, list[str]]]


def read_numeric_columns(path: Path) -> dict[str, list[float]]:
    """An empty cell is NaN. The file has one decimal mark, and no mark between thousands."""
    try:
        data = path.expanduser().read_bytes()
        return _columns(*_split(text.decode(data, None, words.known_foreign_words)[0]))
    except OSError as error:
        raise InputError(f"{path} cannot be opened ({error.strerror}). Check the path.") from None
    except InputError as error:
        raise InputError(f"{path}: {error}") from None


def _split(contents: str) -> tuple[_Lines, str]:
    """The lines that are not blank, and their separator."""
    if "\0" in contents or contents.startswith("PK\3\4"):
        raise InputError("it is not text. Save it as CSV.")
    lines = re.split(r"\r*\n|\r", contents.rstrip("\x1a"))
    if declared := re.match(r'"?sep=(.)', lines[0], re.IGNORECASE):
        lines[0], separator = "", declared[1]
    else:
        # A name may hold any separator, but a number can hold only a comma.
        header, *body = [line for line in lines if line.strip()] or [""]
        marks = [mark for mark in "\t;" if any(mark in line for line in body)]
        separator = marks[0] if marks else "," if "," in header else _ALONE
    reader = csv.reader(lines, delimiter=separator, skipinitialspace=True)
    try:
        rows = [(reader.line_num, [cell.strip() for cell in cells]) for cells in reader]
    except csv.Error:
        raise InputError(f"line {reader.line_num} has a cell that is too long.") from None
    return [(line, cells) for line, cells in rows if any(cells)], separator


def _columns(lines: _Lines, separator: str) -> dict[str, list[float]]:
    if len(lines) < 2:
        raise InputError("it needs a line of names, and lines of numbers below it.")
    (_, header), *body = lines
    names = [_GUARD.sub("", name) for name in header]
    columns: dict[str, list[float]] = {name: [] for name in names if name}
    if repeated := [name for name in columns if names.count(name) > 1]:
        raise InputError(f"two columns are named '{repeated[0]}'. Remove one.")
    first_use: dict[str, str] = {}
    for line, cells in body:
        if len(cells) != len(names):
            raise InputError(
                f"line {line} has {len(cells)} cells under {len(names)} names. Give every line the"
                " same number."
            )
        for name, cell in zip(names, cells, strict=True):
            if name:
                place = f"line {line} has '{cell[:40]}' under '{name}'"
                columns[name].append(_number(cell, place))
                for mark in set(cell) & set(".,"):
                    first_use.setdefault(mark, place)
            elif cell:
                raise InputError(f"line {line} has a value in a column with no name. Name it.")
    _require_one_decimal_mark(first_use, body, separator)
    return columns


def _number(cell: str, place: str) -> float:
    if not _NUMBER.fullmatch(plain := cell.replace("−", "-")):
        raise InputError(
            f"{place}, which is not a plain number. Write it with no unit, and no mark between"
            " thousands. A spreadsheet adds those if it expects another decimal mark."
        )
    return math.nan if plain.lower() in ("", "na") else float(plain.replace(",", "."))


def _require_one_decimal_mark(first_use: dict[str, str], body: _Lines, separator: str) -> None:
    if len(first_use) > 1:
        raise InputError(f"{first_use['.']}, but {first_use[',']}. Use one decimal mark in all.")
    for mark, place in first_use.items():
        is_usual = (separator, mark) in ((",", "."), (";", ","), (_ALONE, "."))
        if not is_usual and not values.decimal_marks(cell for _, row in body for cell in row):
            raise InputError(
                f"{place}, where '{mark}' could be the decimal mark or stand between thousands."
                " Show one more decimal, or no mark between thousands."
            )
