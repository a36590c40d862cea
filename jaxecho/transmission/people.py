"""Hydatid disease in people, as an assumption laid on the animal model.

People are infected in proportion to the pasture's contamination, and are diagnosed after a delay
with a gamma law, or a mixture of two. They do not feed the cycle. The endemic incidence sets the
level. A run's own present never does: its contamination may be nearly 0, and any rebound would then
have no bound.
"""

import dataclasses
import functools
import itertools
import math
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from jaxtyping import Float, Int
from numpy.typing import ArrayLike
from scipy import special

from jaxecho.estimate import Estimate
from jaxecho.messages import Message
from jaxecho.replicates.streams import Streams
from jaxecho.transmission.result import Simulation
from jaxecho.transmission.scenario.fields import first_change
from jaxecho.transmission.scenario.people import AGE_BAND, AGE_BANDS, BEFORE_CONTROL, DelayLaw
from jaxecho.transmission.scenario.scenario import Scenario

PER = 100_000
"""An incidence is for this many people a year."""
LARGE_FALL = 3
"""An endemic incidence over this many times the one that was given rests on the model."""
MOST_IMPLIED = 1000
"""Such an incidence is not believed beyond this."""

_MOST_YEARS, _LONGEST_PAST = 100, 400
_DELAYS = 8
_LAGS = np.linspace(0, AGE_BAND * AGE_BANDS, 1201)


def _share_diagnosed(law: DelayLaw, elapsed: np.ndarray) -> np.ndarray:
    """The delay's distribution function and its integral, along a new first axis."""
    elapsed = np.maximum(elapsed, 0)
    if law.age_shares:
        share, integral = (np.interp(elapsed, _LAGS, table) for table in _over_all_ages(law))
        return np.stack([share, integral + np.maximum(elapsed - _LAGS[-1], 0)])
    total = np.zeros((2, *elapsed.shape))
    for mean, weight in ((law.mean, 1 - law.long_share), (law.long_mean, law.long_share)):
        if weight:
            share, tilted = (
                special.gammainc(law.shape + n, elapsed * law.shape / mean) for n in (0, 1)
            )
            total += weight * np.stack([share, elapsed * share - mean * tilted])
    return total


@functools.lru_cache(1024)
def _over_all_ages(law: DelayLaw) -> Float[np.ndarray, "2 lag"]:
    """`_share_diagnosed` at `_LAGS`. Nobody is diagnosed after a delay longer than their life."""
    younger = np.cumsum([0, *law.age_shares]) / sum(law.age_shares)
    middles = (_LAGS[1:] + _LAGS[:-1]) / 2
    older = 1 - np.interp(middles, AGE_BAND * np.arange(younger.size), younger)
    masses = np.diff(_share_diagnosed(law._replace(age_shares=()), _LAGS)[0]) * older
    share = np.append(0, masses.cumsum() / masses.sum())
    return np.stack([share, np.append(0, np.cumsum(share[1:] + share[:-1]) * _LAGS[1] / 2)])


def diagnosed(
    law: DelayLaw, starts: Float[np.ndarray, " level"], edges: Float[np.ndarray, " edge"]
) -> tuple[Float[np.ndarray, " level"], Float[np.ndarray, "level span"]]:
    """Diagnoses from a unit rate of infection at each level: their rate at time 0, and by span.

    A level lasts from its start to the next, and the first has always held. Times are in years
    from the present.
    """
    cumulative = _share_diagnosed(law, edges - starts[1:, None])[1]
    from_start_on = np.vstack([np.diff(edges), np.diff(cumulative), np.zeros(edges.size - 1)])
    at_present = np.concatenate([[1.0], _share_diagnosed(law, -starts[1:])[0], [0.0]])
    return -np.diff(at_present), np.maximum(-np.diff(from_start_on, axis=0), 0.0)


def why_no_cases(scenario: Scenario) -> Message:
    """The explanation for runs whose cases are not credible."""
    assert scenario.people is not None
    key = f"people.{scenario.people.incidence_key}"
    if scenario.people.is_before_control or not scenario.history:
        return Message("people.parasite_dies_out", key=key)
    return Message("people.too_few_infections", key=key, most=MOST_IMPLIED, other=BEFORE_CONTROL)


def estimate_over_runs(values: np.ndarray) -> Estimate:
    """The mean, with its Monte Carlo error, and the central 95% of runs."""
    if np.isnan(values).any():
        return Estimate(math.nan)
    error = values.std(ddof=1) / math.sqrt(values.size) if values.size > 1 else math.nan
    ends = np.quantile(values, [0.025, 0.975], method="inverted_cdf").tolist()
    return Estimate(float(values.mean()), float(error), *ends)


