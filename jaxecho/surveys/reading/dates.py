"""Dates, as days. Whether the day or the month comes first is never guessed."""

import contextlib
import datetime
import math
import re
from collections.abc import Iterable

from jaxecho.surveys.reading import values, words

_NUMBERS = re.compile(r"(\d{1,4})[-/.年](\d{1,2})[-/.月](\d{1,4})日?(?:[ t]\d+:.*)?")


def order_shown_by(cells: Iterable[object]) -> str | None:
    """ "dmy" or "mdy", if some of these dates can only be read in that way."""
    orders = set()
    for cell in cells:
        if (match := _NUMBERS.fullmatch(values.clean(cell))) and len(match[1]) <= 2:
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
    if match := _NUMBERS.fullmatch(text):
        first, second, third = map(int, match.groups())
        if len(match[1]) <= 2 and first != second and order not in ("dmy", "mdy"):
            raise values.BadCell(
                "could have the day or the month first. Say which with --date-order dmy or "
                "--date-order mdy."
            )
        day, month = (second, first) if order == "mdy" else (first, second)
        year = third if len(match[3]) > 2 else full_year(third)
        with contextlib.suppress(ValueError):
            return datetime.date(
                *((first, second, third) if len(match[1]) > 2 else (year, month, day))
            )
    if named := _with_named_month(text):
        return named
    raise values.BadCell("is not a date such as 2024-03-15.")


def _with_named_month(text: str) -> datetime.date | None:
    """Such as "15 Mar 24", "March 15, 2024" or "15 de marzo de 2024"."""
    months = [n for n, names in enumerate(words.MONTHS, 1) if names.appear_in(text)]
    numbers = re.findall(r"\d+", re.sub(r"\d+:\d.*", "", text))
    if len(months) != 1 or len(numbers) != 2:
        return None
    day, year = map(int, numbers[::-1] if len(numbers[0]) == 4 else numbers)
    with contextlib.suppress(ValueError, OverflowError):
        return datetime.date(year if year > 99 else full_year(year), months[0], day)
    return None


def day_number(cell: object, order: str | None) -> float:
    date = date_of(cell, order)
    return math.nan if date is None else date.toordinal()
