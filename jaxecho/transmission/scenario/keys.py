"""The numbers of a scenario by name, such as "control.1.coverage", and which of them can vary."""

import re
from collections.abc import Iterator

import numpy as np

from jaxecho.settings import field_names
from jaxecho.transmission.measures.base import Control, keys_of
from jaxecho.transmission.measures.registry import KINDS
from jaxecho.transmission.scenario.laws import CURVES, law_of, parameters_of
from jaxecho.transmission.scenario.parts import livestock_of, place_names_of
from jaxecho.transmission.scenario.reading_places import FACTORS
from jaxecho.transmission.scenario.scenario import Scenario
from jaxecho.transmission.scenario.variations import OFFTAKE, herd_tables, holder_of, value_of

OF_CONTROL = ("control.", "programme.", "plan.")
"""How the keys of measures that are still to come begin."""
INITIAL_PREVALENCE = "run.initial_dog_prevalence"

_FERTILITY = ("plateau", "onset", "growth")
_LISTS = ("slaughter_ages", "slaughter_weights", "season")
_SIZES = "it fixes the sizes of the arrays that all runs share. Simulate each value by itself"
_WHY_FIXED = {
    r"(dogs|sheep|herd\.\d+)\.count|places\.(dogs|sheep)(\[.*)?|place\.\d+\.(dogs|sheep)": _SIZES,
    r"run\.(burn_in|years|step|present)": _SIZES,
    r"plan\.lever\.\d+\.(start|stop)": "the plan sets the dates of its own measures",
    r"plan\.(?!lever\.).+": "it says what is asked of all the runs together. Plan for each value",
}


def variable_keys(scenario: Scenario) -> list[str]:
    """The numbers of the biology that R₀ depends on."""
    curve = parameters_of(law_of(scenario.dogs) or CURVES[scenario.dogs.model])
    keys = [f"dogs.{key}" for key in ("mean_lifespan", "log_mean", "log_sd", *curve)]
    for n, group in enumerate(scenario.dog_groups, 1):
        names = ["access"] if group.mean_lifespan is None else ["access", "mean_lifespan"]
        keys += [f"dog_group.{n}.{key}" for key in names]
    for table, herd in zip(herd_tables(scenario), livestock_of(scenario).values(), strict=True):
        names = ["contact_shape", "contact_scale", *parameters_of(herd.clump_law), "carcass_factor"]
        keys += [f"{table}.{key}" for key in names]
    if (links := scenario.links) is not None:
        keys += [f"links.{key}" for key in ("roaming", "trade") if not np.ndim(getattr(links, key))]
    return keys + [f"fertility.{key}" for key in _FERTILITY]


def measure_keys(table: str, measures: Control) -> list[str]:
    return [
        f"{table}.{n}.{name}"
        for n, measure in enumerate(measures, 1)
        for name in ("start", "stop", *keys_of(measure))
    ]


def _lever_keys(scenario: Scenario) -> Iterator[str]:
    """Those that the plan does not choose."""
    for n, lever in enumerate(scenario.plan.lever if scenario.plan else (), 1):
        chosen = dict(lever.ranges + lever.choices)
        yield from (f"plan.lever.{n}.{k}" for k in keys_of(KINDS[lever.kind]) if k not in chosen)


def drawable_keys(scenario: Scenario) -> list[str]:
    """Every column that draws may have. An entry of a list is written `key[label]`."""
    keys = [*variable_keys(scenario), "dogs.prepatent", "eggs.lifetime", INITIAL_PREVALENCE]
    for n in range(1, len(scenario.dog_groups) + 1):
        keys += [f"dog_group.{n}.share", f"dog_group.{n}.mean_lifespan"]
    for n, herd in enumerate(scenario.herds, 1):
        keys += [f"herd.{n}.fertility.{key}" for key in _FERTILITY if herd.fertility]
    keys += [f"{table}.{OFFTAKE}" for table in herd_tables(scenario)]
    keys += [f"places.{key}" for key in FACTORS if scenario.places]
    keys += measure_keys("history", scenario.history) + measure_keys("control", scenario.control)
    for n, programme in enumerate(scenario.programmes, 1):
        keys += measure_keys(f"programme.{n}.control", programme.control)
    keys += _lever_keys(scenario)
    if scenario.prices is not None:
        keys += [f"prices.{key}" for key in field_names(scenario.prices) if key != "currency"]
    if (people := scenario.people) is not None:
        names = "population", people.incidence_key, "delay", "delay_shape", "dalys", "cost"
        keys += [f"people.{key}" for key in names]
    lists = [f"{table}.{key}" for table in herd_tables(scenario) for key in _LISTS]
    entries = [f"{key}[{label}]" for key in keys + lists for label in labels_of(scenario, key)]
    return list(dict.fromkeys(keys + entries))


def labels_of(scenario: Scenario, key: str) -> tuple[str, ...]:
    """What each entry of a key is called, if it may have several: a place, a month or a number."""
    name = key.rpartition(".")[2]
    if key.startswith(("history.", "control.", "programme.")):
        measure = holder_of(scenario, key)
        is_share = name in keys_of(measure) and keys_of(measure)[name].unit == "share"
        return (measure.places or place_names_of(scenario)) if is_share else ()
    if key.startswith(("sheep.", "herd.")) and name in _LISTS:
        repeats = 2 if name == "season" else 1
        return tuple(str(n // repeats + 1) for n in range(len(value_of(scenario, key))))
    return place_names_of(scenario) if key.startswith("places.") else ()


def why_fixed(scenario: Scenario, key: str) -> str | None:
    """For a number of the scenario that is not among `drawable_keys`."""
    for pattern, reason in _WHY_FIXED.items():
        if re.fullmatch(pattern, key):
            return reason
    if key in ("links.roaming", "links.trade") and scenario.links is not None:
        return "it is a matrix here, whose rows must each add up to 1"
    for n, lever in enumerate(scenario.plan.lever if scenario.plan else (), 1):
        if key.removeprefix(f"plan.lever.{n}.") in dict(lever.ranges + lever.choices):
            return "the plan chooses it. To allow for a shortfall, add a [[plan.stress]]"
    table, _, name = key.rpartition(".")
    if table in herd_tables(scenario) and name in _LISTS:
        return f'it is a list. Give a column to each entry that varies, such as "{key}[1]"'
    return None
