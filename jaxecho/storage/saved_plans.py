"""A plan, saved whole with the runs of every candidate. Opening it simulates nothing."""

import dataclasses
from typing import Any

import numpy as np

from jaxecho.estimate import Estimate
from jaxecho.planning.result import (
    FrontierPoint,
    Plan,
    StressTest,
)
from jaxecho.planning.surveillance import Freedom
from jaxecho.planning.trial import Trial
from jaxecho.replicates.runner import fingerprint
from jaxecho.storage.documents import JsonObject, document
from jaxecho.storage.exact import estimate_of, estimate_row, number, numbers, packed, unpacked
from jaxecho.storage.message_codes import json_with_codes
from jaxecho.transmission.conditioning.particles import Survival
from jaxecho.transmission.effects.kinds import NEVER
from jaxecho.transmission.elimination import Elimination
from jaxecho.transmission.people import Benefit, PeopleYear
from jaxecho.transmission.result import (
    IfLarger,
    Simulation,
    draws_of,
)
from jaxecho.transmission.scenario.scenario import Scenario, read_scenario
from jaxecho.transmission.scenario.writing import tables_of, tables_to_save

KIND = "saved plan"


def _entries(part: Any) -> JsonObject:
    """The fields of a small result. Only its estimates become lists."""
    given = part._asdict() if isinstance(part, tuple) else vars(part)  # type: ignore[attr-defined]
    return {k: estimate_row(v) if isinstance(v, Estimate) else v for k, v in given.items()}


def _fields(record: JsonObject) -> JsonObject:
    return {k: estimate_of(v) if isinstance(v, list) else v for k, v in record.items()}


def _without_padding(scenario: Scenario) -> Scenario:
    """Runs share programs by way of measures and eggs that do nothing, which no file may have."""
    control = tuple(m for m in scenario.control if m.start < NEVER and m.start <= m.stop)
    eggs = scenario.eggs if scenario.eggs and scenario.eggs.lifetime > 0 else None
    return dataclasses.replace(scenario, control=control, eggs=eggs)


def _simulation_record(runs: Simulation) -> JsonObject:
    survival, larger = runs._survival, runs._if_larger
    return {
        "scenario": tables_of(_without_padding(runs.scenario)),
        "seed": runs.seed,
        "averages": {name: estimate_row(mean) for name, mean in runs.averages.items()},
        "elimination": numbers(runs.elimination.times),
        "draws": draws_of(runs),
        "survival": survival and survival._asdict(),
        "if_larger": larger and larger._asdict(),
        "series": packed(runs.series),
        "by_place": packed(runs._by_place),
        "unseen": packed(runs._unseen),
    } | ({"drawn": list(map(_drawn_tables, drawn))} if (drawn := runs._drawn) else {})


def _drawn_tables(scenario: Scenario) -> JsonObject:
    tables = tables_of(_without_padding(scenario))
    return {key: tables[key] for key in ("history", "control", "prices", "people") if key in tables}


def _simulation(record: JsonObject) -> Simulation:
    survival, larger, (usable, unusable) = record["survival"], record["if_larger"], record["draws"]
    scenario = read_scenario(record["scenario"])
    return Simulation(
        scenario,
        record["seed"],
        unpacked(record["series"]),
        {name: estimate_of(row) for name, row in record["averages"].items()},
        Elimination(np.array(record["elimination"], float)),
        usable,
        unusable,
        unpacked(record["by_place"]),
        unpacked(record["unseen"]),
        survival and Survival(**survival | {"contradicted": tuple(survival["contradicted"])}),
        larger and IfLarger(**larger),
        tuple(scenario.replace(**tables) for tables in record.get("drawn", ())),
    )


def _trial_record(trial: Trial) -> JsonObject:
    return {
        "control": trial.control,
        "remaining": numbers(trial.remaining),
        "required": {name: _trial_record(part) for name, part in trial._required.items()},
        "simulation": _simulation_record(trial.simulation),
    }


def _trial(record: JsonObject) -> Trial:
    required = {name: _trial(part) for name, part in record["required"].items()}
    runs = _simulation(record["simulation"])
    return Trial(record["control"], runs, number(record["remaining"]), required)


def saved_json(plan: Plan) -> str:
    trials, people = list(plan._trials), plan.people
    tables = tables_to_save(plan._given)
    body = {
        "scenario": tables,
        "frontier": [point._asdict() for point in plan.frontier],
        "stress": list(map(_entries, plan.stress)),
        "people": people and _entries(people) | {"by_year": list(map(_entries, people.by_year))},
        "surveillance": list(map(_entries, plan.surveillance)),
        "best": trials.index(plan._best),
        "same_everywhere": plan.same_everywhere and trials.index(plan.same_everywhere),
        "trials": list(map(_trial_record, trials)),
    }
    return json_with_codes(document(KIND, body, seed=plan.seed, input_hash=fingerprint(tables)))


def restored_plan(record: JsonObject) -> Plan:
    trials, same = list(map(_trial, record["trials"])), record["same_everywhere"]
    if (people := record["people"]) is not None:
        years = [PeopleYear(**_fields(year)) for year in people.pop("by_year")]
        people = Benefit(**_fields(people), by_year=years)
    return Plan(
        read_scenario(record["scenario"]),
        record["seed"],
        [FrontierPoint(**point | {"cost": number(point["cost"])}) for point in record["frontier"]],
        trials[record["best"]],
        trials,
        None if same is None else trials[same],
        [StressTest(**_fields(test)) for test in record["stress"]],
        people,
        [Freedom(**_fields(survey)) for survey in record["surveillance"]],
    )
