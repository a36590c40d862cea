"""Run a candidate in the engine: as planned, under stress, stopped early, and left undone."""

import dataclasses
import functools
import math
from collections.abc import Iterator, Sequence

import numpy as np

from jaxecho.messages import Message
from jaxecho.planning.result import StressTest
from jaxecho.planning.stress import (
    Setback,
    in_shape_of_a_stress,
    required_stresses,
    stressed_life_cycle,
    stresses,
)
from jaxecho.planning.surveillance import Freedom, freedom
from jaxecho.planning.trial import Trial, measures_of
from jaxecho.replicates import hardware
from jaxecho.transmission.conditioning.size import with_size_checked
from jaxecho.transmission.costs import accounts_for
from jaxecho.transmission.measures.base import (
    Control,
    Measure,
    padded_alike,
    switched_off,
    time_between_rounds,
)
from jaxecho.transmission.people import Benefit, Cases, benefit, estimate_over_runs
from jaxecho.transmission.result import Simulation
from jaxecho.transmission.scenario.fields import animals_by_place
from jaxecho.transmission.scenario.goal import Stress, Surveillance
from jaxecho.transmission.scenario.keys import OF_CONTROL
from jaxecho.transmission.scenario.scenario import Scenario
from jaxecho.transmission.scenario.writing import plain_tables
from jaxecho.transmission.simulate import Arm, Room, simulate_arms
from jaxecho.transmission.solvers.time_course import time_course
from jaxecho.transmission.uncertainty import Variants

_MOMENT = 1e-6
_FEW_HERD_STEPS = 150_000
"""In all the runs of one simulation. Beyond this, padding costs a CPU more than compiling again."""


def room_for_stresses(scenario: Scenario, variants: Variants, replicates: int) -> Room:
    """So that the programmes, the candidates and their stress tests share one compiled program.

    A stress splits each measure in two, which makes a run with a vaccine half as long again.
    """
    tests = stresses(scenario) if scenario.plan else []
    arms = max(len(tests), 1 + len(scenario.programmes))
    run = scenario.run
    steps = replicates * animals_by_place(scenario).size * (run.burn_in + run.years) / run.step
    with hardware.placed("simulation", arms * replicates):
        is_worth_it = hardware.is_wide() or steps <= _FEW_HERD_STEPS
    # A drawn key of a measure is drawn for both of its halves, which no padding can match.
    can_match = not any(key.startswith(OF_CONTROL) for key in variants.columns)
    if tests and can_match and is_worth_it:
        return Room(arms, in_shape_of_a_stress, is_snug=True)
    return Room(arms)


