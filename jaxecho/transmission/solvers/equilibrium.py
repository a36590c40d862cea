"""The large-population limit when nothing changes: R₀, the endemic state, and calibration.

Every function is differentiable in the scenario. A season enters by its yearly mean, 1, and the
eggs' lifetime does not enter at all.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, ArrayLike, Float

from jaxecho.errors import InputError
from jaxecho.numerics.compiling import brief_program, program
from jaxecho.numerics.precision import in_float64, is_traced
from jaxecho.numerics.roots import bisect
from jaxecho.numerics.tuples import WithExtras
from jaxecho.transmission.hosts.dogs.mean import SteadyDogs, years_shedding
from jaxecho.transmission.hosts.livestock.mean import steady_meals, steady_prevalences
from jaxecho.transmission.scenario.parts import MOST_CARCASS_FACTOR
from jaxecho.transmission.scenario.scenario import Scenario
from jaxecho.transmission.scenario.variations import all_measures, timeless, with_values
from jaxecho.transmission.solvers.cycle import LifeCycle, by_host, life_cycle, sheep_of

_ALMOST_NONE = 1e-30


class _Columns(NamedTuple):
    dog_prevalence: Array
    sheep_prevalence: Array
    """Among living sheep."""
    slaughter_prevalence: Array
    dog_infection_rate: Array
    """β, infections per dog per year."""
    carcass_rate: Array
    """κ¹, carcasses per dog per year."""
    contact_rate: Array
    """κ², contacts per sheep per year."""
    shedding_prevalence: Array
    """Of dogs whose worms are past any prepatent period."""


class Equilibrium(WithExtras, _Columns):
    by_host: dict[str, Array]
    """Prevalences in each group of dogs and each further herd, such as "prevalence[goats]"."""

    _extras = ("by_host",)


def _infection_rates(cycle: LifeCycle, shedding: ArrayLike) -> Float[Array, " herd"]:
    """The infections that a dog gets in a year from each herd."""
    meals = jax.vmap(lambda herd: steady_meals(herd, jnp.asarray(shedding)))(cycle.herds)
    return meals / cycle.dogs.dogs.count


def _carcass_rates(cycle: LifeCycle) -> Float[Array, " herd"]:
    def deaths(herd: Any) -> Array:
        return herd.animals.carcass_factor * herd.count / herd.animals.mean_lifespan

    return jax.vmap(deaths)(cycle.herds) / cycle.dogs.dogs.count


class SteadyCycle:
    """One turn of the cycle: from a share of dogs shedding eggs, through livestock, and back."""

    def __init__(self, scenario: Scenario) -> None:
        self.cycle, delay = life_cycle(timeless(scenario)), scenario.dogs.prepatent
        self.infected = SteadyDogs(self.cycle.dogs, 0.0)
        self.shedding = self.infected if delay is None else SteadyDogs(self.cycle.dogs, delay)

    def gain(self, shedding: Array) -> Array:
        """The factor by which one turn multiplies δ. It falls from R₀ as δ rises."""
        return self.shedding(_infection_rates(self.cycle, shedding).sum()) / shedding

    def r0(self) -> Array:
        return self.gain(jnp.asarray(_ALMOST_NONE))

    def at_prevalence(self, dog_prevalence: Array) -> tuple[Array, Array]:
        """The dogs' rate of infection that gives this prevalence, and the share then shedding."""

        # On this scale prevalence is nearly linear in the rate, so Newton's method is quick.
        def excess(rate: Array) -> Array:
            return jnp.log1p(-self.infected(rate)) - jnp.log1p(-dog_prevalence)

        def newton(_: int, rate: Array) -> Array:
            value, slope = jax.jvp(excess, (rate,), (jnp.ones(()),))
            return rate - value / slope

        def without_slopes(number: int, rate: Array) -> Array:
            return jax.lax.stop_gradient(newton(number, jax.lax.stop_gradient(rate)))

        def is_short(rate: Array) -> Array:
            return jax.lax.stop_gradient(excess(rate)) > 0

        rate = jnp.exp(bisect(lambda x: is_short(jnp.exp(x)), -32.0, 32.0, 8))
        rate = newton(0, jax.lax.fori_loop(0, 4, without_slopes, rate))
        return rate, self.shedding(rate)


def _falling_root(excess: Callable[[Array], Array], low: float, high: float) -> Array:
    """Where a falling function crosses 0. Two Newton steps from there carry the derivatives."""
    root = bisect(lambda x: jax.lax.stop_gradient(excess(x)) > 0, low, high, 48)
    for _ in range(2):
        value, slope = jax.jvp(excess, (root,), (jnp.ones(()),))
        usable = (root > low) & (slope < 0)
        root = root - jnp.where(usable, value / jnp.where(usable, slope, 1.0), 0.0)
    return root


@program
def _solve(scenario: Scenario) -> tuple[Array, tuple[Array, ...], dict[str, Array]]:
    steady, sheep = SteadyCycle(scenario), scenario.sheep
    endemic = _falling_root(lambda x: steady.gain(x) - 1, 1e-12, 1.0)
    shedding = jnp.where(steady.r0() > 1, endemic, 0.0)
    rate = _infection_rates(steady.cycle, shedding).sum()
    living, slaughtered = jax.vmap(steady_prevalences, (0, None))(steady.cycle.herds, shedding)
    rates = rate, _carcass_rates(steady.cycle).sum(), sheep.contact_shape * sheep.contact_scale
    columns = steady.infected(rate), living[0], slaughtered[0], *rates, shedding
    named = by_host(scenario, steady.infected.by_group(rate), living, slaughtered)
    return steady.r0(), columns, named


