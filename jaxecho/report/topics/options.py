"""Stopping, carrying on and the plan: their table, and what the plan's extra cost buys."""

import dataclasses
import math
from collections.abc import Callable

import numpy as np

from jaxecho.messages import Message, listed, money, numeral, rounded, sentences, year_text
from jaxecho.planning.options import Option, Options, carries_on, under_way
from jaxecho.planning.result import Plan
from jaxecho.planning.trial import measures_of
from jaxecho.report.sections import Table
from jaxecho.report.topics import people
from jaxecho.report.topics.chances import chance_against
from jaxecho.transmission.effects.kinds import USES
from jaxecho.transmission.measures.base import Control, averaged, in_words, uses
from jaxecho.transmission.measures.dose_dogs import DoseDogs
from jaxecho.transmission.scenario.scenario import Scenario

_LEAST_SHARE = 0.001
_FEW_DOGS = 0.005
_DOGS, _SHEEP = "dog_prevalence", "sheep_prevalence"


def _committed(scenario: Scenario) -> Control:
    """The scenario's own control, which is in every option."""
    return tuple(filter(uses, scenario.control))


def _stopping_kind(scenario: Scenario) -> str:
    if _committed(scenario):
        return "agreed"
    return "stopping" if under_way(scenario) else "nothing"


def by_name(options: Options, scenario: Scenario) -> dict[str, Option | None]:
    return {
        Message(f"director.option_{_stopping_kind(scenario)}"): options.stopping,
        Message("director.option_carrying_on"): options.carrying_on,
        Message("director.option_plan"): options.plan,
    }


def _share(option: Option, series: str) -> str:
    return _percentage(option.prevalence(series))


def _percentage(share: float) -> str:
    if 0 < share < _LEAST_SHARE:
        return Message("director.under", share=_LEAST_SHARE)
    return numeral(share, ".1%" if 0 < share < 0.0995 else ".0%")


def _chance(option: Option) -> str:
    met = option.probability.estimate
    return "-" if math.isnan(met) else chance_against(met, option.goal.probability)


def _cases(cases: float) -> str:
    return numeral(cases, ",.0f") if cases >= 10 else rounded(cases, 2)


def _last_year_of_cases(plan: Plan) -> float:
    """The goal "dalys" is for the whole run, though its budget is spent sooner."""
    goal = plan._best.goal
    return plan.people.until if plan.people and goal.goal == "dalys" else goal.by


def table(plan: Plan, options: Options) -> Table:
    scenario, by = plan._given, plan._best.goal.by
    year = year_text(by)
    cost = Message("director.cost_row", year=year)
    if currency := people.currency_of(scenario):
        cost = Message("common.with_aside", text=cost, aside=currency)
    rows: dict[str, Callable[[Option], str]] = {cost: lambda option: money(option.cost)}
    if not math.isnan(plan.probability.estimate):
        rows[Message("director.chance_row")] = _chance
    rows[Message("director.dogs_row", year=year)] = lambda option: _share(option, _DOGS)
    rows[Message("director.sheep_row", year=year)] = lambda option: _share(option, _SHEEP)
    if scenario.people is not None:
        for until in sorted({by, _last_year_of_cases(plan)}):
            label = Message("director.cases_row", year=year_text(until))
            rows[label] = lambda option, until=until: _cases(option.cases(until))  # type: ignore[misc]
    columns = {name: option for name, option in by_name(options, scenario).items() if option}
    cells = [(label, *map(cell, columns.values())) for label, cell in rows.items()]
    return Table(("", *columns), cells, "l" + "r" * len(columns))


def _extra_cost(plan: Plan, options: Options, other: Option) -> str:
    kind = "carrying_on" if other is options.carrying_on else _stopping_kind(plan._given)
    values = {"year": year_text(other.goal.by), "other": Message(f"director.than_{kind}")}
    if money(plan.cost) == money(other.cost):
        return Message("director.costs_the_same", **values)
    amount = people.in_currency(money(abs(plan.cost - other.cost)), plan._given)
    code = "director.costs_more" if plan.cost > other.cost else "director.costs_less"
    return Message(code, amount=amount, **values)