def _by_run(runs: Simulation, value: Callable[[Any], ArrayLike]) -> np.ndarray:
    """A value of each run's scenario, along a first axis."""
    values = np.array([value(drawn) for drawn in runs._drawn or [runs.scenario]], float)
    return values[np.arange(runs.replicates) % len(values)]


class Cases:
    """The expected diagnoses in each run of a simulation."""

    def __init__(self, runs: Simulation) -> None:
        assert runs.scenario.people is not None
        self.runs = runs
        self.people, self.run = runs.scenario.people, runs.scenario.run
        last = min(self.run.years, _MOST_YEARS)
        self.edges = np.append(np.arange(math.ceil(last - 1e-9)), last)
        """Of the years from the present. The last may be a part of one."""

    def drawn(self, key: str) -> Float[np.ndarray, " run"]:
        """Each run's value of a key. Run i has the same under every programme."""
        spans = _by_run(self.runs, lambda drawn: getattr(drawn.people, key) or (math.nan, math.nan))
        generator = next(Streams(self.runs.seed, f"people.{key}", range(1)).generators())
        levels = generator.random(self.runs.replicates)
        if key == "delay":
            # Each delay needs weights of its own, so a few stand for all.
            levels = (np.floor(levels * _DELAYS) + 0.5) / _DELAYS
        return spans[:, 0] + levels * (spans[:, 1] - spans[:, 0])

    @functools.cached_property
    def population(self) -> Float[np.ndarray, " run"]:
        return _by_run(self.runs, lambda drawn: drawn.people.population)

    @functools.cached_property
    def _delays(self) -> tuple[list[DelayLaw], Int[np.ndarray, " run"]]:
        """Each distinct law of the delay, and which of them each run has."""
        drawn: Any = itertools.cycle(self.runs._drawn or [self.runs.scenario])
        laws = [next(drawn).people.delay_law(mean) for mean in self.drawn("delay").tolist()]
        numbers = {law: n for n, law in enumerate(dict.fromkeys(laws))}
        return list(numbers), np.array([numbers[law] for law in laws])

    @functools.cached_property
    def _exposure(self) -> tuple[Float[np.ndarray, " level"], Float[np.ndarray, "run level"]]:
        """When each level of contamination starts, and its ratio to the run's endemic level."""
        unseen = self.runs._unseen
        starts = self.run.times - self.run.origin - self.run.output_interval
        levels = np.column_stack([unseen["contamination_before"], unseen["contamination"]])
        first, last = np.searchsorted(starts, [-_LONGEST_PAST, _MOST_YEARS])
        relative = levels[:, first : last + 1].astype(float) / levels[:, :1]
        return np.append(-np.inf, starts[first:last]), relative

    def _mean_relative_incidence(self, year: float) -> Float[np.ndarray, " run"]:
        """The mean incidence of all runs over the endemic one, under each run's delay."""
        starts, levels = self._exposure
        starts = starts - (year - self.run.origin)
        mean_levels = levels.mean(axis=0)
        laws, of_run = self._delays
        means = [mean_levels @ diagnosed(law, starts, np.zeros(1))[0] for law in laws]
        return np.maximum(means, 1e-100)[of_run]

    @property
    def _start_of_control(self) -> float:
        """Or of any drift, which begins from the endemic state too."""
        return first_change(self.runs.scenario.history, self.runs.scenario.drift, self.run.origin)

    @functools.cached_property
    def _endemic_incidence(self) -> Float[np.ndarray, " run"]:
        """The level that makes the runs give, on average, the incidence that is stated."""
        year = self._start_of_control if self.people.is_before_control else self.run.origin
        return self.drawn("incidence") / self._mean_relative_incidence(year)

    @property
    def incidence_before_control(self) -> Float[np.ndarray, " run"]:
        return self._endemic_incidence * self._mean_relative_incidence(self._start_of_control)

    @property
    def is_credible(self) -> bool:
        """Whether the runs have enough transmission to explain the incidence that is stated."""
        highest = _by_run(self.runs, lambda drawn: drawn.people.incidence.high).max()
        return self._endemic_incidence.max() <= max(MOST_IMPLIED, LARGE_FALL * highest)

    def between(self, edges: np.ndarray) -> Float[np.ndarray, "run span"]:
        """The cases between these years from the present; NaN unless they are credible."""
        starts, levels = self._exposure
        laws, of_run = self._delays
        relative = np.full((len(levels), edges.size - 1), math.nan)
        for n, law in enumerate(laws if self.is_credible else ()):
            relative[of_run == n] = levels[of_run == n] @ diagnosed(law, starts, edges)[1]
        return relative * self._endemic_incidence[:, None] * self.population[:, None] / PER

    @functools.cached_property
    def by_year(self) -> Float[np.ndarray, "run year"]:
        return self.between(self.edges)

    def incidence_in_the_year_to(self, year: float) -> Float[np.ndarray, " run"]:
        edges = year - self.run.origin + np.array([-1.0, 0.0])
        return self.between(edges)[:, 0] * PER / self.population

    def condemned(self) -> Float[np.ndarray, "run year"]:
        """Infected animals of all herds that are slaughtered."""
        elapsed = self.run.times - self.run.origin
        ends, starts = elapsed[:, None], elapsed[:, None] - self.run.output_interval
        shares = np.minimum(ends, self.edges[1:]) - np.maximum(starts, self.edges[:-1])
        return self.runs._unseen["condemned"] @ np.maximum(shares / self.run.output_interval, 0)