@in_float64
def equilibrium(scenario: Scenario) -> Equilibrium:
    """The endemic state with no control. The prevalences are 0 if R₀ is at most 1."""
    _, columns, named = _solve(timeless(scenario))
    return Equilibrium(*columns, by_host=named)


def under_control(scenario: Scenario, year: Array) -> Array:
    """Infections of dogs for each year that one sheds, times the years that an infection does."""
    cycle = life_cycle(timeless(scenario, all_measures(scenario)), year)
    return _infection_rates(cycle, _ALMOST_NONE).sum() / _ALMOST_NONE * years_shedding(cycle.dogs)


_under_control = brief_program(under_control)


@in_float64
def r0(scenario: Scenario, *, at: ArrayLike | None = None) -> Array:
    """The dogs that one infected dog infects, by way of livestock, where no other is infected.

    With `at`, it is the number under the control in force in that year, were that kept up.
    """
    if at is None:
        return _solve(timeless(scenario))[0]
    return _under_control(timeless(scenario, all_measures(scenario)), jnp.asarray(at, float))


@brief_program
def _published_r0(scenario: Scenario, dog_prevalence: Array) -> Array:
    cycle, dogs = life_cycle(scenario), scenario.dogs
    sheep, shedding = sheep_of(cycle.herds), jnp.maximum(dog_prevalence, _ALMOST_NONE)
    infected = jnp.maximum(steady_prevalences(sheep, shedding)[1], 1e-100)
    contacts = sheep.animals.contact_shape * sheep.animals.contact_scale
    infective = _infection_rates(cycle, shedding)[0] * sheep.animals.mean_lifespan
    return contacts * infective / infected / (1 / dogs.mean_lifespan + 1 / dogs.published_length())


@in_float64
def published_r0(scenario: Scenario, *, dog_prevalence: ArrayLike | None = None) -> Array:
    """The 2011 paper's φω/α₁. It is not a threshold: infection can die out while it is above 1.

    ω, the share of infected sheep that are infective, is taken at `dog_prevalence`, by default
    the equilibrium's. The paper took it at its survey's 0.23. It has no groups and no other herds.
    """
    given = equilibrium(scenario).dog_prevalence if dog_prevalence is None else dog_prevalence
    return _published_r0(timeless(scenario), jnp.asarray(given, float))


def infection_rates(scenario: Scenario, shedding: Array) -> Float[Array, " herd"]:
    """With no control, the infections that a dog gets in a year from each herd."""
    return _infection_rates(life_cycle(timeless(scenario)), shedding)


@program
def _calibration(scenario: Scenario, dog_prevalence: Array) -> tuple[Array, Array]:
    rate, shedding = SteadyCycle(scenario).at_prevalence(dog_prevalence)
    each = infection_rates(with_values(scenario, {"sheep.carcass_factor": 1.0}), shedding)
    return (rate - each[1:].sum()) / each[0], shedding


@in_float64
def calibration(scenario: Scenario, dog_prevalence: ArrayLike) -> tuple[Array, Array]:
    """The sheep's carcass factor for this dog prevalence, and the share of dogs then shedding."""
    return _calibration(timeless(scenario), jnp.asarray(dog_prevalence, float))


@in_float64
def calibrate(scenario: Scenario, *, dog_prevalence: ArrayLike) -> Scenario:
    """The scenario with the `sheep.carcass_factor` whose equilibrium has this dog prevalence."""
    if not is_traced(dog_prevalence) and not 0 < float(dog_prevalence) < 1:  # type: ignore[arg-type]
        raise InputError(
            f"The dog prevalence must be a share between 0 and 1, not {dog_prevalence}."
        )
    factor = calibration(scenario, dog_prevalence)[0]
    if not is_traced(factor) and not factor <= MOST_CARCASS_FACTOR:
        raise InputError(
            f"No carcass_factor up to {MOST_CARCASS_FACTOR} gives a dog prevalence of "
            f"{dog_prevalence}. Check the contact rate, the fertility and the length of infection."
        )
    if not is_traced(factor) and factor < 0:
        raise InputError(
            f"The other herds alone give a dog prevalence above {dog_prevalence}. Lower their "
            "carcass_factor."
        )
    return scenario.replace(sheep={"carcass_factor": factor})


def r0_and_start(scenario: Scenario) -> tuple[Array, Array]:
    """R₀, and the share of dogs shedding before a run, which is seeded if hardly any would be."""
    number, (*_, endemic), _ = _solve(timeless(scenario))
    if scenario.run.initial_dog_prevalence is not None:
        return number, jnp.asarray(scenario.run.initial_dog_prevalence)
    # A dated scenario describes a real place, however little infection it has.
    least = 0.01 if scenario.run.present is None else 0.0
    return number, jnp.where(endemic > least, endemic, 0.1)
