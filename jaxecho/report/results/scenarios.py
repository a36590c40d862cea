"""A scenario's values, and a snapshot of its animals."""

from collections.abc import Iterator, Mapping

from jaxecho.report.presentation import Presentation, Tables, presents, tables
from jaxecho.storage.documents import plain
from jaxecho.storage.tables import columns_of, stacked
from jaxecho.transmission.scenario.scenario import Scenario
from jaxecho.transmission.scenario.writing import tables_of
from jaxecho.transmission.snapshot import Snapshot


def _entries(key: str, value: object) -> Iterator[dict[str, object]]:
    """One row for each number or text. Lists count from 1, as in messages about a scenario."""
    if isinstance(value, Mapping):
        for name, item in value.items():
            yield from _entries(f"{key}.{name}" if key else name, item)
    elif isinstance(value, list):
        for position, item in enumerate(value, 1):
            yield from _entries(f"{key}[{position}]", item)
    elif isinstance(value, str):
        yield {"key": key, "value": float("nan"), "text": value}
    elif isinstance(value, int | float):
        yield {"key": key, "value": float(value), "text": ""}


@presents(Scenario)
class _Scenario(Presentation):
    def tables(self, result: Scenario) -> Tables:
        return {"scenario": columns_of(_entries("", plain(tables_of(result))))}


@presents(Snapshot)
class _Snapshot(Presentation):
    def tables(self, result: Snapshot) -> Tables:
        surveys = {"dog": result.dogs, "sheep": result.sheep}
        hosts = stacked("host", {host: tables(survey)["hosts"] for host, survey in surveys.items()})
        columns = {"time": [result.time] * len(hosts["host"])}
        columns |= {name: hosts[name] for name in ("host", "age", "count")}
        return {"hosts": columns | ({"place": hosts["group"]} if "group" in hosts else {})}
