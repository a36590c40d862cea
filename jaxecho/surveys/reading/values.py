"""One cell at a time: numbers, ranges, units and missing values."""

import contextlib
import dataclasses
import datetime
import math
import re
import unicodedata
from collections.abc import Iterable
from decimal import Decimal
from numbers import Real

import numpy as np

from jaxecho.messages import Message
from jaxecho.surveys.reading import words

_NUMBER = r"[+-]?(?:\d{1,3}(?:[ '’]\d{3})+(?:[.,]\d+)?|[.,]?\d[\d.,]*)(?:e[+-]?\d{1,3})?"
_WORD = r"(?:[^\W\d_]+\.?)"
_AMOUNT = rf"({_NUMBER}) ?({_WORD})?"
_PLAIN = re.compile(_AMOUNT)
_SUM = re.compile(rf"({_NUMBER}) ?({_WORD}),? ?({_NUMBER}) ?({_WORD})")
_BETWEEN = re.compile(rf"{_AMOUNT} ?(?:-|~|to|a|al) ?{_AMOUNT}")
_COMPARED = re.compile(rf"(<=|>=|<|>) ?{_AMOUNT}")
_AT_LEAST = re.compile(
    rf"{_AMOUNT} ?(?:\+|or more|and over|or older|y más|o más|и более|以上) ?({_WORD})?"
)
_INTERVAL = re.compile(r"([(\[]) ?(-?(?:inf|[\d.]+)) ?[,;] ?(inf|[\d.]+(?:e\+\d+)?) ?([)\]])")
_COMPARED_IN_WORDS = re.compile(rf"(under|less than|below|up to|over|more than|above) {_AMOUNT}")
_RELATIONS = {"up to": "<=", "over": ">", "more than": ">", "above": ">"}
_WITH_PERCENTAGE = re.compile(r"([^()]*\d) ?\( ?([\d.,]+) ?%? ?\)")
_FRACTION = re.compile(r"(\d[\d ,.']*?) ?(?:/|of|de) ?(\d[\d ,.']*)")
_DATE = re.compile(
    r"\d{1,4}([-/.])\d{1,2}\1\d{1,4}\b.*|\d+/\d+|0\d-\d+|\d+-0\d|\d+月\d+日|\d+:\d\d.*"
)
_GROUPED = {
    mark: re.compile(rf"[+-]?[1-9]\d{{0,2}}(?:\{mark}\d{{2,3}})*\{mark}\d{{3}}") for mark in ".,"
}
_DENIAL = re.compile(r"- ?ve|(not|no|non)[ -]?(infected|detected|infectad[oa]|infecté)")
_OTHER_MARK = {".": ",", ",": "."}
_SPELLINGS = str.maketrans(
    dict.fromkeys("‐‑‒–—−", "-")
    | dict.fromkeys("\u200b\u200e\u200f\ufeff\x1a", "")
    | {"≥": ">=", "≤": "<="}
)
_LONGEST_CELL = 60

DASHES = ("-", "--", "---", "/")


class BadCell(ValueError):
    """The reason why a cell cannot be read, to follow the cell's place and contents."""


@dataclasses.dataclass(frozen=True)
class CellRange:
    """A cell's one value, or its range. `relation` is one of = - < <= > >=.

    It is "[]" for an interval as R writes them, and `brackets` then holds its two brackets.
    """

    low: float
    high: float
    relation: str = "="
    units: tuple[str | None, str | None] = (None, None)
    brackets: str = ""


class Labelled(str):
    """A value of SPSS or Stata, as the text that is read. An option may give its code or label."""

    code: object
    label: str

    @classmethod
    def of(cls, text: str, code: object, label: str) -> "Labelled":
        cell = cls(text)
        cell.code = code
        cell.label = label
        return cell

    def __eq__(self, other: object) -> bool:
        return str(self) == str(other) and self.code == getattr(other, "code", None)

    def __hash__(self) -> int:
        return hash((str(self), self.code))


def spellings(cell: object) -> set[str]:
    """The texts by which an option may refer to this cell."""
    forms = (cell, cell.code, cell.label) if isinstance(cell, Labelled) else (cell,)
    return set(map(plain, forms))


