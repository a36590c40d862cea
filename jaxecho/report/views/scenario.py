"""A scenario's values."""

from collections.abc import Iterator, Mapping

from jaxecho.replicates.runner import fingerprint
from jaxecho.report.view import JsonDraft, Tables, View
from jaxecho.storage.documents import JsonObject, plain
from jaxecho.storage.tables import columns_of
from jaxecho.transmission.scenario.scenario import Scenario
from jaxecho.transmission.scenario.writing import tables_of


class ScenarioView(View[Scenario]):
    def tables(self) -> Tables:
        return {"scenario": columns_of(_rows("", plain(tables_of(self.result))))}


def _rows(key: str, value: object) -> Iterator[JsonObject]:
    """One for each number or text. Lists count from 1, as in messages about a scenario."""
    if isinstance(value, Mapping):
        for name, item in value.items():
            yield from _rows(f"{key}.{name}" if key else name, item)
    elif isinstance(value, list):
        for position, item in enumerate(value, 1):
            yield from _rows(f"{key}[{position}]", item)
    elif isinstance(value, str):
        yield {"key": key, "value": float("nan"), "text": value}
    elif isinstance(value, int | float):
        yield {"key": key, "value": float(value), "text": ""}


def add_scenario(draft: JsonDraft, scenario: Scenario, results: JsonObject) -> None:
    """The JSON of a command that reads a scenario begins with it."""
    tables = tables_of(scenario)
    draft.body |= {"scenario": tables, "notes": scenario.notes, **results}
    draft.input_hash = fingerprint(tables)