class PeopleYear(NamedTuple):
    year: float
    """In which it starts."""
    cases: Estimate
    incidence: Estimate
    """For each 100,000 people a year."""


@dataclasses.dataclass(frozen=True, eq=False)
class Benefit:
    """What a programme does for people, from the present until `until`, against no programme.

    Each estimate is a mean, with the central 95% of runs. DALYs and money are discounted. What
    needs a price or a key that was not given is NaN. So is all that rests on cases, if the runs
    have too little transmission to explain the incidence that was given.
    """

    until: float
    by_year: list[PeopleYear]
    cases: Estimate
    cases_averted: Estimate
    dalys_averted: Estimate
    offal_saved: Estimate
    """Slaughtered animals that would have been infected."""
    net_cost: Estimate
    """The programme's own cost, less what is saved on cases and on offal."""
    cost_per_daly: Estimate
    """The mean net cost over the mean DALYs averted. Below 0, the programme saves money."""
    incidence_before_control: Estimate
    """As it was given, or as the present incidence implies; for 100,000 people a year."""


def discount_factors(rate: float | np.ndarray, edges: np.ndarray) -> np.ndarray:
    return (1 + rate) ** -((edges[1:] + edges[:-1]) / 2)


def benefit(runs: Simulation, baseline: Simulation) -> Benefit:
    """What a programme's runs gain over the baseline's. They share a seed and any draws."""
    cases, without = Cases(runs), Cases(baseline)
    edges, origin = cases.edges, cases.run.origin
    rates = _by_run(runs, lambda drawn: getattr(drawn.prices, "discount_rate", None) or 0.0)
    offal_prices = _by_run(runs, lambda drawn: getattr(drawn.prices, "condemned_offal", 0) or 0.0)
    discount = discount_factors(rates[:, None], edges)
    averted = without.by_year - cases.by_year
    offal = without.condemned() - cases.condemned()
    discounted_cases = np.sum(averted * discount, axis=1)
    dalys = cases.drawn("dalys") * discounted_cases
    saved = np.nan_to_num(cases.drawn("cost")) * discounted_cases
    saved += offal_prices * np.sum(offal * discount, axis=1)
    until = origin + float(edges[-1])
    cost, baseline_cost = (side._accounts.cost_by_run(until) for side in (runs, baseline))
    net_cost = cost - baseline_cost - saved
    incidences = cases.by_year / np.diff(edges) * PER / cases.population[:, None]
    starts = (origin + edges[:-1]).tolist()
    yearly = map(estimate_over_runs, cases.by_year.T), map(estimate_over_runs, incidences.T)
    totals = cases.by_year.sum(axis=1), averted.sum(axis=1), dalys, offal.sum(axis=1), net_cost
    return Benefit(
        until,
        list(map(PeopleYear, starts, *yearly)),
        *map(estimate_over_runs, totals),
        _ratio(net_cost, dalys),  # type: ignore[call-arg]
        estimate_over_runs(without.incidence_before_control),
    )


def _ratio(costs: np.ndarray, dalys: np.ndarray) -> Estimate:
    if not dalys.mean() > 0 or np.isnan(costs).any():
        return Estimate(math.nan)
    ratios = np.divide(costs, dalys, out=np.full(costs.size, np.inf), where=dalys > 0)
    ends = np.quantile(ratios, [0.025, 0.975], method="inverted_cdf").tolist()
    return Estimate(float(costs.mean() / dalys.mean()), math.nan, *ends)
