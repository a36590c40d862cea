"""A plan, and the candidates that were tried for it."""

import dataclasses
import functools
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from jaxecho.estimate import Estimate
from jaxecho.summary import (
    Summarised,
)
from jaxecho.surveys.descriptive import exact_prevalence
from jaxecho.transmission.measures.base import in_words
from jaxecho.transmission.scenario.goal import Goal
from jaxecho.transmission.scenario.reading_control import ControlReader
from jaxecho.transmission.scenario.scenario import Scenario
from jaxecho.transmission.scenario.writing import measure_tables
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
    remaining: float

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

    def _in_words(self, control: Tables) -> list[str]:
        reader = ControlReader(self._given)
        return [in_words(reader.measure(table, "plan")) for table in control]

    @property
    def scenario(self) -> Scenario:
        """The given scenario, with the plan added to its control."""
        control = measure_tables(self._given.control) + self.control
        return self._given.replace(control=control, programme=[], plan=None)
