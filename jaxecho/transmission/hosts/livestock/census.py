"""How many of a herd are infected, drawn given a run's exposures.

Nothing in the cycle depends on these numbers. Each is binomial, with the mean and the variance that
the run's animals and exposures give it. Among the living, the same animals are seen again and
again, so successive draws are tied to give them their true correlation.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float

from jaxecho.numerics import binomial, counters
from jaxecho.transmission.effects.kinds import overlap
from jaxecho.transmission.hosts.events import Clock, Stream
from jaxecho.transmission.hosts.livestock.stochastic import Flock, RandomHerd


class Census(NamedTuple):
    """Of the living at one record."""

    chances: Float[Array, " cohort"]
    mean: Array
    variance: Array
    score: Array
    """A standard normal, whose quantile is the number infected."""


class Hidden(NamedTuple):
    """What a survey of the living could find, given the run so far."""

    log_none: Array
    """log P(no animal holds a cyst)."""
    of_age: Array
    """The animals of the ages that are surveyed."""
    infected_of_age: Array
    """The mean number of them that hold a cyst."""


def take_census(
    herd: RandomHerd, flock: Flock, clock: Clock, earlier: Census, ages: Float[Array, " 2"]
) -> tuple[Census, Hidden]:
    width = len(flock.births) // earlier.chances.size
    born, alive, chances = herd.living(flock, clock, width)
    before = jnp.where(born < clock.number - width, earlier.chances, 0.0)
    mean, variance, covariance = (
        jnp.sum(alive * each) for each in (chances, chances * (1 - chances), before * (1 - chances))
    )
    tie = jnp.minimum(covariance / jnp.sqrt(variance * earlier.variance + 1e-300), 1.0)
    fresh = counters.uniform(clock.of_herd(herd.number).stream(Stream.LIVING), 0)
    score = tie * earlier.score + jnp.sqrt(1 - tie**2) * jax.scipy.special.ndtri(fresh)
    age, span = (clock.number - 0.5 - born) * clock.step, width * clock.step
    of_age = alive * overlap(ages[0], ages[1], age - span / 2, span)
    log_none = jnp.sum(alive * jnp.log1p(-jnp.minimum(chances, 1 - 1e-12)))
    return Census(chances, mean, variance, score), Hidden(log_none, of_age.sum(), of_age @ chances)


def number_infected(level: Array, mean: Array, variance: Array, most: Array, some: Array) -> Array:
    """That quantile of the binomial with this mean and variance; given at least 1, where `some`."""
    alike = mean**2 / jnp.maximum(mean - variance, 1e-300)
    trials = jnp.clip(jnp.round(alike), jnp.ceil(mean - 1e-9), most)
    chance = jnp.minimum(mean / jnp.maximum(trials, 1.0), 1.0)
    some &= mean > 1e-9
    none = jnp.where(some, (1 - chance) ** trials, 0.0)
    level = jnp.clip(none + (1 - none) * level, 1e-15, 1 - 1e-15)
    return jnp.maximum(binomial.quantile(level, trials, chance), some)
