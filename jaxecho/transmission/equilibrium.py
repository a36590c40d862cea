"""The large-population limit without control: R₀, the endemic state, and calibration.

Every function is differentiable in the scenario. A season enters by its yearly mean, 1.
"""

from collections.abc import Callable
from typing import NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike

from jaxecho.errors import InputError
from jaxecho.numerics.compiling import program
from jaxecho.numerics.precision import in_float64, is_traced
from jaxecho.numerics.roots import bisect
from jaxecho.numerics.special import mean_decay
from jaxecho.transmission.scenario import MOST_CARCASS_FACTOR, Scenario, clump_fertile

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


def carcass_rate(scenario: Scenario) -> Array:
    sheep = scenario.sheep
    return sheep.carcass_factor * sheep.count / scenario.dogs.count / sheep.mean_lifespan


def infective_share(scenario: Scenario, exposure: Array) -> Array:
    """The share of carcasses with a fertile cyst, given the exposure at each age of slaughter."""
    sheep = scenario.sheep
    return sheep.slaughter_shares @ sheep.infected(
        exposure * clump_fertile(scenario, sheep.slaughter_ages)
    )


class _Cycle:
    """One turn of the cycle: from a share of dogs infected, through sheep, and back."""

    def __init__(self, scenario: Scenario) -> None:
        dogs, self.scenario = scenario.dogs, scenario
        nodes, weights = np.polynomial.legendre.leggauss(_AGE_NODES)
        # A dog older than the horizon is like one of that age.
        oldest = jnp.minimum(dogs.horizon(), _LIFESPANS * dogs.mean_lifespan)
        ages = oldest * np.append((nodes + 1) / 2, 1.0)
        self.age_shares = jnp.exp(-ages / dogs.mean_lifespan) * jnp.append(
            oldest / dogs.mean_lifespan * weights / 2, 1.0
        )
        self.time_infected = dogs.time_infected(ages)

    def infection_rate(self, dog_prevalence: Array) -> Array:
        exposure = dog_prevalence * self.scenario.sheep.slaughter_ages
        return carcass_rate(self.scenario) * infective_share(self.scenario, exposure)

    def dog_prevalence(self, infection_rate: Array) -> Array:
        return self.age_shares @ -jnp.expm1(-infection_rate * self.time_infected)

    def gain(self, dog_prevalence: Array) -> Array:
        """The factor by which one turn multiplies δ. It falls from R₀ as δ rises."""
        return self.dog_prevalence(self.infection_rate(dog_prevalence)) / dog_prevalence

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


def endemic_dog_prevalence(scenario: Scenario) -> Array:
    cycle = _Cycle(scenario)
    return jnp.where(cycle.r0() > 1, _falling_root(lambda x: cycle.gain(x) - 1, 1e-12, 1.0), 0.0)


@program
def _solve(scenario: Scenario) -> tuple[Array, tuple[Array, ...]]:
    cycle, sheep = _Cycle(scenario), scenario.sheep
    dogs = endemic_dog_prevalence(scenario)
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
    return cycle.r0(), (dogs, living, slaughtered, *rates)


@in_float64
def equilibrium(scenario: Scenario) -> Equilibrium:
    """The endemic state with no control. The prevalences are 0 if R₀ is at most 1."""
    return Equilibrium(*_solve(scenario)[1])


@in_float64
def r0(scenario: Scenario) -> Array:
    """The dogs that one infected dog infects, by way of sheep, where no other host is infected."""
    return _solve(scenario)[0]


@program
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
    return _published_r0(scenario, jnp.asarray(given, float))


@program
def _carcass_factor(scenario: Scenario, dog_prevalence: Array) -> Array:
    cycle = _Cycle(eqx.tree_at(lambda s: s.sheep.carcass_factor, scenario, 1.0))
    log_rate = _falling_root(
        lambda x: dog_prevalence - cycle.dog_prevalence(jnp.exp(x)), -60.0, 60.0
    )
    return jnp.exp(log_rate) / cycle.infection_rate(dog_prevalence)


@in_float64
def calibrate(scenario: Scenario, *, dog_prevalence: ArrayLike) -> Scenario:
    """The scenario with the `sheep.carcass_factor` whose equilibrium has this dog prevalence."""
    if not is_traced(dog_prevalence) and not 0 < float(dog_prevalence) < 1:  # type: ignore[arg-type]
        raise InputError(
            f"The dog prevalence must be a share between 0 and 1, not {dog_prevalence}."
        )
    factor = _carcass_factor(scenario, jnp.asarray(dog_prevalence, float))
    if not is_traced(factor) and not factor <= MOST_CARCASS_FACTOR:
        raise InputError(
            f"No carcass_factor up to {MOST_CARCASS_FACTOR} gives a dog prevalence of "
            f"{dog_prevalence}. "
            "Check the contact rate, the fertility and the length of infection."
        )
    return scenario.replace(sheep={"carcass_factor": factor})


def initial_dog_prevalence(scenario: Scenario) -> Array:
    """What sheep have been exposed to before a run begins."""
    if scenario.run.initial_dog_prevalence is not None:
        return jnp.asarray(scenario.run.initial_dog_prevalence)
    return jnp.maximum(endemic_dog_prevalence(scenario), 0.1)
