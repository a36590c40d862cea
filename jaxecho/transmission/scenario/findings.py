"""A scenario's `[records]`: what surveys found, on which its runs are made conditional."""

import dataclasses
import functools
import math

from jaxecho.numerics.clusters import LARGEST_CLUSTER
from jaxecho.transmission.declarations import DeclaredTable, declare_static, keys_of, table_of

PREFIX = "records."
"""Starts the names of their columns among draws."""
ACCURACIES = ("sensitivity", "specificity")
FARM_CORRELATION = f"{PREFIX}farm_correlation"

_LATEST = 3000

_age = functools.partial(declare_static, "number", highest=_LATEST)
_accuracy = functools.partial(declare_static, "share", default=1.0, explicit=True)
_tables = functools.partial(declare_static, "tables", default=(), explicit=True)


@dataclasses.dataclass(frozen=True)
class Finding:
    """One record. Without `expected`, only the parasite's presence counts."""

    year: float = declare_static("number", "of the survey", lowest=-_LATEST, highest=_LATEST)
    host: str = declare_static("text", "the animals that were tested")
    positive: int = declare_static("whole", "their number, at most `tested`")
    tested: int = declare_static("whole", "their number", lowest=1)
    test: str = declare_static("text", "the `name` of one of the `tests`")
    expected: float | None = declare_static("share", "infected, by the fitted model", absent="none")
    place: str | None = declare_static("text", "where they were tested", absent="everywhere")
    age: float | None = _age("in years", absent="animals at slaughter")
    age_upper: float | None = _age("the end of a band of ages", absent="none")
    dogs_per_farm: float | None = declare_static(
        "number",
        "tested, if the row counts farms",
        lowest=1,
        highest=LARGEST_CLUSTER,
        absent="it counts animals",
    )

    def column(self, number: int) -> str:
        """The draws' column for `expected`. It has the year, so a moved row takes no other's."""
        return f"{PREFIX}expected.{number}.{self.host}.{self.year:g}"


@dataclasses.dataclass(frozen=True)
class Accuracy:
    name: str = declare_static("text", "what rows call the test")
    sensitivity: float = _accuracy("of the test")
    specificity: float = _accuracy("of the test")


@dataclasses.dataclass(frozen=True)
class Findings:
    survey_sd: float = declare_static("number", "of a record's effect on the logit", highest=10)
    tests: tuple[Accuracy, ...] = _tables("the tests that were used", keys=keys_of(Accuracy))
    rows: tuple[Finding, ...] = _tables("the records", keys=keys_of(Finding))
    fitted_to: str | None = declare_static(
        "text", "a hash of the hosts and the history as they were fitted", absent="none"
    )
    farm_correlation: float | None = declare_static(
        "share", "of infection between dogs of one farm", highest=0.99, absent="no row of farms"
    )

    def table(self) -> dict[str, object]:
        tests, rows = list(map(table_of, self.tests)), list(map(table_of, self.rows))
        return table_of(self) | {"tests": tests, "rows": rows}

    def values(self) -> dict[str, float]:
        """The numbers that may differ between draws, under their columns' names."""
        values = {"survey_sd": self.survey_sd}
        for test in self.tests:
            values |= {f"tests.{test.name}.{key}": getattr(test, key) for key in ACCURACIES}
        rows = enumerate(self.rows, 1)
        expected = {row.column(n): row.expected for n, row in rows if row.expected is not None}
        farms = {} if self.farm_correlation is None else {FARM_CORRELATION: self.farm_correlation}
        return {PREFIX + key: value for key, value in values.items()} | expected | farms


def is_possible(column: str, value: float) -> bool:
    return 0 <= value <= {f"{PREFIX}survey_sd": math.inf, FARM_CORRELATION: 0.99}.get(column, 1)


def read_findings(entries: object) -> Findings:
    """Hosts and places are not checked, so that a fitted scenario can be changed freely."""
    top = DeclaredTable(entries, "records", keys_of(Findings))
    tables = (DeclaredTable(*entry, keys_of(Accuracy)) for entry in top.subtables("tests"))
    tests = tuple(Accuracy(**table.values()) for table in tables)
    rows = tuple(_finding(*entry, tests) for entry in top.subtables("rows"))
    correlation = top.value("farm_correlation")
    if correlation is None and any(row.dogs_per_farm for row in rows):
        raise top.refusal("farm_correlation", "settings.missing")
    fitted_to = top.value("fitted_to") or None
    return Findings(top.value("survey_sd"), tests, rows, fitted_to, correlation)


def _finding(entry: object, path: str, tests: tuple[Accuracy, ...]) -> Finding:
    table = DeclaredTable(entry, path, keys_of(Finding))
    values = table.values(but=("year", "host", "positive", "test"))
    year, host = table.value("year"), table.value("host")
    positive = table.whole("positive", 0, values["tested"])
    test = table.choice("test", [accuracy.name for accuracy in tests])
    return Finding(year, host, positive, test=test, **values)
