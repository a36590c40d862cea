"""Numbers, intervals and lists as messages."""

import math
from collections.abc import Iterable, Sequence
from typing import Any

from jaxecho.estimate import Estimate
from jaxecho.messages.message import Message

_WEEKS_IN_A_YEAR = 365.25 / 7


def numeral(value: Any, spec: str = "") -> str:
    """A number by itself, such as a table's cell, in one of Python's formats."""
    return Message("common.numeral", digits=format(value, spec))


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
    shown = float(f"{value:.{digits}g}")
    if not 1e-4 <= abs(shown) < 1e7:
        return numeral(value, f".{digits - 1}e")
    return numeral(shown, f",.{_decimals(shown, digits)}f")


def rounded(value: float, digits: int) -> str:
    """To so many significant digits, and never with an exponent."""
    if not math.isfinite(value) or value == 0:
        return number(value)
    shown = float(f"{value:.{digits}g}")
    return numeral(shown, f",.{min(_decimals(shown, digits), 4)}f")


def _decimals(value: float, significant_digits: int) -> int:
    return max(significant_digits - 1 - math.floor(math.log10(abs(value))), 0)


def money(amount: float) -> str:
    return rounded(amount, 3)


def year_text(year: float) -> str:
    """A year of a programme, such as 11.8, or of the calendar, such as 2031.8."""
    return numeral(f"{year:.3g}" if year < 100 else f"{year:.1f}".removesuffix(".0"))


def length_of_time(years: float) -> Message:
    """In the largest unit of which it is a whole number, if there is one."""
    units = {"common.years": 1, "common.months": 12, "common.weeks": _WEEKS_IN_A_YEAR}
    for code, per_year in units.items():
        if abs(years * per_year - round(years * per_year)) < 1e-12:
            return Message(code, count=round(years * per_year))
    return Message("common.fractional_years", years=years)


def interval(lower: float, upper: float, uncertainty: float = math.nan) -> str:
    if math.isnan(lower) and math.isnan(upper):
        return "-"
    return Message("common.range", low=number(lower, uncertainty), high=number(upper, uncertainty))


def with_interval(estimate: Estimate) -> str:
    """'1.23 (1.10 to 1.41)'."""
    scale = (estimate.upper - estimate.lower) / 4
    value = number(estimate.estimate, scale)
    if math.isnan(estimate.lower):
        return value
    ends = interval(estimate.lower, estimate.upper, scale)
    return Message("common.with_aside", text=value, aside=ends)


def p_value(p: float, *, equals: bool = False) -> str:
    if p < 1e-4:
        return numeral("< 0.0001")
    digits = "-" if math.isnan(p) else f"{p:.2g}" if p < 0.1 else f"{p:.2f}"
    return numeral(f"= {digits}" if equals else digits)


def listed(items: Sequence[object], most: int = 12) -> str:
    """'a, b and c', cut short after `most` items."""
    words = [item if isinstance(item, str) else str(item) for item in items[:most]]
    if len(items) > most:
        words.append(Message("common.more", count=len(items) - most))
    if not any(words[:-1]) or not words[-1]:
        return joined(words)
    return Message("common.and", first=words[:-1], last=words[-1])


def joined(parts: Iterable[str], code: str = "common.commas") -> str:
    """The parts that are not empty, by commas or as another template with `{parts:*...}` says."""
    parts = [part for part in parts if part]
    return Message(code, parts=parts) if len(parts) > 1 else next(iter(parts), "")


def sentences(*parts: str) -> str:
    """A paragraph of those that are not empty."""
    return joined(parts, "common.sentences")


def capitalised(text: str) -> str:
    return Message("common.capitalised", text=text)
