"""Any source, seen as rows of cells."""

import dataclasses
from collections.abc import Mapping

from jaxecho.messages import Message, sentences
from jaxecho.notes import SYNTHETIC, has_mark
from jaxecho.surveys.reading.text import Rows


@dataclasses.dataclass(frozen=True)
class Grid:
    """One way to see a source as rows: a sheet, or text split at one separator."""

    rows: Rows
    separator: str | None = None
    sheet: str | None = None
    row_word: str = "line"
    note: str = ""
    labels: Mapping[int, str] = dataclasses.field(default_factory=dict)
    """The longer descriptions that SPSS and Stata give to columns."""
    merged: Mapping[int, int] = dataclasses.field(default_factory=dict)
    """For each column with cells that are merged across rows, the last such row."""
    shown_as_percent: frozenset[int] | None = None
    """The columns of a sheet that show 0.13 as 13%; None if its formats are not known."""


class BadRow(ValueError):
    """A row that cannot be read. The arguments are its line and the reason."""


def extended_note(note: str, addition: str) -> str:
    """A grid's note with another sentence. A mark of synthetic data is preserved."""
    text = sentences(note, addition)
    return Message("notes.synthetic_as_written", text=text) if has_mark(note, SYNTHETIC) else text