def clean(cell: object) -> str:
    """A cell's text in lower case, with its spaces, dashes and quotes normalised."""
    text = unicodedata.normalize("NFKC", str(cell).replace("½", " 1/2")).translate(_SPELLINGS)
    text = " ".join(text.lower().split())
    # Spreadsheets keep text from becoming a date with a leading apostrophe, or as ="…".
    return text.removeprefix("=").strip("\"' ") if text.startswith(('="', "'", '"')) else text


def plain(cell: object) -> str:
    """The form in which a cell is compared with a code, so that 99.0 is 99 and É is e."""
    text = re.sub(r"^(-?\d+)[.,]0*$", r"\1", clean(cell))
    return words.normalise(text) if re.fullmatch(r"[^\W\d][^\W\d_]*", text) else text


def is_numeric(cell: object) -> bool:
    """Whether it starts with a number, a range or an interval."""
    text = clean(cell)
    has_number = re.match(r"[-+<>=.,]* ?\d[-+\d.,e ]*($|[^\W\d]|[(/%‰:])", text)
    return bool(has_number or _INTERVAL.match(text))


def split_percentage(cell: object) -> tuple[object, float]:
    """The count and the percentage of a cell such as "6 (13.0)"; or else the cell and NaN."""
    if isinstance(cell, str) and (match := _WITH_PERCENTAGE.fullmatch(clean(cell))):
        with contextlib.suppress(ValueError):
            return match[1], float(match[2].replace(",", "."))
    return cell, math.nan


def fraction(cell: object) -> tuple[str, str] | None:
    """The two numbers of a cell such as "6/46" or "6/46 (13.0)"."""
    match = _FRACTION.fullmatch(clean(split_percentage(cell)[0]))
    return (match[1], match[2]) if match else None


def is_missing(cell: object) -> bool:
    return cell is None or clean(cell) in words.MISSING


def decimal_marks(cells: Iterable[object]) -> set[str]:
    """The marks that these cells can only be using as a decimal mark."""
    marks = set()
    for cell in cells:
        if isinstance(cell, str) and len(cell) < _LONGEST_CELL and cell.lstrip()[:1] not in "([":
            for token in re.findall(r"[\d.,]*\d", cell):
                last = max(".,", key=token.rfind)
                if token.count(last) == 1 and not _GROUPED[last].fullmatch(token):
                    marks.add(last)
    return marks


def number(token: str, decimal: str | None) -> float:
    """Read a number. `decimal` settles forms like 1,500, which are refused without it."""
    digits = re.sub(r"[ '’]", "", token)
    mantissa, _, exponent = digits.partition("e")
    marks = [mark for mark in ".," if mark in mantissa]
    point = max(marks, key=mantissa.rfind, default=".")
    if len(marks) == 1 and _GROUPED[point].fullmatch(mantissa) and not exponent and digits == token:
        if mantissa.count(point) == 1 and decimal is None:
            raise BadCell(Message("cell_values.ambiguous_mark", mark=point))
        if mantissa.count(point) > 1 or decimal != point:
            point = _OTHER_MARK[point]
    whole, _, fraction = mantissa.partition(point)
    thousands = _OTHER_MARK[point]
    if thousands not in whole or _GROUPED[thousands].fullmatch(whole):
        with contextlib.suppress(ValueError):
            return float(f"{whole.replace(thousands, '')}.{fraction}e{exponent or 0}")
    raise BadCell(Message("cell_values.not_a_number"))


def unit_named(word: str | None) -> str | None:
    if word is None:
        return None
    for unit, names in words.UNITS.items():
        if names.match_whole(word):
            return unit
    raise BadCell(Message("cell_values.unknown_unit"))


