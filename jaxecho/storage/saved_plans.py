"""A plan, saved whole with the runs of every candidate. Opening it simulates nothing."""

import dataclasses

import numpy as np

from jaxecho.estimate import Estimate
from jaxecho.planning.result import FrontierPoint, Plan, StressTest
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
from jaxecho.transmission.result import Simulation, SizeCheck
from jaxecho.transmission.scenario.goal import Stress
from jaxecho.transmission.scenario.scenario import Scenario, read_scenario
from jaxecho.transmission.scenario.writing import tables_of, tables_to_save

KIND = "saved plan"


def _json_of(result: object) -> JsonObject:
    """The fields of a small result. Only its estimates become lists."""
    values = result._asdict() if isinstance(result, tuple) else vars(result)  # type: ignore[attr-defined]
    return {k: estimate_row(v) if isinstance(v, Estimate) else v for k, v in values.items()}


def _fields_of(stored: JsonObject) -> JsonObject:
    return {k: estimate_of(v) if isinstance(v, list) else v for k, v in stored.items()}


def _without_padding(scenario: Scenario) -> Scenario:
    """Runs share programs by way of measures and eggs that do nothing, which no file may have."""
    control = tuple(m for m in scenario.control if m.start < NEVER and m.start <= m.stop)
    eggs = scenario.eggs if scenario.eggs and scenario.eggs.lifetime > 0 else None
    return dataclasses.replace(scenario, control=control, eggs=eggs)


def _simulation_json(runs: Simulation) -> JsonObject:
    survival, larger = runs._survival, runs._if_larger
    return {
        "scenario": tables_of(_without_padding(runs.scenario)),
        "seed": runs.seed,
        "averages": {name: estimate_row(mean) for name, mean in runs.averages.items()},
        "elimination": numbers(runs.elimination.times),
        "draws": (runs._draws, runs._unusable_draws),
        "survival": survival and survival._asdict(),
        "if_larger": larger and larger._asdict(),
        "series": packed(runs.series),
        "by_place": packed(runs._by_place),
        "unseen": packed(runs._unseen),
    } | ({"drawn": list(map(_drawn_tables, drawn))} if (drawn := runs._drawn) else {})


def _drawn_tables(scenario: Scenario) -> JsonObject:
    tables = tables_of(_without_padding(scenario))
    return {key: tables[key] for key in ("history", "control", "prices", "people") if key in tables}


def _simulation_of(stored: JsonObject) -> Simulation:
    survival, larger = stored["survival"], stored["if_larger"]
    usable, unusable = stored["draws"]
    scenario = read_scenario(stored["scenario"])
    return Simulation(
        scenario,
        stored["seed"],
        unpacked(stored["series"]),
        {name: estimate_of(row) for name, row in stored["averages"].items()},
        Elimination(np.array(stored["elimination"], float)),
        usable,
        unusable,
        unpacked(stored["by_place"]),
        unpacked(stored["unseen"]),
        survival and Survival(**survival | {"contradicted": tuple(survival["contradicted"])}),
        larger and SizeCheck(**larger),
        tuple(scenario.replace(**tables) for tables in stored.get("drawn", ())),
    )


def _trial_json(trial: Trial) -> JsonObject:
    return {
        "control": trial.control,
        "remaining": numbers(trial.remaining),
        "required": {stress.name: _trial_json(runs) for stress, runs in trial._required.items()},
        "simulation": _simulation_json(trial.simulation),
    }


def _trial_of(stored: JsonObject) -> Trial:
    # Only a stress's name is stored. Nothing more is needed, as its runs are there too.
    required = {Stress(name, True): _trial_of(runs) for name, runs in stored["required"].items()}
    runs = _simulation_of(stored["simulation"])
    return Trial(stored["control"], runs, number(stored["remaining"]), required)


def saved_json(plan: Plan) -> str:
    trials = list(plan._trials)
    people = plan.people
    tables = tables_to_save(plan._given)
    body = {
        "scenario": tables,
        "frontier": [point._asdict() for point in plan.frontier],
        "stress": list(map(_json_of, plan.stress)),
        "people": people and _json_of(people) | {"by_year": list(map(_json_of, people.by_year))},
        "surveillance": list(map(_json_of, plan.surveillance)),
        "best": trials.index(plan._best),
        "same_everywhere": plan.same_everywhere and trials.index(plan.same_everywhere),
        "trials": list(map(_trial_json, trials)),
    }
    return json_with_codes(document(KIND, body, seed=plan.seed, input_hash=fingerprint(tables)))


def restored_plan(stored: JsonObject) -> Plan:
    trials = list(map(_trial_of, stored["trials"]))
    same = stored["same_everywhere"]
    if (people := stored["people"]) is not None:
        years = [PeopleYear(**_fields_of(year)) for year in people.pop("by_year")]
        people = Benefit(**_fields_of(people), by_year=years)
    return Plan(
        read_scenario(stored["scenario"]),
        stored["seed"],
        [FrontierPoint(**point | {"cost": number(point["cost"])}) for point in stored["frontier"]],
        trials[stored["best"]],
        trials,
        None if same is None else trials[same],
        [StressTest(**_fields_of(test)) for test in stored["stress"]],
        people,
        [Freedom(**_fields_of(survey)) for survey in stored["surveillance"]],
    )
