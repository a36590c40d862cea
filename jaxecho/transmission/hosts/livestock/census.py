"""How many of a herd are infected, drawn given a run's exposures.

Nothing in the cycle depends on these numbers. Each is binomial, with the mean and the variance that
the run's animals and exposures give it. Among the living, the same animals are seen again and
again, so successive draws are tied to give them their true correlation.
"""

from typing import NamedTuple

import jax.numpy as jnp
from jaxtyping import Array, Float

from jaxecho.numerics import binomial, counters
from jaxecho.transmission.effects.kinds import overlap
from jaxecho.transmission.hosts.events import Clock, Stream
from jaxecho.transmission.hosts.livestock.stochastic import Flock, RandomHerd, hazard_of


class Census(NamedTuple):
    """The law of the number of living animals that are infected, at one output."""

    chances: Float[Array, " cohort"]
    mean: Array
    variance: Array
    score: Array
    """A standard normal, whose quantile is the number infected."""


class Detectable(NamedTuple):
    """What a survey of the living could find, given the run so far."""

    log_none: Array
    """log P(no animal holds a cyst)."""
    of_age: Array
    """The animals of the ages that are surveyed."""
    infected_of_age: Array
    """The mean number of them that hold a cyst."""


def take_census(
    herd: RandomHerd, flock: Flock, clock: Clock, earlier: Census, ages: Float[Array, " 2"]
) -> tuple[Census, Detectable]:
    width = flock.exposure_at_birth.size // earlier.chances.size
    born, alive, chances = herd.living(flock, clock, width)
    before = jnp.where(born < clock.time_in_steps - width, earlier.chances, 0.0)
    mean = jnp.sum(alive * chances)
    variance = jnp.sum(alive * (chances * (1 - chances)))
    covariance = jnp.sum(alive * (before * (1 - chances)))
    spread = jnp.sqrt(variance) * jnp.sqrt(earlier.variance)
    correlation = jnp.minimum(covariance / jnp.maximum(spread, 1e-30), 1.0)
    level = counters.uniform(clock.of_herd(herd.number).stream(Stream.LIVING), 0)
    score = correlation * earlier.score + jnp.sqrt(1 - correlation**2) * counters.normal_quantile(
        level
    )
    age = (clock.time_in_steps - 0.5 - born) * clock.step
    span = width * clock.step
    of_age = alive * overlap(ages[0], ages[1], age - span / 2, span)
    log_none = -jnp.sum(alive * hazard_of(chances))
    detectable = Detectable(log_none, of_age.sum(), of_age @ chances)
    return Census(chances, mean, variance, score), detectable


def number_infected(
    level: Array, mean: Array, variance: Array, animals: Array, nonzero: Array
) -> Array:
    """A quantile of the binomial with these moments, conditional on at least 1 where `nonzero`."""
    matching_trials = mean**2 / jnp.maximum(mean - variance, 1e-30)
    trials = jnp.clip(jnp.round(matching_trials), jnp.ceil(mean - 1e-9), animals)
    chance = jnp.minimum(mean / jnp.maximum(trials, 1.0), 1.0)
    nonzero &= mean > 1e-9
    chance_of_zero = jnp.where(nonzero, jnp.exp(-trials * hazard_of(chance)), 0.0)
    margin = 4 * jnp.finfo(level.dtype).eps
    level = jnp.clip(chance_of_zero + (1 - chance_of_zero) * level, margin, 1 - margin)
    return jnp.maximum(binomial.quantile(level, trials, chance), nonzero.astype(float))
