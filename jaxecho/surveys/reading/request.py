"""What the user said about a table: its columns, its rows, and how its values are written."""

import dataclasses
import re
from collections.abc import Iterable, Mapping, Sequence
from numbers import Real
from typing import Any, NamedTuple

from jaxecho.errors import InputError, require_choice
from jaxecho.surveys.reading import words
from jaxecho.surveys.reading.values import clean, plain, spellings
from jaxecho.surveys.validation import OLDEST_POSSIBLE_AGE

NO_COLUMN = "none"
TEETH_UNITS = ("teeth", "pairs")
DATE_ORDERS = ("dmy", "mdy", "ym", "years")
"""The last two say whether 2003-04 and 2003.04 name a month, or only years."""


def flag(role: str) -> str:
    return {"group": "--by", "covariate": "--formula"}.get(role, f"--{role.replace('_', '-')}")


class Condition(NamedTuple):
    column: str
    values: tuple[str, ...]
    is_wanted: bool

    def holds(self, cell: object) -> bool:
        return spellings(cell).isdisjoint(self.values) != self.is_wanted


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
    def of(cls, columns: Mapping[str, Any], **given: Any) -> "Request":
        named = {role: tuple(map(str, _several(own))) for role, own in columns.items()}
        unit, oldest, multiplier = (given.get(key) for key in ("age_unit", "oldest", "multiplier"))
        if unit is not None and unit not in (*words.YEARS_IN, *TEETH_UNITS):
            named["age_unit"], unit = (str(unit),), None
        if given["decimal"] is not None:
            require_choice("decimal mark", given["decimal"], (".", ","))
        if given["date_order"] is not None:
            require_choice("order of dates", given["date_order"], DATE_ORDERS)
        if not _is_none_or_within(oldest, OLDEST_POSSIBLE_AGE):
            raise InputError(f"oldest must be above 0 and at most {OLDEST_POSSIBLE_AGE} years.")
        if not _is_none_or_within(multiplier, 1e9):
            raise InputError("multiplier must be a number above 0, such as 50 for eggs per gram.")
        if not _is_none_or_within(per := given.get("prevalence_per"), 1e9):
            raise InputError("prevalence_per must be a number above 0, such as 100 for percent.")
        skipped, retained = (_lines(given.get(key), key) for key in ("skip_lines", "keep_lines"))
        if skipped & retained:
            raise InputError(f"Line {min(skipped & retained)} cannot be both skipped and kept.")
        missing, positive, negative = (
            frozenset(map(plain, _several(given[key])))
            for key in ("missing", "positive_code", "negative_code")
        )
        if both := missing & positive | missing & negative | positive & negative:
            raise InputError(f"The code '{min(both)}' has been given two meanings.")
        return cls(
            {role: names for role, names in named.items() if names},
            tuple(_conditions(given["where"])),
            unit,
            bool(given["completed_years"]),
            oldest,
            {plain(key): str(value) for key, _, value in _pairs(given["dentition"], "dentition")},
            given["date_order"],
            given["decimal"],
            missing,
            positive,
            negative,
            multiplier,
            per,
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
        named += [value for each in self.where for value in (each.column, *each.values)]
        hits = sum(2 for name in named if words.normalise(name) in normal)
        return hits + words.known_foreign_words(text)


def _is_none_or_within(given: object, most: float) -> bool:
    return given is None or (isinstance(given, Real) and 0 < float(given) <= most)


def _several(given: Any) -> Sequence[Any]:
    if given is None:
        return ()
    return list(given) if isinstance(given, list | tuple | set) else [given]


def _lines(given: Any, option: str) -> frozenset[int]:
    """From numbers, or from texts such as "5,9" and "6-9"."""
    lines: set[int] = set()
    for part in (part for entry in _several(given) for part in str(entry).split(",")):
        match = re.fullmatch(r"\s*(\d{1,7})\s*(?:-\s*(\d{1,7})\s*)?", part)
        if not match or not (run := range(int(match[1]), int(match[2] or match[1]) + 1)):
            raise InputError(f"{flag(option)} cannot be '{part}'. Write it as in \"5,9-12\".")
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


def _pairs(given: Any, option: str) -> list[tuple[Any, bool, Any]]:
    """From a mapping, or from texts such as "a=b" and "a!=b": each side, and whether it is "="."""
    if isinstance(given, Mapping):
        return [(key, True, value) for key, value in given.items()]
    pairs = []
    for text in _several(given):
        if not (match := re.fullmatch(r"\s*(.+?)\s*(==?|!=)\s*(.*?)\s*", str(text))):
            example = "species=dog" if option == "where" else "4=2-3"
            raise InputError(f"{flag(option)} cannot be '{text}'. Write it as in \"{example}\".")
        pairs.append((match[1], match[2] != "!=", match[3]))
    return pairs


def _conditions(given: Any) -> list[Condition]:
    return [
        Condition(
            str(key),
            tuple(map(plain, value.split("|") if isinstance(value, str) else _several(value))),
            is_equal,
        )
        for key, is_equal, value in _pairs(given, "where")
    ]
