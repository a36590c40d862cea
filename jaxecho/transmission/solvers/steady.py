"""One turn of the cycle when nothing changes: from dogs shedding, through livestock, and back.

A season enters by its yearly mean, 1, and the eggs' lifetime does not enter at all: `periodic.py`
has both. Every array has a first axis of places.
"""

from collections.abc import Callable

import jax
import jax.numpy as jnp
from jaxtyping import Array, ArrayLike, Float

from jaxecho.numerics.eigenvalue import largest_eigenvalue
from jaxecho.numerics.roots import bisect
from jaxecho.transmission.hosts.dogs.mean import SteadyDogs, years_shedding
from jaxecho.transmission.hosts.livestock.mean import steady_meals
from jaxecho.transmission.hosts.places import (
    link_matrices,
    mean_of_linked,
    over_places,
    sent_to_linked,
)
from jaxecho.transmission.scenario.fields import dogs_by_place
from jaxecho.transmission.scenario.scenario import Scenario
from jaxecho.transmission.scenario.variations import timeless, without_places
from jaxecho.transmission.solvers.cycle import LifeCycle, life_cycle

ALMOST_NONE = 1e-30
NO_INFECTION = 1e-11
_MOST_NEWTON_STEPS, _TOLERANCE = 80, 1e-13

ByPlace = Float[Array, " place"]
NextGeneration = Float[Array, "place #place"]
"""The share of a row's dogs that come to shed eggs, for each share of a column's that shed them.

For places that are not linked it is the diagonal alone, as one column.
"""


def _meals(cycle: LifeCycle, contamination: ArrayLike) -> Float[Array, " herd"]:
    return jax.vmap(lambda herd: steady_meals(herd, jnp.asarray(contamination)))(cycle.herds)


def _linked(scenario: Scenario, meals: ByPlace, shedding: ByPlace) -> NextGeneration:
    """From the slopes of meals in contamination, and of shedding in the rate of infection."""
    roaming, trade = link_matrices(scenario.places, scenario.links)
    per_meal = (shedding / dogs_by_place(scenario))[:, None]
    return per_meal * sent_to_linked(trade, meals[:, None] * (1 if roaming is None else roaming))


def reproduction_number(matrix: NextGeneration) -> Array:
    return matrix.max() if matrix.shape[1] == 1 else largest_eigenvalue(matrix)


def local_reproduction_numbers(matrix: NextGeneration) -> ByPlace:
    """Each place's reproduction number if all the others were kept clear."""
    return matrix[:, 0] if matrix.shape[1] == 1 else jnp.diagonal(matrix)


def under_control(scenario: Scenario, year: Array) -> NextGeneration:
    """The next-generation matrix of a `timeless` scenario, if the control of this year stays.

    It is the infections of dogs per year of shedding, times the years that one infection sheds.
    """

    def in_a_place() -> tuple[Array, Array]:
        cycle = life_cycle(scenario, year)
        return _meals(cycle, ALMOST_NONE).sum() / ALMOST_NONE, years_shedding(cycle.dogs)

    return _linked(scenario, *over_places(scenario.places, in_a_place))


def iterate_until_settled(newton_step: Callable[[Array], Array], top: Array) -> Array:
    """A turn is concave, so Newton's method descends to its largest fixed point from the `top`."""

    def is_moving(carry: tuple[int, Array, Array]) -> Array:
        steps, before, now = carry
        return (steps < _MOST_NEWTON_STEPS) & (jnp.abs(before - now).max() > _TOLERANCE)

    start = 0, 2 * top, top
    return jax.lax.while_loop(is_moving, lambda c: (c[0] + 1, c[2], newton_step(c[2])), start)[2]


class SteadyCycle:
    """With no control. `infected` and `shedding` give shares of dogs from their infection rate."""

    def __init__(self, scenario: Scenario) -> None:
        self.scenario = timeless(scenario)
        self.roaming, self.trade = link_matrices(scenario.places, scenario.links)
        dogs = life_cycle(without_places(scenario)).dogs
        self.infected = SteadyDogs(dogs, 0.0)
        delay = scenario.dogs.prepatent
        self.shedding = self.infected if delay is None else SteadyDogs(dogs, delay)

    def contamination(self, shedding: ByPlace) -> ByPlace:
        return mean_of_linked(self.roaming, shedding)

    def meals(self, contamination: ByPlace) -> Float[Array, "place herd"]:
        """The infections that each herd gives dogs in a year, wherever they are."""
        places = self.scenario.places
        return over_places(places, lambda e: _meals(life_cycle(self.scenario), e), contamination)

    def infection_rates(self, meals: ByPlace) -> ByPlace:
        return sent_to_linked(self.trade, meals) / dogs_by_place(self.scenario)

    def turn(self, shedding: ByPlace) -> tuple[ByPlace, NextGeneration]:
        """The shares of dogs shedding after one turn, and their slopes."""
        ones = jnp.ones(shedding.size)
        grazed = self.contamination(shedding)
        meals, per_egg = jax.jvp(lambda eggs: self.meals(eggs).sum(axis=1), (grazed,), (ones,))
        after, per_meal = jax.jvp(jax.vmap(self.shedding), (self.infection_rates(meals),), (ones,))
        return after, _linked(self.scenario, per_egg, per_meal)

    def next_generation(self) -> NextGeneration:
        return self.turn(jnp.full(dogs_by_place(self.scenario).size, ALMOST_NONE))[1]

    def _newton(self, shedding: ByPlace) -> ByPlace:
        after, slopes = self.turn(shedding)
        if slopes.shape[1] == 1:
            move = (after - shedding) / jnp.where(slopes[:, 0] == 1, 1.0, 1 - slopes[:, 0])
        else:
            move = jnp.linalg.solve(jnp.eye(len(slopes)) - slopes, after - shedding)
        return jnp.maximum(shedding + move, 0.0)

    def endemic(self) -> ByPlace:
        """The largest shares of dogs shedding that a turn leaves as they are."""
        fixed = SteadyCycle(jax.lax.stop_gradient(self.scenario))
        shedding = iterate_until_settled(fixed._newton, jnp.ones(dogs_by_place(self.scenario).size))
        # Two more steps carry the derivatives.
        shedding = jax.lax.fori_loop(0, 2, lambda _, shares: self._newton(shares), shedding)
        return jnp.where(shedding <= NO_INFECTION, 0.0, shedding)

    def rate_for(self, dog_prevalence: Array) -> Array:
        """The dogs' rate of infection that gives this prevalence, in one place."""

        # On this scale prevalence is nearly linear in the rate, so Newton's method is quick.
        def excess(rate: Array) -> Array:
            return jnp.log1p(-self.infected(rate)) - jnp.log1p(-dog_prevalence)

        def newton(_: int, rate: Array) -> Array:
            value, slope = jax.jvp(excess, (rate,), (jnp.ones(()),))
            return rate - value / slope

        def without_slopes(number: int, rate: Array) -> Array:
            return jax.lax.stop_gradient(newton(number, jax.lax.stop_gradient(rate)))

        log_rate = bisect(lambda x: jax.lax.stop_gradient(excess(jnp.exp(x))) > 0, -32.0, 32.0, 8)
        return newton(0, jax.lax.fori_loop(0, 4, without_slopes, jnp.exp(log_rate)))
