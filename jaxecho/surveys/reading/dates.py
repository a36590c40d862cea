"""Dates, as days. Whether the day or the month comes first is never guessed."""

import contextlib
import datetime
import re
from collections.abc import Iterable

from jaxecho.messages import Message
from jaxecho.surveys.reading import values, words

_NUMERIC_DATE = re.compile(r"(\d{1,4})[-/.年](\d{1,2})[-/.月](\d{1,4})日?(?:[ t]\d+:.*)?")


class UnknownOrder(values.BadCell):
    """A date could have its day or its month first."""


def order_shown_by(cells: Iterable[object]) -> str | None:
    """The order "dmy" or "mdy", if some of these dates can only be read in that way."""
    orders = set()
    for cell in cells:
        if (match := _NUMERIC_DATE.fullmatch(values.clean(cell))) and len(match[1]) <= 2:
            orders |= {order for order, day in (("dmy", 1), ("mdy", 2)) if int(match[day]) > 12}
    return orders.pop() if len(orders) == 1 else None


def full_year(two_digits: int) -> int:
    return two_digits + (2000 if two_digits < 69 else 1900)


def date_of(cell: object, order: str | None) -> datetime.date | None:
    if values.is_missing(cell):
        return None
    if isinstance(cell, datetime.date):
        return datetime.date(cell.year, cell.month, cell.day)
    text = values.clean(cell)
    if match := _NUMERIC_DATE.fullmatch(text):
        first, second, third = map(int, match.groups())
        if len(match[1]) <= 2 and first != second and order not in ("dmy", "mdy"):
            raise UnknownOrder(Message("cell_values.day_or_month_first"))
        day, month = (second, first) if order == "mdy" else (first, second)
        year = third if len(match[3]) > 2 else full_year(third)
        if len(match[1]) > 2:
            year, month, day = first, second, third
        with contextlib.suppress(ValueError):
            return datetime.date(year, month, day)
    if named := _with_named_month(text):
        return named
    raise values.BadCell(Message("cell_values.not_a_date"))


def _with_named_month(text: str) -> datetime.date | None:
    """Read a date such as "15 Mar 24", "March 15, 2024" or "15 de marzo de 2024"."""
    months = [n for n, names in enumerate(words.MONTHS, 1) if names.appear_in(text)]
    numbers = re.findall(r"\d+", re.sub(r"\d+:\d.*", "", text))
    if len(months) != 1 or len(numbers) != 2:
        return None
    day, year = map(int, numbers[::-1] if len(numbers[0]) == 4 else numbers)
    with contextlib.suppress(ValueError, OverflowError):
        return datetime.date(year if year > 99 else full_year(year), months[0], day)
    return None