def cell_range(cell: object, decimal: str | None) -> CellRange | None:
    """The number or range in a cell, or None if it is missing."""
    if is_missing(cell):
        return None
    if isinstance(cell, bool | np.bool_):
        raise BadCell(Message("cell_values.boolean"))
    if isinstance(cell, Real | Decimal):
        value = float(cell) if -1e300 < cell < 1e300 else math.inf  # type: ignore[operator]
        return CellRange(value, value)
    text = clean(cell)
    if len(text) > _LONGEST_CELL:
        raise BadCell(Message("cell_values.not_a_number"))
    is_date = isinstance(cell, datetime.date | datetime.time) or words.MONTH_NAMES.appear_in(text)
    if is_date or (_DATE.fullmatch(text) and not _GROUPED["."].fullmatch(text)):
        raise BadCell(Message("cell_values.like_a_date"))

    def amount(relation: str, token: str, unit_word: str | None) -> CellRange:
        value = number(token, decimal)
        return CellRange(value, value, relation, (unit_named(unit_word),) * 2)

    if match := _PLAIN.fullmatch(text):
        return amount("=", match[1], match[2])
    if match := _COMPARED.fullmatch(text):
        return amount(match[1], match[2], match[3])
    if match := _COMPARED_IN_WORDS.fullmatch(text):
        return amount(_RELATIONS.get(match[1], "<"), match[2], match[3])
    if match := _INTERVAL.fullmatch(text):
        low, high = (float(end) if "inf" in end else number(end, ".") for end in match.group(2, 3))
        return CellRange(max(low, -1.0), high, "[]", brackets=match[1] + match[4])
    if match := _AT_LEAST.fullmatch(text):
        return amount(">=", match[1], match[2] or match[3])
    if (match := _SUM.fullmatch(text)) and match[2] not in ("to", "a", "al"):
        years = sum(
            number(match[i], decimal) / words.UNITS_PER_YEAR[unit_named(match[i + 1]) or "years"]
            for i in (1, 3)
        )
        unit = unit_named(match[4])
        value = round(years * words.UNITS_PER_YEAR[unit or "years"], 9)
        return CellRange(value, value, "=", (unit, unit))
    if match := _BETWEEN.fullmatch(text):
        units = unit_named(match[2] or match[4]), unit_named(match[4])
        return CellRange(number(match[1], decimal), number(match[3], decimal), "-", units)
    raise BadCell(Message("cell_values.not_a_range"))


def one_number(cell: object, decimal: str | None, refusal_code: str) -> float:
    """The number in a cell, or NaN if it is missing. A range or a unit is refused."""
    if (span := cell_range(cell, decimal)) is None:
        return math.nan
    if span.relation != "=" or any(span.units):
        raise BadCell(Message(refusal_code))
    return span.low


def age_range(
    span: CellRange, unit: str, completed: bool, oldest: float | None
) -> tuple[float, float]:
    """The ends of an age in years. In completed units, n stands for n up to n + 1."""
    low, high = span.low, span.high
    relation = span.relation
    if relation == "[]":
        shifts = (span.brackets[0] == "(", span.brackets[1] == "]") if completed else (0, 0)
        low, high = max(low + shifts[0], 0.0), high + shifts[1]
        relation = ">=" if math.isinf(high) else "-"
    elif completed:
        if not (low.is_integer() and high.is_integer()):
            raise BadCell(Message("cell_values.not_in_completed_years"))
        low, high = low + (relation == ">"), high + (relation != "<")
    low /= words.UNITS_PER_YEAR[span.units[0] or unit]
    high /= words.UNITS_PER_YEAR[span.units[1] or unit]
    if relation.startswith("<"):
        return min(high, 0.0), high
    if relation.startswith(">"):
        if oldest is None:
            raise BadCell(Message("cell_values.open_band"))
        if oldest <= low:
            raise BadCell(Message("cell_values.beyond_oldest", oldest=oldest))
        return low, oldest
    return low, high


def count_range(span: CellRange) -> tuple[float, float]:
    """The least and greatest count. >10 is at least 11; 10+ is at least 10."""
    if any(span.units):
        raise BadCell(Message("cell_values.age_as_count"))
    low, high = span.low, span.high
    if span.relation == "[]":
        return max(low + (span.brackets[0] == "("), 0.0), high - (span.brackets[1] == ")")
    if span.relation.startswith(">"):
        return low + (span.relation == ">"), math.inf
    if span.relation.startswith("<"):
        return 0.0, high - (span.relation == "<")
    return low, high


def result_in_words(cell: object) -> float | None:
    """1 or 0 for a word or a sign that says infected or not, and otherwise None."""
    text = clean(cell).strip(".()")
    if re.fullmatch(r"\++|\+ ?ve", text) or (text.isalpha() and words.YES.match_whole(text)):
        return 1.0
    is_negative = _DENIAL.fullmatch(text) or (text.isalpha() and words.NO.match_whole(text))
    return 0.0 if is_negative else None


def denies(cell: object) -> bool:
    """Whether it says that there are none, as "No cysts" does."""
    first, *rest = words.normalise(str(cell)).split() or [""]
    is_denial = (words.NO | words.NOTHING | words.WITHOUT).match_whole(first)
    return is_denial and all(map((words.COUNT | words.STATUS | words.DETECTED).match_whole, rest))
