"""The columns of an SPSS or Stata file, with their codes, labels and dates."""

import codecs
import collections
import datetime
import io
import re
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from jaxecho.errors import InputError
from jaxecho.messages import Message
from jaxecho.surveys.codes import MISSING_CODES
from jaxecho.surveys.reading import values, words

MARK = re.compile(rb"\$FL[23]|<stata_dta>|[h-s][\x01\x02]\x01\x00")

_STATA_EPOCH = datetime.date(1960, 1, 1)
_SPSS_EPOCH = datetime.date(1582, 10, 14)
_SECONDS_IN_A_DAY = 86_400
_STATA_PERIODS_IN_A_YEAR = {"w": 52, "m": 12, "q": 4, "h": 2}
_SPSS_DAYS_TO_THE_MIDDLE = {"WKYR": 3, "MOYR": 15, "QYR": 45}


def read(data: bytes, encoding: str | None) -> tuple[dict[str, list[object]], dict[int, str]]:
    """The columns by name, and their longer descriptions by position."""
    import pyreadstat

    is_spss = data.startswith(b"$FL")
    reader: Callable[..., Any] = pyreadstat.read_sav if is_spss else pyreadstat.read_dta
    try:
        columns, metadata = reader(
            io.BytesIO(data),
            output_format="dict",
            encoding=encoding and _iconv_name(encoding),
            disable_datetime_conversion=True,
        )
    except (pyreadstat.ReadstatError, pyreadstat.PyreadstatError, UnicodeError):
        program = "SPSS" if is_spss else "Stata"
        raise InputError(Message("table_file.unreadable_statistics", program=program)) from None
    for name, cells in columns.items():
        labels = metadata.variable_value_labels.get(name, {})
        if metadata.readstat_variable_types[name] == "float":
            cells = list(map(as_typed, cells))
        if as_date := _date_reader(metadata.original_variable_types.get(name) or ""):
            cells = [
                cell if cell in labels or values.is_missing(cell) else _try_date(as_date, cell)
                for cell in cells
            ]
        columns[name] = _with_labels(cells, labels) if labels else cells
    return columns, {n: label for n, label in enumerate(metadata.column_labels) if label}


def as_typed(cell: object) -> object:
    """The shortest decimal that a float32 stands for: 0.2, and not 0.200000003."""
    return float(str(np.float32(cell))) if isinstance(cell, float | np.floating) else cell


def _iconv_name(encoding: str) -> str:
    try:
        name = codecs.lookup(encoding).name
    except LookupError:
        raise InputError(Message("table_file.unknown_encoding", encoding=encoding)) from None
    return name.upper().replace("ISO8859", "ISO-8859").replace("_", "-")


def _try_date(as_date: Callable[[float], datetime.date], cell: float) -> object:
    """A number that no calendar holds is left for the reader to refuse by its row."""
    try:
        return as_date(cell)
    except (OverflowError, ValueError, TypeError):
        return cell


def _date_reader(display: str) -> Callable[[float], datetime.date] | None:
    """From a number in this display format to its date: for a longer period, the middle."""
    if stata := re.match(r"%-?(?:t([cCdwmqh])|d)", display):
        if per_year := _STATA_PERIODS_IN_A_YEAR.get(stata[1]):
            return lambda n: (
                datetime.date(1960 + int(n // per_year), 1, 1)
                + datetime.timedelta((n % per_year + 0.5) * 365 / per_year)
            )
        per_day = 1000 * _SECONDS_IN_A_DAY if stata[1] in ("c", "C") else 1
        return lambda n: _STATA_EPOCH + datetime.timedelta(n // per_day)
    if spss := re.match(r"[AEJS]?DATE|YMDHMS|WKYR|MOYR|QYR", display):
        extra_days = _SPSS_DAYS_TO_THE_MIDDLE.get(spss[0], 0)
        return lambda n: _SPSS_EPOCH + datetime.timedelta(n // _SECONDS_IN_A_DAY + extra_days)
    return None


def _with_labels(cells: list[object], labels: Mapping[object, str]) -> list[object]:
    """A value is read as its label, unless that only remarks on one of a column of numbers."""
    present = {cell for cell in set(cells) if not values.is_missing(cell)}
    holds_numbers = any(isinstance(cell, int | float) for cell in present - labels.keys())
    uses = collections.Counter(labels[code] for code in present & labels.keys())
    labelled = {}
    for code in present & labels.keys():
        text = label = labels[code]
        is_value = values.is_missing(label) or _is_amount(label)
        is_result = values.result_in_words(label) is not None
        if holds_numbers and not is_value and code not in MISSING_CODES:
            text = values.plain(code)
        elif uses[label] > 1 and not (is_value or is_result or words.ANIMALS.match_whole(label)):
            text = f"{label} ({values.plain(code)})"  # two owners may have one name
        labelled[code] = values.Labelled.of(text, code, label)
    return [labelled.get(cell, cell) for cell in cells]


def _is_amount(label: str) -> bool:
    try:
        return values.cell_range(label, ".") is not None
    except values.BadCell:
        return False
