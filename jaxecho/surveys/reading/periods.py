"""When a record was made: a year, a run of years, a half, a quarter, a month or a day."""

import contextlib
import datetime
import itertools
import re
from collections.abc import Iterable
from typing import NamedTuple

from jaxecho.messages import Message
from jaxecho.surveys.reading import dates, values, words

CALENDAR = (1900, 2100)

_LONGEST_RUN = 50
_YEAR = r"((?:19|20)\d\d)"
_YEAR_WORD = r"(?:year|yr|fy|año|ano|année|jahr|гг?|года?|годы|ж|жыл|年度?|yılı?)\.?"
_RUN = re.compile(r"(\d{4}) ?(?:[-/_~至]|to|al?|à|bis) ?(\d{4}|\d\d)")
_YEAR_THEN_NUMBER = re.compile(rf"{_YEAR} ?[-/._m]? ?(\d\d?)")
_NUMBER_THEN_YEAR = re.compile(rf"(\d\d?) ?[-/._ ] ?{_YEAR}")
_ORDINALS = {"i": 1, "ii": 2, "iii": 3, "iv": 4, "一": 1, "二": 2, "三": 3, "四": 4}
_PARTS_IN_A_YEAR = ((words.QUARTER, 4), (words.HALF_YEAR, 2), (words.MONTH, 12), (words.WEEK, 53))


class Period(NamedTuple):
    """A stretch of time, in years. `date` is the one moment that stands for it."""

    start: float
    end: float
    date: float


YearPart = tuple[float, float]
"""The start and end of a part of a year, as shares of it."""


def part_of(year: float, part: YearPart) -> Period:
    return Period(year + part[0], year + part[1], year + sum(part) / 2)


def part_named(text: str, heading: str = "") -> YearPart | None:
    """Read "March", "Jan-Mar", "Q1" or "2nd half"; or "3" under a heading such as "month"."""
    tokens = re.findall(r"\d+|[一二三四]|[^\W\d一二三四]+", words.normalise(text))
    months = [n for word in tokens for n, name in enumerate(words.MONTHS) if name.match_whole(word)]
    numbers = [_ORDINALS.get(token) or int(token) for token in tokens if _is_number(token)]
    if months and not numbers:
        return (months[0] / 12, (months[-1] + 1) / 12) if months == sorted(months) else None
    rest = " ".join(token for token in tokens if not _is_number(token))
    for unit, parts in _PARTS_IN_A_YEAR:
        if unit.appear_in(rest or heading) and len(numbers) == 1 and 1 <= numbers[0] <= parts:
            return (numbers[0] - 1) / parts, numbers[0] / parts
    return None


def _is_number(token: str) -> bool:
    return token.isdecimal() or token in _ORDINALS


class PeriodReader:
    """Reads the cells of one column, since the others often settle what one alone leaves open."""

    def __init__(self, cells: Iterable[object], date_order: str | None) -> None:
        cells = set(cells)
        texts = {text for text in map(_period_text, cells) if text[:1].isdecimal()}
        self.day_order = date_order if date_order in ("dmy", "mdy") else dates.order_shown_by(cells)
        self.has_months = {"ym": True, "years": False}.get(date_order or "", _has_months(texts))
        # A workbook drops the last 0 of 4.2020.
        has_numbers = any(re.fullmatch(r"\d\d?(\.(?!19\d|20\d)\d+)?", text) for text in texts)
        self.has_dotted_months = any(map(_NUMBER_THEN_YEAR.fullmatch, texts)) and not has_numbers

    def read(self, cell: object) -> Period:
        text = _period_text(cell)
        if month := self._year_and_month(text):
            return part_of(month[0], ((month[1] - 1) / 12, month[1] / 12))
        if re.fullmatch(r"-?\d{1,4}([.,]\d+)?", text):
            year = float(text.replace(",", "."))
            return Period(year, year + year.is_integer(), year)
        if run := _run_of_years(text):
            return Period(run[0], run[1] + 1, sum(run) / 2)
        if len(ends := re.split(r" (?:-|to|al?) |(?<=\d{4})-(?=[^\W\d]{3}.*\d{4})", text)) == 2:
            first, last = map(self.read_or_none, ends)
            if first and last and CALENDAR[0] < first.start < last.start:
                return Period(first.start, last.end, (first.date + last.date) / 2)
        if named := _with_named_part(text):
            return named
        if re.fullmatch(r"[1-5]\d{4}([.,]\d+)?", text):
            raise values.BadCell(Message("cell_values.day_count"))
        if re.fullmatch(rf"{_YEAR}\d{{4}}", text):
            cell = f"{text[:4]}-{text[4:6]}-{text[6:]}"
        try:
            day = dates.date_of(cell, self.day_order)
        except dates.UnknownOrder:
            raise
        except values.BadCell:
            day = None
        if day is None:
            raise values.BadCell(Message("cell_values.not_a_period"))
        year = day.year + (day - datetime.date(day.year, 1, 1)).days / 365.25
        return Period(year, year, year)

    def read_or_none(self, cell: object) -> Period | None:
        with contextlib.suppress(values.BadCell):
            return self.read(cell)
        return None

    def _year_and_month(self, text: str) -> tuple[int, int] | None:
        if self.has_dotted_months and re.fullmatch(r"\d\d?\.\d{3}", text):
            text += "0"
        if match := _NUMBER_THEN_YEAR.fullmatch(text):
            is_month = 1 <= int(match[1]) <= 12 and ("." not in text or self.has_dotted_months)
            return (int(match[2]), int(match[1])) if is_month else None
        if not (month := _month_after_year(text)):
            return None
        if "." in text or _run_of_years(text):
            if self.has_months is None:
                rival = "decimal_year" if "." in text else "run_of_years"
                raise values.BadCell(Message(f"cell_values.month_or_{rival}"))
            return month if self.has_months else None
        return month


