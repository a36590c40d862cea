"""Scenario files: read them, check them, and write a scenario back as tables."""

import dataclasses
import math
import os
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

from jaxecho.errors import InputError
from jaxecho.models.fertility import Fertility
from jaxecho.numerics.precision import is_traced
from jaxecho.settings import Settings, field_names, read_settings
from jaxecho.surveys.survey import OLDEST_POSSIBLE_AGE, Survey
from jaxecho.transmission.control import NEVER, Control
from jaxecho.transmission.hosts.populations import ConstantDogs, DecayingDogs, Dogs, Sheep
from jaxecho.transmission.scenario.reading_control import ControlReader, measure_tables, read_prices
from jaxecho.transmission.scenario.scenario import MOST_CARCASS_FACTOR, Memory, Run, Scenario

MOST_DOGS, MOST_SHEEP, MOST_STEPS = 10_000_000, 100_000_000, 50_000_000
_MOST_STEPS_IN_A_LIFE = 20_000

_LISTS = ("history", "control", "programme")
_TABLES = ("dogs", "sheep", "fertility", "run", *_LISTS, "carry_on", "prices", "plan", "notes")
LATEST_YEAR = 3000
_DOG_MODELS: dict[str, tuple[type[Dogs], str]] = {
    "PT": (DecayingDogs, "decay"),
    "CS": (ConstantDogs, "duration"),
}
# In half months: a third of the usual contact from mid June to the end of August.
SEASONS = {
    "none": np.ones(24),
    "published": np.where((np.arange(24) >= 11) & (np.arange(24) < 16), 1 / 3, 1.0),
}


def read_scenario(source: str | os.PathLike[str] | Mapping[str, Any]) -> Scenario:
    """Read a TOML file, a bundled one such as "example:kazakhstan", or a mapping of its tables."""
    if isinstance(source, Mapping):
        return _build(source, Path())
    return read_settings(source, Path(__file__).parents[1] / "examples", _build)


def tables_of(scenario: Scenario) -> dict[str, Any]:
    """The tables that would read back as this scenario."""

    def keys(part: Any) -> dict[str, Any]:
        found = {key: getattr(part, key) for key in field_names(part)}
        return {key: value for key, value in found.items() if value is not None}

    tables: dict[str, Any] = {
        "dogs": keys(scenario.dogs) | {"model": scenario.dogs.model},
        "sheep": keys(scenario.sheep),
        "fertility": keys(scenario.fertility),
        "run": keys(scenario.run),
        "control": measure_tables(scenario.control),
        "programme": [
            {"name": each.name, "control": measure_tables(each.control)}
            | ({"carry_on": True} if each.carry_on else {})
            for each in scenario.programmes
        ],
    }
    if scenario.history:
        tables["history"] = measure_tables(scenario.history)
        if not is_traced(scenario._history_ends) and scenario._history_ends == NEVER:
            tables["carry_on"] = True
    if scenario.notes:
        tables["notes"] = scenario.notes
    if scenario.prices is not None:
        tables["prices"] = keys(scenario.prices)
    if scenario.plan is not None:
        tables["plan"] = keys(scenario.plan) | {
            "lever": [lever.table() for lever in scenario.plan.lever]
        }
    return tables


def changed(scenario: Scenario, changes: Mapping[str, Any]) -> Scenario:
    tables = tables_of(scenario)
    Settings(changes, "", _TABLES)
    for name, change in changes.items():
        is_table = isinstance(change, Mapping) and name not in _LISTS
        tables[name] = {**tables.get(name, {}), **change} if is_table else change
    sheep = changes.get("sheep")
    if isinstance(sheep, Mapping) and sheep.keys() & {"slaughter_survey", "slaughter_ages"}:
        tables["sheep"] |= {key: sheep.get(key) for key in ("slaughter_ages", "slaughter_weights")}
    return _build(tables, Path(), scenario._memory)


def _build(tables: Mapping[str, Any], folder: Path, earlier: Memory | None = None) -> Scenario:
    top = Settings(tables, "", _TABLES)
    run = _run(top.get("run", {}))
    dogs, sheep = _dogs(top.get("dogs")), _sheep(top.get("sheep"), folder, run)
    cysts = Settings(top.get("fertility"), "fertility", field_names(Fertility))
    fertility = Fertility(
        cysts.number("plateau", lowest=0, highest=1), cysts.number("onset"), cysts.number("growth")
    )
    reader = ControlReader(run.step, run.years, sheep.slaughter_ages, run.origin)
    if top.tables("history") and run.present is None:
        raise InputError("run.present is missing. Give the year up to which [[history]] runs.")
    history = reader.history(top)
    run = _reaching_back(run, history, "burn_in" in top.get("run", {}))
    control, programmes = reader.control(top), reader.programmes(top)
    carries_on = top.flag("carry_on", False)
    if carries_on or any(each.carry_on for each in programmes):
        going_on = [measure for measure in history if measure.stop == NEVER]
        if not going_on:
            raise InputError("carry_on needs a measure under [[history]] that has no stop.")
    else:
        going_on = []
    goal = reader.goal(top.get("plan")) if "plan" in top else None
    priced = (going_on, control, *(each.control for each in programmes))
    used = {measure.kind for each in priced for measure in each}
    used |= {lever.kind for lever in goal.lever} if goal else set()
    prices = read_prices(top.get("prices"), used, run.origin) if "prices" in top or goal else None

    def reach(years: Any, before: float | None) -> float:
        """Room for parameters to grow under a trace, in few enough sizes to seldom recompile."""
        if not is_traced(years):
            return 1.25 ** math.ceil(math.log(1.1 * float(years), 1.25))
        if before is None:
            raise InputError("To trace ages or lengths of infection, use scenario.replace(...).")
        return before

    dog_parts = dogs.horizon(), 12 * dogs.mean_lifespan
    memory = Memory(
        reach(sheep.slaughter_ages.max(), earlier.sheep if earlier else None),
        reach(
            dog_parts if is_traced(dog_parts) else min(dog_parts), earlier.dogs if earlier else None
        ),
    )
    if max(memory.sheep, memory.dogs) > _MOST_STEPS_IN_A_LIFE * run.step:
        shortest = max(memory.sheep, memory.dogs) / _MOST_STEPS_IN_A_LIFE
        raise InputError(
            f"run.step is too short for hosts this long-lived. Use {1.01 * shortest:.2g} or more."
        )
    if not isinstance(notes := top.get("notes", ()), list | tuple):
        raise top.error("notes", 'must be a list of sentences, such as ["Prices are made up."].')
    notes = tuple(map(str, notes))
    ends: Any = np.float64(NEVER if carries_on else run.origin) if history else None
    return Scenario(
        dogs, sheep, fertility, control, run, memory, programmes, prices, goal, notes, history, ends
    )


