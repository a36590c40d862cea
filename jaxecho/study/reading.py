"""Study files: a scenario whose biology is left to be fitted from surveys."""

import dataclasses
import os
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from jaxecho.errors import InputError
from jaxecho.models.estimates import published_model
from jaxecho.replicates.runner import MOST_REPLICATES
from jaxecho.settings import Settings, read_settings
from jaxecho.surveys.survey import Survey
from jaxecho.transmission.measures.base import uses
from jaxecho.transmission.scenario.reading_hosts import ages_at_slaughter
from jaxecho.transmission.scenario.scenario import Scenario, read_scenario
from jaxecho.transmission.scenario.writing import measure_tables

EXAMPLES = Path(__file__).with_name("examples")
DOG_MODELS = ("PT", "CS")

_AS_IN_A_SCENARIO = ("run", "control", "programme", "prices", "plan", "notes")
_USUAL_GOAL_YEAR = 20.0


@dataclasses.dataclass(frozen=True, eq=False)
class Brief:
    """A study file, checked throughout before any fitting starts."""

    title: str
    surveys: Mapping[str, Survey]
    dog_models: tuple[str, ...]
    scenario: Scenario
    """Published values hold the places of those to be fitted."""
    assumptions: tuple[str, ...]
    bootstrap: int
    goodness: int
    replicates: int


def read_study(source: str | os.PathLike[str] | Mapping[str, Any]) -> Brief:
    if isinstance(source, Mapping):
        return _build(source, Path())
    return read_settings(source, EXAMPLES, _build)


def _build(tables: Mapping[str, Any], folder: Path) -> Brief:
    top = Settings(
        tables, "", ("title", "surveys", "analysis", "dogs", "sheep", *_AS_IN_A_SCENARIO)
    )
    surveys = _surveys(
        Settings(top.get("surveys"), "surveys", ("sheep", "dogs", "fertility")), folder
    )
    dogs = Settings(top.get("dogs"), "dogs", ("count", "mean_lifespan", "prepatent", "model"))
    sheep = Settings(
        top.get("sheep"), "sheep", ("count", "season", "slaughter_ages", "slaughter_weights")
    )
    sizes = Settings(top.get("analysis", {}), "analysis", ("bootstrap", "goodness", "replicates"))

    cells = surveys["dogs"]._cells[0]
    dog_table: dict[str, Any] = {"mean_lifespan": cells.mean(cells.age)}
    dog_table |= dogs.entries | {"model": "PT", "log_mean": 6.0, "log_sd": 3.0, "decay": 8.8}
    sheep_table = dict.fromkeys(
        ("contact_shape", "contact_scale", "clump_shape", "clump_scale"), 1.0
    )
    assumptions = ["A dog's mean lifespan is taken as the mean age in the dog survey."]
    assumptions *= "mean_lifespan" not in dogs
    if "slaughter_ages" not in sheep:
        run = top.get("run", {})
        clock = Settings(run, "run", run if isinstance(run, Mapping) else ())
        ages = ages_at_slaughter(surveys["sheep"], clock.number("step", 0.01, is_time=True))
        sheep_table |= dict(zip(("slaughter_ages", "slaughter_weights"), ages, strict=True))  # type: ignore[arg-type]
        assumptions.append(
            "The sheep survey is taken to show the ages at which sheep are slaughtered."
        )
    if "fertility" not in surveys:
        assumptions.append(
            "There is no fertility table, so the published values for Kyrgyzstan are used, with no "
            "uncertainty."
        )
    scenario = read_scenario(
        {key: top.entries[key] for key in _AS_IN_A_SCENARIO if key in top}
        | {
            "dogs": dog_table,
            "sheep": sheep_table | sheep.entries,
            "fertility": published_model("fertility", country="Kyrgyzstan").parameters,
        }
    )
    if scenario.prices is not None and scenario.plan is None and (goal := _usual_plan(scenario)):
        scenario = scenario.replace(plan=goal)
        assumptions.append(
            f"There is no [plan], so the goal is elimination by year {goal['by']:g}, by the "
            "measures of the programmes, up to their coverage."
        )
    return Brief(
        str(top.get("title", "Echinococcus study")),
        surveys,
        (dogs.choice("model", DOG_MODELS),) if "model" in dogs else DOG_MODELS,
        scenario,
        tuple(assumptions),
        sizes.whole("bootstrap", 1, MOST_REPLICATES, 1000),
        sizes.whole("goodness", 0, MOST_REPLICATES, 1000),
        sizes.whole("replicates", 1, MOST_REPLICATES, 400),
    )


def _surveys(files: Settings, folder: Path) -> dict[str, Survey]:
    surveys = {host: files.survey(host, folder) for host in ("sheep", "dogs")}
    for host, survey in surveys.items():
        if survey.outcome != "count":
            raise files.error(host, "has no counts of parasites, which a study needs.")
        if not survey.infected:
            raise files.error(host, "has no infected animal, so it says nothing of transmission.")
    if surveys["dogs"].infected == surveys["dogs"].hosts:
        raise InputError("surveys.dogs has no uninfected dog. Include every dog that was examined.")
    if "fertility" in files:
        surveys["fertility"] = files.survey("fertility", folder, positive="fertile", tested="cysts")
    return surveys


def _usual_plan(scenario: Scenario) -> dict[str, Any] | None:
    """A lever for each kind of measure in the programmes, or else six-weekly dosing."""
    run = scenario.run
    by = run.origin + min(_USUAL_GOAL_YEAR, run.years)
    control = tuple(m for each in scenario.programmes for m in each.control if uses(m))
    measures = measure_tables(control)
    if not measures and scenario.prices is not None and scenario.prices.dose > 0:
        measures = [
            {"kind": "dose-dogs", "every": max(42 / 365.25, scenario.run.step), "coverage": 0.9}
        ]
    levers = []
    for kind in dict.fromkeys(m["kind"] for m in measures):
        own = [measure for measure in measures if measure["kind"] == kind]
        lever = own[0] | {"start": run.origin, "stop": {"to": run.end}}
        for key in own[0].keys() & {"coverage", "share"}:
            lever[key] = {"to": max(measure[key] for measure in own)}
        for key in own[0].keys() & {"every", "age"}:
            lever[key] = sorted({measure[key] for measure in own})[:3]
        levers.append(lever)
    return {"by": by, "lever": levers} if levers and run.years >= 1 else None
