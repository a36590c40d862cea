"""A plan, and the candidates that were tried for it."""

import dataclasses
import functools
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from jaxecho.estimate import Estimate
from jaxecho.summary import Summarised
from jaxecho.surveys.descriptive import exact_prevalence
from jaxecho.transmission.effects.kinds import USES
from jaxecho.transmission.measures.base import Measure, in_words, keys_by_place
from jaxecho.transmission.scenario.goal import Goal
from jaxecho.transmission.scenario.reading_control import ControlReader
from jaxecho.transmission.scenario.scenario import Scenario
from jaxecho.transmission.scenario.writing import measure_tables, plain_tables
from jaxecho.transmission.simulation import Simulation

Tables = list[dict[str, Any]]


class FrontierPoint(NamedTuple):
    """The cheapest way to meet the goal by `year`. The cost is NaN if there is none."""

    year: float
    cost: float
    control: Tables


class PlacePlan(NamedTuple):
    control: Tables
    cost: float
    probability: float
    """The share of runs in which this place by itself met the goal."""


def _control_in(measures: Sequence[Measure], place: str) -> Tables:
    """The measures that do something there, with that place's shares."""
    found = []
    for measure in measures:
        if place in (places := measure.places or (place,)):
            shares = {k: getattr(measure, k)[places.index(place)] for k in keys_by_place(measure)}
            if all(shares.values()):
                found.append(dataclasses.replace(measure, places=None, **shares))
    return plain_tables(tuple(found))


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
    def _needed(self) -> int:
        return self.goal.places_needed(len(self.simulation.scenario._place_names))

    def _in_each_place(self) -> np.ndarray:
        """By run and place: the goal's prevalence, or for elimination, 0 if free and 1 if not."""
        runs, by = self.simulation, self.goal.by
        if self.goal.below is None:
            return 1.0 - runs._by_place["is_free"][..., runs.scenario.run.year_to(by).stop - 1]
        return np.nan_to_num(runs._in_the_year_to(by, self.goal.goal))

    @property
    def met_by_place(self) -> np.ndarray:
        """By run and place."""
        return self._in_each_place() <= (self.goal.below or 0)

    @property
    def final_prevalences(self) -> np.ndarray:
        """For a goal in a share of places, that of the last place that is needed."""
        if self._needed:
            return np.sort(self._in_each_place(), axis=1)[:, self._needed - 1]
        time, means = self.simulation._yearly_means(self.goal.goal)
        return means[:, np.abs(time - self.goal.by).argmin()]

    @functools.cached_property
    def probability(self) -> Estimate:
        if self._needed:
            met = self.met_by_place.sum(axis=1) >= self._needed
        elif self.goal.below is None:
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
    same_everywhere: Trial | None = None
    """If the plan may differ by place, the best that does not. The `frontier` is of such plans.

    It has a `control`, a `cost`, a `probability` and a `simulation`, and may have `reached`.
    """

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

    @functools.cached_property
    def places(self) -> dict[str, PlacePlan]:
        """What the plan does, costs and achieves in each of the scenario's places."""
        if self._given.places is None:
            return {}
        runs, reader, names = self.simulation, ControlReader(self._given), self._given.places.names
        assert runs.scenario.prices is not None
        used = {use: runs._limit.by_place[use].T for use in USES}
        spent = np.asarray(runs._limit._spending(runs.scenario.prices, used))
        costs = spent[:, runs.time <= self._best.goal.by + 1e-9].sum(axis=1).tolist()
        chances = self._best.met_by_place.mean(axis=0).tolist()
        measures = [reader.measure(table, "plan") for table in self.control]
        return {
            name: PlacePlan(_control_in(measures, name), cost, chance)
            for name, cost, chance in zip(names, costs, chances, strict=True)
        }

    def _in_words(self, control: Tables) -> list[str]:
        reader = ControlReader(self._given)
        return [in_words(reader.measure(table, "plan")) for table in control]

    @property
    def scenario(self) -> Scenario:
        """The given scenario, with the plan added to its control."""
        control = measure_tables(self._given.control) + self.control
        return self._given.replace(control=control, programme=[], plan=None)
