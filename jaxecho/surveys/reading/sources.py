"""Files, streams, workbooks and data frames, each as one or more candidate grids of cells."""

import dataclasses
import itertools
import os
import re
import sys
from collections.abc import Callable, Iterable, Iterator, Mapping
from typing import IO, Any, AnyStr

import numpy as np

from jaxecho.errors import InputError
from jaxecho.messages import Message
from jaxecho.notes import note_from_file
from jaxecho.surveys import examples
from jaxecho.surveys.reading import statistics_files, text, workbooks
from jaxecho.surveys.reading.grid import Grid, extended_note
from jaxecho.surveys.reading.text import Row

MOST_BYTES = 500_000_000
MOST_ROWS = 10_000_000

_CHUNK_BYTES = 1 << 20


def name_of(source: object) -> str:
    if isinstance(source, str | os.PathLike):
        return Message("table_file.standard_input") if source == "-" else os.fsdecode(source)
    if not _is_stream(source):
        return Message("table_file.unnamed_table")
    return str(source.name) if hasattr(source, "name") else Message("table_file.unnamed_stream")


def grids(
    source: object, sheet: str | int | None, encoding: str | None, merit: Callable[[str], int]
) -> list[Grid]:
    if not (isinstance(source, str | os.PathLike) or _is_stream(source)):
        return [_frame_grid(source)]
    data, note = _contents(source)
    if isinstance(data, bytes) and data.startswith(workbooks.MARKS):
        return workbooks.sheets(data, sheet)
    if sheet is not None:
        raise InputError(Message("table_file.no_sheets"))
    if isinstance(data, bytes) and statistics_files.MARK.match(data):
        columns, labels = statistics_files.read(data, encoding)
        return [dataclasses.replace(_frame_grid(columns), labels=labels)]
    if isinstance(data, bytes):
        data, guess = text.decode(data, encoding, merit)
        note = note or guess
    if max(data.count("\n"), data.count("\r")) > MOST_ROWS:
        raise InputError(Message("table_file.too_many_rows", most=MOST_ROWS))
    if label := re.match(r'[\W]*(Synthetic data[^\r\n"]*)', data[:300]):
        opening = label[1].rstrip(",;")
        note = extended_note(note_from_file(opening if note else opening.rstrip()), note)
    splittings = text.splittings(data.removeprefix("\ufeff"))
    return [Grid(rows, separator, note=note) for separator, rows in splittings]


def _is_stream(source: object) -> bool:
    return callable(getattr(source, "read", None))


def _read_bounded(stream: IO[AnyStr]) -> AnyStr:
    """Read just past MOST_BYTES at most. A single read would allocate all of that."""
    chunks = [stream.read(_CHUNK_BYTES)]
    size = 0
    while chunks[-1] and (size := size + len(chunks[-1])) <= MOST_BYTES:
        chunks.append(stream.read(_CHUNK_BYTES))
    return chunks[0][:0].join(chunks)


def _contents(source: Any) -> tuple[bytes | str, str]:
    note = ""
    if isinstance(source, str) and source.startswith(examples.PREFIX):
        source, note = examples.find(source)
    too_large = InputError(Message("table_file.too_large", megabytes=MOST_BYTES // 10**6))
    try:
        if _is_stream(source) or source == "-":
            data = _read_bounded(sys.stdin.buffer if source == "-" else source)
        elif os.path.getsize(path := os.path.expanduser(source)) > MOST_BYTES:
            raise too_large
        else:
            with open(path, "rb") as file:
                data = _read_bounded(file)
    except OSError as error:
        cause = error.strerror or error
        raise InputError(Message("table_file.cannot_open", cause=cause)) from None
    except UnicodeError:
        raise InputError(Message("table_file.stream_encoding")) from None
    if len(data) > MOST_BYTES:
        raise too_large
    return data, note


def _frame_grid(frame: Any) -> Grid:
    """A pandas or polars frame, a mapping of columns, or an array of (age, count) rows."""
    columns: list[tuple[object, Any]]
    if isinstance(frame, Mapping) or (hasattr(frame, "iloc") and hasattr(frame, "columns")):
        columns = list(frame.items())
    elif hasattr(frame, "get_columns"):
        columns = list(zip(frame.columns, frame.get_columns(), strict=True))
    elif getattr(getattr(frame, "dtype", None), "names", None):
        columns = [(name, frame[name]) for name in frame.dtype.names]
    elif (array := np.asarray(frame, object)).ndim == 2 and array.shape[1] == 2:
        columns = [("age", array[:, 0]), ("count", array[:, 1])]
    else:
        raise InputError(Message("table_file.not_a_table"))
    if len({len(column) for _, column in columns if hasattr(column, "__len__")}) > 1:
        raise InputError(Message("table_file.ragged"))

    def rows() -> Iterator[Row]:
        names = [name for name, _ in columns]
        lists = (_cells(column) for _, column in columns)
        return enumerate(itertools.chain([names], zip(*lists, strict=True)))

    if not all(hasattr(column, "__len__") for _, column in columns):
        raise InputError(Message("table_file.not_sequences"))
    return Grid(rows, row_word="row")


def _cells(column: Iterable[object]) -> Iterable[object]:
    if str(getattr(column, "dtype", "")).lower() == "float32":
        return list(map(statistics_files.as_typed, column))
    return column.tolist() if hasattr(column, "tolist") else column
