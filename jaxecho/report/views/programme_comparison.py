"""Programmes, side by side."""

import math
from collections.abc import Iterable, Iterator, Sequence

import numpy as np

from jaxecho.messages import Message, money, number, numeral, sentences, year_text
from jaxecho.report.figures import Picture, picture_of
from jaxecho.report.sections import Section, Table, headings
from jaxecho.report.topics import conditioning, people, places
from jaxecho.report.topics.chances import percentage, with_range
from jaxecho.report.topics.series import by_group_or_herd, series_hosts
from jaxecho.report.view import JsonDraft, Tables, View
from jaxecho.report.views.scenario import add_scenario
from jaxecho.report.views.simulation import (
    SimulationView,
    elimination_picture,
    endemic_state,
    horizon,
)
from jaxecho.storage.documents import JsonObject, fields
from jaxecho.storage.tables import columns_of, stacked
from jaxecho.transmission.effects.kinds import USES
from jaxecho.transmission.people import Benefit
from jaxecho.transmission.programmes import Outcome, ProgrammeComparison
from jaxecho.transmission.result import yearly_means
from jaxecho.transmission.scenario.fields import BASELINE
from jaxecho.transmission.solvers.cycle import PREVALENCES


class ProgrammeComparisonView(View[ProgrammeComparison]):
    @property
    def _baseline(self) -> SimulationView:
        return SimulationView(self.result.baseline)

    @property
    def _benefits(self) -> dict[str, Benefit]:
        outcomes = self.result.outcomes
        return {name: outcome.people for name, outcome in outcomes.items() if outcome.people}

    def sections(self) -> list[Section]:
        return [endemic_state(self.result.baseline), *self.side_by_side()]

    def side_by_side(self) -> list[Section]:
        comparison = self.result
        best = places.most_effective(comparison)
        heading = Message("places_report.under_programme", programme=best)
        by_place = places.sections(comparison.outcomes[best].simulation, heading)
        benefits = [people.section(self._benefits, comparison.scenario)] if self._benefits else []
        return [
            _endings(comparison),
            _falls(comparison),
            *_by_host(comparison),
            *by_place,
            _uses(comparison),
            *benefits,
        ]

    def answer(self) -> list[str]:
        return [_outcome(name, outcome) for name, outcome in self.result.outcomes.items()]

    def warnings(self) -> Iterable[str]:
        return self.result.scenario.notes

    def caveats(self) -> Iterable[str]:
        return self._baseline.caveats()

    def methods(self) -> Iterable[str]:
        return *self._baseline.methods(), Message("programmes_report.method")

    def cites(self) -> Iterable[str]:
        return ["2011"]

    def tables(self) -> Tables:
        outcomes = self.result.outcomes
        rows = (
            {"programme": name, "reproduction_number": min(outcome.reproduction_numbers.values())}
            | places.elimination_columns(outcome.simulation)
            | fields(outcome, "rebound final_dog_prevalence cost")
            | dict(outcome.used)
            for name, outcome in outcomes.items()
        )
        of_runs = {
            name: SimulationView(outcome.simulation).tables() for name, outcome in outcomes.items()
        }
        together = {
            table: stacked("programme", {name: of_runs[name][table] for name in outcomes})
            for table in of_runs[BASELINE]
        }
        return {"programmes": columns_of(rows)} | together | people.tables("", self._benefits)

    def pictures(self, beside: Sequence[object]) -> Iterator[Picture]:
        yield from self._baseline.course_pictures(self.result)
        yield elimination_picture(self.result)
        if self.result.scenario.people is not None:
            yield picture_of(self.result, "people", Message("people_report.caption"))

    def json(self) -> list[JsonObject]:
        outcomes = self.result.outcomes
        return [_outcome_json(name, outcome) for name, outcome in outcomes.items()]

    def add_to(self, draft: JsonDraft) -> None:
        self._baseline.add_to(draft)
        add_scenario(draft, self.result.scenario, {"programmes": self.json()})


def _outcome_json(name: str, outcome: Outcome) -> JsonObject:
    phases = outcome.reproduction_numbers.items()
    return {
        "name": name,
        **fields(outcome, "cost used rebound final_dog_prevalence below"),
        "people": people.json(outcome.people),
        "reproduction_numbers": [{"from_year": year, "value": value} for year, value in phases],
        "years_to_fall": {series: outcome.years_to_fall(series) for series in PREVALENCES[:2]},
        **SimulationView(outcome.simulation).course_json(),
    }


