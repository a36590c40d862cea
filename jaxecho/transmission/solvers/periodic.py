"""One turn of the cycle when only the season changes: every quantity repeats each year.

A quantity is held by its value in the middle of each of the year's equal parts, and taken to keep
that value through the part. A history lists those values from the present part backwards, and
stands for every earlier year too. The formulas are those of `steady.py`, over such histories.
"""

import dataclasses
from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from jaxecho.numerics.roots import rising_root
from jaxecho.numerics.special import any_event
from jaxecho.transmission.hosts.dogs.biology import DogPopulation
from jaxecho.transmission.hosts.livestock.biology import Livestock
from jaxecho.transmission.hosts.livestock.mean import steady_meals
from jaxecho.transmission.hosts.pasture import Pasture
from jaxecho.transmission.hosts.places import (
    link_matrices,
    mean_of_linked,
    over_places,
    sent_to_linked,
)
from jaxecho.transmission.measures.base import Control
from jaxecho.transmission.scenario.parts import dogs_by_place
from jaxecho.transmission.scenario.scenario import Scenario
from jaxecho.transmission.scenario.variations import (
    all_measures,
    timeless,
    with_values,
    without_places,
)
from jaxecho.transmission.solvers.cycle import LifeCycle, life_cycle, pooled
from jaxecho.transmission.solvers.periodic_slopes import Slopes, ThroughYear
from jaxecho.transmission.solvers.steady import ALMOST_NONE

PARTS = 96
"""A multiple of the season's own parts. The error falls as its square."""

_LAGS = np.arange(PARTS)
_EARLIER = (_LAGS[:, None] - _LAGS) % PARTS
"""The part that lies a column's lag before a row's part; and the lag between two parts."""

_DOG_AGES, _LIVESTOCK_AGES, _LIFESPANS = 256, 48, 40
_GRID = np.linspace(0, 1, 1537) ** 2
_MOST_NEWTON_STEPS, _SETTLED, _NO_INFECTION = 80, 1e-13, 1e-11

Year = Float[Array, " part"]


def with_season_only(scenario: Scenario, control: Control = ()) -> Scenario:
    """As `timeless`, with the eggs, which carry infection from one season into the next."""
    return dataclasses.replace(timeless(scenario, control), eggs=scenario.eggs)


def _years_at_each_lag(elapsed: Array) -> Float[Array, "... lag"]:
    """Of so many years before the middle of a part."""
    years, rest = jnp.divmod(elapsed[..., None] + 0.5 / PARTS, 1)
    return (years + jnp.clip(rest * PARTS - _LAGS, 0.0, 1.0) - (_LAGS == 0) / 2) / PARTS


def _shares_of_lags(start: Array, end: Array) -> Float[Array, "... lag"]:
    """Of the time between these two numbers of years ago. They add up to 1, or 0 if it is none."""
    years = _years_at_each_lag(end) - _years_at_each_lag(start)
    total = years.sum(axis=-1, keepdims=True)
    return years / jnp.where(total > 0, total, 1.0)


def _with_slopes(of_history: Callable[[Array], Array], series: Year) -> tuple[Year, Array]:
    """A function's value in each part, and the matrix of its slopes in the series."""
    values, by_lag = jax.vmap(jax.value_and_grad(of_history))(series[_EARLIER])
    return values, by_lag[_LAGS[:, None], _EARLIER]


