"""A scenario as a file that can be edited and run again."""

from collections.abc import Iterator
from typing import Any

import numpy as np
import tomli_w

from jaxecho.messages import Message, length_of_time, translated
from jaxecho.replicates.runner import fingerprint
from jaxecho.storage.documents import document, plain
from jaxecho.storage.message_codes import json_with_codes
from jaxecho.transmission.declarations import keys_of
from jaxecho.transmission.measures.registry import KINDS
from jaxecho.transmission.scenario.reading_hosts import SEASONS
from jaxecho.transmission.scenario.scenario import Scenario
from jaxecho.transmission.scenario.writing import tables_to_save

SCENARIO = "saved scenario"


def _with_unit(years: Any) -> Any:
    """Write "6 weeks" for 0.11498973305954825."""
    if isinstance(years, list):
        return [_with_unit(choice) for choice in years]
    if isinstance(years, float) and length_of_time(years).code in ("common.months", "common.weeks"):
        return str(length_of_time(years))
    return years


def _lengths_of_time(tables: dict[str, Any]) -> Iterator[tuple[dict[str, Any], str]]:
    """The tables and keys to write with units. A name is no guide: a place may be called "age"."""
    yield tables["dogs"], "prepatent"
    yield tables.get("eggs", {}), "lifetime"
    measures = [*tables.get("history", ()), *tables.get("plan", {}).get("lever", ())]
    for holder in (tables, *tables.get("programme", ())):
        measures += holder.get("control", ())
    for measure in measures:
        keys = keys_of(KINDS[measure["kind"]])
        yield from ((measure, name) for name, key in keys.items() if key.unit == "years")


def scenario_json(scenario: Scenario) -> str:
    tables = tables_to_save(scenario)
    saved = document(SCENARIO, {"scenario": tables}, seed=None, input_hash=fingerprint(tables))
    return json_with_codes(saved, indent=2)


def scenario_toml(scenario: Scenario, *comments: str) -> str:
    tables = {name: table for name, table in plain(tables_to_save(scenario)).items() if table}
    for herd in (tables["sheep"], *tables.get("herd", ())):
        season = herd["season"]
        named = [name for name, factors in SEASONS.items() if np.array_equal(factors, season)]
        if named or season[::2] == season[1::2]:
            herd["season"] = named[0] if named else season[::2]
    for table, key in _lengths_of_time(tables):
        if key in table:
            table[key] = _with_unit(table[key])
    head = "".join(f"# {translated(line)}\n" for line in (*comments, Message("scenario.units")))
    return f"{head}\n{tomli_w.dumps(tables)}"