def _reaching_back(run: Run, history: Control, is_burn_in_given: bool) -> Run:
    """The run, with a burn-in that holds the whole history."""
    if is_traced([(measure.start, measure.stop) for measure in history]):
        raise InputError("The dates of the history fix the clock, and cannot be traced.")
    span = run.origin - min((float(measure.start) for measure in history), default=run.origin)
    if run.burn_in >= span - 1e-9:
        return run
    if is_burn_in_given:
        raise InputError(f"run.burn_in must cover the history. Make it {span:g}, or leave it out.")
    return _run(dataclasses.asdict(run) | {"burn_in": span})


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


def _dogs(entries: object) -> Dogs:
    table = Settings(entries, "dogs", [*field_names(Dogs), "model", "decay", "duration"])
    model = table.choice("model", list(_DOG_MODELS))
    kind, own_key = _DOG_MODELS[model]
    for key in {"decay", "duration"} - {own_key}:
        if key in table:
            raise table.error(key, f'does not apply to model "{model}", which takes {own_key}.')
    prepatent = table.number("prepatent", 0.0, lowest=0, highest=2, is_time=True)
    return kind(  # type: ignore[call-arg]
        table.whole("count", 1, MOST_DOGS),
        table.number("mean_lifespan", highest=OLDEST_POSSIBLE_AGE, is_time=True),
        table.number("log_mean", lowest=-20, highest=30),
        table.number("log_sd", lowest=0, highest=10),
        prepatent if is_traced(prepatent) or prepatent > 0 else None,
        table.number(own_key, is_time=own_key == "duration"),
    )


def _sheep(entries: object, folder: Path, run: Run) -> Sheep:
    table = Settings(entries, "sheep", [*field_names(Sheep), "slaughter_survey"])
    return Sheep(
        table.whole("count", 1, MOST_SHEEP),
        table.number("contact_shape"),
        table.number("contact_scale", lowest=0),
        table.number("clump_shape"),
        table.number("clump_scale"),
        table.number("carcass_factor", 1.0, lowest=0, highest=MOST_CARCASS_FACTOR),
        *(_surveyed_ages if "slaughter_survey" in table else _listed_ages)(table, folder, run),
        _season(table),
    )


def _listed_ages(table: Settings, folder: Path, run: Run) -> tuple[Any, Any]:
    ages = table.numbers("slaughter_ages", highest=OLDEST_POSSIBLE_AGE, is_time=True)
    weights = (
        table.numbers("slaughter_weights", lowest=0)
        if "slaughter_weights" in table
        else np.ones(len(ages))
    )
    if len(weights) != len(ages):
        raise table.error("slaughter_weights", f"has {len(weights)} values for {len(ages)} ages.")
    if not is_traced(weights) and weights.sum() == 0:
        raise table.error("slaughter_weights", "are all 0.")
    if not is_traced(ages) and ages.min() < run.step:
        raise table.error(
            "slaughter_ages", f"includes {ages.min():g}, which is shorter than run.step."
        )
    return ages, weights


def _surveyed_ages(table: Settings, folder: Path, run: Run) -> tuple[Any, Any]:
    for key in {"slaughter_ages", "slaughter_weights"} & table.entries.keys():
        raise table.error(key, "and sheep.slaughter_survey both give the ages. Keep one.")
    return ages_at_slaughter(table.survey("slaughter_survey", folder), run.step)


def ages_at_slaughter(survey: Survey, step: float) -> tuple[np.ndarray, np.ndarray]:
    strata = survey._cells[0].by_age()[0]
    # A band is spread over twelve ages. No life is shorter than one step.
    spread = strata.age_lower[:, None] + np.outer(
        strata.age_upper - strata.age_lower, np.arange(0.5, 12) / 12
    )
    ages, position = np.unique(np.maximum(spread.round(3), step), return_inverse=True)
    return ages, np.bincount(position.ravel(), strata.hosts.repeat(12)) / 12


def _season(table: Settings) -> Any:
    if isinstance(table.get("season", "none"), str):
        return SEASONS[table.choice("season", list(SEASONS), "none")]
    factors = table.numbers("season", lowest=0)
    if len(factors) not in (12, 24) or (not is_traced(factors) and factors.sum() == 0):
        raise table.error(
            "season", 'must be "published", or twelve monthly factors that are not all 0.'
        )
    return factors.repeat(24 // len(factors))