def _grazing(herd: Livestock, pasture: Pasture) -> Float[Array, "part part"]:
    """From the share of dogs shedding to contamination, times the herd's season."""
    after, during = pasture.advance(jnp.ones(()), jnp.zeros(()), 1 / PARTS)
    left = jnp.cumprod(jnp.where(_LAGS == 0, 1.0, after))
    by_lag = (1 - during) * (_LAGS == 0) + during * jnp.roll(left, 1) / left.sum()
    season = herd.animals.season
    return (season / season.mean()).repeat(PARTS // season.size)[:, None] * by_lag[_EARLIER]


def _meals(cycle: LifeCycle, shedding: Year) -> tuple[Year, Array]:
    """The infections that a place's livestock give dogs, as a yearly rate, and their slopes."""

    def of_herd(herd: Livestock) -> tuple[Year, Array]:
        grazing = _grazing(herd, cycle.pasture)
        spans = jnp.maximum(herd.animals.slaughter_ages - herd.protection.span_starts[:, None], 0.0)
        shares = _shares_of_lags(jnp.zeros(()), spans)
        # An animal's exposure is as if contamination had stayed at its mean over those years.
        meals, slopes = _with_slopes(
            lambda history: steady_meals(herd, shares @ history), grazing @ shedding
        )
        return meals, slopes @ grazing

    return jax.tree.map(lambda by_herd: by_herd.sum(axis=0), jax.vmap(of_herd)(cycle.herds))


def _mean_prevalences(herd: Livestock, pasture: Pasture, shedding: Year) -> tuple[Array, Array]:
    animals, lives = herd.animals, herd.animals.slaughter_ages
    histories = (_grazing(herd, pasture) @ shedding)[_EARLIER]

    def infected(ages: Array) -> Array:
        return animals.infected(_years_at_each_lag(ages) @ histories.T).mean(axis=-1)

    # The nodes crowd towards birth, where prevalence rises fastest.
    nodes, weights = np.polynomial.legendre.leggauss(_LIVESTOCK_AGES)
    roots = (nodes + 1) / 2
    through_life = jax.lax.map(lambda life: infected(life * roots**2) @ (weights * roots), lives)
    living = (animals.slaughter_shares * lives) @ through_life / animals.mean_lifespan
    return living, animals.slaughter_shares @ infected(lives)


class PeriodicDogs(NamedTuple):
    """With no control, the dogs that hold an infection older than some delay."""

    shares: Float[Array, " group"]
    age_shares: Float[Array, "group age"]
    time_infected: Float[Array, "group age lag"]
    """The infections that such a dog holds, for a unit rate of infection at each lag."""

    @classmethod
    def of(cls, population: DogPopulation, delay: Any) -> "PeriodicDogs":
        dogs, (nodes, weights) = population.dogs, np.polynomial.legendre.leggauss(_DOG_AGES)

        def of_group(mean_lifespan: Array, access: Array) -> tuple[Array, Array]:
            # A dog older than the horizon is like one of that age.
            span = jnp.clip(dogs.horizon() - delay, 0.0, _LIFESPANS * mean_lifespan)
            ages = delay + span * np.concatenate([[0.0], (nodes + 1) / 2, [1.0]])
            widths = jnp.append(span / mean_lifespan * weights / 2, 1.0)
            lasting = access * jnp.diff(dogs.time_infected(ages))
            by_lag = lasting[:, None] * _shares_of_lags(ages[:-1], ages[1:])
            return jnp.exp(-ages[1:] / mean_lifespan) * widths, by_lag.cumsum(axis=0)

        by_group = jax.vmap(of_group)(population.mean_lifespans, population.access)
        return cls(population.shares, *by_group)

    def by_group(self, history: Year) -> Float[Array, " group"]:
        """The shares of dogs, after this history of the rate of infection."""
        return jnp.sum(self.age_shares * any_event(self.time_infected @ history), axis=1)

    def mean_by_group(self, rates: Year) -> Float[Array, " group"]:
        return jax.vmap(self.by_group)(rates[_EARLIER]).mean(axis=0)

    def with_slopes(self, rates: Year) -> tuple[Year, Array]:
        return _with_slopes(lambda history: self.shares @ self.by_group(history), rates)


def _years_shedding(population: DogPopulation) -> Float[Array, " lag"]:
    """Of one infection in a dog that has no other, under effects that are kept up for ever."""
    dogs, effects, lives = population.dogs, population.effects.in_bands(), population.mean_lifespans
    delay = 0.0 if dogs.prepatent is None else dogs.prepatent
    edges = delay + jnp.clip(dogs.horizon() - delay, 0.0, _LIFESPANS * lives.max()) * _GRID
    middles = (edges[1:] + edges[:-1]) / 2
    lasting = jnp.diff(dogs.time_infected(edges)) * jnp.exp(-middles / lives[:, None])
    by_group = lasting * (effects.band_shares @ effects.escape(middles))
    overall = (population.shares * population.access) @ by_group
    return overall @ _shares_of_lags(edges[:-1], edges[1:])


def slopes_under_control(scenario: Scenario, year: Array) -> Slopes:
    """With no infection, if the control that is in force in this year is kept up."""

    def in_a_place() -> tuple[Array, Array]:
        cycle = life_cycle(timeless(scenario, all_measures(scenario)), year)
        cycle = cycle._replace(pasture=Pasture(scenario.eggs))
        per_meal = _years_shedding(cycle.dogs) / cycle.dogs.count
        return _meals(cycle, jnp.full(PARTS, ALMOST_NONE))[1], per_meal[_EARLIER]

    meals, shedding = over_places(scenario.places, in_a_place)
    return Slopes(meals, shedding, *link_matrices(scenario.places, scenario.links))


class PeriodicCycle(NamedTuple):
    """With no control."""

    scenario: Scenario
    infected: PeriodicDogs
    shedding: PeriodicDogs

    @classmethod
    def of(cls, scenario: Scenario) -> "PeriodicCycle":
        dogs, delay = life_cycle(without_places(scenario)).dogs, scenario.dogs.prepatent
        infected = PeriodicDogs.of(dogs, 0.0)
        shedding = infected if delay is None else PeriodicDogs.of(dogs, delay)
        return cls(with_season_only(scenario), infected, shedding)

    def turn(self, shedding: ThroughYear) -> tuple[ThroughYear, ThroughYear, Slopes]:
        """The dogs' rates of infection, the shares that then shed, and the slopes of those."""
        scenario, dogs = self.scenario, dogs_by_place(self.scenario)[:, None]
        roaming, trade = link_matrices(scenario.places, scenario.links)
        meals, per_egg = over_places(
            scenario.places,
            lambda on_pasture: _meals(life_cycle(scenario), on_pasture),
            mean_of_linked(roaming, shedding),
        )
        rates = sent_to_linked(trade, meals) / dogs
        after, per_rate = jax.vmap(self.shedding.with_slopes)(rates)
        return rates, after, Slopes(per_egg, per_rate / dogs[..., None], roaming, trade)

    def everywhere(self, shedding: float) -> ThroughYear:
        return jnp.full((dogs_by_place(self.scenario).size, PARTS), shedding)

    def next_generation(self) -> Slopes:
        return self.turn(self.everywhere(ALMOST_NONE))[2]

    def endemic(self) -> ThroughYear:
        """The shares of dogs shedding that a turn leaves as they are: the largest such."""
        shedding = _fixed_point(self)
        return jnp.where(shedding.mean(axis=1, keepdims=True) <= _NO_INFECTION, 0.0, shedding)

    def mean_prevalences(self, shedding: ThroughYear) -> tuple[Array, Array]:
        """Over the year, by place and herd: among the living, and at slaughter."""
        scenario = self.scenario

        def in_a_place(on_pasture: Year) -> tuple[Array, Array]:
            cycle = life_cycle(scenario)
            return jax.vmap(_mean_prevalences, (0, None, None))(
                cycle.herds, cycle.pasture, on_pasture
            )

        roaming, _ = link_matrices(scenario.places, scenario.links)
        return over_places(scenario.places, in_a_place, mean_of_linked(roaming, shedding))

    def carcass_factor_for(self, dog_prevalence: Array, lowest: float, highest: float) -> Array:
        """The sheep's, for this yearly mean. It is -1 below the range, and infinite above."""

        def excess(factor: Array) -> Array:
            cycle = self.with_carcass_factor(factor)
            by_group = jax.vmap(self.infected.mean_by_group)(cycle.turn(cycle.endemic())[0])
            overall = pooled(by_group @ self.infected.shares, dogs_by_place(self.scenario))
            return overall - dog_prevalence

        return rising_root(excess, lowest, highest)

    def with_carcass_factor(self, factor: Array) -> "PeriodicCycle":
        return self._replace(scenario=with_values(self.scenario, {"sheep.carcass_factor": factor}))


@jax.custom_jvp
def _fixed_point(cycle: PeriodicCycle) -> ThroughYear:
    """A turn is concave, so Newton's method comes down to it from above and never passes it."""

    def is_moving(carry: tuple[Any, ...]) -> Array:
        steps, before, now = carry
        return (steps < _MOST_NEWTON_STEPS) & (jnp.abs(before - now).max() > _SETTLED)

    def newton(carry: tuple[Any, ...]) -> tuple[Any, ...]:
        steps, _, shedding = carry
        _, after, slopes = cycle.turn(shedding)
        return steps + 1, shedding, jnp.maximum(shedding + slopes.amplified(after - shedding), 0.0)

    top = cycle.everywhere(1.0)
    return jax.lax.while_loop(is_moving, newton, (0, 2 * top, top))[2]


@_fixed_point.defjvp
def _fixed_point_jvp(primals: tuple[Any], tangents: tuple[Any]) -> tuple[Array, Array]:
    shedding = _fixed_point(*primals)
    _, change, slopes = jax.jvp(
        lambda cycle: cycle.turn(shedding)[1:], primals, tangents, has_aux=True
    )
    return shedding, slopes.amplified(change)
