"""What the user said about a table: its columns, its rows, and how its values are written."""

import dataclasses
import re
from collections.abc import Iterable, Mapping, Sequence
from numbers import Real
from typing import Any, NamedTuple

from jaxecho.errors import InputError, require_choice
from jaxecho.messages import Message
from jaxecho.surveys.reading import words
from jaxecho.surveys.reading.values import clean, plain, spellings
from jaxecho.surveys.validation import OLDEST_POSSIBLE_AGE

Column = str | int
Codes = str | float | Sequence[str | float]
Lines = int | str | Sequence[int | str]

NO_COLUMN = "none"
TEETH_UNITS = ("teeth", "pairs")
CYST_ROLES = ("cysts", "mean_cysts", "cysts_per_infected")
DATE_ORDERS = ("dmy", "mdy", "ym", "years")
"""The last two say whether 2003-04 and 2003.04 name a month, or only years."""

_AGES = ("age", "age_upper", "born", "sampled")
_GENERAL = ("group", "in_thousands", "ignore")
_OUTCOMES = ("count", "positive", "tested", "negative", "prevalence", "frequency")
_OF_SURVEYS = ("host_id", "weight", "effort", "cluster")
_OF_RECORDS = ("year", "month", "host", "place", "test", "days_since_dosing", "dogs_per_farm")
_ROLES = (*_AGES, *_OUTCOMES, *_OF_SURVEYS, *_OF_RECORDS, *CYST_ROLES, *_GENERAL)
"""The readers' arguments that name columns."""


def flag(role: str) -> str:
    return {"group": "--by", "covariate": "--formula"}.get(role, f"--{role.replace('_', '-')}")


class Condition(NamedTuple):
    """One term of `where`: a column is, or is not, among some values."""

    column: str
    values: tuple[str, ...]
    is_equality: bool

    def holds(self, cell: object) -> bool:
        return spellings(cell).isdisjoint(self.values) != self.is_equality


@dataclasses.dataclass(frozen=True)
class Request:
    columns: Mapping[str, tuple[str, ...]]
    """By role: the names or numbers that were given for it."""
    where: tuple[Condition, ...]
    age_unit: str | None
    completed_years: bool
    oldest: float | None
    dentition: Mapping[str, str]
    date_order: str | None
    decimal: str | None
    missing: frozenset[str]
    positive_codes: frozenset[str]
    negative_codes: frozenset[str]
    multiplier: float | None
    prevalence_per: float | None
    skip_lines: frozenset[int]
    keep_lines: frozenset[int]

    @classmethod
    def of(cls, options: Mapping[str, Any]) -> "Request":
        """From a reader's arguments, by name. Any may be absent."""
        columns = {role: options.get(role) for role in _ROLES}
        columns["covariate"] = options.get("covariates")
        by_role = {role: tuple(map(str, _as_list(names))) for role, names in columns.items()}
        unit = options.get("age_unit")
        if unit is not None and unit not in (*words.UNITS_PER_YEAR, *TEETH_UNITS):
            by_role["age_unit"] = (str(unit),)
            unit = None
        if (decimal := options.get("decimal")) is not None:
            require_choice(Message("read_options.decimal_mark"), decimal, (".", ","))
        if (date_order := options.get("date_order")) is not None:
            require_choice(Message("read_options.date_order"), date_order, DATE_ORDERS)
        if not _is_none_or_within(oldest := options.get("oldest"), OLDEST_POSSIBLE_AGE):
            most = OLDEST_POSSIBLE_AGE
            raise InputError(Message("read_options.impossible_oldest", key="oldest", most=most))
        if not _is_none_or_within(multiplier := options.get("multiplier"), 1e9):
            raise InputError(Message("read_options.impossible_multiplier", key="multiplier"))
        if not _is_none_or_within(scale := options.get("prevalence_per"), 1e9):
            raise InputError(Message("read_options.impossible_scale", key="prevalence_per"))
        skipped = _parse_lines(options.get("skip_lines"), "skip_lines")
        retained = _parse_lines(options.get("keep_lines"), "keep_lines")
        if skipped & retained:
            raise InputError(Message("read_options.skipped_and_kept", line=min(skipped & retained)))
        missing, positive, negative = (
            frozenset(map(plain, _as_list(options.get(key))))
            for key in ("missing", "positive_code", "negative_code")
        )
        if shared := missing & positive | missing & negative | positive & negative:
            raise InputError(Message("read_options.code_with_two_meanings", code=min(shared)))
        where = tuple(_condition(*pair) for pair in _parse_pairs(options.get("where"), "where"))
        classes = _parse_pairs(options.get("dentition"), "dentition")
        return cls(
            {role: names for role, names in by_role.items() if names},
            where,
            unit,
            bool(options.get("completed_years")),
            oldest,
            {plain(name): str(band) for name, _, band in classes},
            date_order,
            decimal,
            missing,
            positive,
            negative,
            multiplier,
            scale,
            skipped,
            retained,
        )

    def rules_out(self, role: str) -> bool:
        return [name.lower() for name in self.columns.get(role, ())] == [NO_COLUMN]

    def names(self, role: str) -> tuple[str, ...]:
        return () if self.rules_out(role) else self.columns.get(role, ())

    def is_missing(self, cell: object) -> bool:
        return cell is None or clean(cell) in words.MISSING or self.is_coded_missing(cell)

    def is_coded_missing(self, cell: object) -> bool:
        return bool(self.missing) and not self.missing.isdisjoint(spellings(cell))

    def merit(self, text: str) -> int:
        """How well `text` reads as this table, to choose between encodings."""
        normal = words.normalise(text)
        named = [name for role in self.columns for name in self.names(role)]
        named += [word for term in self.where for word in (term.column, *term.values)]
        hits = sum(2 for name in named if words.normalise(name) in normal)
        return hits + words.known_foreign_words(text)