def _period_text(cell: object) -> str:
    """A cell's text with its century, and without a word for "year" or the marks of a footnote."""
    text = re.sub(r"(?<=\d) ?\((p|e|prov\w*|prelim\w*|est\w*)\.?\)$", "", values.plain(cell))
    text = text.rstrip("*†‡ ")
    if short := re.fullmatch(r"(fy ?)?(\d\d)(?:[-/](\d\d))?", text):
        first, last = int(short[2]), int(short[3] or -1)
        if (short[1] and not short[3]) or (last == (first + 1) % 100 and (short[1] or first > 12)):
            text = str(dates.full_year(first)) + (f"/{short[3]}" if short[3] else "")
    return re.sub(rf"^{_YEAR_WORD} ?(?=-?\d)|(?<=\d) ?{_YEAR_WORD}$", "", text)


def _month_after_year(text: str) -> tuple[int, int] | None:
    # A workbook drops the last 0 of 2017.10, and 2017.5 is no month.
    text = re.sub(r"\.(\d)$", r".\g<1>0", text)
    match = _YEAR_THEN_NUMBER.fullmatch(text)
    is_month = match and 1 <= int(match[2]) <= 12 and not re.fullmatch(r"\d{5}", text)
    return (int(match[1]), int(match[2])) if match and is_month else None


def _run_of_years(text: str) -> tuple[int, int] | None:
    if not (match := _RUN.fullmatch(text)):
        return None
    first, last = int(match[1]), int(match[2])
    if len(match[2]) == 2:
        last = first + (last - first) % 100
    return (first, last) if 0 < last - first <= _LONGEST_RUN else None


def _has_months(texts: set[str]) -> bool | None:
    """Whether cells such as 2003-04 and 2003.04 are months. None if the column does not show it."""
    short = [text for text in texts if re.fullmatch(r"\d{4} ?[-/._] ?\d{1,2}", text)]
    is_dotted = any("." in text for text in short)
    if not all(map(_month_after_year, short)):
        not_runs = [text for text in short if "." not in text and not _run_of_years(text)]
        return None if any(map(_month_after_year, not_runs)) else False
    if is_dotted:
        return None if any(re.search(r"\.\d\d", text) for text in short) else False
    runs = sorted(filter(None, map(_run_of_years, short)))
    if len(runs) < len(short):
        return True
    if len(runs) > 1 and all(last == first + 1 for first, last in runs):
        return False
    pairs = itertools.combinations(runs, 2)
    return any(early[0] < late[0] < early[1] < late[1] for early, late in pairs) or None


def _with_named_part(text: str) -> Period | None:
    """Read a period such as "Mar 2017", "Mar-17", "2017Q1" or "2017年3月"."""
    if match := re.search(rf"(?<!\d){_YEAR}(?!\d)年?", text):
        year = int(match[1])
    elif match := re.search(r"(?<=[^\W\d])\.?[-/ ']+(\d\d)$", text):
        year = dates.full_year(int(match[1]))
    else:
        return None
    part = part_named(f"{text[: match.start()]} {text[match.end() :]}")
    return part and part_of(year, part)
