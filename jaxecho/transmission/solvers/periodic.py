"""One turn of the cycle when only the season changes: every quantity repeats each year.

A quantity is held by its value in the middle of each of the year's equal parts, and taken to keep
that value through the part. A history lists those values from the present part backwards, and
stands for every earlier year too. The formulas are those of `steady.py`, over such histories.
"""

import dataclasses
from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, PyTree

from jaxecho.numerics.roots import rising_root
from jaxecho.numerics.special import any_event
from jaxecho.transmission.effects.kinds import Scalar
from jaxecho.transmission.hosts.dogs.biology import DogPopulation
from jaxecho.transmission.hosts.dogs.mean import age_quadrature, shedding_by_interval
from jaxecho.transmission.hosts.livestock.biology import Livestock
from jaxecho.transmission.hosts.livestock.mean import yearly_meals
from jaxecho.transmission.hosts.pasture import Pasture
from jaxecho.transmission.hosts.places import (
    link_matrices,
    mean_of_linked,
    over_places,
    sent_to_linked,
)
from jaxecho.transmission.measures.base import Control
from jaxecho.transmission.scenario.fields import dogs_by_place
from jaxecho.transmission.scenario.scenario import Scenario
from jaxecho.transmission.scenario.variations import (
    all_measures,
    timeless,
    with_values,
    without_places,
)
from jaxecho.transmission.solvers.cycle import LifeCycle, life_cycle, pooled_over_places
from jaxecho.transmission.solvers.periodic_slopes import Slopes, ThroughYear
from jaxecho.transmission.solvers.steady import ALMOST_NONE, NO_INFECTION, iterate_until_settled

PARTS = 96
"""A multiple of the season's own parts. The error falls as its square."""

_LAGS = np.arange(PARTS)
_EARLIER = (_LAGS[:, None] - _LAGS) % PARTS
"""The part that lies a column's lag before a row's part; and the lag between two parts."""

_DOG_AGES, _LIVESTOCK_AGES = 256, 48

Yearly = Float[Array, " part"]


def with_season_only(scenario: Scenario, control: Control = ()) -> Scenario:
    """As `timeless`, with the eggs, which carry infection from one season into the next."""
    return dataclasses.replace(timeless(scenario, control), eggs=scenario.eggs)


def _years_by_lag(elapsed: Array) -> Float[Array, "... lag"]:
    """How the `elapsed` years before the middle of a part divide among the lags."""
    years, rest = jnp.divmod(elapsed[..., None] + 0.5 / PARTS, 1)
    lags = np.expand_dims(np.arange(float(PARTS)), tuple(range(elapsed.ndim)))
    return (years + jnp.clip(rest * PARTS - lags, 0.0, 1.0) - (lags == 0) / 2) / PARTS


def _shares_of_lags(start: Array, end: Array) -> Float[Array, "... lag"]:
    """Each lag's share of the time from `start` to `end` years ago; all 0 if that is no time."""
    years = _years_by_lag(end) - _years_by_lag(start)
    total = years.sum(axis=-1, keepdims=True)
    return years / jnp.where(total > 0, total, 1.0)


def _with_slopes(of_history: Callable[[Array], Array], series: Yearly) -> tuple[Yearly, Array]:
    """A function's value in each part, and the matrix of its slopes in the series."""
    values, by_lag = jax.vmap(jax.value_and_grad(of_history))(series[_EARLIER])
    return values, by_lag[_LAGS[:, None], _EARLIER]


