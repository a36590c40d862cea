"""Headings, paragraphs and tables, laid out as plain text or HTML in the language being spoken."""

import dataclasses
import html
import re
import textwrap
from collections.abc import Iterable, Iterator, Sequence

from rich.cells import cell_len

from jaxecho.messages import Message, printable, translated

_SHORTEST_EXPLANATION = 300
"""In characters."""
_WIDE = "[\u3000-\u9fff\uff00-\uff60]"


@dataclasses.dataclass(frozen=True)
class Table:
    """Rows of text. `align` has one letter for each column: l or r."""

    header: Sequence[str]
    rows: Sequence[Sequence[str]]
    align: str

    def lines(self, width: int) -> list[str]:
        rows = [[printable(cell) for cell in row] for row in (self.header, *self.rows)]
        room = width - sum(column + 2 for column in _widths(rows)[:-1])
        if self.align[-1] == "l" and room >= 40:
            rows = [
                [*((cell if n == 0 else "") for cell in row[:-1]), piece]
                for row in rows
                for n, piece in enumerate(wrapped(row[-1], room, break_on_hyphens=True) or [""])
            ]
        widths = _widths(rows)
        return ["  ".join(map(_padded, row, widths, self.align)).rstrip() for row in rows]

    def html(self) -> str:
        def row(cells: Sequence[str], tag: str) -> str:
            sides = ("left" if side == "l" else "right" for side in self.align)
            return "".join(
                f'<{tag} style="text-align:{side}" data-label="{escaped(label)}">'
                f"{escaped(cell)}</{tag}>"
                for cell, side, label in zip(cells, sides, self.header, strict=True)
            )

        body = "".join(f"<tr>{row(cells, 'td')}</tr>" for cells in self.rows)
        head = f"<thead><tr>{row(self.header, 'th')}</tr></thead>"
        size = "wide" if len(self.header) > 2 else "narrow"
        return f'<table class="{size}">{head}<tbody>{body}</tbody></table>'


@dataclasses.dataclass(frozen=True)
class Section:
    """A heading, then paragraphs and tables. Empty paragraphs are left out."""

    heading: str
    parts: Sequence[str | Table]

    def lines(self, width: int = 88) -> list[str]:
        """The body, with a blank line around each table."""
        lines: list[str] = []
        for part in filter(None, self.parts):
            if isinstance(part, Table):
                lines += [*([""] if lines and lines[-1] else []), *part.lines(width), ""]
            else:
                lines += wrapped(printable(part), width)
        return lines[:-1] if lines and not lines[-1] else lines

    def html(self) -> str:
        parts = (
            part.html() if isinstance(part, Table) else f"<p>{escaped(part)}</p>"
            for part in filter(None, self.parts)
        )
        return f"<h3>{escaped(self.heading)}</h3>{''.join(parts)}"


def unsaid(sections: Iterable[Section], said: set[str]) -> Iterator[Section]:
    """Without the paragraphs in `said`. Long ones, which explain and do not report, join it."""
    for section in sections:
        parts = [part for part in section.parts if isinstance(part, Table) or part not in said]
        said.update(
            part for part in parts if isinstance(part, str) and len(part) > _SHORTEST_EXPLANATION
        )
        if any(parts):
            yield Section(section.heading, parts)


def _widths(rows: Sequence[Sequence[str]]) -> list[int]:
    return [max(map(cell_len, column)) for column in zip(*rows, strict=True)]


def _padded(cell: str, width: int, side: str) -> str:
    padding = " " * (width - cell_len(cell))
    return cell + padding if side == "l" else padding + cell


def wrapped(text: str, width: int, break_on_hyphens: bool = False) -> list[str]:
    """Chinese takes two columns a character, and breaks after any but before no punctuation."""
    text = re.sub(f"({_WIDE})(?![，。；：、）？！”])", "\\1\v", text)
    text = re.sub(f"({_WIDE})(?!\v)", "\\1\0", text)
    lines = textwrap.wrap(text, width, break_on_hyphens=break_on_hyphens, replace_whitespace=False)
    return [re.sub("[\v\0]", "", line) for line in lines]


def headings(names: str) -> tuple[str, ...]:
    """The headings of columns, from their keys in the catalogue with spaces between."""
    return tuple(Message(f"column.{name}") for name in names.split())


def escaped(text: str) -> str:
    return html.escape(translated(text))
