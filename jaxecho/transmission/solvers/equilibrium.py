"""The large-population limit without control: R₀, the endemic state, and calibration.

Every function is differentiable in the scenario. A season enters by its yearly mean, 1.
"""

from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike

from jaxecho.errors import InputError
from jaxecho.numerics.compiling import brief_program, program
from jaxecho.numerics.precision import in_float64, is_traced
from jaxecho.numerics.roots import bisect
from jaxecho.numerics.special import mean_decay
from jaxecho.transmission.hosts.populations import Dogs
from jaxecho.transmission.scenario.scenario import (
    MOST_CARCASS_FACTOR,
    Scenario,
    all_measures,
    fertile_share,
    timeless,
    with_values,
)
from jaxecho.transmission.solvers.reproduction import under_control

_AGE_NODES = 256
_LIFESPANS = 40


class Equilibrium(NamedTuple):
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


def carcass_rate(scenario: Scenario) -> Array:
    sheep = scenario.sheep
    return sheep.carcass_factor * sheep.count / scenario.dogs.count / sheep.mean_lifespan


def infective_share(scenario: Scenario, exposure: Array) -> Array:
    """The share of carcasses with a fertile cyst, given the exposure at each age of slaughter."""
    sheep = scenario.sheep
    fertile = sheep.clump_counts(fertile_share(scenario, sheep.slaughter_ages))
    return sheep.slaughter_shares @ sheep.infected(exposure * fertile)


class _DogShare:
    """The share of dogs with an infection older than `delay`, by their rate of infection."""

    def __init__(self, dogs: Dogs, delay: ArrayLike) -> None:
        nodes, weights = np.polynomial.legendre.leggauss(_AGE_NODES)
        # A dog older than the horizon is like one of that age.
        span = jnp.clip(dogs.horizon() - delay, 0.0, _LIFESPANS * dogs.mean_lifespan)
        ages = delay + span * np.concatenate([[0.0], (nodes + 1) / 2, [1.0]])
        widths = jnp.append(span / dogs.mean_lifespan * weights / 2, 1.0)
        self.age_shares = jnp.exp(-ages[1:] / dogs.mean_lifespan) * widths
        lasted = dogs.time_infected(jnp.asarray(ages))
        self.time_infected = lasted[1:] - lasted[0]

    def __call__(self, infection_rate: Array) -> Array:
        return self.age_shares @ -jnp.expm1(-infection_rate * self.time_infected)


class _Cycle:
    """One turn of the cycle: from a share of dogs shedding eggs, through sheep, and back."""

    def __init__(self, scenario: Scenario) -> None:
        dogs, self.scenario = scenario.dogs, scenario
        self.infected = _DogShare(dogs, 0.0)
        self.shedding = self.infected if dogs.prepatent is None else _DogShare(dogs, dogs.prepatent)

    def infection_rate(self, shedding: Array) -> Array:
        exposure = shedding * self.scenario.sheep.slaughter_ages
        return carcass_rate(self.scenario) * infective_share(self.scenario, exposure)

    def gain(self, shedding: Array) -> Array:
        """The factor by which one turn multiplies δ. It falls from R₀ as δ rises."""
        return self.shedding(self.infection_rate(shedding)) / shedding

    def r0(self) -> Array:
        return self.gain(jnp.asarray(1e-30))


def _falling_root(excess: Callable[[Array], Array], low: float, high: float) -> Array:
    """Where a falling function crosses 0. Two Newton steps from there carry the derivatives."""
    root = bisect(lambda x: jax.lax.stop_gradient(excess(x)) > 0, low, high, 48)
    for _ in range(2):
        value, slope = jax.jvp(excess, (root,), (jnp.ones(()),))
        usable = (root > low) & (slope < 0)
        root = root - jnp.where(usable, value / jnp.where(usable, slope, 1.0), 0.0)
    return root


