"""A scenario's `[records]`: what surveys found, on which its runs are made conditional."""

import dataclasses
import math

from jaxecho.settings import Settings, field_names

PREFIX = "records."
"""Starts the names of their columns among draws."""
ACCURACIES = ("sensitivity", "specificity")

_LATEST = 3000
_MOST_TESTED = 10**12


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
        """The draws' column for `expected`. It has the year, so a moved row takes no other's."""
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

    def table(self) -> dict[str, object]:
        def entries(instance: object) -> dict[str, object]:
            return {key: value for key, value in vars(instance).items() if value is not None}

        tests = list(map(entries, self.tests))
        return entries(self) | {"tests": tests, "rows": list(map(entries, self.rows))}

    def values(self) -> dict[str, float]:
        """The numbers that may differ between draws, under their columns' names."""
        values = {"survey_sd": self.survey_sd}
        for test in self.tests:
            values |= {f"tests.{test.name}.{key}": getattr(test, key) for key in ACCURACIES}
        rows = enumerate(self.rows, 1)
        expected = {row.column(n): row.expected for n, row in rows if row.expected is not None}
        return {PREFIX + key: value for key, value in values.items()} | expected


def is_possible(column: str, value: float) -> bool:
    return 0 <= value <= (math.inf if column == f"{PREFIX}survey_sd" else 1)


def read_findings(entries: object) -> Findings:
    """Hosts and places are not checked, so that a fitted scenario can be changed freely."""
    top = Settings(entries, "records", field_names(Findings))
    tests = []
    for test, path in top.numbered("tests", len(top.tables("tests"))):
        table = Settings(test, path, field_names(Accuracy))
        shares = (float(table.number(key, 1.0, lowest=0, highest=1)) for key in ACCURACIES)
        tests.append(Accuracy(str(table.get("name")), *shares))
    numbered = top.numbered("rows", len(top.tables("rows")))
    rows = [_finding(Settings(row, path, field_names(Finding)), tests) for row, path in numbered]
    survey_sd = float(top.number("survey_sd", lowest=0, highest=10))
    return Findings(survey_sd, tuple(tests), tuple(rows), str(top.get("fitted_to", "")) or None)


def _finding(table: Settings, tests: list[Accuracy]) -> Finding:
    tested = table.whole("tested", 1, _MOST_TESTED)
    bounds = {"expected": 1, "age": _LATEST, "age_upper": _LATEST}
    optional = {
        key: float(table.number(key, lowest=0, highest=bounds[key]))
        for key in bounds
        if key in table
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
