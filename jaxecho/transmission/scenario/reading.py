"""Read the tables of a scenario, and check them."""

import dataclasses
import functools
import math
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

from jaxecho.errors import InputError
from jaxecho.messages import Message
from jaxecho.notes import note_from_file
from jaxecho.numerics.precision import is_traced
from jaxecho.transmission.declarations import DeclaredTable, Key, keys_of
from jaxecho.transmission.effects.kinds import NEVER
from jaxecho.transmission.hosts.dogs.biology import DogGroup
from jaxecho.transmission.hosts.livestock.ripening import FERTILITY_KEYS
from jaxecho.transmission.hosts.offal import Drift, Habits
from jaxecho.transmission.hosts.pasture import Eggs
from jaxecho.transmission.hosts.places import Links
from jaxecho.transmission.measures.base import Control
from jaxecho.transmission.scenario import reading_hosts as hosts
from jaxecho.transmission.scenario.dates import with_date_warnings
from jaxecho.transmission.scenario.fields import (
    MOST_MEASURES,
    Memory,
    Prices,
    Programme,
    Run,
    ScenarioFields,
    Seasonality,
    first_change,
    has_season,
    livestock_of,
)
from jaxecho.transmission.scenario.findings import Findings, read_findings
from jaxecho.transmission.scenario.goal import Goal
from jaxecho.transmission.scenario.laws import DOG_KEYS, HERD_KEYS, SHEEP_KEYS
from jaxecho.transmission.scenario.people import PEOPLE_KEYS, read_people
from jaxecho.transmission.scenario.reading_control import ControlReader, read_prices
from jaxecho.transmission.scenario.reading_goal import read_goal
from jaxecho.transmission.scenario.reading_places import (
    MOST_PLACES,
    PLACE_KEYS,
    read_links,
    read_places,
    with_counts,
)

MOST_STEPS = 50_000_000
_optional = functools.partial(Key, absent="none")
SCENARIO_KEYS = {
    "dogs": Key("table", "the dogs and their infections", keys=DOG_KEYS),
    "sheep": Key("table", "the sheep and their cysts", keys=SHEEP_KEYS),
    "fertility": Key("table", "the chance that a cyst is fertile", keys=FERTILITY_KEYS),
    "eggs": _optional("table", "eggs that last on pasture", keys=keys_of(Eggs)),
    "habits": _optional("table", "less offal is fed under a programme", keys=keys_of(Habits)),
    "drift": _optional("table", "transmission changes by itself", keys=keys_of(Drift)),
    "links": _optional("table", "between places", keys=keys_of(Links)),
    "run": _optional("table", "the clock", keys=keys_of(Run)),
    "dog_group": _optional("tables", "groups of dogs", keys=keys_of(DogGroup), highest=12),
    "herd": _optional("tables", "further livestock", keys=HERD_KEYS, highest=8),
    "place": _optional("tables", "villages or counties", keys=PLACE_KEYS, highest=MOST_PLACES),
    "history": _optional("measures", "measures before the present", highest=MOST_MEASURES),
    "control": _optional("measures", "measures in every run", highest=MOST_MEASURES),
    "programme": _optional("tables", "programmes to compare", keys=keys_of(Programme), highest=24),
    "carry_on": Key("flag", "measures of the history with no `stop` go on", default=False),
    "prices": _optional("table", "what measures cost", keys=keys_of(Prices)),
    "people": _optional("table", "who is at risk", keys=PEOPLE_KEYS),
    "plan": _optional("table", "a goal, and the levers to meet it", keys=keys_of(Goal)),
    "notes": _optional("sentences", "what every result repeats"),
    "records": _optional("table", "what surveys found; a study writes it", keys=keys_of(Findings)),
}

_MOST_STEPS_IN_A_LIFE = 20_000
_LONGEST_STRIDE = 0.25


