"""A scenario as the tables that would read back as it."""

from typing import Any

import jax

from jaxecho.errors import InputError
from jaxecho.numerics.precision import is_traced
from jaxecho.settings import field_names
from jaxecho.transmission.effects.kinds import NEVER
from jaxecho.transmission.hosts.places import Places
from jaxecho.transmission.measures.base import (
    Control,
    Measure,
    keys_by_place,
    keys_of,
)
from jaxecho.transmission.scenario.laws import UsersLaw, law_keys
from jaxecho.transmission.scenario.parts import Parts, livestock_of
from jaxecho.transmission.scenario.reading_places import FACTORS


def _keys(part: Any) -> dict[str, Any]:
    keys = {key: getattr(part, key) for key in field_names(part)}
    if keys.get("fertility") is not None:
        keys["fertility"] = _keys(keys["fertility"])
    if (curve := keys.pop("curve", None)) is not None:
        keys |= law_keys("model", curve)
    if (clumps := keys.pop("clumps", None)) is not None:
        keys |= law_keys("clumps", clumps)
    return {key: value for key, value in keys.items() if value is not None}


def _measure_table(measure: Measure) -> dict[str, Any]:
    table = {"kind": measure.kind} | _keys(measure)
    quiet = {"stop": NEVER} | {key: keys_of(measure)[key].default for key in measure._quiet_keys}
    for key, default in quiet.items():
        if not is_traced(table[key]) and table[key] == default:
            del table[key]
    for key in keys_by_place(measure):
        table[key] = dict(zip(measure.places or (), table[key], strict=True))
        table.pop("places", None)
    return table


def measure_tables(control: Control) -> list[dict[str, Any]]:
    return [_measure_table(measure) for measure in control]


def plain_tables(control: Control) -> list[dict[str, Any]]:
    """With Python's own numbers."""
    return jax.tree.map(lambda v: v if isinstance(v, str) else float(v), measure_tables(control))


def tables_of(scenario: Parts) -> dict[str, Any]:
    dogs = _keys(scenario.dogs)
    tables: dict[str, Any] = {
        "dogs": dogs | {"model": dogs.get("model", scenario.dogs.model)},
        "sheep": _keys(scenario.sheep),
        "fertility": _keys(scenario.fertility),
        "run": _keys(scenario.run),
        "control": measure_tables(scenario.control),
        "programme": [
            {"name": each.name, "control": measure_tables(each.control)}
            | ({"carry_on": True} if each.carry_on else {})
            for each in scenario.programmes
        ],
    }
    ends, plan = scenario._history_ends, scenario.plan
    optional = {
        "eggs": scenario.eggs and _keys(scenario.eggs),
        "dog_group": [_keys(group) for group in scenario.dog_groups],
        "herd": [{"name": herd.name} | _keys(herd) for herd in scenario.herds],
        "history": measure_tables(scenario.history),
        "carry_on": not is_traced(ends) and bool(ends == NEVER),
        "notes": tuple(scenario.notes),
        "prices": scenario.prices and _keys(scenario.prices),
        "people": scenario.people and scenario.people.table(),
        "plan": plan and plan.table(),
        "records": scenario.records and scenario.records.table(),
    }
    tables |= {name: table for name, table in optional.items() if table}
    return tables if scenario.places is None else _with_places(tables, scenario, scenario.places)


def tables_to_save(scenario: Parts) -> dict[str, Any]:
    """The same, if a file of them would read back."""
    tables = tables_of(scenario)
    hosts = {"dogs": tables["dogs"], "sheep": tables["sheep"]}
    hosts |= {f"herd[{n}]": herd for n, herd in enumerate(tables.get("herd", ()), 1)}
    for path, table in hosts.items():
        for key in (key for key, value in table.items() if isinstance(value, UsersLaw)):
            raise InputError(
                f"{path}.{key} is {table[key]}, a law written in Python, which a file cannot hold. "
                "Save the scenario with a built-in law, and put yours back with scenario.replace."
            )
    return tables


def _with_places(tables: dict[str, Any], scenario: Parts, places: Places) -> dict[str, Any]:
    for host in (tables["dogs"], tables["sheep"], *tables.get("herd", ())):
        del host["count"]
    factors = {key: getattr(places, key) for key in FACTORS}
    varied = {k: own for k, own in factors.items() if is_traced(own) or (own != 1).any()}
    tables["place"] = [
        {"name": name, "dogs": places.dogs[n]}
        | dict(zip(livestock_of(scenario), places.animals[n], strict=True))
        | {key: own[n] for key, own in varied.items()}
        for n, name in enumerate(places.names)
    ]
    return tables if scenario.links is None else tables | {"links": _keys(scenario.links)}
