"""A plan, and what it says."""

import dataclasses
import functools
import math
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from jaxecho.estimate import Estimate
from jaxecho.summary import (
    Section,
    Summarised,
    Table,
    counted,
    length_of_time,
    listed,
    money,
    year_text,
)
from jaxecho.surveys.descriptive import exact_prevalence
from jaxecho.transmission.scenario.goal import Goal
from jaxecho.transmission.scenario.reading_control import measure_tables
from jaxecho.transmission.scenario.scenario import Scenario
from jaxecho.transmission.simulation import Simulation

Tables = list[dict[str, Any]]


class FrontierPoint(NamedTuple):
    """The cheapest way to meet the goal by `year`. The cost is NaN if there is none."""

    year: float
    cost: float
    control: Tables


@dataclasses.dataclass(frozen=True, eq=False)
class Trial:
    """One candidate, run by the engine."""

    control: Tables
    simulation: Simulation
    burden: float

    @property
    def goal(self) -> Goal:
        assert self.simulation.scenario.plan is not None
        return self.simulation.scenario.plan

    @property
    def final_prevalences(self) -> np.ndarray:
        time, means = self.simulation._yearly_means(self.goal.goal)
        return means[:, np.abs(time - self.goal.by).argmin()]

    @functools.cached_property
    def probability(self) -> Estimate:
        if self.goal.below is None:
            met = self.simulation.elimination.times <= self.goal.by
        else:
            met = self.final_prevalences <= self.goal.below
        return exact_prevalence(int(met.sum()), met.size)

    @property
    def reached(self) -> bool:
        return self.probability.estimate >= self.goal.probability

    @functools.cached_property
    def cost(self) -> float:
        return self.simulation._cost(self.goal.by)


def in_words(measure: Mapping[str, Any]) -> str:
    share = f"{100 * measure.get('coverage', measure.get('share', 0)):.3g}%"
    match measure["kind"]:
        case "dose-dogs":
            dogs = "reachable dogs" if measure["unreached"] else "dogs"
            action = (
                f"dose {share} of {dogs} every "
                f"{length_of_time(measure['every']).removeprefix('1 ')}"
            )
        case "vaccinate-lambs":
            action = f"vaccinate {share} of lambs"
        case "cull-sheep":
            action = f"cull sheep older than {length_of_time(measure['age'])}"
        case _:
            action = f"dispose of {share} of offal"
    return f"{action} from year {year_text(measure['start'])} to {year_text(measure['stop'])}"


@dataclasses.dataclass(frozen=True, eq=False, repr=False)
class Plan(Summarised):
    """If `reached` is false, this is the nearest that the levers or the budget come."""

    _given: Scenario
    seed: int
    frontier: Sequence[FrontierPoint]
    _best: Trial
    _trials: Sequence[Trial]

    @property
    def reached(self) -> bool:
        return self._best.reached

    @property
    def probability(self) -> Estimate:
        """The share of the engine's runs that met the goal, with its exact 95% interval."""
        return self._best.probability

    @property
    def cost(self) -> float:
        """Discounted, up to the goal's year. It includes the scenario's own control."""
        return self._best.cost

    @property
    def control(self) -> Tables:
        return self._best.control

    @property
    def simulation(self) -> Simulation:
        """The runs that confirmed it."""
        return self._best.simulation

    @property
    def scenario(self) -> Scenario:
        """The given scenario, with the plan added to its control."""
        control = measure_tables(self._given.control) + self.control
        return self._given.replace(control=control, programme=[], plan=None)

    def _answer(self) -> list[str]:
        goal, chance, prices = self._best.goal, self.probability, self._given.prices
        if goal.budget is not None:
            opening = f"For {goal.words}, the best programme for {money(goal.budget)} is to"
        elif self.reached:
            opening = f"The cheapest programme found for {goal.words} is to"
        else:
            opening = (
                f"These levers cannot reach {goal.words} with a chance of {goal.probability:.0%}. "
                "The nearest is to"
            )
        actions = listed([in_words(measure) for measure in self.control]) or "add no control"
        cost = f"{money(self.cost)} {prices.currency if prices else ''}".strip()
        words = [
            f"{opening} {actions}.",
            f"It costs {cost}, and met the goal in {chance.estimate:.1%} of "
            f"{counted(self.simulation.replicates, 'simulated run')} (95% interval "
            f"{chance.lower:.1%} to {chance.upper:.1%}), against the {100 * goal.probability:g}% "
            "asked for.",
        ]
        later = [p.year for p in self.frontier if p.year > goal.by and not math.isnan(p.cost)]
        if later and not self.reached and goal.budget is None:
            words.append(f"The goal should be within reach by year {later[0]:g}.")
        return words

    def _sections(self) -> list[Section]:
        tried = "; ".join(
            f"{money(t.cost)} gave {t.probability.estimate:.1%} (seed {t.simulation.seed})"
            for t in self._trials
        )
        confirmation = f"Each candidate was simulated on a fresh seed: a cost of {tried}."
        rows = [
            (
                f"{year:g}",
                money(cost),
                "out of reach"
                if math.isnan(cost)
                else "; ".join(map(in_words, control)) or "no control",
            )
            for year, cost, control in self.frontier
        ]
        method = "Only the plan above was confirmed by simulation; the other years are forecasts."
        return [
            Section(
                "Plan",
                [*self._answer(), confirmation, self.simulation._uncertainty, *self._given.notes],
            ),
            Section(
                "Cost against time", [Table(("by year", "cost", "programme"), rows, "rrl"), method]
            ),
        ]