def read_fields(
    tables: Mapping[str, Any], folder: Path, earlier: Memory | None = None
) -> dict[str, Any]:
    """The fields of a scenario. `earlier` gives the room for values that are being traced."""
    top = DeclaredTable(tables, "", SCENARIO_KEYS)
    places = read_places(top, folder)
    top = with_counts(top, places)
    run = _run(top.get("run", {}))
    dogs = hosts.read_dogs(top.get("dogs"))
    groups = hosts.read_dog_groups(top, dogs.count if places is None else min(places.dogs))
    fields: dict[str, Any] = {
        "dogs": dogs,
        "sheep": hosts.read_sheep(top.get("sheep"), folder, run),
        "fertility": hosts.read_fertility(top.get("fertility"), "fertility"),
        "dog_groups": groups,
        "herds": hosts.read_herds(top, folder, run, groups),
        "eggs": hosts.read_eggs(top.get("eggs")) if "eggs" in top else None,
        "habits": hosts.read_habits(top.get("habits")) if "habits" in top else None,
        "drift": hosts.read_drift(top.get("drift"), run) if "drift" in top else None,
        "places": places,
        "links": read_links(top, folder, places),
        "people": read_people(top.get("people")) if "people" in top else None,
    }
    # A season that is being traced is taken to vary.
    populations = ScenarioFields(
        **fields, control=(), run=run, _memory=Memory(0.0, 0.0), _season=Seasonality(True)
    )
    if not isinstance(notes := top.get("notes", ()), list | tuple):
        raise top.refusal("notes", "scenario.not_notes")
    fields |= _control(top, ControlReader(populations))
    future = fields["control"], fields["programmes"], fields["plan"]
    return fields | {
        "run": _reaching_back(run, fields["history"], fields["drift"]),
        "_memory": _memory(populations, earlier),
        "records": read_findings(top.get("records")) if "records" in top else None,
        "_season": Seasonality(has_season(populations)),
        "notes": with_date_warnings(list(map(note_from_file, notes)), run, *future),
    }


def _control(top: DeclaredTable, reader: ControlReader) -> dict[str, Any]:
    run = reader.populations.run
    if top.tables("history") and run.present is None:
        raise top.refusal("run.present", "scenario.history_needs_present")
    history = tuple(reader.measure(*entry, is_past=True) for entry in top.subtables("history"))
    control = reader.control(top)
    programmes = reader.programmes(top)
    goal = read_goal(top.get("plan"), reader) if "plan" in top else None
    priced = [*control, *(measure for programme in programmes for measure in programme.control)]
    priced += [reader.strongest(lever) for lever in goal.lever] if goal else []
    carries_on = top.value("carry_on")
    if carries_on or any(programme.carry_on for programme in programmes):
        if not (going_on := [measure for measure in history if measure.stop == NEVER]):
            raise top.refusal("carry_on", "scenario.nothing_to_carry_on")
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


def _memory(populations: ScenarioFields, earlier: Memory | None) -> Memory:
    def reach(years: float) -> float:
        """Room for parameters to grow under a trace, in few enough sizes to seldom recompile."""
        return 1.25 ** math.ceil(math.log(1.1 * years, 1.25))

    ages = [herd.slaughter_ages for herd in livestock_of(populations).values()]
    lifespans = [populations.dogs.mean_lifespan]
    lifespans += [g.mean_lifespan for g in populations.dog_groups if g.mean_lifespan is not None]
    horizon = populations.dogs.horizon()
    if earlier is None and is_traced((ages, horizon, lifespans)):
        raise InputError(Message("scenario.ages_traced"))
    memory = earlier or Memory(0.0, 0.0)
    if not is_traced(ages):
        memory = dataclasses.replace(memory, sheep=reach(max(float(np.max(a)) for a in ages)))
    if not is_traced((horizon, lifespans)):
        longest = min(float(horizon), 12 * max(map(float, lifespans)))
        usual = min(populations.dogs.usual_horizon(), 7 * max(map(float, lifespans)))
        memory = dataclasses.replace(memory, dogs=reach(longest), most_infections=reach(usual))
        if not is_traced(ages):
            bounds = [usual / 5, min(map(float, lifespans)) / 5, _LONGEST_STRIDE]
            bounds += [min(float(np.min(herd)), float(np.max(herd)) / 20) for herd in ages]
            memory = dataclasses.replace(memory, stride=2 ** math.floor(math.log2(min(bounds))))
    if max(memory.sheep, memory.dogs) > _MOST_STEPS_IN_A_LIFE * populations.run.step:
        shortest = max(memory.sheep, memory.dogs) / _MOST_STEPS_IN_A_LIFE
        raise InputError(Message("scenario.step_too_short", key="run.step", step=1.01 * shortest))
    return memory


def _reaching_back(run: Run, history: Control, drift: Drift | None) -> Run:
    """The run, with a burn-in that holds the whole history, and a year to show what came before."""
    if is_traced([(measure.start, measure.stop) for measure in history]):
        raise InputError(Message("scenario.history_traced"))
    span = run.origin - first_change(history, drift, run.origin)
    if not (history or span) or run.burn_in >= span + 1 - 1e-9:
        return run
    return _run(dataclasses.asdict(run) | {"burn_in": span + 1})


def _run(entries: object) -> Run:
    table = DeclaredTable(entries, "run", keys_of(Run))
    if is_traced(table.entries):
        raise InputError(Message("scenario.run_traced"))
    if "present" in table:
        table.entries.setdefault("burn_in", 0)
    run = Run(**table.values())
    if (run.burn_in + run.years) / run.step > MOST_STEPS:
        raise table.refusal("years", "scenario.too_many_steps", most=MOST_STEPS)
    if run.years < run.step:
        raise table.refusal("years", "scenario.run_below_step")
    return run
