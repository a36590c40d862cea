"""A plan beside its alternatives: stopping, and carrying on with what is done today."""

import dataclasses
import functools
import math

import numpy as np

from jaxecho.estimate import Estimate
from jaxecho.messages import Message
from jaxecho.numerics.precision import in_float64
from jaxecho.planning.result import Plan
from jaxecho.planning.trial import Trial
from jaxecho.transmission.effects.kinds import NEVER
from jaxecho.transmission.measures.base import Control, uses
from jaxecho.transmission.people import Cases
from jaxecho.transmission.programmes import ProgrammeComparison, compare_programmes
from jaxecho.transmission.result import Simulation, cost_of
from jaxecho.transmission.scenario.fields import Programme
from jaxecho.transmission.scenario.goal import GOALS_FOR_PEOPLE, Goal
from jaxecho.transmission.scenario.scenario import Scenario
from jaxecho.transmission.uncertainty import Variants


@dataclasses.dataclass(frozen=True, eq=False)
class Option:
    """One course of action, judged from the present to the goal's year."""

    runs: Simulation
    goal: Goal
    seed: int
    """Picks each run's values from the ranges in `[people]`, so all options have the same one."""

    @functools.cached_property
    def diagnoses(self) -> Cases:
        """For a scenario with `[people]`."""
        return Cases(dataclasses.replace(self.runs, seed=self.seed))

    @property
    def cost(self) -> float:
        """Discounted."""
        return cost_of(self.runs, self.goal.by)

    @functools.cached_property
    def probability(self) -> Estimate:
        """Of meeting the goal, by the planner's rule. NaN if that cannot be judged."""
        runs = self.runs
        if self.goal.goal in GOALS_FOR_PEOPLE:
            if not self.diagnoses.is_credible:
                return Estimate(math.nan)
            runs = self.diagnoses.runs
        return Trial([], runs, math.nan).probability

    def prevalence(self, series: str) -> float:
        """The mean over the runs, and over the year to the goal's."""
        year = self.runs.scenario.run.year_to(self.goal.by)
        return float(self.runs.series[series][:, year].mean(dtype=float))

    def cases(self, until: float) -> float:
        """The mean number diagnosed in people from the present on; NaN if it is not known."""
        if self.runs.scenario.people is None:
            return math.nan
        edges = np.array([0.0, until - self.runs.scenario.run.origin])
        return float(self.diagnoses.between(edges).mean())


@dataclasses.dataclass(frozen=True)
class Options:
    """An alternative is None if it was not simulated. All include the scenario's own control."""

    stopping: Option | None
    carrying_on: Option | None
    plan: Option


def under_way(scenario: Scenario) -> Control:
    """The measures of the history that have not stopped."""
    return tuple(measure for measure in scenario.history if uses(measure) and measure.stop == NEVER)


def carries_on(scenario: Scenario) -> bool:
    """Whether they go on in the scenario itself, and so beside its plan."""
    return bool(under_way(scenario)) and bool(scenario._history_ends == NEVER)


@in_float64
def compare_alternatives(plan: Plan, variants: Variants, progress: bool) -> ProgrammeComparison:
    """Simulate stopping and any carrying on, from the `variants` and on the seed of the plan."""
    scenario = dataclasses.replace(plan._given, programmes=())
    if under_way(scenario):
        carrying_on = Programme(name=Message("director.carrying_on"), control=(), carry_on=True)
        tables = {"programmes": (carrying_on,), "_history_ends": np.float64(scenario.run.origin)}
        scenario = dataclasses.replace(scenario, **tables)  # type: ignore[arg-type]
    # The scenario's programmes are not run, so neither are their draws.
    bare = {id(drawn): dataclasses.replace(drawn, programmes=()) for drawn in variants.scenarios}
    variants = dataclasses.replace(
        variants,
        scenarios=[bare[id(drawn)] for drawn in variants.scenarios],
        columns=tuple(key for key in variants.columns if not key.startswith("programme.")),
    )
    runs = plan.simulation
    return compare_programmes(
        scenario,
        replicates=runs.replicates,
        seed=runs.seed,
        draws=variants,  # type: ignore[arg-type]
        progress=progress,
    )


def options_of(plan: Plan, comparison: ProgrammeComparison | None) -> Options:
    """From runs that were made already, with the plan's draws."""
    option = functools.partial(Option, goal=plan._best.goal, seed=plan.simulation.seed)
    planned = option(plan.simulation)
    if comparison is None:
        return Options(None, None, planned)
    scenario = comparison.scenario
    if carries_on(scenario):
        return Options(None, option(comparison.baseline), planned)
    bare = [p.name for p in scenario.programmes if p.carry_on and not p.control]
    carrying_on = None
    if bare and under_way(scenario):
        carrying_on = option(comparison.outcomes[bare[0]].simulation)
    return Options(option(comparison.baseline), carrying_on, planned)
