"""One candidate, run by the engine and judged against the goal."""

import dataclasses
import functools
import math
from collections.abc import Mapping
from typing import Any

import numpy as np

from jaxecho.errors import InputError
from jaxecho.estimate import Estimate
from jaxecho.messages import Message
from jaxecho.surveys.descriptive import exact_prevalence
from jaxecho.transmission.measures.base import Control
from jaxecho.transmission.people import Cases, why_no_cases
from jaxecho.transmission.result import Simulation, cost_of, mean_in_year_to, yearly_means
from jaxecho.transmission.scenario.fields import place_names_of
from jaxecho.transmission.scenario.goal import GOALS_FOR_PEOPLE, Goal, Stress
from jaxecho.transmission.scenario.reading_control import ControlReader
from jaxecho.transmission.scenario.scenario import Scenario

ControlTables = list[dict[str, Any]]


@dataclasses.dataclass(frozen=True, eq=False)
class Trial:
    control: ControlTables
    simulation: Simulation
    remaining: float
    _required: Mapping[Stress, "Trial"] = dataclasses.field(default_factory=dict)
    """The same candidate under each stress that it must withstand."""

    def __post_init__(self) -> None:
        if (goal := self.goal.goal) in GOALS_FOR_PEOPLE and not Cases(self.simulation).is_credible:
            reason = why_no_cases(self.simulation.scenario)
            error = Message("plan.cannot_judge", key="plan.goal", goal=goal, reason=reason)
            raise InputError(error)

    @property
    def goal(self) -> Goal:
        assert self.simulation.scenario.plan is not None
        return self.simulation.scenario.plan

    @property
    def _places_needed(self) -> int:
        return self.goal.places_needed(len(place_names_of(self.simulation.scenario)))

    def _levels_by_place(self, by: float) -> np.ndarray:
        """By run and place: the goal's prevalence, or for elimination, 0 if free and 1 if not."""
        runs = self.simulation
        if self.goal.goal in GOALS_FOR_PEOPLE:
            return np.full((runs.replicates, len(place_names_of(runs.scenario))), math.nan)
        if self.goal.below is None:
            return 1.0 - runs._by_place["is_free"][..., runs.scenario.run.year_to(by).stop - 1]
        return np.nan_to_num(mean_in_year_to(runs, by, self.goal.goal))

    def _met_by_place(self, by: float) -> np.ndarray:
        """By run and place: 1 or 0, or NaN for a goal that is not judged by place."""
        levels = self._levels_by_place(by)
        return np.where(np.isnan(levels), math.nan, levels <= (self.goal.below or 0))

    def _levels(self, by: float) -> np.ndarray:
        """Each run's prevalence or incidence; in a share of places, that of the last one needed."""
        if self.goal.goal == "incidence":
            return Cases(self.simulation).incidence_in_the_year_to(by)
        if self._places_needed:
            return np.sort(self._levels_by_place(by), axis=1)[:, self._places_needed - 1]
        time, means = yearly_means(self.simulation, self.goal.goal)
        return means[:, np.abs(time - by).argmin()]

    def _met(self, by: float) -> np.ndarray:
        """Whether each run would meet the goal, were it for that year."""
        if self._places_needed:
            return self._met_by_place(by).sum(axis=1) >= self._places_needed
        if self.goal.below is None:
            return self.simulation.elimination.times <= by
        return self._levels(by) <= self.goal.below

    @functools.cached_property
    def probability(self) -> Estimate:
        if self.goal.goal == "dalys":
            return Estimate(math.nan)
        met = self._met(self.goal.by)
        return exact_prevalence(int(met.sum()), met.size)

    @property
    def worst(self) -> "Trial":
        """This trial or one under a required stress, whichever met the goal least often."""
        return min((self, *self._required.values()), key=lambda t: t.probability.estimate)

    @property
    def reached(self) -> bool:
        return not self.worst.probability.estimate < self.goal.probability

    @functools.cached_property
    def cost(self) -> float:
        return cost_of(self.simulation, self.goal.by)


def measures_of(scenario: Scenario, tables: ControlTables) -> Control:
    reader = ControlReader(scenario)
    return tuple(reader.measure(table, "plan") for table in tables)


def meets_goal_by(trial: Trial, year: float) -> bool:
    """Whether enough runs would, under every required stress, were the goal for that year."""
    if year > trial.simulation.scenario.run.end:
        return False
    trials = trial, *trial._required.values()
    return all(t._met(year).mean() >= trial.goal.probability for t in trials)
