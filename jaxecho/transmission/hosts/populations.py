"""The two host populations, and the formulas that the engine and the limit share."""

import abc
from typing import ClassVar

import equinox as eqx
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike, Float

from jaxecho.numerics.stehfest import ein

_NORMAL_STEP = 0.1
_NORMAL_NODES = np.arange(-7.5, 7.51, _NORMAL_STEP)
_NORMAL_WEIGHTS = np.exp(-(_NORMAL_NODES**2) / 2) * _NORMAL_STEP / np.sqrt(2 * np.pi)


class Dogs(eqx.Module):
    """Dogs live an exponential time. An infection is a lognormal number of worms."""

    count: int = eqx.field(static=True)
    mean_lifespan: Array
    log_mean: Array
    log_sd: Array
    prepatent: Array | None
    """The first part of every infection, in which a dog has worms but sheds no eggs."""

    model: ClassVar[str]

    @abc.abstractmethod
    def horizon(self) -> Array:
        """A time that no infection outlasts, to within rounding."""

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
        return (abs(self.log_mean) + 6 * self.log_sd + 18) / self.decay

    def time_infected(self, elapsed: Array) -> Array:
        log_sizes = self.log_mean + self.log_sd * _NORMAL_NODES
        times = jnp.concatenate([jnp.zeros(1), elapsed])
        left = ein(jnp.exp(log_sizes[None, :] - self.decay * times[:, None])) @ _NORMAL_WEIGHTS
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

    def time_infected(self, elapsed: Array) -> Array:
        return jnp.where(elapsed < self.duration, elapsed, self.duration)

    def published_length(self) -> Array:
        return self.duration

    def length(self, log_size: Array, threshold: Array) -> Array:
        return jnp.full_like(log_size, self.duration)

    def load(self, log_size: Array, threshold: Array, elapsed: Array) -> tuple[Array, Array]:
        return jnp.exp(log_size), jnp.zeros_like(log_size)


class Sheep(eqx.Module):
    """Each sheep has a gamma contact rate for life, and swallows negative binomial clumps.

    Its exposure is ∫ δ(t) season(t) dt over its life so far, δ being the share of dogs shedding.
    """

    count: int = eqx.field(static=True)
    contact_shape: Array
    contact_scale: Array
    clump_shape: Array
    clump_scale: Array
    carcass_factor: Array
    slaughter_ages: Float[Array, " age"]
    slaughter_weights: Float[Array, " age"]
    season: Float[Array, " part"]
    """Relative contact in equal parts of the year."""

    @property
    def slaughter_shares(self) -> Float[Array, " age"]:
        return self.slaughter_weights / self.slaughter_weights.sum()

    @property
    def mean_lifespan(self) -> Array:
        return self.slaughter_shares @ self.slaughter_ages

    def weights_for(self, offtake: ArrayLike) -> Float[Array, " age"]:
        """Slaughter weights if this share of the flock is taken each year, at the listed ages.

        Each age takes the sheep that have gone since the age before, and the oldest takes the rest.
        """
        ages = self.slaughter_ages
        before = jnp.max(jnp.where(ages < ages[:, None], ages, 0.0), axis=1)
        kept = jnp.log1p(-jnp.asarray(offtake))
        left = jnp.where(ages < ages.max(), jnp.exp(kept * ages), 0.0)
        return (jnp.exp(kept * before) - left) / jnp.sum(ages == ages[:, None], axis=1)

    def infected(self, exposure: Array) -> Array:
        """P(at least one clump). Thin the exposure to count only some of the clumps."""
        return -jnp.expm1(-self.contact_shape * jnp.log1p(self.contact_scale * exposure))

    def clump_counts(self, cyst_counts: ArrayLike) -> Array:
        """P(a clump holds a cyst of some sort), if each is of that sort with this probability."""
        some, any_cyst = (
            jnp.expm1(-self.clump_shape * jnp.log1p(self.clump_scale * share))
            for share in (cyst_counts, 1.0)
        )
        return some / any_cyst

    def mean_season(self, start: Array, length: float) -> Array:
        """The season's mean over an interval. Whole years begin on 1 January; its mean is 1."""
        shares = jnp.asarray(self.season / self.season.sum())
        opens = np.arange(shares.size, dtype=float)

        def elapsed(time: Array) -> Array:
            passed = jnp.clip((time % 1)[..., None] * shares.size - opens, 0.0, 1.0)
            return jnp.floor(time) + passed @ shares

        start = start % 1
        return (elapsed(start + length) - elapsed(start)) / length
