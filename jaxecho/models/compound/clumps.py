"""The number of parasites in one clump.

A zero-truncated clump is an ordinary Poisson or negative binomial one that is not empty.
Counting the empty ones too gives a sum of k clumps a closed form.
"""

import abc
import math
from typing import Any, ClassVar, Self

import equinox as eqx
import jax
import jax.numpy as jnp
from jaxtyping import Array, PRNGKeyArray

from jaxecho.models.parameters import AT_ZERO, NEAR_ZERO, Limit, parameter, with_leaves
from jaxecho.numerics import samplers
from jaxecho.numerics.precision import numpy_for
from jaxecho.numerics.special import log_negative_binomial_from_one, log_poisson, log_ratio

_VANISHED = NEAR_ZERO / 2
_SINGLE = "every clump holds one parasite"


class Clumps(eqx.Module):
    label: ClassVar[str]
    bounds: ClassVar[tuple[tuple[float, float], ...]] = ()

    @abc.abstractmethod
    def moments(self) -> tuple[Array, Array]:
        """Mean and variance of a clump."""

    @abc.abstractmethod
    def share_not_empty(self) -> Array: ...

    @abc.abstractmethod
    def sample_total(self, key: PRNGKeyArray, clumps: Array) -> Array:
        """The sum of so many clumps, empty ones included."""

    def matching(self, mean: float, aggregation: float) -> dict[str, float]:
        """Parameters that give roughly this mean. `aggregation` runs from 0 (Poisson) to 1."""
        return {}

    def coordinates(self) -> list[Any]:
        return []

    def at(self, x: Array) -> Self:
        return self

    def limits(self) -> list[Limit]:
        return []

    def simplest_label(self) -> str:
        return self.label


class Single(Clumps):
    label = "1"

    def moments(self) -> tuple[Array, Array]:
        return jnp.ones(()), jnp.zeros(())

    def share_not_empty(self) -> Array:
        return jnp.ones(())

    def sample_total(self, key: PRNGKeyArray, clumps: Array) -> Array:
        return clumps


class Truncated(Clumps):
    @property
    @abc.abstractmethod
    def intensity(self) -> Array:
        """−log P(empty)."""

    @abc.abstractmethod
    def untruncated_moments(self) -> tuple[Array, Array]:
        """The mean, and the ratio of variance to mean less one."""

    @abc.abstractmethod
    def log_prob_of_total(self, count: Array, clumps: Array) -> Array:
        """log P(so many clumps, empty ones included, sum to `count`), for a count of 1 or more."""

    @abc.abstractmethod
    def slope(self, count: Array, clumps: Array) -> Array:
        """Its derivative in `clumps`, nearly."""

    def share_not_empty(self) -> Array:
        return -jnp.expm1(-self.intensity)

    def moments(self) -> tuple[Array, Array]:
        plain_mean, excess = self.untruncated_moments()
        mean = plain_mean / self.share_not_empty()
        return mean, jnp.maximum(mean * (1 + excess + plain_mean - mean), 0.0)


class TruncatedPoisson(Truncated):
    clump_intensity: Array = parameter(symbol="η")

    label = "ztP"
    bounds = ((NEAR_ZERO, math.log(1e6)),)

    @property
    def intensity(self) -> Array:
        return self.clump_intensity

    def untruncated_moments(self) -> tuple[Array, Array]:
        return self.clump_intensity, jnp.zeros(())

    def log_prob_of_total(self, count: Array, clumps: Array) -> Array:
        return log_poisson(count, clumps * self.clump_intensity)

    def slope(self, count: Array, clumps: Array) -> Array:
        return count / clumps - self.clump_intensity

    def sample_total(self, key: PRNGKeyArray, clumps: Array) -> Array:
        return samplers.poisson(key, clumps * self.clump_intensity)

    def matching(self, mean: float, aggregation: float) -> dict[str, float]:
        return {"clump_intensity": mean - 1 / mean}

    def coordinates(self) -> list[Any]:
        return [numpy_for(self).log1p(self.clump_intensity)]

    def at(self, x: Array) -> Self:
        return with_leaves(self, [jnp.expm1(x[0])])

    def limits(self) -> list[Limit]:
        values = {"clump_intensity": 0.0, "clump_mean": 1.0, "clump_variance": 0.0}
        reached = self.clump_intensity < _VANISHED
        return [Limit(reached, "boundary", _SINGLE, "", values, ("clump_intensity",))]

    def simplest_label(self) -> str:
        return Single.label if self.limits()[0].reached else self.label


