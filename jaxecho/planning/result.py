"""A plan, and what is known of it."""

import dataclasses
import functools
from collections.abc import Sequence
from typing import NamedTuple

from jaxecho.estimate import Estimate
from jaxecho.planning.surveillance import Freedom
from jaxecho.planning.trial import ControlTables, Trial, measures_of
from jaxecho.summary import Summarised
from jaxecho.transmission.costs import ProgrammeYear
from jaxecho.transmission.measures.base import Measure, in_words, keys_by_place
from jaxecho.transmission.people import Benefit
from jaxecho.transmission.result import Simulation
from jaxecho.transmission.scenario.reading_control import ControlReader
from jaxecho.transmission.scenario.scenario import Scenario
from jaxecho.transmission.scenario.writing import measure_tables, plain_tables


class FrontierPoint(NamedTuple):
    """The cheapest way to meet the goal by `year`. The cost is NaN if there is none."""

    year: float
    cost: float
    control: ControlTables


class PlacePlan(NamedTuple):
    control: ControlTables
    cost: float
    probability: float
    """The share of runs in which this place by itself met the goal."""


def _control_in(measures: Sequence[Measure], place: str) -> ControlTables:
    """The measures that do something there, with that place's shares."""
    in_place = []
    for measure in measures:
        if place in (places := measure.places or (place,)):
            shares = {k: getattr(measure, k)[places.index(place)] for k in keys_by_place(measure)}
            if all(shares.values()):
                in_place.append(dataclasses.replace(measure, places=None, **shares))
    return plain_tables(tuple(in_place))


class StressTest(NamedTuple):
    name: str
    """What goes wrong."""
    required: bool
    probability: Estimate
    """The share of runs that still met the goal."""
    cases: Estimate | None
    """In people, to the end of the run."""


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
    stress: Sequence[StressTest] = ()
    """The plan under each thing that may go wrong, the worst first."""
    people: Benefit | None = None
    """Cases, DALYs and net cost, if the scenario has `[people]`."""
    surveillance: Sequence[Freedom] = ()
    """For each year in which a survey might end the programme."""

    @property
    def reached(self) -> bool:
        """Whether it met the goal, and did so under every required stress."""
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
    def control(self) -> ControlTables:
        return self._best.control

    @property
    def calendar(self) -> list[ProgrammeYear]:
        """The rounds, animals and cost of each year. It includes the scenario's own control."""
        return self.simulation._accounts.calendar(self._best.goal.by)

    @property
    def simulation(self) -> Simulation:
        """The runs that confirmed it."""
        return self._best.simulation

    @functools.cached_property
    def places(self) -> dict[str, PlacePlan]:
        """What the plan does, costs and achieves in each of the scenario's places."""
        if self._given.places is None:
            return {}
        names = self._given.places.names
        costs = self.simulation._accounts.cost_by_place(self._best.goal.by).tolist()
        chances = self._best._met_by_place(self._best.goal.by).mean(axis=0).tolist()
        measures = measures_of(self._given, self.control)
        return {
            name: PlacePlan(_control_in(measures, name), cost, chance)
            for name, cost, chance in zip(names, costs, chances, strict=True)
        }

    @property
    def scenario(self) -> Scenario:
        """The given scenario, with the plan added to its control."""
        control = measure_tables(self._given.control) + self.control
        return self._given.replace(control=control, programme=[], plan=None)


def control_in_words(plan: Plan, control: ControlTables) -> list[str]:
    reader = ControlReader(plan._given)
    return [in_words(reader.measure(table, "plan"), reader.present) for table in control]
