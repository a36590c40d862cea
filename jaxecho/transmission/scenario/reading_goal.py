"""The `[plan]` table of a scenario: its goal and its levers."""

import math
from collections.abc import Mapping, Sequence
from typing import Any

from jaxecho.errors import InputError
from jaxecho.settings import Settings, field_names
from jaxecho.transmission.measures.base import uses
from jaxecho.transmission.scenario.goal import GOALS, Goal, Lever
from jaxecho.transmission.scenario.reading_control import TARGETS, ControlReader, kind_of

MOST_LEVERS, MOST_CHOICES = 8, 64


def read_goal(entries: object, reader: ControlReader) -> Goal:
    table, run = Settings(entries, "plan", field_names(Goal)), reader.populations.run
    goal, by = table.choice("goal", GOALS, GOALS[0]), float(reader.coming_year(table, "by"))
    first, last = run.origin + 1, run.origin + min(run.years, 100)
    if not first <= by <= last:
        raise table.error(
            "by", f"must be from {first:g} to {last:g}: within run.years and a century."
        )
    if (goal == GOALS[0]) == ("below" in table):
        raise table.error("below", "goes with a goal of prevalence, and only with that.")
    probability = float(table.number("probability", 0.9, highest=1))
    if probability > 0.995:
        raise table.error("probability", "can be at most 0.995; no plan is certain.")
    levers = tuple(_lever(*entry, by, reader) for entry in table.numbered("lever", MOST_LEVERS))
    if not levers:
        raise table.error("lever", "is missing. Head each one [[plan.lever]].")
    if math.prod(len(values) for lever in levers for _, values in lever.choices) > MOST_CHOICES:
        raise table.error("lever", f"has more than the limit of {MOST_CHOICES} combinations.")
    below = float(table.number("below", highest=1)) if "below" in table else None
    budget = float(table.number("budget", highest=1e18)) if "budget" in table else None
    for key in ("share_of_places", "same_everywhere"):
        if key in table and reader.populations.places is None:
            raise table.error(key, "needs places. Head each one [[place]].")
    share = (
        float(table.number("share_of_places", highest=1)) if "share_of_places" in table else None
    )
    is_same = table.flag("same_everywhere", False) or None
    return Goal(goal, by, probability, below, budget, levers, share, is_same)


def _lever(entry: Any, path: str, by: float, reader: ControlReader) -> Lever:
    kind = kind_of(entry, path)
    searchable = ["stop", *(name for name, key in kind._keys().items() if key.searchable)]
    options: dict[str, Sequence[Any]] = {}
    for key, value in entry.items():
        if isinstance(value, Mapping):
            if key not in searchable:
                raise InputError(f"{path}.{key} cannot be a range. Give a list of choices.")
            ends = Settings(value, f"{path}.{key}", ("from", "to"))
            start = entry.get("start", reader.present)
            least = start[-1] if isinstance(start, list | tuple) and start else start
            options[key] = [ends.get("from", least if key == "stop" else 0.0), ends.get("to")]
        elif isinstance(value, list | tuple) and key not in TARGETS:
            if not value:
                raise InputError(f"{path}.{key} is an empty list.")
            options[key] = value
    usual = {"stop": by, **entry} | {key: values[-1] for key, values in options.items()}
    if not uses(measure := reader.measure(usual, path)):
        raise InputError(f"{path}.kind cannot be {kind.kind}. Put that under [[control]].")
    checked = {
        key: tuple(float(getattr(reader.measure(usual | {key: v}, path), key)) for v in values)
        for key, values in options.items()
    }
    ranges = {key: checked.pop(key) for key in options if isinstance(entry[key], Mapping)}
    for key, (low, high) in ranges.items():
        if low > high:
            raise InputError(f"{path}.{key} runs backwards, from {low:g} to {high:g}.")
    given = {key: getattr(measure, key) for key in entry if key != "kind" and key not in options}
    return Lever(
        kind.kind,
        tuple((key, value if key in TARGETS else float(value)) for key, value in given.items()),
        tuple((key, (low, high)) for key, (low, high) in ranges.items()),
        tuple(checked.items()),
    )
