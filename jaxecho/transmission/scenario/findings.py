"""A scenario's `[records]`: what surveys found, on which its runs are made conditional."""

import dataclasses
import math
from collections.abc import Mapping
from typing import Any

from jaxecho.settings import Settings, field_names

PREFIX = "records."
"""Starts the names of their columns among draws."""
ACCURACIES = ("sensitivity", "specificity")

_LATEST, _MOST_TESTED = 3000, 10**12


@dataclasses.dataclass(frozen=True)
class Finding:
    """One record. Ages are in years, and a record with none is of animals at slaughter."""

    year: float
    host: str
    positive: int
    tested: int
    test: str
    expected: float | None = None
    """The share infected, by the fitted model. Without it, only the parasite's presence counts."""
    place: str | None = None
    age: float | None = None
    age_upper: float | None = None

    def column(self, number: int) -> str:
        """Of `expected`, among draws. With the year, a row that has moved takes no other's."""
        return f"{PREFIX}expected.{number}.{self.host}.{self.year:g}"


@dataclasses.dataclass(frozen=True)
class Accuracy:
    name: str
    sensitivity: float
    specificity: float


@dataclasses.dataclass(frozen=True)
class Findings:
    survey_sd: float
    tests: tuple[Accuracy, ...]
    rows: tuple[Finding, ...]
    fitted_to: str | None = None
    """A hash of the hosts and the history as they were fitted."""

    def table(self) -> dict[str, Any]:
        def entries(part: Any) -> dict[str, Any]:
            return {key: value for key, value in vars(part).items() if value is not None}

        tests, rows = ([entries(part) for part in parts] for parts in (self.tests, self.rows))
        return entries(self) | {"tests": tests, "rows": rows}

    def values(self) -> dict[str, float]:
        """The numbers that may differ between draws, under their columns' names."""
        values = {"survey_sd": self.survey_sd}
        for test in self.tests:
            values |= {f"tests.{test.name}.{key}": getattr(test, key) for key in ACCURACIES}
        counted = ((n, row) for n, row in enumerate(self.rows, 1) if row.expected is not None)
        expected: dict[str, Any] = {row.column(number): row.expected for number, row in counted}
        return {PREFIX + key: value for key, value in values.items()} | expected


def is_possible(column: str, value: float) -> bool:
    return 0 <= value <= (math.inf if column == f"{PREFIX}survey_sd" else 1)


def read_findings(entries: object) -> Findings:
    """Hosts and places are not checked, so that a fitted scenario can be changed freely."""
    top, tests, rows = Settings(entries, "records", field_names(Findings)), [], []
    for given, path in top.numbered("tests", len(top.tables("tests"))):
        table = Settings(given, path, field_names(Accuracy))
        shares = (float(table.number(key, 1.0, lowest=0, highest=1)) for key in ACCURACIES)
        tests.append(Accuracy(str(table.get("name")), *shares))
    for given, path in top.numbered("rows", len(top.tables("rows"))):
        rows.append(_finding(Settings(given, path, field_names(Finding)), tests))
    survey_sd = float(top.number("survey_sd", lowest=0, highest=10))
    return Findings(survey_sd, tuple(tests), tuple(rows), str(top.get("fitted_to", "")) or None)


def _finding(table: Settings, tests: list[Accuracy]) -> Finding:
    tested = table.whole("tested", 1, _MOST_TESTED)
    limits: Mapping[str, float] = {"expected": 1, "age": _LATEST, "age_upper": _LATEST}
    optional = {
        k: float(table.number(k, lowest=0, highest=limits[k])) for k in limits if k in table
    }
    return Finding(
        float(table.number("year", lowest=-_LATEST, highest=_LATEST)),
        str(table.get("host")),
        table.whole("positive", 0, tested),
        tested,
        table.choice("test", [test.name for test in tests]),
        place=str(table.get("place")) if "place" in table else None,
        **optional,
    )
