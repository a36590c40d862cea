"""The result of a simulation."""

import dataclasses
import functools
import math
from collections.abc import Mapping
from typing import NamedTuple

import jax
import numpy as np

from jaxecho.estimate import Estimate
from jaxecho.messages import Message, number, year_text
from jaxecho.replicates.checkpoints import ReplicateRows
from jaxecho.summary import Summarised
from jaxecho.transmission.conditioning.particles import Survival
from jaxecho.transmission.costs import Accounts, accounts_for
from jaxecho.transmission.elimination import Elimination, elimination_in
from jaxecho.transmission.place_outcomes import PlaceOutcome, place_outcomes
from jaxecho.transmission.scenario.scenario import Scenario
from jaxecho.transmission.solvers.cycle import PREVALENCES, by_host
from jaxecho.transmission.solvers.equilibrium import r0
from jaxecho.transmission.solvers.time_course import TimeCourse, time_course

BY_PLACE = "place_"
"""Starts the names of the engine's results that have an axis of places."""
UNSEEN = "unseen_"
"""Starts the names of those that serve only the results for people and for surveillance."""

_SETTLING_YEARS = 5
_SETTLED = 0.005


class Band(NamedTuple):
    """The mean over replicates at each time, and the central 95% of them."""

    mean: np.ndarray
    lower: np.ndarray
    upper: np.ndarray


class BurnIn(NamedTuple):
    settled: bool
    reason: Message


class SizeCheck(NamedTuple):
    """The chance of elimination by `year`, as it is and with ten times the animals."""

    year: float
    chance: float
    larger: float


@dataclasses.dataclass(frozen=True, eq=False, repr=False)
class Simulation(Summarised):
    """The runs of one scenario.

    Attributes:
        scenario: What was run.
        seed: The seed of its draws.
        elimination: The chance that the parasite went, and the year in which it did in each run.
    """

    scenario: Scenario
    seed: int
    series: Mapping[str, np.ndarray]
    """Replicates by times. Slaughter prevalence is NaN where no sheep has just died."""
    averages: Mapping[str, Estimate]
    """Over replicates and the years after the burn-in, with Monte Carlo errors."""
    elimination: Elimination
    _draws: int
    """How many sets of parameters the runs took turns with; 0 if they all had the scenario's."""
    _unusable_draws: int
    _by_place: ReplicateRows = dataclasses.field(default_factory=dict)
    _unseen: ReplicateRows = dataclasses.field(default_factory=dict)
    _survival: Survival | None = None
    _if_larger: SizeCheck | None = None
    _drawn: tuple[Scenario, ...] = ()
    """The scenario with each draw's measures, prices and people, if any of those were drawn."""

    @functools.cached_property
    def places(self) -> Mapping[str, PlaceOutcome]:
        """The results in each of the scenario's places, by name."""
        if not self._by_place:
            return {}
        return place_outcomes(self.scenario, self._by_place, self._mean_field)

    @property
    def time(self) -> np.ndarray:
        """Years after the burn-in, or dates if the scenario has `run.present`."""
        return self.scenario.run.times

    @property
    def replicates(self) -> int:
        """The number of runs."""
        return self.elimination.times.size

    def band(self, name: str) -> Band:
        """The mean of a series, and the band that holds 95% of its runs.

        Args:
            name: A key of `series`, such as "dog_prevalence".

        Returns:
            The mean and the two ends, at each `time`.
        """
        rows = np.sort(self.series[name], axis=0)
        counts = np.maximum(np.sum(~np.isnan(rows), axis=0), 1)
        ranks = (np.ceil(level * counts).astype(int) - 1 for level in (0.025, 0.975))
        lower, upper = (rows[rank, np.arange(rank.size)].astype(float) for rank in ranks)
        mean = np.nansum(rows, axis=0, dtype=float) / counts
        return Band(np.where(np.isnan(lower), np.nan, mean), lower, upper)

    @functools.cached_property
    def _mean_field(self) -> TimeCourse:
        return jax.tree.map(np.asarray, time_course(self.scenario))

    @functools.cached_property
    def _accounts(self) -> Accounts:
        return accounts_for(self.scenario, self._mean_field, self._drawn, self.replicates)

    @functools.cached_property
    def burn_in(self) -> BurnIn:
        """Whether dog prevalence had stopped drifting, between the last two spans of five years."""
        if float(r0(self.scenario)) <= 1:
            return BurnIn(False, Message("simulate.no_endemic_state"))
        run = self.scenario.run
        if run.present is not None and run.initial_dog_prevalence is None:
            first = year_text(run.origin - run.burn_in)
            return BurnIn(True, Message("simulate.starts_endemic", year=first))
        if run.burn_in < 2 * _SETTLING_YEARS:
            return BurnIn(False, Message("simulate.burn_in_unchecked", years=2 * _SETTLING_YEARS))
        earlier, later = (
            (self.time > end - _SETTLING_YEARS) & (self.time <= end)
            for end in (run.origin - _SETTLING_YEARS, run.origin)
        )
        mean_field = np.asarray(self._mean_field.dog_prevalence)[None]
        runs = [self.series["dog_prevalence"]] if self.replicates > 1 else []
        for rows in (mean_field, *runs):
            level = rows[:, later].mean(axis=1, dtype=float)
            drift = _mean(level - rows[:, earlier].mean(axis=1, dtype=float))
            noise = 1.5 * np.nan_to_num(drift.upper - drift.estimate)
            if abs(drift.estimate) > _SETTLED * level.mean() + noise:
                change = number(abs(drift.estimate), abs(drift.estimate))
                trend = "rising" if drift.estimate > 0 else "falling"
                return BurnIn(False, Message(f"simulate.burn_in_still_{trend}", change=change))
        return BurnIn(True, Message("simulate.burn_in_settled"))