@dataclasses.dataclass(frozen=True, eq=False)
class Confirmer:
    """Simulates candidates. All the runs of one candidate share their random numbers."""

    scenario: Scenario
    variants: Variants
    replicates: int
    progress: bool

    @functools.cached_property
    def room(self) -> Room:
        return room_for_stresses(self.scenario, self.variants, self.replicates)

    def _planned(self, measures: Control) -> tuple[Scenario, Variants]:
        """Add `measures`, padded like the programmes, whose compiled program a study has."""
        scenario = self.scenario
        controls = [measures, *(programme.control for programme in scenario.programmes)]
        padded = padded_alike([scenario.control + control for control in controls])[0]
        planned = dataclasses.replace(scenario, control=padded, programmes=())
        return planned, self.variants.under(scenario, planned.control, measures)

    def _run(self, measures: Control, seed: int, label: str) -> Simulation:
        arm = Arm(*self._planned(measures), self.progress and label)
        return next(simulate_arms([arm], self.replicates, seed, self.room))

    def with_size_checked(self, trial: Trial) -> Simulation:
        _, variants = self._planned(self._measures(trial))
        return with_size_checked(trial.simulation, variants, trial.goal.by, self.progress)

    def _measures(self, trial: Trial) -> Control:
        return measures_of(self.scenario, trial.control)

    def dearest_year(self, measures: Control, until: float) -> float:
        planned, variants = self._planned(measures)
        drawn = variants.accounted(planned)
        accounts = accounts_for(planned, time_course(planned), drawn, self.replicates)
        return max((year.cost for year in accounts.calendar(until)), default=0.0)

    def confirm(self, measures: Control, remaining: float, seed: int, label: str) -> Trial:
        trial = Trial(plain_tables(measures), self._run(measures, seed, label), remaining)
        runs = dict(self._under(trial, required_stresses(self.scenario)))
        return dataclasses.replace(trial, _required=runs)

    def _under(self, trial: Trial, chosen: Sequence[Stress]) -> Iterator[tuple[Stress, Trial]]:
        if not chosen:
            return
        measures = self._measures(trial)
        if self.room.padded is in_shape_of_a_stress:
            control = self._planned(measures)[0].control
        else:
            control = padded_alike([self.scenario.control + measures])[0]
        arms = [self._stressed(control, measures, stress) for stress in chosen]
        room = Room(self.room.arms, is_snug=self.room.is_snug, like=self.scenario)
        runs = simulate_arms(arms, self.replicates, trial.simulation.seed, room)
        for stress, simulation in zip(chosen, runs, strict=True):
            yield stress, Trial(trial.control, simulation, math.nan)

    def _stressed(self, control: Control, measures: Control, stress: Stress) -> Arm:
        setback = functools.partial(Setback.of(stress).control, present=self.scenario.run.origin)
        variants = self.variants.under(self.scenario, control, measures, setback)
        stressed = stressed_life_cycle(self.scenario, stress)
        of_variants = [stressed_life_cycle(variant, stress) for variant in variants.scenarios]
        return Arm(
            dataclasses.replace(stressed, control=setback(control), programmes=()),
            dataclasses.replace(variants, scenarios=of_variants),
            self.progress and Message("plan.under_stress", stress=stress.name),
        )

    def stress_tests(self, trial: Trial) -> list[StressTest]:
        listed = stresses(self.scenario)
        others = self._under(trial, [stress for stress in listed if stress not in trial._required])
        tests = []
        for stress in listed:
            stressed = trial._required.get(stress) or next(others)[1]
            cases = None
            if self.scenario.people is not None:
                cases = estimate_over_runs(Cases(stressed.simulation).by_year.sum(axis=1))
            tests.append(StressTest(stress.name, stress.required, stressed.probability, cases))
        return sorted(tests, key=_harm)

    def people(self, trial: Trial) -> Benefit | None:
        if self.scenario.people is None:
            return None
        undone = tuple(map(switched_off, self._measures(trial)))
        baseline = self._run(undone, trial.simulation.seed, Message("plan.with_no_plan"))
        return benefit(trial.simulation, baseline)

    def surveillance(self, trial: Trial) -> list[Freedom]:
        goal = trial.goal
        is_for_freedom = goal.goal == "elimination" and goal.share_of_places in (None, 1)
        if not is_for_freedom and goal.surveillance == Surveillance():
            return []
        measures = self._measures(trial)
        present = self.scenario.run.origin
        last = max(map(_last_moment, measures), default=goal.by - _MOMENT)
        end = min(present + math.floor(last - present) + 1, goal.by)
        by_year = []
        for year in goal.surveillance.year or [end]:
            runs = trial.simulation
            if measures and last >= year:
                stopped = tuple(_stopped(measure, year) for measure in measures)
                runs = self._run(stopped, runs.seed, Message("plan.stopping", year=year))
            by_year.append(freedom(runs, goal.surveillance, year))
        return by_year


def _harm(test: StressTest) -> tuple[float, float]:
    return np.nan_to_num(test.probability.estimate), -test.cases.estimate if test.cases else 0.0


def _last_moment(measure: Measure) -> float:
    if (every := time_between_rounds(measure)) is None:
        return float(measure.stop) - _MOMENT
    rounds = math.floor((measure.stop - measure.start) / every + _MOMENT)
    return float(measure.start) + every * rounds + _MOMENT


def _stopped(measure: Measure, year: float) -> Measure:
    if measure.start >= year:
        return switched_off(measure)
    return dataclasses.replace(measure, stop=np.minimum(measure.stop, year - _MOMENT))
