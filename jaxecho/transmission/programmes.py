"""Compare control programmes on shared random numbers."""

import dataclasses
import functools
import math
from collections.abc import Mapping

import numpy as np

from jaxecho.errors import InputError
from jaxecho.messages import Message
from jaxecho.numerics.precision import in_float64
from jaxecho.replicates.runner import check_request
from jaxecho.summary import Summarised
from jaxecho.transmission.conditioning.particles import starting_points
from jaxecho.transmission.conditioning.size import with_size_checked
from jaxecho.transmission.effects.kinds import CHARGES, USES
from jaxecho.transmission.measures.base import Control, padded_alike, uses
from jaxecho.transmission.people import Benefit, benefit
from jaxecho.transmission.result import Simulation, cost_of, yearly_means
from jaxecho.transmission.scenario.fields import BASELINE
from jaxecho.transmission.scenario.scenario import Scenario
from jaxecho.transmission.scenario.variations import all_measures, years_of_change
from jaxecho.transmission.simulate import Arm, Room, require_outputs_fit, simulate_arms
from jaxecho.transmission.solvers.equilibrium import r0
from jaxecho.transmission.uncertainty import Draws, Variants

_BELOW = 0.01


@dataclasses.dataclass(frozen=True, eq=False)
class Outcome:
    """What one programme achieves, and what it uses."""

    simulation: Simulation
    below: float
    _stop: float
    _baseline: Simulation

    @functools.cached_property
    def people(self) -> Benefit | None:
        """Cases, DALYs and net cost against no programme, if the scenario has `[people]`."""
        has_people = self.simulation.scenario.people is not None
        return benefit(self.simulation, self._baseline) if has_people else None

    @functools.cached_property
    def reproduction_numbers(self) -> dict[float, float]:
        """Under the measures in force from each year in which that changes."""
        scenario = self.simulation.scenario
        return {year: float(r0(scenario, at=year + 1e-6)) for year in years_of_change(scenario)}

    def years_to_fall(self, series: str) -> np.ndarray:
        """For each run, the end of the first year whose mean prevalence is `below`; or ∞."""
        time, means = yearly_means(self.simulation, series)
        # What a history has achieved is not credited to the programme that follows it.
        scenario = self.simulation.scenario
        first = scenario.run.origin + (1 - 1e-6 if scenario.history else 0)
        is_low = (means <= self.below) & (time > first)
        return np.where(is_low.any(axis=1), time[is_low.argmax(axis=1)], np.inf)

    @property
    def stop(self) -> float:
        """When the programme's last measure ends; ∞ if it has none, or goes on to the run's end."""
        return self._stop if self._stop <= self.simulation.scenario.run.end - 1 else math.inf

    @property
    def rebound(self) -> float:
        """The share of runs that end with more dogs infected than when the programme stopped."""
        if math.isinf(self.stop):
            return math.nan
        time, means = yearly_means(self.simulation, "dog_prevalence")
        return float(np.mean(means[:, -1] > means[:, np.abs(time - self.stop).argmin()]))

    @property
    def final_dog_prevalence(self) -> float:
        return float(yearly_means(self.simulation, "dog_prevalence")[1][:, -1].mean())

    @property
    def used(self) -> dict[str, float]:
        """Expected doses, vaccinations, animals culled, carcasses disposed of and dogs removed."""
        if self.simulation._drawn:
            charges = self.simulation._accounts.charges
            return {use: float(charges[CHARGES.index(use)].sum()) for use in USES}
        ahead = self.simulation.time > self.simulation.scenario.run.origin
        return {use: float(getattr(self.simulation._mean_field, use)[ahead].sum()) for use in USES}

    @property
    def cost(self) -> float:
        """Discounted to the start; NaN without prices."""
        return cost_of(self.simulation, math.inf)


@dataclasses.dataclass(frozen=True, eq=False, repr=False)
class ProgrammeComparison(Summarised):
    scenario: Scenario
    outcomes: Mapping[str, Outcome]
    """By name, starting with "no programme"."""

    @property
    def baseline(self) -> Simulation:
        return self.outcomes[BASELINE].simulation


@in_float64
def compare_programmes(
    scenario: Scenario,
    *,
    replicates: int = 200,
    seed: int = 0,
    below: float = _BELOW,
    draws: Draws | None = None,
    progress: bool = False,
) -> ProgrammeComparison:
    """Simulate a scenario by itself and under each of its programmes, on shared random numbers.

    Args:
        scenario: From `read_scenario`.
        replicates: The runs of each.
        seed: The same seed gives the same draws, however the work is divided.
        below: A share infected. The years that each programme takes to bring prevalence under it
            are reported.
        draws: Parameters for each run, as in `simulate`.
        progress: Whether to show it on standard error.

    Returns:
        The `baseline`, and each programme's simulation, cost and rebound in `outcomes`.

    Raises:
        InputError: If the runs would be too many to hold, or the draws cannot be used.
    """
    check_request(replicates, seed)
    if not 0 <= below < 1:
        raise InputError(Message("simulate.below_not_a_share", key="below", value=below))
    require_outputs_fit(scenario, replicates)
    variants = starting_points(scenario, draws, replicates, seed, progress)
    return compare_from(scenario, variants, replicates, seed, progress, Room(), below)


def compare_from(
    scenario: Scenario,
    variants: Variants,
    replicates: int,
    seed: int,
    progress: bool,
    room: Room,
    below: float = _BELOW,
) -> ProgrammeComparison:
    scenarios = {BASELINE: scenario} | {p.name: scenario.under(p.name) for p in scenario.programmes}
    stops = [_last_stop(all_measures(scenario))]
    stops += [math.inf if p.carry_on else _last_stop(p.control) for p in scenario.programmes]
    controls = padded_alike([variant.control for variant in scenarios.values()])
    arms = []
    for (name, controlled), control in zip(scenarios.items(), controls, strict=True):
        padded = dataclasses.replace(controlled, control=control, programmes=())
        label = progress and Message("simulate.simulating_programme", name=name)
        arms.append(Arm(padded, variants.under(scenario, control), label))
    simulations = simulate_arms(arms, replicates, seed, room)
    outcomes: dict[str, Outcome] = {}
    for name, arm, unchecked, stop in zip(scenarios, arms, simulations, stops, strict=True):
        runs = with_size_checked(unchecked, arm.variants, scenario.run.end, progress)
        baseline = outcomes[BASELINE].simulation if outcomes else runs
        outcomes[name] = Outcome(runs, below, stop, baseline)
    return ProgrammeComparison(scenario, outcomes)


def _last_stop(control: Control) -> float:
    stops = (float(measure.stop) for measure in control if uses(measure))
    return round(max(stops, default=math.inf), 5)