class TruncatedNegativeBinomial(Truncated):
    """Searched over log(1 + ν) and log(1 + ζ), where ν = θ log(1 + ζ) = −log P(empty).

    Poisson clumps (ζ = 0), logarithmic ones (ν = 0) and single parasites (both) are then
    two sides and a corner of a box.
    """

    clump_shape: Array = parameter(symbol="θ")
    clump_scale: Array = parameter(symbol="ζ")

    label = "ztnb"
    bounds = ((NEAR_ZERO, math.log(1e6)), (NEAR_ZERO, math.log(1e9)))

    @property
    def intensity(self) -> Array:
        return self.clump_shape * jnp.log1p(self.clump_scale)

    def untruncated_moments(self) -> tuple[Array, Array]:
        return self.clump_shape * self.clump_scale, self.clump_scale

    def log_prob_of_total(self, count: Array, clumps: Array) -> Array:
        shape = clumps * self.clump_shape
        return log_negative_binomial_from_one(count, shape, shape * self.clump_scale)

    def slope(self, count: Array, clumps: Array) -> Array:
        # digamma(count + shape) − digamma(shape), with the pole at a shape of 0 taken out first
        shape, scale = clumps * self.clump_shape, self.clump_scale
        inverse = 1 / ((shape + 0.5) * (1 + scale))
        excess = (count - 1 - (shape + 0.5) * scale) * inverse
        return 1 / clumps + self.clump_shape * log_ratio((count + shape - 0.5) * inverse, excess)

    def sample_total(self, key: PRNGKeyArray, clumps: Array) -> Array:
        gamma_key, poisson_key = jax.random.split(key)
        load = self.clump_scale * samplers.gamma(gamma_key, clumps * self.clump_shape)
        return samplers.poisson(poisson_key, load)

    def matching(self, mean: float, aggregation: float) -> dict[str, float]:
        scale = max(2 * aggregation * (mean - 1), AT_ZERO)
        return {"clump_shape": (1 - aggregation) * (mean - 1 / mean) / scale, "clump_scale": scale}

    def coordinates(self) -> list[Any]:
        log1p = numpy_for(self).log1p
        log_scale = log1p(self.clump_scale)
        return [log1p(self.clump_shape * log_scale), log_scale]

    def at(self, x: Array) -> Self:
        return with_leaves(self, [jnp.expm1(x[0]) / x[1], jnp.expm1(x[1])])

    def limits(self) -> list[Limit]:
        no_scale = self.clump_scale < _VANISHED
        no_mean = self.clump_shape * self.clump_scale < _VANISHED
        no_shape = self.clump_shape < _VANISHED / self.clump_scale * (1 + self.clump_scale)
        single = {"clump_shape": math.nan, "clump_scale": 0.0}
        return [
            Limit(
                no_scale & no_mean,
                "boundary",
                _SINGLE,
                "",
                single | {"clump_mean": 1.0, "clump_variance": 0.0},
                ("clump_scale",),
            ),
            Limit(
                no_scale & ~no_mean,
                "boundary",
                "clump sizes vary no more than Poisson counts",
                "",
                {"clump_shape": math.inf, "clump_scale": 0.0},
                ("clump_scale",),
            ),
            Limit(
                ~no_scale & no_shape,
                "boundary",
                "clump_shape has gone to 0, so the clumps have become logarithmic-series, which "
                "none of the named models covers",
                "Report the mean and variance of a clump, which stay finite, in place of "
                "clump_shape.",
                {"clump_shape": 0.0},
                ("clump_shape",),
            ),
        ]

    def simplest_label(self) -> str:
        single, poisson, _ = (limit.reached for limit in self.limits())
        return Single.label if single else TruncatedPoisson.label if poisson else self.label
