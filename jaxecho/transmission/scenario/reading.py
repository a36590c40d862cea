"""Read the tables of a scenario, and check them."""

import dataclasses
import math
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

from jaxecho.errors import InputError
from jaxecho.notes import note_from_file
from jaxecho.numerics.precision import is_traced
from jaxecho.settings import Settings, field_names
from jaxecho.transmission.effects.kinds import NEVER
from jaxecho.transmission.measures.base import Control
from jaxecho.transmission.scenario import reading_hosts as hosts
from jaxecho.transmission.scenario.dates import with_date_warnings
from jaxecho.transmission.scenario.findings import read_findings
from jaxecho.transmission.scenario.parts import (
    Memory,
    Parts,
    Run,
    Seasonality,
    has_season,
    livestock_of,
)
from jaxecho.transmission.scenario.people import read_people
from jaxecho.transmission.scenario.reading_control import ControlReader, read_prices
from jaxecho.transmission.scenario.reading_goal import read_goal
from jaxecho.transmission.scenario.reading_places import read_links, read_places, with_counts

MOST_STEPS, LATEST_YEAR = 50_000_000, 3000
LISTS = ("dog_group", "herd", "place", "history", "control", "programme")
TABLES = (
    "dogs",
    "sheep",
    "fertility",
    "eggs",
    "links",
    "run",
    *LISTS,
    "carry_on",
    "prices",
    "people",
    "plan",
    "notes",
    "records",
)

_MOST_STEPS_IN_A_LIFE = 20_000
_LONGEST_STRIDE = 0.25


def read_parts(
    tables: Mapping[str, Any], folder: Path, earlier: Memory | None = None
) -> dict[str, Any]:
    """The fields of a scenario. `earlier` gives the room for values that are being traced."""
    top = Settings(tables, "", TABLES)
    places = read_places(top, folder)
    top = with_counts(top, places)
    run, dogs = _run(top.get("run", {})), hosts.read_dogs(top.get("dogs"))
    groups = hosts.read_dog_groups(top, dogs.count if places is None else min(places.dogs))
    parts: dict[str, Any] = {
        "dogs": dogs,
        "sheep": hosts.read_sheep(top.get("sheep"), folder, run),
        "fertility": hosts.read_fertility(top.get("fertility"), "fertility"),
        "dog_groups": groups,
        "herds": hosts.read_herds(top, folder, run, groups),
        "eggs": hosts.read_eggs(top.get("eggs")) if "eggs" in top else None,
        "places": places,
        "links": read_links(top, folder, places),
    }
    parts["people"] = read_people(top.get("people")) if "people" in top else None
    # A season that is being traced is taken to vary.
    populations = Parts(
        **parts, control=(), run=run, _memory=Memory(0.0, 0.0), _season=Seasonality(True)
    )
    if not isinstance(notes := top.get("notes", ()), list | tuple):
        raise top.error("notes", 'must be a list of sentences, such as ["Prices are made up."].')
    parts |= _control(top, ControlReader(populations))
    return parts | {
        "run": _reaching_back(run, parts["history"]),
        "_memory": _memory(populations, earlier),
        "records": read_findings(top.get("records")) if "records" in top else None,
        "_season": Seasonality(has_season(populations)),
        "notes": with_date_warnings(
            list(map(note_from_file, notes)),
            run,
            parts["control"],
            parts["programmes"],
            parts["plan"],
        ),
    }


