"""Unchecked variations on a scenario, which work under a trace."""

import dataclasses
from collections.abc import Mapping
from typing import Any

import jax.numpy as jnp

from jaxecho.transmission.effects.kinds import NEVER
from jaxecho.transmission.measures.base import Control
from jaxecho.transmission.scenario.parts import Memory, Run, end_of_history, place_names_of
from jaxecho.transmission.scenario.scenario import Scenario

OFFTAKE = "offtake"
"""A key of a herd that stands for its `slaughter_weights`."""

_LISTS = {"history": "history", "herd": "herds", "dog_group": "dog_groups"}
_MOMENT = 1e-6
_NO_CLOCK = Run(0.0, 1.0, 0.01, None), Memory(0.0, 0.0)


def with_only(scenario: Scenario, control: Control) -> Scenario:
    """What a run depends on and no more, so that similar scenarios share compiled programs."""
    unused: Any = dict.fromkeys(("prices", "plan", "people", "records"))
    return dataclasses.replace(scenario, control=control, programmes=(), notes=(), **unused)


def without_history(scenario: Scenario) -> Scenario:
    return dataclasses.replace(scenario, history=(), _history_ends=None)


def without_places(scenario: Scenario) -> Scenario:
    """All the hosts in one place, with no control."""
    return dataclasses.replace(timeless(scenario), places=None, links=None)


def timeless(scenario: Scenario, control: Control = ()) -> Scenario:
    """The same for results that depend on neither the clock nor, by default, the control."""
    bare = without_history(with_only(scenario, control))
    return dataclasses.replace(bare, run=_NO_CLOCK[0], _memory=_NO_CLOCK[1], eggs=None)


def _holder(scenario: Scenario, key: str) -> Any:
    table, *number, _ = key.split(".")
    return (
        getattr(scenario, _LISTS[table])[int(number[0]) - 1] if number else getattr(scenario, table)
    )


def value_of(scenario: Scenario, key: str) -> Any:
    return getattr(_holder(scenario, key), key.rpartition(".")[2])


def with_values(scenario: Scenario, values: Mapping[str, Any]) -> Scenario:
    """A copy with new values for keys such as "dogs.decay" or "history.1.coverage"."""
    for key, value in values.items():
        (table, *number, name), holder = key.split("."), _holder(scenario, key)
        if name == OFFTAKE:
            name, value = "slaughter_weights", holder.weights_for(value)
        part = dataclasses.replace(holder, **{name: value})
        if table == "history" and jnp.ndim(value):
            part = dataclasses.replace(part, places=holder.places or place_names_of(scenario))
        if number:
            table, n = _LISTS[table], int(number[0])
            part = (*getattr(scenario, table)[: n - 1], part, *getattr(scenario, table)[n:])
        scenario = dataclasses.replace(scenario, **{table: part})
    return scenario


def herd_tables(scenario: Scenario) -> list[str]:
    """How keys name each kind of livestock: "sheep", "herd.1" and so on."""
    return ["sheep", *(f"herd.{n + 1}" for n in range(len(scenario.herds)))]


def years_of_change(scenario: Scenario) -> list[float]:
    """The present, and each later year of the run in which a measure starts or stops."""
    ends = (float(end) for measure in scenario.control for end in (measure.start, measure.stop))
    return sorted(year for year in {scenario.run.origin, *ends} if year < scenario.run.end)


def all_measures(scenario: Scenario) -> Control:
    """The history and then the control. A round that falls due at the present is not history."""
    if (history_ends := end_of_history(scenario)) is None:
        return scenario.control
    done = []
    for measure in scenario.history:
        ends = jnp.where(measure.stop < NEVER, scenario.run.origin, history_ends)
        last = jnp.where(ends < NEVER, jnp.minimum(measure.stop, ends - _MOMENT), NEVER)
        done.append(dataclasses.replace(measure, stop=last))
    return (*done, *scenario.control)
