"""Dates, as days. Whether the day or the month comes first is never guessed."""

import contextlib
import datetime
import math
import re
from collections.abc import Iterable

from jaxecho.surveys.reading import values

_NUMBERS = re.compile(r"(\d{1,4})[-/.年](\d{1,2})[-/.月](\d{1,4})日?(?:[ t]\d+:.*)?")
_WITH_NAMES = ("%d %b %Y", "%d %B %Y", "%b %d %Y", "%B %d %Y", "%d%b%Y", "%d %b %y")


def order_shown_by(cells: Iterable[object]) -> str | None:
    """ "dmy" or "mdy", if some of these dates can only be read in that way."""
    orders = set()
    for cell in cells:
        if (match := _NUMBERS.fullmatch(values.clean(cell))) and len(match[1]) <= 2:
            orders |= {order for order, day in (("dmy", 1), ("mdy", 2)) if int(match[day]) > 12}
    return orders.pop() if len(orders) == 1 else None


def date_of(cell: object, order: str | None) -> datetime.date | None:
    if values.is_missing(cell):
        return None
    if isinstance(cell, datetime.date):
        return datetime.date(cell.year, cell.month, cell.day)
    text = values.clean(cell)
    if match := _NUMBERS.fullmatch(text):
        first, second, third = map(int, match.groups())
        if len(match[1]) <= 2 and first != second and order is None:
            raise values.BadCell(
                "could have the day or the month first. Say which with --date-order dmy or "
                "--date-order mdy."
            )
        day, month = (second, first) if order == "mdy" else (first, second)
        year = third if len(match[3]) > 2 else third + (2000 if third < 69 else 1900)
        with contextlib.suppress(ValueError):
            return datetime.date(
                *((first, second, third) if len(match[1]) > 2 else (year, month, day))
            )
    for form in _WITH_NAMES:
        with contextlib.suppress(ValueError):
            return datetime.datetime.strptime(re.sub(r"[-/, ]+", " ", text), form).date()
    raise values.BadCell("is not a date such as 2024-03-15.")


def day_number(cell: object, order: str | None) -> float:
    date = date_of(cell, order)
    return math.nan if date is None else date.toordinal()
