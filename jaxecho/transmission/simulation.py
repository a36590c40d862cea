"""The result of a simulation, and what it says."""

import dataclasses
import functools
import math
from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from jaxecho.estimate import Estimate
from jaxecho.numerics.precision import in_float64
from jaxecho.replicates.checkpoints import Results
from jaxecho.summary import Section, Summarised, Table, counted, interval, number, year_text
from jaxecho.surveys.descriptive import exact_prevalence
from jaxecho.transmission.control import NEVER
from jaxecho.transmission.scenario.scenario import Run, Scenario, all_measures
from jaxecho.transmission.solvers.equilibrium import equilibrium, published_r0, r0
from jaxecho.transmission.solvers.mean_field import TimeCourse, time_course

LABELS = {
    "dog_prevalence": "dogs infected",
    "sheep_prevalence": "living sheep infected",
    "slaughter_prevalence": "slaughtered sheep infected",
    "carcass_rate": "carcasses per dog a year (κ¹)",
    "contact_rate": "contacts per sheep a year (κ²)",
}
PREVALENCES = tuple(LABELS)[:3]

_SETTLING_YEARS = 5
_SETTLED = 0.005


class Band(NamedTuple):
    """The mean over replicates at each time, and the central 95% of them."""

    mean: np.ndarray
    lower: np.ndarray
    upper: np.ndarray


@dataclasses.dataclass(frozen=True, eq=False)
class Elimination:
    """When neither host holds a parasite, in the scenario's years."""

    times: np.ndarray
    """For each replicate: ∞ if it was not reached, and the burn-in's end if it came by then."""

    @property
    def eliminated(self) -> int:
        return int(np.isfinite(self.times).sum())

    @property
    def probability(self) -> float:
        return self.eliminated / self.times.size

    @property
    def mean(self) -> float:
        """Among the runs that eliminated."""
        return float(self.times[np.isfinite(self.times)].mean()) if self.eliminated else math.nan

    @property
    def lower(self) -> float:
        """The 2.5% point among all runs."""
        return float(np.quantile(self.times, 0.025, method="inverted_cdf"))

    @property
    def upper(self) -> float:
        return float(np.quantile(self.times, 0.975, method="inverted_cdf"))


class BurnIn(NamedTuple):
    settled: bool
    reason: str


