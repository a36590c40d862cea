"""Read a table with a name and some numbers in each row, such as a list of places."""

import dataclasses
import difflib
from collections.abc import Mapping, Sequence

import numpy as np

from jaxecho.errors import InputError
from jaxecho.messages import Message, joined
from jaxecho.surveys.reading import words
from jaxecho.surveys.reading.columns import Columns
from jaxecho.surveys.reading.interpret import open_table
from jaxecho.surveys.reading.request import Column, Request


@dataclasses.dataclass(frozen=True)
class NamedRows:
    names: list[str]
    numbers: Mapping[str, np.ndarray]
    """For each of the requested columns that the table has. NaN marks an empty cell."""
    sources: list[str]
    """The file and line of each row."""


def read_named_rows(
    source: object,
    *,
    columns: Sequence[str] = (),
    name: Column | None = None,
    where: Mapping[str, object] | str | Sequence[str] | None = None,
    decimal: str | None = None,
    sheet: Column | None = None,
    encoding: str | None = None,
) -> NamedRows:
    """The names are in the column `name`, or else in "name", "place" or the first column."""
    present: list[str] = []

    def choose(table: Columns) -> None:
        header = table.header
        table.take("place", header.named("name") or header.named("place") or [0])
        for column in columns:
            if table.unused(positions := header.named(column)):
                table.add("number", header.only(table.unused(positions), "number"))
                present.append(column)
        absent = [words.normalise(column) for column in columns if column not in present]
        for other in (header.names[position] for position in table.others()):
            if near := difflib.get_close_matches(words.normalise(other), absent, 1, 0.8):
                raise InputError(Message("table_header.misspelt", name=other, nearest=near[0]))
        if not present:
            names = header.quoted()
            raise InputError(Message("table_header.no_numbers", name=columns[0], columns=names))

    request = Request.of({"place": name, "where": where, "decimal": decimal})
    reader = open_table(source, sheet, encoding, request, choose)
    names = reader.labels("place")
    assert names is not None
    reader.refuse(names == "", Message("table_cells.empty_name"))
    numbers = map(reader.numbers, reader.slots("number"))
    lines = [joined([reader.origin.source, reader.origin.rows([n])]) for n in reader.line.tolist()]
    return NamedRows(names.tolist(), dict(zip(present, numbers, strict=True)), lines)
