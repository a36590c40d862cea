"""A scenario as a file that can be edited and run again."""

from typing import Any

import numpy as np
import tomli_w

from jaxecho.storage.documents import plain
from jaxecho.summary import length_of_time
from jaxecho.transmission.scenario.reading_hosts import SEASONS
from jaxecho.transmission.scenario.scenario import Scenario
from jaxecho.transmission.scenario.writing import tables_of

_LENGTHS = ("every", "age", "prepatent", "interval", "lasts", "lifetime")


def _with_units(value: Any, key: str = "") -> Any:
    """Write "6 weeks" for 0.11498973305954825."""
    if isinstance(value, dict):
        return {name: _with_units(item, name) for name, item in value.items()}
    if isinstance(value, list):
        return [_with_units(item, key) for item in value]
    is_short = key in _LENGTHS and "year" not in length_of_time(value)
    return length_of_time(value) if is_short else value


def scenario_toml(scenario: Scenario, *comments: str) -> str:
    tables = {name: table for name, table in plain(tables_of(scenario)).items() if table}
    for herd in (tables["sheep"], *tables.get("herd", ())):
        season = herd["season"]
        named = [name for name, factors in SEASONS.items() if np.array_equal(factors, season)]
        if named or season[::2] == season[1::2]:
            herd["season"] = named[0] if named else season[::2]
    head = "".join(
        f"# {line}\n" for line in (*comments, "Times are in years unless a unit is written.")
    )
    return f"{head}\n{tomli_w.dumps(_with_units(tables))}"
