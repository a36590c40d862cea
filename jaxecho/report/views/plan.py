"""A plan: its brief, stress tests, calendar and frontier."""

import math
from collections.abc import Iterable, Iterator, Sequence

from jaxecho.estimate import Estimate
from jaxecho.messages import Message, joined, money, numeral, sentences, year_text
from jaxecho.planning import trial
from jaxecho.planning.result import Plan, control_in_words
from jaxecho.report.figures import Picture, picture_of
from jaxecho.report.sections import Section, Table, headings
from jaxecho.report.topics import brief, conditioning, director, people, places, surveillance
from jaxecho.report.topics.chances import chance, chance_with_interval, percentage
from jaxecho.report.view import Brief, Chapter, JsonDraft, Outline, Tables, View
from jaxecho.report.views.scenario import add_scenario
from jaxecho.report.views.simulation import SimulationView
from jaxecho.storage.documents import JsonObject, fields
from jaxecho.storage.tables import columns_of
from jaxecho.transmission.effects.kinds import USES
from jaxecho.transmission.measures.base import keys_of
from jaxecho.transmission.measures.registry import KINDS
from jaxecho.transmission.programmes import ProgrammeComparison

_THE_PLAN = Message("plan_report.the_plan")


class PlanView(View[Plan]):
    def sections(self) -> list[Section]:
        heading = Message("plan_report.heading")
        return [Section(heading, [*self.answer(), *self.result._given.notes]), *self.details()]

    def details(self) -> list[Section]:
        plan = self.result
        benefit = [people.section({_THE_PLAN: plan.people}, plan._given)] if plan.people else []
        return [
            *_stress_tests(plan),
            *_calendar(plan),
            *_by_place(plan),
            *benefit,
            *surveillance.sections(plan),
            _frontier(plan),
        ]

    def answer(self) -> list[str]:
        return [brief.decision(self.result), *brief.facts(self.result).values()]

    def warnings(self) -> Iterable[str]:
        return self.result.scenario.notes

    def caveats(self) -> Iterator[str]:
        yield from SimulationView(self.result.simulation).caveats()
        yield Message("plan_report.local_search")

    def methods(self) -> Iterator[str]:
        runs = self.result.simulation
        yield Message("plan_report.method", runs=runs.replicates)
        yield from conditioning.uncertainty(runs)

    def cites(self) -> Iterable[str]:
        return ["2011"]

    def tables(self) -> Tables:
        plan = self.result
        frontier = (
            {"year": year, "cost": cost, "programme": _programme(plan, control)}
            for year, cost, control in plan.frontier
        )
        allocation = (
            row | {"control": _programme(plan, row["control"])} for row in self._place_rows()
        )
        runs = SimulationView(plan.simulation).tables()
        tables = {
            "frontier": columns_of(frontier),
            **{name: columns_of(rows) for name, rows in self.rows().items()},
            **people.tables("plan_", {_THE_PLAN: plan.people} if plan.people else {}),
            **{f"plan_{name}": columns for name, columns in runs.items()},
            "allocation": columns_of(allocation),
        }
        return {name: columns for name, columns in tables.items() if columns}

    def rows(self) -> dict[str, list[JsonObject]]:
        plan = self.result
        return {
            "calendar": [year._asdict() | vars(year) for year in plan.calendar],
            "stress": [
                test._asdict() | {"cases": test.cases or Estimate(math.nan)} for test in plan.stress
            ],
            "surveillance": [vars(survey) for survey in plan.surveillance],
        }

    def _place_rows(self) -> list[JsonObject]:
        return [{"place": name} | place._asdict() for name, place in self.result.places.items()]

    def pictures(self, beside: Sequence[object]) -> Iterator[Picture]:
        yield from places.pictures(self.result)
        if self.result.frontier:
            yield picture_of(self.result, "frontier", Message("plan_report.frontier_caption"))
        caption = Message("plan_report.elimination_caption")
        yield picture_of(self.result, "elimination", caption, name="plan_elimination")

    def json(self) -> JsonObject:
        plan = self.result
        outcome = "control cost probability reached"
        return {
            **fields(plan, outcome),
            **self.rows(),
            "people": people.json(plan.people),
            "places": self._place_rows(),
            "same_everywhere": plan.same_everywhere and fields(plan.same_everywhere, outcome),
            "frontier": [point._asdict() for point in plan.frontier],
            "trials": [
                fields(tried, outcome) | {"seed": tried.simulation.seed} for tried in plan._trials
            ],
            "confirmation": SimulationView(plan.simulation).course_json(),
        }

    def add_to(self, draft: JsonDraft) -> None:
        add_scenario(draft, self.result._given, self.json())

    def outline(self, title: str, results: Sequence[object]) -> Outline:
        """A comparison among the results serves only to set the plan beside its alternatives."""
        comparisons = (result for result in results if isinstance(result, ProgrammeComparison))
        opening = self.opening(next(comparisons, None))
        return Outline(title, [self.result], [self.chapter()], [self.result], opening)

    def opening(
        self, comparison: ProgrammeComparison | None, findings: Sequence[str] = ()
    ) -> Brief:
        plan = self.result
        page = director.page(plan, comparison, findings)
        span = plan.people and Message("director.cases_until", year=year_text(plan.people.until))
        stresses = [Section(s.heading, [*s.parts, span or ""]) for s in _stress_tests(plan)]
        annexes = [*_calendar(plan), *stresses]
        return Brief(page, brief.decision(plan), brief.facts(plan), annexes)

    def chapter(self) -> Chapter:
        return Chapter(Message("plan_report.in_full"), [self.result])


