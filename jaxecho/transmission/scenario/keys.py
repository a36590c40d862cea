"""The numbers of a scenario by name, such as "control.1.coverage", and which of them can vary."""

import re
from collections.abc import Container, Mapping

import numpy as np

from jaxecho.messages import Message
from jaxecho.transmission.declarations import NUMERIC_UNITS, Key, keys_of
from jaxecho.transmission.hosts.dogs.biology import DogGroup
from jaxecho.transmission.hosts.livestock.ripening import FERTILITY_KEYS
from jaxecho.transmission.measures.base import Control
from jaxecho.transmission.measures.registry import KINDS
from jaxecho.transmission.scenario.fields import livestock_of, place_names_of
from jaxecho.transmission.scenario.laws import CLUMP_LAW, DOG_LAW, HERD_KEYS, SHEEP_KEYS, law_of
from jaxecho.transmission.scenario.reading import SCENARIO_KEYS
from jaxecho.transmission.scenario.scenario import Scenario
from jaxecho.transmission.scenario.variations import OFFTAKE, herd_tables, holder_of, value_of

OF_CONTROL = ("control.", "programme.", "plan.")
"""How the keys of measures that are still to come begin."""
INITIAL_PREVALENCE = "run.initial_dog_prevalence"

_LISTS = [name for name, key in HERD_KEYS.items() if key.is_list]
_CLOCK = "|".join(name for name, key in SCENARIO_KEYS["run"].keys.items() if not key.drawable)
_WHY_FIXED = {
    r"(dogs|sheep|herd\.\d+)\.count|places\.(dogs|sheep)(\[.*)?": "draws.fixes_sizes",
    rf"place\.\d+\.(dogs|sheep)|run\.({_CLOCK})": "draws.fixes_sizes",
    r"plan\.lever\.\d+\.(start|stop)": "draws.plan_sets_dates",
    r"plan\.(?!lever\.).+": "draws.asked_of_all_runs",
}


def _in_r0(table: str, keys: Mapping[str, Key]) -> list[str]:
    return [f"{table}.{name}" for name, key in keys.items() if key.in_r0]


def r0_keys(scenario: Scenario) -> list[str]:
    """The single numbers of the biology that R₀ depends on."""
    curve = law_of(scenario.dogs) or DOG_LAW.built_in[scenario.dogs.model][0]
    keys = _in_r0("dogs", DOG_LAW.keys_with(curve))
    for n in range(1, len(scenario.dog_groups) + 1):
        keys += _in_r0(f"dog_group.{n}", keys_of(DogGroup))
    for table, herd in zip(herd_tables(scenario), livestock_of(scenario).values(), strict=True):
        keys += _in_r0(table, CLUMP_LAW.keys_with(herd.clump_law))
    keys += _in_r0("links", keys_of(scenario.links)) if scenario.links else []
    absent = ["fertility.hosts"] if scenario.fertility.hosts is None else []
    keys += [key for key in _in_r0("fertility", FERTILITY_KEYS) if key not in absent]
    values = ((key, value_of(scenario, key)) for key in keys)
    return [key for key, value in values if value is not None and not np.ndim(value)]


def measure_keys(table: str, measures: Control) -> list[str]:
    return [
        f"{table}.{n}.{name}"
        for n, measure in enumerate(measures, 1)
        for name in ("start", "stop", *(k for k, key in keys_of(measure).items() if key.drawable))
    ]


def _drawable(table: str, keys: Mapping[str, Key], but: Container[str] = ()) -> list[str]:
    return [
        f"{table}.{name}"
        for name, key in keys.items()
        if key.drawable and key.unit in NUMERIC_UNITS and not key.is_list and name not in but
    ]


def drawable_keys(scenario: Scenario) -> list[str]:
    """Every column that draws may have. An entry of a list is written `key[label]`."""
    keys = r0_keys(scenario)
    for table in ("dogs", "fertility", "eggs", "run"):
        keys += _drawable(table, SCENARIO_KEYS[table].keys)
    for n in range(1, len(scenario.dog_groups) + 1):
        keys += _drawable(f"dog_group.{n}", keys_of(DogGroup))
    for n, herd in enumerate(scenario.herds, 1):
        keys += _drawable(f"herd.{n}.fertility", FERTILITY_KEYS) if herd.fertility else []
    for table in herd_tables(scenario):
        keys += _drawable(table, SHEEP_KEYS if table == "sheep" else HERD_KEYS)
        keys.append(f"{table}.{OFFTAKE}")
    keys += _drawable("habits", keys_of(scenario.habits)) if scenario.habits else []
    keys += _drawable("places", keys_of(scenario.places)) if scenario.places else []
    keys += measure_keys("history", scenario.history) + measure_keys("control", scenario.control)
    for n, programme in enumerate(scenario.programmes, 1):
        keys += measure_keys(f"programme.{n}.control", programme.control)
    for n, lever in enumerate(scenario.plan.lever if scenario.plan else (), 1):
        chosen = dict(lever.ranges + lever.choices)
        keys += _drawable(f"plan.lever.{n}", keys_of(KINDS[lever.kind]), but=chosen)
    keys += _drawable("prices", keys_of(scenario.prices)) if scenario.prices else []
    if (people := scenario.people) is not None:
        of_people = _drawable("people", keys_of(people))
        keys += [re.sub(r"(?<=\.)incidence$", people.incidence_key, key) for key in of_people]
    lists = [f"{table}.{key}" for table in herd_tables(scenario) for key in _LISTS]
    lists += ["drift.factors"] if scenario.drift else []
    entries = [f"{key}[{label}]" for key in keys + lists for label in labels_of(scenario, key)]
    return list(dict.fromkeys(keys + entries))


def labels_of(scenario: Scenario, key: str) -> tuple[str, ...]:
    """What each entry of a key is called, if it may have several: a place, a year or a number."""
    name = key.rpartition(".")[2]
    if key.startswith(("history.", "control.", "programme.")):
        measure = holder_of(scenario, key)
        is_share = name in keys_of(measure) and keys_of(measure)[name].unit == "share"
        return (measure.places or place_names_of(scenario)) if is_share else ()
    if key.startswith(("sheep.", "herd.")) and name in _LISTS:
        repeats = 2 if name == "season" else 1
        return tuple(str(n // repeats + 1) for n in range(len(value_of(scenario, key))))
    if key == "drift.factors" and scenario.drift:
        return tuple(f"{year:g}" for year in scenario.drift.years)
    return place_names_of(scenario) if key.startswith("places.") else ()


def why_fixed(scenario: Scenario, key: str) -> Message | None:
    """Why a number of the scenario is not among `drawable_keys`, as a clause."""
    for pattern, code in _WHY_FIXED.items():
        if re.fullmatch(pattern, key):
            return Message(code)
    if scenario.links and key in [f"links.{name}" for name in keys_of(scenario.links)]:
        return Message("draws.is_a_matrix")
    for n, lever in enumerate(scenario.plan.lever if scenario.plan else (), 1):
        if key.removeprefix(f"plan.lever.{n}.") in dict(lever.ranges + lever.choices):
            return Message("draws.plan_chooses")
    table, _, name = key.rpartition(".")
    if table in herd_tables(scenario) and name in _LISTS:
        return Message("draws.is_a_list", key=key)
    return None
