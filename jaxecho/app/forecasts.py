"""Programmes side by side: each as a quick forecast, or as the engine confirmed it."""

import dataclasses
import functools
import json
import math
import threading
from collections.abc import Mapping
from pathlib import Path
from typing import Any, NamedTuple

from jaxecho.app import charts, sliders
from jaxecho.app.folder import without
from jaxecho.app.runs import Run
from jaxecho.app.visit import Visit
from jaxecho.calibration.result import RecordsFit, with_people
from jaxecho.errors import InputError
from jaxecho.messages import Message, joined, money, rounded
from jaxecho.messages.catalogue import ENGLISH, speaking
from jaxecho.planning.preview import Preview, Prospect
from jaxecho.report.topics.chances import chance, percentage
from jaxecho.storage.folder import RESULTS
from jaxecho.storage.scenarios import scenario_toml
from jaxecho.storage.tables import as_csv
from jaxecho.study.pipeline import for_study, with_future
from jaxecho.study.specification import Specification
from jaxecho.transmission.measures.base import in_words
from jaxecho.transmission.scenario.fields import BASELINE, CARRYING_ON
from jaxecho.transmission.scenario.scenario import Scenario

SCENARIO, DRAWS = "scenario.toml", "draws.csv"
_COMPILING = threading.Lock()


class Line(NamedTuple):
    """One programme in the table."""

    name: str
    description: str
    dogs: str
    sheep: str
    """In the last year."""
    cases: str
    cost: str
    chance: str
    runs: int
    """Of the engine, from which these figures come; 0 for a forecast."""


@functools.lru_cache(1)
def _preview(fit: RecordsFit) -> Preview:
    if fit._people and (people := fit._description.people) and fit.scenario.people is None:
        # The preview takes each draw's incidence from here, and the population from the study.
        counted = dataclasses.replace(people, stated={"population": 1})
        fit = with_people(fit, counted.table(fit._people.central))
    usual = fit.scenario.replace(control=sliders.fullest_control(fit.scenario)).control
    return Preview(fit.scenario, fit.draws, usual)


class Comparison:
    """All that stays the same while the sliders move."""

    def __init__(self, fit: RecordsFit, specification: Specification) -> None:
        self.fit = fit
        self.draws = for_study(fit, specification).draws
        self.replicates = specification.replicates
        self.scenario = scenario = dataclasses.replace(
            with_future(fit, specification, []), plan=None
        )
        self.programmes: dict[str, Scenario] = {BASELINE: scenario}
        self.programmes |= {p.name: scenario.under(p.name) for p in scenario.programmes}

    @functools.cached_property
    def inputs(self) -> dict[str, bytes]:
        """For `command`, which a comment in the scenario's file repeats."""
        how = f"  jaxecho {' '.join(self.command)}"
        with speaking(ENGLISH):  # its comments are hashed too
            texts = {SCENARIO: scenario_toml(self.scenario, how), DRAWS: as_csv(self.draws)}
        return {name: text.encode() for name, text in texts.items()}

    @property
    def command(self) -> list[str]:
        runs = str(self.replicates)
        return ["simulate", SCENARIO, "--draws", DRAWS, "--replicates", runs, "--below", "0.01"]

    def forecast(self, scenario: Scenario) -> Prospect:
        with _COMPILING:
            return _preview(self.fit)(scenario)

    @functools.cached_property
    def prospects(self) -> dict[str, Prospect]:
        return {name: self.forecast(scenario) for name, scenario in self.programmes.items()}

    def trial(self, control: list[dict[str, Any]]) -> tuple[Scenario, InputError | None]:
        """The scenario under the sliders. If a price is missing, all go, and an error says so."""
        table = {"name": "sliders", "control": control}
        if not control:
            return self.scenario, None
        try:
            return self.scenario.replace(programme=[table]).under("sliders"), None
        except InputError as error:
            if not (error.key or "").startswith("prices."):
                raise
            return self.scenario.replace(programme=[table], prices=None).under("sliders"), error


_comparison = functools.lru_cache(4)(Comparison)


def comparison_of(visit: Visit) -> Comparison:
    fit = visit.fit()
    return _comparison(fit, visit.folder.specification(without(visit.folder.tables(), "plan")))


def confirming_run(visit: Visit, comparison: Comparison) -> Run:
    return Run(visit.folder, "programmes", comparison.inputs)


def _name(name: str) -> str:
    if name == BASELINE:
        return Message("app.stopping")
    return Message("app.carrying_on") if name == CARRYING_ON else name


def _description(scenario: Scenario) -> str:
    actions = [in_words(measure, scenario.run.origin) for measure in scenario.control]
    if actions and scenario._history_ends is not None and scenario._history_ends > scenario.run.end:
        actions.insert(0, Message("app.as_today"))
    return joined(actions, "common.semicolons")


def _line(name: str, scenario: Scenario, figures: tuple[float, ...], runs: int) -> Line:
    dogs, sheep, cases, cost, eliminated = figures
    return Line(
        name,
        _description(scenario),
        percentage(dogs, 1),
        percentage(sheep, 1),
        rounded(cases, 2),
        money(cost),
        "-" if math.isnan(eliminated) else chance(eliminated if runs else min(eliminated, 0.99)),
        runs,
    )


def _forecast_figures(prospect: Prospect) -> tuple[float, ...]:
    cases = prospect.cases.mean.sum() if prospect.cases else math.nan
    return prospect.dogs.mean[-1], prospect.sheep.mean[-1], cases, prospect.cost, prospect.chance


def _confirmed_figures(outcome: Mapping[str, Any]) -> tuple[float, ...]:
    last_year = [n for n, time in enumerate(outcome["time"]) if time > outcome["time"][-1] - 0.999]
    series = (outcome["series"][f"{host}_prevalence"]["mean"] for host in ("dog", "sheep"))
    shares = [sum(means[n] for n in last_year) / len(last_year) for means in series]
    cases = outcome["people"] and outcome["people"]["cases"]["estimate"]
    figures = *shares, cases, outcome["cost"], outcome["elimination"]["probability"]
    return tuple(math.nan if figure is None else figure for figure in figures)


@functools.lru_cache(2)
def _confirmed(results: Path) -> dict[str, tuple[tuple[float, ...], int]]:
    outcomes = json.loads(results.read_bytes())["programmes"]
    return {o["name"]: (_confirmed_figures(o), o["replicates"]) for o in outcomes}


def side_by_side(visit: Visit) -> dict[str, Any]:
    """The charts and the table, with the sliders' programme last."""
    comparison = comparison_of(visit)
    fitted = comparison.fit.scenario
    trial, fault = comparison.trial(
        sliders.control_of(sliders.sliders(fitted, visit.posted), fitted)
    )
    run = confirming_run(visit, comparison)
    confirmed = _confirmed(run.result(RESULTS)) if run.languages() else {}
    lines = []
    for name, prospect in comparison.prospects.items():
        figures, runs = confirmed.get(name) or (_forecast_figures(prospect), 0)
        lines.append(_line(_name(name), comparison.programmes[name], figures, runs))
    moved = comparison.forecast(trial)
    lines.append(_line(Message("app.the_sliders"), trial, _forecast_figures(moved), 0))
    prospects = [*comparison.prospects.values(), moved]
    drawn = [
        charts.chart(Message(f"app.chart_{series}"), moved.years, bands, series != "cases")
        for series in ("dogs", "sheep", "cases")
        if all(bands := [getattr(prospect, series) for prospect in prospects])
    ]
    return {
        "charts": drawn,
        "lines": lines,
        "scenario": comparison.scenario,
        "missing_price": fault,
    }