def simulation_of(
    scenario: Scenario, seed: int, results: ReplicateRows, draws: int, unusable: int
) -> Simulation:
    def as_series(rows: ReplicateRows) -> ReplicateRows:
        with np.errstate(invalid="ignore"):
            slaughtered = rows["infected_deaths"] / rows["deaths"]
        hosts = rows.get("groups", rows["living"]), rows["living"], slaughtered
        groups, living, slaughtered = (np.moveaxis(shares, -1, 0) for shares in hosts)
        prevalences = rows["dog_prevalence"], living[0], slaughtered[0]
        series = dict(zip(PREVALENCES, prevalences, strict=True))
        series |= {name: rows[name] for name in ("carcass_rate", "contact_rate")}
        return series | by_host(scenario, groups, living, slaughtered)

    def pop_prefixed(prefix: str) -> ReplicateRows:
        keys = [key for key in results if key.startswith(prefix)]
        return {key.removeprefix(prefix): results.pop(key) for key in keys}

    run = scenario.run
    last_parasite = results.pop("last_parasite")
    extras = pop_prefixed(BY_PLACE), pop_prefixed(UNSEEN)
    settled = slice(run.outputs_in(run.burn_in), None)
    by_run = {name: rows[:, settled].mean(axis=1, dtype=float) for name, rows in results.items()}
    means = {name: _mean(values) for name, values in as_series(by_run).items()}
    ending = elimination_in(last_parasite, run)
    return Simulation(scenario, seed, as_series(results), means, ending, draws, unusable, *extras)


def cost_of(runs: Simulation, until: float) -> float:
    return float(runs._accounts.cost_by_place(until).sum())


def mean_in_year_to(runs: Simulation, year: float, series: str) -> np.ndarray:
    """The mean over that year, by replicate and place."""
    return runs._by_place[series][..., runs.scenario.run.year_to(year)].mean(-1, dtype=float)


def yearly_means(runs: Simulation, series: str) -> tuple[np.ndarray, np.ndarray]:
    """Means over the year up to each time. Dosing makes single times jump about."""
    width = min(runs.scenario.run.outputs_in(1.0), runs.time.size)
    windows = np.lib.stride_tricks.sliding_window_view(runs.series[series], width, 1)
    return runs.time[width - 1 :], windows.mean(2)


def _mean(values: np.ndarray) -> Estimate:
    values = values[~np.isnan(values)]
    if values.size < 2:
        return Estimate(float(values[0]) if values.size else math.nan)
    from scipy.special import stdtrit

    mean, error = float(values.mean()), float(values.std(ddof=1) / math.sqrt(values.size))
    half_width = float(stdtrit(values.size - 1, 0.975)) * error
    return Estimate(mean, error, mean - half_width, mean + half_width)