@dataclasses.dataclass(frozen=True, eq=False, repr=False)
class Simulation(Summarised):
    scenario: Scenario
    seed: int
    series: Mapping[str, np.ndarray]
    """Replicates by times. Slaughter prevalence is NaN where no sheep has just died."""
    averages: Mapping[str, Estimate]
    """Over replicates and the years after the burn-in, with Monte Carlo errors."""
    elimination: Elimination
    _uncertainty: str

    @classmethod
    def _of(cls, scenario: Scenario, seed: int, results: Results, uncertainty: str) -> "Simulation":
        last, deaths, infected = (
            results.pop(name) for name in ("last_parasite", "deaths", "infected_deaths")
        )
        after = slice(scenario.run.records_in(scenario.run.burn_in), None)
        means = {name: rows[:, after].mean(axis=1, dtype=float) for name, rows in results.items()}
        with np.errstate(invalid="ignore"):
            totals = (rows[:, after].sum(1, dtype=float) for rows in (infected, deaths))
            means["slaughter_prevalence"] = np.divide(*totals)
            results["slaughter_prevalence"] = np.divide(infected, deaths, out=infected)
        years = np.where(last <= scenario.run.years, np.maximum(last, 0.0), np.inf)
        series = {name: results[name] for name in LABELS}
        return cls(
            scenario,
            seed,
            series,
            {name: _mean(means[name]) for name in LABELS},
            Elimination(scenario.run.origin + years),
            uncertainty,
        )

    @property
    def time(self) -> np.ndarray:
        """Years after the burn-in, or dates if the scenario has `run.present`."""
        return self.scenario.run.times

    @property
    def replicates(self) -> int:
        return self.elimination.times.size

    def band(self, name: str) -> Band:
        rows = np.sort(self.series[name], axis=0)
        known = np.maximum(np.sum(~np.isnan(rows), axis=0), 1)
        ranks = (np.ceil(level * known).astype(int) - 1 for level in (0.025, 0.975))
        lower, upper = (rows[rank, np.arange(rank.size)].astype(float) for rank in ranks)
        return Band(
            np.where(np.isnan(lower), np.nan, np.nansum(rows, axis=0, dtype=float) / known),
            lower,
            upper,
        )

    @functools.cached_property
    def _limit(self) -> TimeCourse:
        return TimeCourse(*map(np.asarray, time_course(self.scenario)))  # type: ignore[arg-type]

    @in_float64
    def _cost(self, until: float) -> float:
        if (prices := self.scenario.prices) is None:
            return math.nan
        return float(np.asarray(self._limit.spending(prices))[self.time <= until + 1e-9].sum())

    def _yearly_means(self, series: str) -> tuple[np.ndarray, np.ndarray]:
        """Means over the year up to each time. Dosing makes single times jump about."""
        width = min(self.scenario.run.records_in(1.0), self.time.size)
        windows = np.lib.stride_tricks.sliding_window_view(self.series[series], width, 1)
        return self.time[width - 1 :], windows.mean(2)

    @functools.cached_property
    def burn_in(self) -> BurnIn:
        """Whether dog prevalence had stopped drifting, between the last two spans of five years."""
        if float(r0(self.scenario)) <= 1:
            return BurnIn(
                False,
                "R₀ is at most 1, so infection dies out and there is no endemic state to reach.",
            )
        run = self.scenario.run
        if run.present is not None and run.initial_dog_prevalence is None:
            first = year_text(run.origin - run.burn_in)
            return BurnIn(True, f"The runs start from the endemic state, in year {first}.")
        if self.scenario.run.burn_in < 2 * _SETTLING_YEARS:
            return BurnIn(
                False,
                f"The burn-in is too short to check. Raise run.burn_in to {2 * _SETTLING_YEARS} "
                "years or more.",
            )
        earlier, later = (
            (self.time > end - _SETTLING_YEARS) & (self.time <= end)
            for end in (run.origin - _SETTLING_YEARS, run.origin)
        )
        limit, runs = np.asarray(self._limit.dog_prevalence)[None], self.series["dog_prevalence"]
        for rows in (limit, runs) if self.replicates > 1 else (limit,):
            level = rows[:, later].mean(axis=1, dtype=float)
            drift = _mean(level - rows[:, earlier].mean(axis=1, dtype=float))
            chance = 1.5 * np.nan_to_num(drift.upper - drift.estimate)
            if abs(drift.estimate) > _SETTLED * level.mean() + chance:
                change = (
                    f"{'rose' if drift.estimate > 0 else 'fell'} by "
                    f"{number(abs(drift.estimate), abs(drift.estimate))}"
                )
                return BurnIn(
                    False,
                    f"The burn-in was too short: dog prevalence still {change} in its last five "
                    "years. Raise run.burn_in.",
                )
        return BurnIn(True, "The burn-in was long enough: dog prevalence had stopped drifting.")

    def _sections(self) -> list[Section]:
        return [
            self._endemic_state(),
            self._course(),
            Section("Elimination", [*self._elimination_words(), *self.scenario.notes]),
        ]

    def _endemic_state(self) -> Section:
        scenario, limit = self.scenario, equilibrium(self.scenario)._asdict()
        rows = [
            (
                label,
                f"{float(limit[name]):.4f}",
                f"{self.averages[name].estimate:.4f}",
                number(*[self.averages[name].standard_error] * 2),
            )
            for name, label in LABELS.items()
        ]
        has_control = any(measure.start < scenario.run.end for measure in all_measures(scenario))
        simulated = "simulated, with control" if has_control else "simulated"
        reproduction = (
            f"R₀ is {float(r0(scenario)):.4f}; infection can persist only above 1. The papers' "
            f"formula, which is not a threshold, gives {float(published_r0(scenario)):.2f} at this "
            "equilibrium."
        )
        method = (
            f"Simulated values are means over {counted(self.replicates, 'run')} of "
            f"{scenario.run.years:g} years, with {counted(scenario.dogs.count, 'dog')} and "
            f"{scenario.sheep.count:,} sheep, seed {self.seed}."
        )
        reach = float(scenario.sheep.carcass_factor)
        factor = f"A carcass reaches {reach:.5g} dogs on average (carcass_factor)." * (reach != 1)
        table = Table(("", "limit, no control", simulated, "std. error"), rows, "lrrr")
        return Section(
            "Endemic state",
            [reproduction, factor, table, method, self._uncertainty, self.burn_in.reason],
        )

    def _course(self) -> Section:
        run = self.scenario.run
        wanted = [run.origin + min(year, run.years) for year in (0, 1, 2, 5, 10, 15, 20, 30, NEVER)]
        shown = np.unique([np.abs(self.time - year).argmin() for year in wanted])
        bands = [self.band(name) for name in PREVALENCES]
        rows = [
            (
                year_text(self.time[i]),
                *(_share(band, i) for band in bands),
            )
            for i in shown
        ]
        table = Table(("year", "dogs", "living sheep", "slaughtered sheep"), rows, "rlll")
        return Section("Prevalence through time: mean (95% of runs)", [table])

    def _elimination_words(self) -> list[str]:
        found, run = self.elimination, self.scenario.run
        chance = exact_prevalence(found.eliminated, self.replicates)
        words = [
            f"Both hosts were free of the parasite {horizon_words(run)} in {found.eliminated:,} "
            f"of {counted(self.replicates, 'run')} (95% interval for the chance: "
            f"{chance.lower:.3f} to {chance.upper:.3f})."
        ]
        early = int(np.sum(found.times == run.origin))
        if found.eliminated and run.present is not None:
            low, high = (
                year_text(year) if year < math.inf else f"after {run.end:g}"
                for year in (found.lower, found.upper)
            )
            words.append(
                f"In those runs that came in year {found.mean:.1f} on average. The central 95% of "
                f"all runs go from {low} to {high}."
            )
            if early:
                words.append(f"In {counted(early, 'run')} it had gone by year {run.origin:g}.")
            return words
        if found.eliminated:
            spread = interval(found.lower, found.upper, 1.0).replace("∞", f"more than {run.end:g}")
            words.append(
                f"In those runs it took {found.mean:.2f} years on average. 95% of all runs took "
                f"{spread} years."
            )
        if early:
            words.append(
                f"In {counted(early, 'run')} it died out during the burn-in, with no control; "
                "these count as 0 years."
            )
        return words


def horizon_words(run: Run) -> str:
    return f"within {run.years:g} years" if run.present is None else f"by year {run.end:g}"


def _share(band: Band, i: int) -> str:
    return (
        "-"
        if np.isnan(band.mean[i])
        else f"{band.mean[i]:.3f} ({band.lower[i]:.3f} to {band.upper[i]:.3f})"
    )


def _mean(values: np.ndarray) -> Estimate:
    values = values[~np.isnan(values)]
    if values.size < 2:
        return Estimate(float(values[0]) if values.size else math.nan)
    from scipy.special import stdtrit

    mean, error = float(values.mean()), float(values.std(ddof=1) / math.sqrt(values.size))
    reach = float(stdtrit(values.size - 1, 0.975)) * error
    return Estimate(mean, error, mean - reach, mean + reach)