def _is_none_or_within(value: object, most: float) -> bool:
    return value is None or (isinstance(value, Real) and 0 < float(value) <= most)


def _as_list(value: object) -> Sequence[object]:
    if value is None:
        return ()
    return list(value) if isinstance(value, list | tuple | set) else [value]


def _malformed(option: str, text: object) -> InputError:
    example = {"where": "species=dog", "dentition": "4=2-3"}.get(option, "5,9-12")
    fault = Message("read_options.malformed", flag=flag(option), text=text, example=example)
    return InputError(fault)


def _parse_lines(entries: object, option: str) -> frozenset[int]:
    """From numbers, or from texts such as "5,9" and "6-9"."""
    lines: set[int] = set()
    for text in (text for entry in _as_list(entries) for text in str(entry).split(",")):
        match = re.fullmatch(r"\s*(\d{1,7})\s*(?:-\s*(\d{1,7})\s*)?", text)
        if not match or not (run := range(int(match[1]), int(match[2] or match[1]) + 1)):
            raise _malformed(option, text)
        lines.update(run)
    return frozenset(lines)


def lines_argument(lines: Iterable[int]) -> str:
    """These lines as they would be typed after a flag."""
    runs: list[list[int]] = []
    for line in sorted(set(lines)):
        if runs and runs[-1][-1] == line - 1:
            runs[-1][1:] = [line]
        else:
            runs.append([line])
    return '"' + ",".join("-".join(map(str, run)) for run in runs) + '"'


def _parse_pairs(entries: object, option: str) -> list[tuple[object, bool, object]]:
    """From a mapping, or from texts such as "a=b" and "a!=b": each side, and whether it is "="."""
    if isinstance(entries, Mapping):
        return [(key, True, value) for key, value in entries.items()]
    pairs = []
    for text in _as_list(entries):
        if not (match := re.fullmatch(r"\s*(.+?)\s*(==?|!=)\s*(.*?)\s*", str(text))):
            raise _malformed(option, text)
        pairs.append((match[1], match[2] != "!=", match[3]))
    return pairs


def _condition(column: object, is_equal: bool, value: object) -> Condition:
    alternatives = value.split("|") if isinstance(value, str) else _as_list(value)
    return Condition(str(column), tuple(map(plain, alternatives)), is_equal)