@program
def _solve(scenario: Scenario) -> tuple[Array, tuple[Array, ...]]:
    cycle, sheep = _Cycle(scenario), scenario.sheep
    dogs = jnp.where(cycle.r0() > 1, _falling_root(lambda x: cycle.gain(x) - 1, 1e-12, 1.0), 0.0)
    # Over a life of length L, P(no clump yet) averages to ∫ (1 + x·u)^(−ψ) du on [0, 1].
    growth = jnp.log1p(sheep.contact_scale * dogs * sheep.slaughter_ages)
    clear = mean_decay((sheep.contact_shape - 1) * growth) / mean_decay(-growth)
    living = (sheep.slaughter_shares * sheep.slaughter_ages) @ (1 - clear) / sheep.mean_lifespan
    slaughtered = sheep.slaughter_shares @ sheep.infected(dogs * sheep.slaughter_ages)
    rates = (
        cycle.infection_rate(dogs),
        carcass_rate(scenario),
        sheep.contact_shape * sheep.contact_scale,
    )
    return cycle.r0(), (cycle.infected(rates[0]), living, slaughtered, *rates, dogs)


@in_float64
def equilibrium(scenario: Scenario) -> Equilibrium:
    """The endemic state with no control. The prevalences are 0 if R₀ is at most 1."""
    return Equilibrium(*_solve(timeless(scenario))[1])


@in_float64
def r0(scenario: Scenario, *, at: ArrayLike | None = None) -> Array:
    """The dogs that one infected dog infects, by way of sheep, where no other host is infected.

    With `at`, it is the number under the control in force in that year, were that kept up.
    """
    if at is None:
        return _solve(timeless(scenario))[0]
    return under_control(timeless(scenario, all_measures(scenario)), jnp.asarray(at, float))


@brief_program
def _published_r0(scenario: Scenario, dog_prevalence: Array) -> Array:
    dogs, sheep = scenario.dogs, scenario.sheep
    exposure = jnp.maximum(dog_prevalence, 1e-30) * sheep.slaughter_ages
    infected = jnp.maximum(sheep.slaughter_shares @ sheep.infected(exposure), 1e-100)
    contacts = (
        sheep.contact_shape * sheep.contact_scale * carcass_rate(scenario) * sheep.mean_lifespan
    )
    loss = 1 / dogs.mean_lifespan + 1 / dogs.published_length()
    return contacts * infective_share(scenario, exposure) / infected / loss


@in_float64
def published_r0(scenario: Scenario, *, dog_prevalence: ArrayLike | None = None) -> Array:
    """The 2011 paper's φω/α₁. It is not a threshold: infection can die out while it is above 1.

    ω, the share of infected sheep that are infective, is taken at `dog_prevalence`, by default
    the equilibrium's. The paper took it at its survey's 0.23.
    """
    given = equilibrium(scenario).dog_prevalence if dog_prevalence is None else dog_prevalence
    return _published_r0(timeless(scenario), jnp.asarray(given, float))


@program
def _calibration(scenario: Scenario, dog_prevalence: Array) -> tuple[Array, Array]:
    cycle = _Cycle(with_values(scenario, {"sheep.carcass_factor": 1.0}))
    log_rate = _falling_root(lambda x: dog_prevalence - cycle.infected(jnp.exp(x)), -60.0, 60.0)
    shedding = cycle.shedding(jnp.exp(log_rate))
    return jnp.exp(log_rate) / cycle.infection_rate(shedding), shedding


@in_float64
def calibration(scenario: Scenario, dog_prevalence: ArrayLike) -> tuple[Array, Array]:
    """The carcass factor that gives this dog prevalence, and the share of dogs then shedding."""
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
    return scenario.replace(sheep={"carcass_factor": factor})


def r0_and_start(scenario: Scenario) -> tuple[Array, Array]:
    """R₀, and the share of dogs shedding before a run, which is seeded if hardly any would be."""
    number, (*_, endemic) = _solve(timeless(scenario))
    if scenario.run.initial_dog_prevalence is not None:
        return number, jnp.asarray(scenario.run.initial_dog_prevalence)
    # A dated scenario describes a real place, however little infection it has.
    least = 0.01 if scenario.run.present is None else 0.0
    return number, jnp.where(endemic > least, endemic, 0.1)