def _grazing(herd: Livestock, pasture: Pasture) -> Float[Array, "part part"]:
    """From the share of dogs shedding to contamination, times the herd's season."""
    after, during = pasture.advance(jnp.ones(()), jnp.zeros(()), 1 / PARTS)
    surviving = jnp.cumprod(jnp.where(_LAGS == 0, 1.0, after))
    by_lag = (1 - during) * np.eye(PARTS)[0] + during * jnp.roll(surviving, 1) / surviving.sum()
    season = herd.animals.season
    return (season / season.mean()).repeat(PARTS // season.size)[:, None] * by_lag[_EARLIER]


def _meals(cycle: LifeCycle, shedding: Yearly) -> tuple[Yearly, Array]:
    """The infections that a place's livestock give dogs, as a yearly rate, and their slopes."""

    def of_herd(herd: Livestock) -> tuple[Yearly, Array]:
        grazing = _grazing(herd, cycle.pasture)

        def after(history: Yearly) -> Array:
            return yearly_meals(herd, lambda years: _years_by_lag(years) @ history)

        meals, slopes = _with_slopes(after, grazing @ shedding)
        return meals, slopes @ grazing

    return jax.tree.map(lambda by_herd: by_herd.sum(axis=0), jax.vmap(of_herd)(cycle.herds))


def _mean_prevalences(herd: Livestock, pasture: Pasture, shedding: Yearly) -> tuple[Array, Array]:
    animals, lives = herd.animals, herd.animals.slaughter_ages
    histories = (_grazing(herd, pasture) @ shedding)[_EARLIER]

    def infected(ages: Array) -> Array:
        return animals.infected(_years_by_lag(ages) @ histories.T).mean(axis=-1)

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
    def of(cls, population: DogPopulation, delay: Scalar) -> "PeriodicDogs":
        def of_group(mean_lifespan: Array, access: Array) -> tuple[Array, Array]:
            ages, age_shares = age_quadrature(population.dogs, mean_lifespan, delay, _DOG_AGES)
            lasting = access * jnp.diff(population.dogs.time_infected(ages))
            by_lag = lasting[:, None] * _shares_of_lags(ages[:-1], ages[1:])
            return age_shares, by_lag.cumsum(axis=0)

        by_group = jax.vmap(of_group)(population.mean_lifespans, population.access)
        return cls(population.shares, *by_group)

    def by_group(self, history: Yearly) -> Float[Array, " group"]:
        """The shares of dogs, after this history of the rate of infection."""
        return jnp.sum(self.age_shares * any_event(self.time_infected @ history), axis=1)

    def mean_by_group(self, rates: Yearly) -> Float[Array, " group"]:
        return jax.vmap(self.by_group)(rates[_EARLIER]).mean(axis=0)

    def with_slopes(self, rates: Yearly) -> tuple[Yearly, Array]:
        return _with_slopes(lambda history: self.shares @ self.by_group(history), rates)


def _years_shedding(population: DogPopulation) -> Float[Array, " lag"]:
    """The mean years that a lone infection sheds at each lag, under permanent effects."""
    effects = population.effects.in_bands()
    edges, middles, lasting = shedding_by_interval(population)
    by_group = lasting * (effects.band_shares @ effects.escape(middles))
    overall = (population.shares * population.access) @ by_group
    return overall @ _shares_of_lags(edges[:-1], edges[1:])


def slopes_under_control(scenario: Scenario, year: Array) -> Slopes:
    """The slopes at no infection, if the control that is in force in this year is permanent."""

    def in_a_place() -> tuple[Array, Array]:
        cycle = life_cycle(with_season_only(scenario, all_measures(scenario)), year)
        per_meal = _years_shedding(cycle.dogs) / cycle.dogs.count
        return _meals(cycle, jnp.full(PARTS, ALMOST_NONE))[1], per_meal[_EARLIER]

    meals, shedding = over_places(scenario.places, in_a_place)
    return Slopes(meals, shedding, *link_matrices(scenario.places, scenario.links))


class PeriodicCycle(NamedTuple):
    """The seasonal cycle with no control."""

    scenario: Scenario
    infected: PeriodicDogs
    shedding: PeriodicDogs

    @classmethod
    def of(cls, scenario: Scenario) -> "PeriodicCycle":
        dogs = life_cycle(without_places(scenario)).dogs
        delay = scenario.dogs.prepatent
        infected = PeriodicDogs.of(dogs, 0.0)
        shedding = infected if delay is None else PeriodicDogs.of(dogs, delay)
        return cls(with_season_only(scenario), infected, shedding)

    def turn(self, shedding: ThroughYear) -> tuple[ThroughYear, ThroughYear, Slopes]:
        """The dogs' rates of infection, the shares that then shed, and the slopes of those."""
        scenario, places = self.scenario, self.scenario.places
        dogs = dogs_by_place(scenario)[:, None]
        roaming, trade = link_matrices(scenario.places, scenario.links)
        grazed = mean_of_linked(roaming, shedding)
        meals, per_egg = over_places(places, lambda e: _meals(life_cycle(scenario), e), grazed)
        rates = sent_to_linked(trade, meals) / dogs
        after, per_rate = jax.vmap(self.shedding.with_slopes)(rates)
        return rates, after, Slopes(per_egg, per_rate / dogs[..., None], roaming, trade)

    def everywhere(self, shedding: float) -> ThroughYear:
        return jnp.full((dogs_by_place(self.scenario).size, PARTS), shedding)

    def next_generation(self) -> Slopes:
        return self.turn(self.everywhere(ALMOST_NONE))[2]

    def endemic(self) -> ThroughYear:
        """The largest shares of dogs shedding that a turn leaves as they are."""
        shedding = _fixed_point(self)
        return jnp.where(shedding.mean(axis=1, keepdims=True) <= NO_INFECTION, 0.0, shedding)

    def mean_prevalences(self, shedding: ThroughYear) -> tuple[Array, Array]:
        """Over the year, by place and herd: among the living, and at slaughter."""
        scenario = self.scenario

        def in_a_place(on_pasture: Yearly) -> tuple[Array, Array]:
            cycle = life_cycle(scenario)
            return jax.vmap(lambda h: _mean_prevalences(h, cycle.pasture, on_pasture))(cycle.herds)

        roaming, _ = link_matrices(scenario.places, scenario.links)
        return over_places(scenario.places, in_a_place, mean_of_linked(roaming, shedding))

    def carcass_factor_for(self, dog_prevalence: Array, lowest: float, highest: float) -> Array:
        """The sheep's factor that gives this yearly mean: -1 below the range, and ∞ above it."""

        def excess(factor: Array) -> Array:
            cycle = self.with_carcass_factor(factor)
            by_group = jax.vmap(self.infected.mean_by_group)(cycle.turn(cycle.endemic())[0])
            by_place = by_group @ self.infected.shares
            return pooled_over_places(by_place, dogs_by_place(self.scenario)) - dog_prevalence

        return rising_root(excess, lowest, highest)

    def with_carcass_factor(self, factor: Array) -> "PeriodicCycle":
        return self._replace(scenario=with_values(self.scenario, {"sheep.carcass_factor": factor}))


@jax.custom_jvp
def _fixed_point(cycle: PeriodicCycle) -> ThroughYear:
    def newton_step(shedding: ThroughYear) -> ThroughYear:
        _, after, slopes = cycle.turn(shedding)
        return jnp.maximum(shedding + slopes.amplified(after - shedding), 0.0)

    return iterate_until_settled(newton_step, cycle.everywhere(1.0))


@_fixed_point.defjvp
def _fixed_point_jvp(primals: PyTree, tangents: PyTree) -> tuple[Array, Array]:
    shedding = _fixed_point(*primals)
    _, change, slopes = jax.jvp(lambda c: c.turn(shedding)[1:], primals, tangents, has_aux=True)
    return shedding, slopes.amplified(change)