def _control(top: Settings, reader: ControlReader) -> dict[str, Any]:
    run = reader.populations.run
    if top.tables("history") and run.present is None:
        raise InputError("run.present is missing. Give the year up to which [[history]] runs.")
    history, control, programmes = reader.history(top), reader.control(top), reader.programmes(top)
    goal = read_goal(top.get("plan"), reader) if "plan" in top else None
    priced = [*control, *(measure for each in programmes for measure in each.control)]
    priced += [reader.strongest(lever) for lever in goal.lever] if goal else []
    carries_on = top.flag("carry_on", False)
    if carries_on or any(each.carry_on for each in programmes):
        if not (going_on := [measure for measure in history if measure.stop == NEVER]):
            raise InputError("carry_on needs a measure under [[history]] that has no stop.")
        priced += going_on
    has_prices = "prices" in top or goal is not None
    return {
        "history": history,
        "_history_ends": np.float64(NEVER if carries_on else run.origin) if history else None,
        "control": control,
        "programmes": programmes,
        "plan": goal,
        "prices": read_prices(top.get("prices"), priced, run.origin) if has_prices else None,
    }


def _memory(populations: Parts, earlier: Memory | None) -> Memory:
    def reach(years: float) -> float:
        """Room for parameters to grow under a trace, in few enough sizes to seldom recompile."""
        return 1.25 ** math.ceil(math.log(1.1 * years, 1.25))

    ages = [herd.slaughter_ages for herd in livestock_of(populations).values()]
    own = [g.mean_lifespan for g in populations.dog_groups if g.mean_lifespan is not None]
    horizon, lifespans = populations.dogs.horizon(), [populations.dogs.mean_lifespan, *own]
    if earlier is None and is_traced((ages, horizon, lifespans)):
        raise InputError("To trace ages or lengths of infection, use scenario.replace(...).")
    memory = earlier or Memory(0.0, 0.0)
    if not is_traced(ages):
        memory = dataclasses.replace(memory, sheep=reach(max(float(np.max(a)) for a in ages)))
    if not is_traced((horizon, lifespans)):
        longest = min(float(horizon), 12 * max(map(float, lifespans)))
        usual = min(populations.dogs.usual_horizon(), 7 * max(map(float, lifespans)))
        memory = dataclasses.replace(memory, dogs=reach(longest), most_infections=reach(usual))
        if not is_traced(ages):
            limits = [usual / 5, min(map(float, lifespans)) / 5, _LONGEST_STRIDE]
            limits += [min(float(np.min(herd)), float(np.max(herd)) / 20) for herd in ages]
            memory = dataclasses.replace(memory, stride=2 ** math.floor(math.log2(min(limits))))
    if max(memory.sheep, memory.dogs) > _MOST_STEPS_IN_A_LIFE * populations.run.step:
        shortest = max(memory.sheep, memory.dogs) / _MOST_STEPS_IN_A_LIFE
        raise InputError(
            f"run.step is too short for hosts this long-lived. Use {1.01 * shortest:.2g} or more."
        )
    return memory


def _reaching_back(run: Run, history: Control) -> Run:
    """The run, with a burn-in that holds the whole history, and a year to show what came before."""
    if is_traced([(measure.start, measure.stop) for measure in history]):
        raise InputError("The dates of the history fix the clock, and cannot be traced.")
    span = run.origin - min((float(measure.start) for measure in history), default=run.origin)
    if not history or run.burn_in >= span + 1 - 1e-9:
        return run
    return _run(dataclasses.asdict(run) | {"burn_in": span + 1})


def _run(entries: object) -> Run:
    table = Settings(entries, "run", field_names(Run))
    if is_traced(table.entries):
        raise InputError("The keys of run fix the clock, and cannot be traced.")
    start, is_dated = "initial_dog_prevalence", "present" in table
    run = Run(
        float(table.number("burn_in", 0 if is_dated else 50, lowest=0, is_time=True)),
        float(table.number("years", 40, is_time=True)),
        float(table.number("step", 0.01, highest=0.5, is_time=True)),
        float(table.number(start, highest=1)) if start in table else None,
        float(table.number("present", lowest=-LATEST_YEAR, highest=LATEST_YEAR))
        if is_dated
        else None,
    )
    if (run.burn_in + run.years) / run.step > MOST_STEPS:
        raise table.error(
            "years", f"and run.burn_in come to more than the limit of {MOST_STEPS:,} steps."
        )
    if run.years < run.step:
        raise table.error("years", "is shorter than run.step.")
    return run
