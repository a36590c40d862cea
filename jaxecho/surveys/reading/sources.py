"""Files, streams, workbooks and data frames, each as one or more candidate grids of cells."""

import dataclasses
import itertools
import os
import re
import sys
from collections.abc import Callable, Iterator, Mapping
from typing import Any

import numpy as np

from jaxecho.errors import InputError
from jaxecho.notes import note_from_file
from jaxecho.surveys import examples
from jaxecho.surveys.reading import statistics_files, text, workbooks
from jaxecho.surveys.reading.grid import Grid
from jaxecho.surveys.reading.text import Row

MOST_BYTES = 500_000_000
MOST_ROWS = 10_000_000

_PIECE = 1 << 20


def name_of(source: Any) -> str:
    if isinstance(source, str | os.PathLike):
        return "standard input" if source == "-" else os.fsdecode(source)
    return str(getattr(source, "name", "the stream")) if _is_stream(source) else "the table"


def grids(
    source: Any, sheet: str | int | None, encoding: str | None, merit: Callable[[str], int]
) -> list[Grid]:
    if not (isinstance(source, str | os.PathLike) or _is_stream(source)):
        return [_frame(source)]
    data, note = _contents(source)
    if isinstance(data, bytes) and data.startswith(workbooks.MARKS):
        return workbooks.sheets(data, sheet)
    if sheet is not None:
        raise InputError("it is not a workbook, so it has no sheets. Drop --sheet.")
    if isinstance(data, bytes) and statistics_files.MARK.match(data):
        columns, labels = statistics_files.read(data, encoding)
        return [dataclasses.replace(_frame(columns), labels=labels)]
    if isinstance(data, bytes):
        data, guess = text.decode(data, encoding, merit)
        note = note or guess
    if max(data.count("\n"), data.count("\r")) > MOST_ROWS:
        raise InputError(
            f"it has more than the limit of {MOST_ROWS:,} rows. Add a frequency column."
        )
    if label := re.match(r'[\W]*(Synthetic data[^\r\n"]*)', data[:300]):
        note = note_from_file(f"{label[1].rstrip(',;')} {note}".strip())
    splittings = text.splittings(data.removeprefix("\ufeff"))
    return [Grid(rows, separator, note=note) for separator, rows in splittings]


def _is_stream(source: Any) -> bool:
    return callable(getattr(source, "read", None))


def _up_to_the_limit(stream: Any) -> Any:
    """In pieces, because one read would set aside room for the whole limit."""
    pieces, size = [stream.read(_PIECE)], 0
    while pieces[-1] and (size := size + len(pieces[-1])) <= MOST_BYTES:
        pieces.append(stream.read(_PIECE))
    return pieces[0][:0].join(pieces)


def _contents(source: Any) -> tuple[bytes | str, str]:
    note = ""
    if isinstance(source, str) and source.startswith(examples.PREFIX):
        source, note = examples.find(source)
    too_large = InputError(f"it is larger than the limit of {MOST_BYTES // 10**6} MB.")
    try:
        if _is_stream(source) or source == "-":
            data = _up_to_the_limit(sys.stdin.buffer if source == "-" else source)
        elif os.path.getsize(path := os.path.expanduser(source)) > MOST_BYTES:
            raise too_large
        else:
            with open(path, "rb") as file:
                data = _up_to_the_limit(file)
    except OSError as error:
        raise InputError(
            f"it cannot be opened ({error.strerror or error}). Check the path."
        ) from None
    except UnicodeError:
        raise InputError("it was opened in the wrong encoding. Open it in binary mode.") from None
    if len(data) > MOST_BYTES:
        raise too_large
    return data, note


def _frame(frame: Any) -> Grid:
    """A pandas or polars frame, a mapping of columns, or an array of (age, count) rows."""
    if isinstance(frame, Mapping):
        names, columns = list(frame), list(frame.values())
    elif hasattr(frame, "iloc") and hasattr(frame, "columns"):
        names, columns = list(frame.columns), [column for _, column in frame.items()]
    elif hasattr(frame, "get_columns"):
        names, columns = frame.columns, frame.get_columns()
    elif getattr(getattr(frame, "dtype", None), "names", None):
        names, columns = list(frame.dtype.names), [frame[name] for name in frame.dtype.names]
    elif (array := np.asarray(frame, object)).ndim == 2 and array.shape[1] == 2:
        names, columns = ["age", "count"], list(array.T)
    else:
        raise InputError("it is not a path, a data frame, or an array of (age, count) rows.")
    if len({len(column) if hasattr(column, "__len__") else -1 for column in columns} | {-1}) > 2:
        raise InputError("its columns differ in length.")

    def rows() -> Iterator[Row]:
        lists = map(_cells, columns)
        return enumerate(itertools.chain([names], zip(*lists, strict=True)))

    if not all(hasattr(column, "__len__") for column in columns):
        raise InputError("each of its columns must be a sequence.")
    return Grid(rows, row_word="row")


def _cells(column: Any) -> Any:
    if str(getattr(column, "dtype", "")).lower() == "float32":
        return list(map(statistics_files.as_typed, column))
    return column.tolist() if hasattr(column, "tolist") else column
