"""A scenario as the tables that would read back as it."""

from typing import Any

import jax

from jaxecho.errors import InputError
from jaxecho.messages import Message
from jaxecho.numerics.precision import is_traced
from jaxecho.transmission.declarations import table_of
from jaxecho.transmission.effects.kinds import NEVER
from jaxecho.transmission.hosts.dogs.biology import Dogs
from jaxecho.transmission.hosts.livestock.biology import Sheep
from jaxecho.transmission.hosts.places import Places
from jaxecho.transmission.measures.base import Control, keys_by_place
from jaxecho.transmission.scenario.fields import ScenarioFields, livestock_of
from jaxecho.transmission.scenario.laws import CLUMP_LAW, DOG_LAW, UsersLaw
from jaxecho.transmission.scenario.reading_places import FACTORS


def _host_table(host: Dogs | Sheep) -> dict[str, Any]:
    table = table_of(host)
    if "fertility" in table:
        table["fertility"] = table_of(table["fertility"])
    for choice in (DOG_LAW, CLUMP_LAW):
        if choice.field in table:
            table |= choice.entries(table.pop(choice.field))
    return table


def measure_tables(control: Control) -> list[dict[str, Any]]:
    tables = []
    for measure in control:
        table = {"kind": measure.kind} | table_of(measure)
        if not is_traced(measure.stop) and measure.stop == NEVER:
            del table["stop"]
        for key in keys_by_place(measure):
            table[key] = dict(zip(measure.places or (), table[key], strict=True))
            table.pop("places", None)
        tables.append(table)
    return tables


def plain_tables(control: Control) -> list[dict[str, Any]]:
    """`measure_tables`, with Python floats in place of NumPy's."""
    return jax.tree.map(lambda v: v if isinstance(v, str) else float(v), measure_tables(control))


def tables_of(scenario: ScenarioFields) -> dict[str, Any]:
    dogs = _host_table(scenario.dogs)
    tables: dict[str, Any] = {
        "dogs": dogs | {"model": dogs.get("model", scenario.dogs.model)},
        "sheep": _host_table(scenario.sheep),
        "fertility": table_of(scenario.fertility),
        "run": table_of(scenario.run),
        "control": measure_tables(scenario.control),
        "programme": [
            table_of(programme) | {"control": measure_tables(programme.control)}
            for programme in scenario.programmes
        ],
    }
    ends = scenario._history_ends
    optional = {
        "eggs": scenario.eggs and table_of(scenario.eggs),
        "habits": scenario.habits and table_of(scenario.habits),
        "drift": scenario.drift and table_of(scenario.drift),
        "dog_group": [table_of(group) for group in scenario.dog_groups],
        "herd": [{"name": herd.name} | _host_table(herd) for herd in scenario.herds],
        "history": measure_tables(scenario.history),
        "carry_on": not is_traced(ends) and bool(ends == NEVER),
        "notes": tuple(scenario.notes),
        "prices": scenario.prices and table_of(scenario.prices),
        "people": scenario.people and scenario.people.table(),
        "plan": scenario.plan and scenario.plan.table(),
        "records": scenario.records and scenario.records.table(),
    }
    tables |= {name: table for name, table in optional.items() if table}
    return tables if scenario.places is None else _with_places(tables, scenario, scenario.places)


def tables_to_save(scenario: ScenarioFields) -> dict[str, Any]:
    """`tables_of`, or an error if a file of them would not read back."""
    tables = tables_of(scenario)
    hosts = {"dogs": tables["dogs"], "sheep": tables["sheep"]}
    hosts |= {f"herd[{n}]": herd for n, herd in enumerate(tables.get("herd", ()), 1)}
    for path, table in hosts.items():
        for key in (key for key, value in table.items() if isinstance(value, UsersLaw)):
            law = str(table[key])
            raise InputError(Message("scenario.law_cannot_be_saved", key=f"{path}.{key}", law=law))
    return tables


def _with_places(
    tables: dict[str, Any], scenario: ScenarioFields, places: Places
) -> dict[str, Any]:
    for host in (tables["dogs"], tables["sheep"], *tables.get("herd", ())):
        del host["count"]
    factors = {key: getattr(places, key) for key in FACTORS}
    varied = {k: v for k, v in factors.items() if is_traced(v) or (v != FACTORS[k].default).any()}
    tables["place"] = [
        {"name": name, "dogs": places.dogs[n]}
        | dict(zip(livestock_of(scenario), places.animals[n], strict=True))
        | {key: values[n] for key, values in varied.items()}
        for n, name in enumerate(places.names)
    ]
    return tables if scenario.links is None else tables | {"links": table_of(scenario.links)}
