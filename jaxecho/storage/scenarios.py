"""A scenario as a file that can be edited and run again."""

import numpy as np
import tomli_w

from jaxecho.storage.documents import plain
from jaxecho.transmission.reading import SEASONS, tables_of
from jaxecho.transmission.scenario import Scenario


def scenario_toml(scenario: Scenario, *comments: str) -> str:
    tables = {name: table for name, table in plain(tables_of(scenario)).items() if table}
    season = tables["sheep"]["season"]
    named = [name for name, factors in SEASONS.items() if np.array_equal(factors, season)]
    if named or season[::2] == season[1::2]:
        tables["sheep"]["season"] = named[0] if named else season[::2]
    head = "".join(f"# {line}\n" for line in (*comments, "Times are in years."))
    return f"{head}\n{tomli_w.dumps(tables)}"
