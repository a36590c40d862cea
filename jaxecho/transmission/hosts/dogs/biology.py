"""Dogs and their infections, as a scenario describes them."""

import abc
import dataclasses
import functools
import math
from typing import ClassVar, Self

import equinox as eqx
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from jaxecho.numerics.precision import unshared
from jaxecho.numerics.stehfest import ein_of_exp
from jaxecho.surveys.validation import OLDEST_POSSIBLE_AGE
from jaxecho.transmission.declarations import declare, declare_static
from jaxecho.transmission.effects.combined import DogEffects

LONGEST_PREPATENT = 2
"""In years."""
MOST_DOGS = 10_000_000
_lifespan = functools.partial(
    declare, "years", positive=True, highest=OLDEST_POSSIBLE_AGE, in_r0=True, fit_range=(0.1, 30)
)
_burden = functools.partial(declare, "number", "of the worms in one infection", in_r0=True)

_NORMAL_STEP = 0.1
NORMAL_NODES = np.arange(-7.5, 7.51, _NORMAL_STEP)
NORMAL_WEIGHTS = np.exp(-(NORMAL_NODES**2) / 2) * _NORMAL_STEP / np.sqrt(2 * np.pi)


class Dogs(eqx.Module):
    """Dogs live an exponential time. An infection is a lognormal number of worms."""

    _: dataclasses.KW_ONLY
    count: int = declare_static("whole", "their constant number", lowest=1, highest=MOST_DOGS)
    mean_lifespan: Array = _lifespan(
        "of an exponential life", prior="lognormal(1.1, 0.35)", usual=3.0
    )
    log_mean: Array = _burden(lowest=-20, highest=30, prior_with_counts="normal(5, 3)")
    log_sd: Array = _burden(highest=10, fit_range=(0.4, 10), prior_with_counts="lognormal(1, 0.5)")
    prepatent: Array | None = declare(
        "years", "from infection to the first eggs", highest=LONGEST_PREPATENT, absent="none"
    )

    model: ClassVar[str]

    @property
    def deepest_fall(self) -> Array:
        """The fall in the log of an infection's worms that none outlasts, to within rounding."""
        return abs(self.log_mean) + 6 * self.log_sd + 18

    @property
    def usual_fall(self) -> float:
        # The fall that ends an infection is the log of its size, plus a Gumbel variable.
        return max(float(self.log_mean) + 0.6 + 2.8 * math.hypot(self.log_sd, 1.3), 7.0)

    def tabulated(self) -> Self:
        """With whatever is worth computing once, before a solver's loops."""
        return self

    @abc.abstractmethod
    def horizon(self) -> Array:
        """A time that no infection outlasts, to within rounding."""

    @abc.abstractmethod
    def usual_horizon(self) -> float:
        """A time that holds all but a thousandth of the years that infections last."""

    @abc.abstractmethod
    def time_infected(self, elapsed: Float[Array, " time"]) -> Float[Array, " time"]:
        """∫ S from 0 to `elapsed`, where S is the chance that one infection has lasted so long."""

    @abc.abstractmethod
    def published_length(self) -> Array:
        """The papers' mean length of one infection."""

    @abc.abstractmethod
    def length(self, log_size: Array, threshold: Array) -> Array:
        """How long an infection of this size lasts, given an Exponential(1) draw."""

    @abc.abstractmethod
    def load(self, log_size: Array, threshold: Array, elapsed: Array) -> tuple[Array, Array]:
        """The worms of an infection that still lasts: a certain part, and a Poisson mean."""


class DecayingDogs(Dogs):
    """Poisson(U) worms, each dying at rate `decay`.

    The worms left at time t are the points below U e^(−λt) of a unit Poisson process, so the
    infection lasts until that falls to the first point, `threshold`.
    """

    decay: Array

    model: ClassVar[str] = "PT"

    def horizon(self) -> Array:
        return self.deepest_fall / self.decay

    def usual_horizon(self) -> float:
        return self.usual_fall / float(self.decay)

    def time_infected(self, elapsed: Array) -> Array:
        nodes, weights = unshared((NORMAL_NODES, NORMAL_WEIGHTS))
        log_sizes = self.log_mean + self.log_sd * nodes
        times = jnp.concatenate([jnp.zeros(1), elapsed])
        left = ein_of_exp(log_sizes[None, :] - self.decay * times[:, None]) @ weights
        return (left[0] - left[1:]) / self.decay

    def published_length(self) -> Array:
        return (np.euler_gamma + self.log_mean) / self.decay

    def length(self, log_size: Array, threshold: Array) -> Array:
        return jnp.maximum(log_size - jnp.log(threshold), 0.0) / self.decay

    def load(self, log_size: Array, threshold: Array, elapsed: Array) -> tuple[Array, Array]:
        return jnp.ones_like(log_size), jnp.exp(log_size - self.decay * elapsed) - threshold


class ConstantDogs(Dogs):
    """U worms, which all last for `duration`."""

    duration: Array

    model: ClassVar[str] = "CS"

    def horizon(self) -> Array:
        return self.duration

    def usual_horizon(self) -> float:
        return float(self.duration)

    def time_infected(self, elapsed: Array) -> Array:
        return jnp.where(elapsed < self.duration, elapsed, self.duration)

    def published_length(self) -> Array:
        return self.duration

    def length(self, log_size: Array, threshold: Array) -> Array:
        return jnp.full_like(log_size, self.duration)

    def load(self, log_size: Array, threshold: Array, elapsed: Array) -> tuple[Array, Array]:
        return jnp.exp(log_size), jnp.zeros_like(log_size)


class DogGroup(eqx.Module):
    """A `share` of the dogs. Each gets carcasses in proportion to its `access`."""

    name: str = declare_static("text", "such as owned or stray")
    share: Array = declare("share", "of the dogs; the groups' shares add up to 1", positive=True)
    access: Array = declare(
        "number", "to carcasses", default=1.0, explicit=True, in_r0=True, fit_range=(0, 1e3)
    )
    mean_lifespan: Array | None = _lifespan("of the group's dogs", absent="that of `[dogs]`")


class DogPopulation(eqx.Module):
    """The dogs of one place as the solvers see them, with their groups along an axis."""

    dogs: Dogs
    count: Array
    shares: Float[Array, " group"]
    access: Float[Array, " group"]
    """Relative to the mean over all dogs."""
    mean_lifespans: Float[Array, " group"]
    effects: DogEffects
