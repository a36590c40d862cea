"""Unchecked variations on a scenario, which work under a trace."""

import dataclasses
import functools
from collections.abc import Mapping, Sequence
from typing import Any

import jax.numpy as jnp
from jaxtyping import ArrayLike

from jaxecho.models.parameters import with_leaves
from jaxecho.numerics.precision import is_float32
from jaxecho.transmission.effects.kinds import NEVER
from jaxecho.transmission.hosts.livestock.biology import Sheep
from jaxecho.transmission.hosts.pasture import Eggs
from jaxecho.transmission.measures.base import Control, Measure
from jaxecho.transmission.scenario.fields import Memory, Run, place_names_of
from jaxecho.transmission.scenario.goal import Lever
from jaxecho.transmission.scenario.laws import law_of, parameters_of
from jaxecho.transmission.scenario.people import People
from jaxecho.transmission.scenario.scenario import Scenario

OFFTAKE = "offtake"
"""A key of a herd that stands for its `slaughter_weights`."""

_LISTS = {"herd": "herds", "dog_group": "dog_groups", "programme": "programmes"}
_FLOAT32_MOMENT = 5e-4  # a date of our era is then known to about 1e-4
_MOMENT = 1e-6
_IF_ABSENT = {"prepatent": 0.0, "complete": 0.0, "hosts": 1.0}


def with_only(scenario: Scenario, control: Control) -> Scenario:
    """Keep only this control and what a run needs, so that similar scenarios compile once."""
    unused: Any = dict.fromkeys(("prices", "plan", "people", "records"))
    return dataclasses.replace(scenario, control=control, programmes=(), notes=(), **unused)


def without_places(scenario: Scenario) -> Scenario:
    """All the hosts in one place, with no control."""
    return dataclasses.replace(timeless(scenario), places=None, links=None)


def timeless(scenario: Scenario, control: Control = ()) -> Scenario:
    """Drop the clock, history, drift and eggs, and all but this control, for steady results."""
    bare = dataclasses.replace(with_only(scenario, control), history=(), _history_ends=None)
    bare = dataclasses.replace(bare, habits=scenario.habits if control else None, drift=None)
    return dataclasses.replace(bare, run=Run(0.0, 1.0, 0.01), _memory=Memory(0.0, 0.0), eggs=None)


def _child(holder: Any, step: str) -> Any:
    return holder[int(step) - 1] if step.isdigit() else getattr(holder, _LISTS.get(step, step))


def holder_of(scenario: Scenario, key: str) -> Any:
    """The object that holds a key, such as the measure for "control.1.coverage"."""
    return functools.reduce(_child, key.split(".")[:-1], scenario)


def value_of(scenario: Scenario, key: str) -> Any:
    holder = holder_of(scenario, key)
    name = key.rpartition(".")[2]
    if name in (parameters := parameters_of(law_of(holder))):
        return parameters[name]
    value = getattr(holder, name)
    return _IF_ABSENT.get(name) if value is None else value


def _with_key(holder: Any, name: str, value: Any) -> Any:
    if (law := law_of(holder)) is not None and name in (parameters := parameters_of(law)):
        value = with_leaves(law, (parameters | {name: value}).values())
        name = "clumps" if isinstance(holder, Sheep) else "curve"
    elif name == OFFTAKE:
        return dataclasses.replace(holder, slaughter_weights=holder.weights_for(value))
    elif holder is None:
        return Eggs(**{"lifetime": 0.0, name: value})
    elif isinstance(holder, Lever):
        fixed = dict(holder.fixed) | {name: float(value)}
        return dataclasses.replace(holder, fixed=tuple(fixed.items()))
    elif isinstance(holder, People):
        return holder.with_value(name, float(value))
    return dataclasses.replace(holder, **{name: value})


def _with_part(holder: Any, steps: Sequence[str], part: Any) -> Any:
    if not steps:
        return part
    child = _with_part(_child(holder, steps[0]), steps[1:], part)
    if steps[0].isdigit():
        return (*holder[: int(steps[0]) - 1], child, *holder[int(steps[0]) :])
    return dataclasses.replace(holder, **{_LISTS.get(steps[0], steps[0]): child})


def with_values(scenario: Scenario, values: Mapping[str, Any]) -> Scenario:
    """A copy with new values for keys such as "dogs.decay" or "history.1.coverage"."""
    for key, value in values.items():
        *steps, name = key.split(".")
        part = _with_key(holder_of(scenario, key), name, value)
        if isinstance(part, Measure) and jnp.ndim(value):
            part = dataclasses.replace(part, places=part.places or place_names_of(scenario))
        scenario = _with_part(scenario, steps, part)
    return scenario


def herd_tables(scenario: Scenario) -> list[str]:
    """How keys name each kind of livestock: "sheep", "herd.1" and so on."""
    return ["sheep", *(f"herd.{n + 1}" for n in range(len(scenario.herds)))]


def with_transmission(scenario: Scenario, factor: ArrayLike) -> Scenario:
    """With every `carcass_factor` multiplied."""
    keys = (f"{table}.carcass_factor" for table in herd_tables(scenario))
    return with_values(scenario, {key: value_of(scenario, key) * factor for key in keys})


def years_of_change(scenario: Scenario) -> list[float]:
    """The present, and each later year of the run in which a measure starts or stops."""
    ends = (float(end) for measure in scenario.control for end in (measure.start, measure.stop))
    return sorted(year for year in {scenario.run.origin, *ends} if year < scenario.run.end)


def all_measures(scenario: Scenario) -> Control:
    """The history and then the control. A round that falls due at the present is not history."""
    if (history_ends := scenario._history_ends) is None:
        return scenario.control
    done, moment = [], _FLOAT32_MOMENT if is_float32() else _MOMENT
    for measure in scenario.history:
        ends = jnp.where(measure.stop < NEVER, scenario.run.origin, history_ends)
        last = jnp.where(ends < NEVER, jnp.minimum(measure.stop, ends - moment), NEVER)
        done.append(dataclasses.replace(measure, stop=last))
    return (*done, *scenario.control)