def _changes(plan: Plan, planned: Option, other: Option) -> list[str]:
    until = _last_year_of_cases(plan)
    cells: dict[str, Callable[[Option], str]] = {
        "chance": _chance,
        "dogs": lambda option: _share(option, _DOGS),
        "sheep": lambda option: _share(option, _SHEEP),
        "cases": lambda option: _cases(option.cases(until)),
    }
    changes: list[str] = []
    for name, cell in cells.items():
        before, after = cell(other), cell(planned)
        if before != after and "-" not in (before, after):
            values = {"before": before, "after": after, "year": year_text(until)}
            changes.append(Message(f"director.change_{name}", **values))
    return changes


def trade_off(plan: Plan, options: Options) -> str:
    """Against carrying on, or else against stopping."""
    if (other := options.carrying_on or options.stopping) is None:
        return ""
    changes = _changes(plan, options.plan, other)
    parts = [
        _extra_cost(plan, options, other),
        Message("director.buys", changes=changes) if changes else Message("director.buys_nothing"),
    ]
    ours, theirs = plan.probability, other.probability
    is_near = (
        ours.lower <= theirs.estimate <= ours.upper or theirs.lower <= ours.estimate <= theirs.upper
    )
    if is_near and ours.estimate != theirs.estimate:
        parts.append(Message("director.chances_are_near"))
    is_enough = theirs.estimate >= other.goal.probability
    if other is options.carrying_on and is_enough:
        is_tested = not any(test.required for test in plan.stress)
        parts.append(Message("director.enough" if is_tested else "director.enough_if_all_is_well"))
    return sentences(*parts)


def _in_words(measures: Control, scenario: Scenario) -> str:
    return listed([in_words(averaged(measure), scenario.run.origin) for measure in measures])


def _dogs_never_reached(plan: Plan) -> str:
    """A plan is flattered if it may dose the dogs that today's programme cannot."""

    def shares(measures: Control) -> list[float]:
        return [float(np.mean(m.unreached)) for m in measures if isinstance(m, DoseDogs)]

    today = min(shares(under_way(plan._given)), default=0.0)
    if today >= _FEW_DOGS and 0 in shares(measures_of(plan._given, plan.control)):
        return Message("director.reaches_every_dog", share=today)
    return ""


def if_it_fails(plan: Plan) -> str:
    """A mean over runs that eliminated and runs that did not describes neither."""
    goal, runs = plan._best.goal, plan.simulation
    has_failed = runs.elimination.times > goal.by
    if goal.goal != "elimination" or goal.share_of_places or has_failed.mean() in (0, 1):
        return ""
    share = runs.series[_DOGS][has_failed, runs.scenario.run.year_to(goal.by)].mean(dtype=float)
    if share < _LEAST_SHARE:
        return ""
    values = {"futures": int(has_failed.sum()), "year": year_text(goal.by)}
    return Message("director.if_it_fails", share=_percentage(share), **values)


def meaning(plan: Plan, options: Options) -> str:
    """What the alternatives are."""
    scenario = plan._given
    parts: list[str] = []
    if measures := under_way(scenario):
        present = {"start": np.float64(scenario.run.origin)}
        from_now = tuple(dataclasses.replace(measure, **present) for measure in measures)  # type: ignore[arg-type]
        parts.append(Message("director.carrying_on_is", actions=_in_words(from_now, scenario)))
        parts.append(Message("director.adds" if carries_on(scenario) else "director.replaces"))
        parts.append(_dogs_never_reached(plan))
        if options.carrying_on is None:
            parts.append(Message("director.carrying_on_unknown"))
    if measures := _committed(scenario):
        parts.append(Message("director.agreed_is", actions=_in_words(measures, scenario)))
    return sentences(*parts)


def missing_price(plan: Plan, options: Options) -> str:
    """A scenario need not price its history, which would then seem to go on for nothing."""
    scenario = plan._given
    used = {use for measure in under_way(scenario) for use in uses(measure)} & USES.keys()
    drawn = plan.simulation._drawn or [scenario]
    is_free = any(not any(getattr(one.prices, USES[use]) for one in drawn) for use in used)
    return Message("director.missing_price") if is_free and options.carrying_on else ""
