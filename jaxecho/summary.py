"""What a result says about itself, in a form that a terminal, a notebook or a page can lay out."""

import dataclasses
import functools
import html
import importlib
import math
import re
import textwrap
from collections.abc import Iterable, Iterator, Sequence

from jaxecho.estimate import Estimate

_LONG = 300


@dataclasses.dataclass(frozen=True)
class Table:
    """Rows of text. `align` has one letter for each column: l or r."""

    header: Sequence[str]
    rows: Sequence[Sequence[str]]
    align: str

    def lines(self, width: int) -> list[str]:
        rows = [[printable(cell) for cell in row] for row in (self.header, *self.rows)]
        room = width - sum(
            max(map(len, column)) + 2 for column in list(zip(*rows, strict=True))[:-1]
        )
        if self.align[-1] == "l" and room >= 40:
            rows = [
                [*((cell if n == 0 else "") for cell in row[:-1]), piece]
                for row in rows
                for n, piece in enumerate(textwrap.wrap(row[-1], room) or [""])
            ]
        widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
        return [
            "  ".join(
                cell.ljust(width) if side == "l" else cell.rjust(width)
                for cell, width, side in zip(row, widths, self.align, strict=True)
            ).rstrip()
            for row in rows
        ]

    def html(self) -> str:
        def row(cells: Sequence[str], tag: str) -> str:
            sides = ("left" if side == "l" else "right" for side in self.align)
            return "".join(
                f'<{tag} style="text-align:{side}" data-label="{html.escape(label)}">'
                f"{html.escape(cell)}</{tag}>"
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
                lines += textwrap.wrap(printable(part), width, break_on_hyphens=False)
        return lines[:-1] if lines and not lines[-1] else lines

    def html(self) -> str:
        parts = (
            part.html() if isinstance(part, Table) else f"<p>{html.escape(part)}</p>"
            for part in filter(None, self.parts)
        )
        return f"<h3>{html.escape(self.heading)}</h3>{''.join(parts)}"


def unsaid(sections: Iterable[Section], said: set[str]) -> Iterator[Section]:
    """Without the paragraphs in `said`. Long ones, which explain and do not report, join it."""
    for section in sections:
        parts = [part for part in section.parts if isinstance(part, Table) or part not in said]
        said.update(part for part in parts if isinstance(part, str) and len(part) > _LONG)
        if any(parts):
            yield Section(section.heading, parts)


@functools.singledispatch
def describe(result: object) -> list[Section]:
    """`report/words` registers the words of each result that does not hold its own."""
    raise NotImplementedError(type(result))


class Summarised:
    """Gives a result the same words in a terminal and in a notebook."""

    def _sections(self) -> list[Section]:
        importlib.import_module("jaxecho.report.words")
        return describe(self)

    def __repr__(self) -> str:
        blocks = ([printable(section.heading), *section.lines()] for section in self._sections())
        return "\n\n".join("\n".join(block) for block in blocks)

    def _repr_html_(self) -> str:
        return "".join(section.html() for section in self._sections())


def sections(result: Summarised) -> list[Section]:
    return result._sections()


def printable(text: str) -> str:
    """Users' text, with control characters unable to drive a terminal or to break an SVG file."""
    return re.sub(r"[\x00-\x1f\x7f-\x9f\ud800-\udfff\ufffe\uffff]", " ", text)


def number(value: float, uncertainty: float = math.nan) -> str:
    """`value` to the second digit of its uncertainty, or else to four digits."""
    if math.isnan(value):
        return "-"
    if math.isinf(value):
        return "∞" if value > 0 else "-∞"
    if value == 0:
        return "0"
    digits = 4
    if 0 < uncertainty < math.inf:
        leading = math.floor(math.log10(abs(value)))
        digits = min(max(leading - math.floor(math.log10(uncertainty)) + 2, 2), 7)
    rounded = float(f"{value:.{digits}g}")
    if not 1e-4 <= abs(rounded) < 1e7:
        return f"{value:.{digits - 1}e}"
    return f"{rounded:,.{max(digits - 1 - math.floor(math.log10(abs(rounded))), 0)}f}"


def interval(lower: float, upper: float, uncertainty: float = math.nan) -> str:
    if math.isnan(lower) and math.isnan(upper):
        return "-"
    return f"{number(lower, uncertainty)} to {number(upper, uncertainty)}"


def with_interval(estimate: Estimate) -> str:
    """'1.23 (1.10 to 1.41)'."""
    scale = (estimate.upper - estimate.lower) / 4
    shown = number(estimate.estimate, scale)
    return (
        shown
        if math.isnan(estimate.lower)
        else f"{shown} ({interval(estimate.lower, estimate.upper, scale)})"
    )


def p_value(p: float, *, equals: bool = False) -> str:
    if p < 1e-4:
        return "< 0.0001"
    return ("= " if equals else "") + (
        "-" if math.isnan(p) else f"{p:.2g}" if p < 0.1 else f"{p:.2f}"
    )


def listed(items: Sequence[object], most: int = 12) -> str:
    """'a, b and c', cut short after `most` items."""
    words = [str(item) for item in items[:most]]
    if len(items) > most:
        words.append(f"{len(items) - most:,} more")
    return " and ".join(filter(None, [", ".join(words[:-1]), *words[-1:]]))


def counted(n: float, noun: str) -> str:
    return f"{n:,.0f} {noun}{'' if n == 1 else 's'}"


def money(amount: float) -> str:
    return rounded(amount, 3)


def rounded(value: float, digits: int) -> str:
    """To so many significant digits, and never with an exponent."""
    if not math.isfinite(value) or value == 0:
        return number(value)
    value = float(f"{value:.{digits}g}")
    return f"{value:,.{min(max(digits - 1 - math.floor(math.log10(abs(value))), 0), 4)}f}"


def year_text(year: float) -> str:
    """A year of a programme, such as 11.8, or of the calendar, such as 2031.8."""
    return f"{year:.3g}" if year < 100 else f"{year:.1f}".removesuffix(".0")


def length_of_time(years: float) -> str:
    """In the largest unit of which it is a whole number, if there is one."""
    for unit, each in (("year", 1), ("month", 12), ("week", 365.25 / 7)):
        if abs(years * each - round(years * each)) < 1e-12:
            return counted(round(years * each), unit)
    return f"{years:.3g} years"