def _outcome(name: str, outcome: Outcome) -> str:
    runs = outcome.simulation
    median = np.quantile(runs.elimination.times, 0.5, method="inverted_cdf")
    when = Message("programmes_report.half_by", year=median) if median < math.inf else ""
    cost = (
        Message("programmes_report.for_cost", cost=money(outcome.cost)) if outcome.cost > 0 else ""
    )
    ending = Message(
        "programmes_report.outcome",
        programme=name,
        horizon=horizon(runs.scenario.run),
        share=runs.elimination.probability,
        when=when,
        cost=cost,
    )
    return sentences(ending, conditioning.population_size(runs))


def _median_with_range(times: np.ndarray, end: float) -> str:
    points = np.quantile(times, [0.5, 0.025, 0.975], method="inverted_cdf")
    median, low, high = (
        numeral(f"{time:.1f}" if time < math.inf else f">{end:g}") for time in points
    )
    return median if points[1] == math.inf else with_range(median, low, high)


def _endings(comparison: ProgrammeComparison) -> Section:
    run = comparison.scenario.run
    baseline = comparison.baseline
    rows = []
    cautions = []
    for name, outcome in comparison.outcomes.items():
        ending = outcome.simulation.elimination
        reproduction = numeral(min(outcome.reproduction_numbers.values()), ".2f")
        years = _median_with_range(ending.times, run.end)
        rows.append((name, reproduction, percentage(ending.probability), years))
        if caution := conditioning.population_size(outcome.simulation):
            cautions.append(Message("programmes_report.caution", programme=name, caution=caution))
    method = [Message("programmes_report.columns", runs=baseline.replicates, years=run.years)]
    if comparison.scenario.history:
        year = year_text(run.origin)
        method.append(Message("programmes_report.history_stops", programme=BASELINE, year=year))
    when = "years_to_elimination" if run.present is None else "year_of_elimination"
    table = Table(("", "R", *headings(f"eliminated {when}")), rows, "lrrl")
    notes = conditioning.method(baseline), *conditioning.warnings(baseline), *cautions
    heading = Message("programmes_report.heading")
    return Section(heading, [table, sentences(*method), *notes, *comparison.scenario.notes])


def _falls(comparison: ProgrammeComparison) -> Section:
    run = comparison.scenario.run
    rows = []
    for name, outcome in comparison.outcomes.items():
        falls = (outcome.years_to_fall(series) for series in PREVALENCES[:2])
        medians = (_median_with_range(years, run.end) for years in falls)
        rows.append((name, *medians, percentage(outcome.rebound)))
    is_dated = run.present is not None
    code = "programmes_report.year_of_fall" if is_dated else "programmes_report.years_to_fall"
    table = Table(("", *headings("dogs living_sheep rebound")), rows, "lllr")
    heading = Message(code, percent=100 * comparison.outcomes[BASELINE].below)
    return Section(heading, [table, Message("programmes_report.rebound")])


def _by_host(comparison: ProgrammeComparison) -> list[Section]:
    if not (by_host := by_group_or_herd(comparison.baseline.series)):
        return []
    rows = []
    for name, outcome in comparison.outcomes.items():
        last_years = (yearly_means(outcome.simulation, series)[1][:, -1] for series in by_host)
        rows.append((name, *(numeral(by_run.mean(), ".1%") for by_run in last_years)))
    table = Table(("", *map(series_hosts, by_host)), rows, "l" + "r" * len(by_host))
    return [Section(Message("programmes_report.by_host"), [table])]


def _uses(comparison: ProgrammeComparison) -> Section:
    removes_dogs = any(outcome.used["removed"] for outcome in comparison.outcomes.values())
    uses = [use for use in USES if use != "removed" or removes_dogs]
    rows = [
        (name, *(numeral(outcome.used[use], ",.0f") for use in uses), money(outcome.cost))
        for name, outcome in comparison.outcomes.items()
    ]
    if (prices := comparison.scenario.prices) is None:
        costs = Message("programmes_report.no_prices")
    else:
        currency = prices.currency
        code = "programmes_report.costs_in_currency" if currency else "programmes_report.costs"
        percent = number(100 * float(prices.discount_rate), 1.0)
        costs = Message(code, currency=currency, percent=percent)
    columns = " ".join("vaccine_doses" if use == "vaccinated" else use for use in uses)
    table = Table(("", *headings(f"{columns} cost")), rows[1:] or rows, "l" + "r" * (len(uses) + 1))
    return Section(Message("programmes_report.uses"), [table, costs])
