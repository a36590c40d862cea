"""A study file, once it has been read."""

import dataclasses
import functools
import math
from collections.abc import Mapping
from typing import Any

from jaxecho.calibration.description import Description
from jaxecho.calibration.possible_surveys import PossibleSurveys
from jaxecho.calibration.sampling import FEWEST_DRAWS, Effort
from jaxecho.messages import Message
from jaxecho.models.base import Model
from jaxecho.planning.choice import USUAL_GOAL_YEAR
from jaxecho.replicates.runner import MOST_REPLICATES
from jaxecho.summary import Summarised
from jaxecho.surveys.people_records import PeopleRecords
from jaxecho.surveys.survey import Survey
from jaxecho.transmission.declarations import declare_static
from jaxecho.transmission.measures.base import averaged, uses
from jaxecho.transmission.scenario.scenario import Scenario
from jaxecho.transmission.scenario.writing import measure_tables

FUTURE_TABLES = ("control", "programme", "prices", "people", "plan", "notes")

_QUICK_REPLICATES, _QUICK_REFITS = 48, 100
_size = functools.partial(declare_static, "whole", highest=MOST_REPLICATES)


@dataclasses.dataclass(frozen=True, eq=False)
class Specification:
    """A study's inputs and settings, all checked before any fitting starts."""

    title: str
    surveys: Mapping[str, Survey]
    """Of counts."""
    dog_models: tuple[str | Model, ...]
    scenario: Scenario
    """Likely values hold the places of those to be fitted."""
    assumptions: tuple[str, ...]
    bootstrap: int = _size("refits, for intervals", lowest=1, default=1000)
    goodness: int = _size("simulated surveys, for the test of fit", default=1000)
    replicates: int = _size(
        "runs for each programme, each with its own draw", lowest=1, default=400
    )
    description: Description | None = None
    """Of the programme, in a study of records."""
    effort: Effort = Effort()
    fixed: Mapping[str, Mapping[str, float]] = dataclasses.field(default_factory=dict)
    """By survey, the parameters that its fit holds at given values."""
    possible_surveys: PossibleSurveys | None = None

    @property
    def inputs(self) -> list[Summarised]:
        records = [] if self.description is None else [self.description.records]
        return [*records, *self._people, *self.surveys.values()]

    @property
    def _people(self) -> list[PeopleRecords]:
        people = self.description and self.description.people
        return [people.records] if people else []

    @property
    def sources(self) -> list[str]:
        origins = () if self.description is None else self.description.records._origins
        origins += tuple(origin for people in self._people for origin in people.origins)
        return [origin.source for origin in (*origins, *(s._origin for s in self.surveys.values()))]


def made_quick(specification: Specification) -> Specification:
    """With few draws, refits and runs, and a note that says so in every result."""
    scenario = specification.scenario
    replicates = _QUICK_REPLICATES
    if scenario.plan is not None:
        replicates = max(replicates, math.ceil(3 / (1 - scenario.plan.probability)))
    note = Message("notes.rough_study")
    return dataclasses.replace(
        specification,
        scenario=dataclasses.replace(scenario, notes=(note, *scenario.notes)),
        bootstrap=min(specification.bootstrap, _QUICK_REFITS),
        goodness=min(specification.goodness, _QUICK_REFITS),
        replicates=min(specification.replicates, replicates),
        effort=specification.effort._replace(draws=FEWEST_DRAWS, is_quick=True),
    )


def with_a_plan_if_priced(scenario: Scenario, assumptions: list[str]) -> Scenario:
    if scenario.prices is None or scenario.plan is not None or not (goal := _usual_plan(scenario)):
        return scenario
    assumptions.append(Message("study_file.usual_plan", by=goal["by"]))
    return scenario.replace(plan=goal)


def _usual_plan(scenario: Scenario) -> dict[str, Any] | None:
    """A lever for each kind of measure in the programmes, or else six-weekly dosing."""
    run = scenario.run
    by = run.origin + min(USUAL_GOAL_YEAR, run.years)
    control = tuple(averaged(m) for p in scenario.programmes for m in p.control if uses(m))
    if not control and any(programme.carry_on for programme in scenario.programmes):
        control = tuple(averaged(m) for m in scenario.history if uses(m) and m.stop > run.origin)
    measures = measure_tables(control)
    if not measures and scenario.prices is not None and scenario.prices.dose > 0:
        measures = [{"kind": "dose-dogs", "every": max(42 / 365.25, run.step), "coverage": 0.9}]
    levers = []
    for kind in dict.fromkeys(m["kind"] for m in measures):
        of_kind = [measure for measure in measures if measure["kind"] == kind]
        lever = of_kind[0] | {"start": run.origin, "stop": {"to": run.end}}
        for key in of_kind[0].keys() & {"coverage", "share"}:
            lever[key] = {"to": max(measure[key] for measure in of_kind)}
        for key in of_kind[0].keys() & {"every", "age"}:
            lever[key] = sorted({measure[key] for measure in of_kind})[:3]
        levers.append(lever)
    return {"by": by, "lever": levers} if levers and run.years >= 1 else None
