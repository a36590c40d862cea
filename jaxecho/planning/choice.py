"""The options between which new evidence might decide, and their chances under each draw."""

import dataclasses
import math
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import equinox as eqx
import numpy as np
from jaxtyping import Float, Int
from scipy import optimize, special

from jaxecho.messages import Message
from jaxecho.planning.by_draw import ForecastsByDraw
from jaxecho.planning.result import Plan
from jaxecho.planning.trial import measures_of
from jaxecho.transmission.effects.kinds import USES
from jaxecho.transmission.measures.base import Measure
from jaxecho.transmission.programmes import ProgrammeComparison
from jaxecho.transmission.scenario.fields import Prices
from jaxecho.transmission.scenario.goal import Goal
from jaxecho.transmission.scenario.scenario import Scenario

USUAL_GOAL_YEAR = 20.0

_SHARE_STEP = 0.1
_STEPS_IN_A_PLAN = 6
_LEAST_SPREAD = 0.05
_MOST_SHIFT = 60.0


class Alternative(NamedTuple):
    name: str
    cost: float
    """Discounted, to the goal's year. Without prices, it is the number of animals treated."""
    probability: float
    """Of meeting the goal, on what is known now."""


class Course(NamedTuple):
    name: str
    scenario: Scenario
    """With its control, the goal and prices."""
    met: float | None = None
    """The share of the engine's runs that met the goal, if it was simulated."""


def with_a_goal(scenario: Scenario) -> Scenario:
    """Without a goal, it is elimination. Without prices, each animal treated costs 1."""
    by = scenario.run.origin + min(USUAL_GOAL_YEAR, max(scenario.run.years, 1.0))
    prices = scenario.prices or Prices(**dict.fromkeys(USES.values(), np.float64(1)))  # type: ignore[arg-type]
    return dataclasses.replace(scenario, plan=scenario.plan or Goal(by=by, lever=()), prices=prices)


def _share_of(met: np.ndarray) -> float:
    """With Jeffreys' prior, since a few hundred runs cannot show a chance of 0 or 1."""
    return (met.sum() + 0.5) / (met.size + 1)


def programme_courses(comparison: ProgrammeComparison) -> Iterator[Course]:
    scenario = with_a_goal(dataclasses.replace(comparison.scenario, plan=None))
    assert scenario.plan is not None
    scenarios = [scenario, *(scenario.under(programme.name) for programme in scenario.programmes)]
    for (name, outcome), own in zip(comparison.outcomes.items(), scenarios, strict=True):
        yield Course(name, own, _share_of(outcome.simulation.elimination.times <= scenario.plan.by))


def _moved(measure: Measure, goal: Goal, shares: float, years: float) -> Measure:
    """With its open shares or its stop moved, as far as the levers of its kind allow."""
    ranges = [pair for lever in goal.lever if lever.kind == measure.kind for pair in lever.ranges]
    for key in dict(ranges):
        ends = [end for name, span in ranges if name == key for end in span]
        low, high = min(ends), max(ends)
        if key == "stop":
            low, high = max(low, measure.start), min(high, goal.by)
        value = getattr(measure, key)
        step = years if key == "stop" else shares * max(high, 1)
        moved = np.clip(value + step, np.minimum(low, value), np.maximum(high, value))
        measure = dataclasses.replace(measure, **{key: moved})
    return measure


def plan_courses(plan: Plan) -> Iterator[Course]:
    """The plan, and then its variants. It is judged under its worst required stress, if any."""
    given, goal = plan._given, plan._best.goal
    measures = measures_of(given, plan.control)

    def under(control: Sequence[Measure]) -> Scenario:
        return dataclasses.replace(given, control=(*given.control, *control))

    if goal.budget is not None:
        yield Course(Message("advice.the_plan"), under(measures))
        return
    met = _share_of(plan._best.worst._met(goal.by))
    yield Course(Message("advice.the_plan"), under(measures), met)
    last = min(max((float(measure.stop) for measure in measures), default=goal.by), goal.by)
    years = max(round((last - given.run.origin) / _STEPS_IN_A_PLAN), 1)
    steps = {
        Message("advice.lower_shares", points=100 * _SHARE_STEP): (-_SHARE_STEP, 0),
        Message("advice.higher_shares", points=100 * _SHARE_STEP): (_SHARE_STEP, 0),
        Message("advice.ends_sooner", years=years): (0, -years),
        Message("advice.ends_later", years=years): (0, years),
    }
    for name, step in steps.items():
        variant = tuple(_moved(measure, goal, *step) for measure in measures)
        if not eqx.tree_equal(variant, measures):
            yield Course(name, under(variant))


def _chances(scenario: Scenario, remaining: Float[np.ndarray, " draw"]) -> np.ndarray:
    """e^(−Λ) for elimination. A prevalence has the Poisson error of the hosts that it allows."""
    goal = scenario.plan
    assert goal is not None
    if goal.below is None:
        return np.exp(-np.exp(np.minimum(remaining, _MOST_SHIFT)))
    hosts = {"dog_prevalence": scenario.dogs.count, "sheep_prevalence": scenario.sheep.count}
    spread = max((goal.below * hosts.get(goal.goal, math.inf)) ** -0.5, _LEAST_SPREAD)
    return special.ndtr((math.log(goal.below) - remaining) / spread)


def _shift_to_match(course: Course, remaining: Float[np.ndarray, " draw"]) -> float:
    """What to add to the log of what remains, for the mean field to give the engine's chance."""

    def gap(shift: float) -> float:
        return _chances(course.scenario, remaining + shift).mean() - course.met

    far = np.abs(remaining).max() + _MOST_SHIFT
    return optimize.brentq(gap, -far, far)


class Choice:
    """The courses in order of cost. One that was not simulated has the shift of the first."""

    def __init__(
        self, courses: Sequence[Course], forecasts: ForecastsByDraw, draws: np.ndarray
    ) -> None:
        """`draws` picks those that can be used."""
        assert courses[0].scenario.plan is not None
        self.goal = courses[0].scenario.plan
        totals = [forecasts.totals(n)[draws].T for n in range(len(courses))]
        ceiling = max(self.goal.yearly_budget or math.inf, 1.001 * np.median(totals[0][2]))
        options = []
        for course, (cost, remaining, dearest_year) in zip(courses, totals, strict=True):
            simulated = (courses[0], totals[0][1]) if course.met is None else (course, remaining)
            chances = _chances(course.scenario, remaining + _shift_to_match(*simulated))
            if np.median(dearest_year) <= ceiling:
                option = Alternative(course.name, float(np.median(cost)), float(chances.mean()))
                options.append((option, chances))
        options.sort(key=lambda pair: pair[0].cost)
        self.options = [option for option, _ in options]
        self.chances: Float[np.ndarray, "draw option"] = np.column_stack([c for _, c in options])

    def cheapest(self, chances: Float[np.ndarray, "*case option"]) -> Int[np.ndarray, "*case"]:
        """The index of the first that is likely enough, or their number if none is."""
        return np.sum(np.cumsum(chances >= self.goal.probability, axis=-1) == 0, axis=-1)