def _programme(plan: Plan, control: trial.ControlTables) -> str:
    return joined(control_in_words(plan, control), "common.semicolons")


def _stress_tests(plan: Plan) -> list[Section]:
    if not plan.stress:
        return []
    setbacks = [
        Message("plan_report.required", setback=test.name) if test.required else test.name
        for test in plan.stress
    ]
    columns = {"if": [Message("plan_report.as_planned"), *setbacks]}
    if not math.isnan(plan.probability.estimate):
        chances = plan.probability, *(test.probability for test in plan.stress)
        columns["chance_with_interval"] = list(map(chance_with_interval, chances))
    if plan.people:
        cases = plan.people.cases, *(test.cases or plan.people.cases for test in plan.stress)
        columns["cases_in_people"] = list(map(people.spread, cases))
    rows = list(zip(*columns.values(), strict=True))
    meaning = [Message("plan_report.one_setback")]
    if plan._best.goal.goal == "elimination":
        meaning.append(Message("plan_report.imports"))
    table = Table(headings(" ".join(columns)), rows, "l" * len(columns))
    return [Section(Message("plan_report.stress_heading"), [table, sentences(*meaning)])]


def _calendar(plan: Plan) -> list[Section]:
    if not (years := plan.calendar):
        return []
    keys = [key for key in ("rounds", *USES) if any(getattr(year, key) > 0 for year in years)]
    if any(year.vaccine_doses != year.vaccinated for year in years):
        keys.append("vaccine_doses")
    amounts = [[getattr(year, key) for key in (*keys, "cost", "discounted_cost")] for year in years]
    amounts.append(list(map(sum, zip(*amounts, strict=True))))
    labels = [*(year_text(year.year) for year in years), Message("plan_report.in_all")]
    rows = [
        (label, *(numeral(amount, ",.0f") for amount in row))
        for label, row in zip(labels, amounts, strict=True)
    ]
    meaning = [Message("plan_report.calendar_columns")]
    if currency := people.currency_of(plan._given):
        meaning.append(Message("plan_report.currency", currency=currency))
    header = headings(f"year {' '.join(keys)} cost discounted")
    table = Table(header, rows, "l" + "r" * (len(keys) + 2))
    return [Section(Message("plan_report.calendar"), [table, sentences(*meaning)])]


def _efforts(control: trial.ControlTables) -> str:
    """Such as "dose-dogs 56%"."""
    efforts = []
    for measure in control:
        keys = keys_of(KINDS[measure["kind"]])
        shares = (percentage(measure[name]) for name, key in keys.items() if key.searchable)
        efforts.append(joined([measure["kind"], *shares], "common.words"))
    return joined(efforts) or Message("plan_report.no_measure")


def _by_place(plan: Plan) -> list[Section]:
    if not plan.places:
        return []
    dearest_first = sorted(plan.places.items(), key=lambda entry: -entry[1].cost)
    rows = [
        (str(rank), name, _efforts(place.control), money(place.cost), percentage(place.probability))
        for rank, (name, place) in enumerate(dearest_first, 1)
    ]
    table = Table(("", *headings("place measures cost meets_goal")), rows, "rllrr")
    meaning = Message("plan_report.place_columns")
    return [Section(Message("plan_report.by_place"), [table, meaning])]


def _frontier(plan: Plan) -> Section:
    if not plan.frontier:
        return Section(Message("plan_report.search"), [Message("plan_report.fewest_cases")])
    undecided = plan._best.goal.by if brief.is_too_close_to_call(plan) else None
    rows = []
    for year, cost, control in plan.frontier:
        if not math.isnan(cost):
            programme = _programme(plan, control) or Message("plan_report.no_control")
        elif year == undecided:
            programme = Message("plan_report.too_close")
        else:
            programme = Message("plan_report.out_of_reach")
        rows.append((numeral(year, "g"), money(cost), programme))
    trials = [
        Message(
            "plan_report.trial",
            cost=money(tried.cost),
            chance=chance(tried.worst.probability.estimate),
            seed=tried.simulation.seed,
        )
        for tried in plan._trials
    ]
    method = sentences(
        "" if plan.same_everywhere is None else Message("plan_report.uniform"),
        Message("plan_report.frontier_method", trials=trials),
    )
    table = Table(headings("by_year cost programme"), rows, "rrl")
    return Section(Message("plan_report.frontier"), [table, method])
