"""The built-in laws of clumps.

A zero-truncated clump is an ordinary Poisson or negative binomial one that is not empty.
Counting the empty ones too gives a sum of k clumps a closed form.
"""

import abc
import math
from typing import TYPE_CHECKING, Literal, Self

import jax
import jax.numpy as jnp
from jaxtyping import Array, ArrayLike, PRNGKeyArray

from jaxecho.errors import InputError
from jaxecho.messages import Message
from jaxecho.models.component import Bounds
from jaxecho.models.compound.clumps import Clumps
from jaxecho.models.parameters import (
    AT_ZERO,
    NEAR_ZERO,
    Degeneracy,
    Domain,
    parameter,
    walk_parameters,
    with_leaves,
)
from jaxecho.numerics import samplers
from jaxecho.numerics.precision import numpy_for
from jaxecho.numerics.special import log_negative_binomial_from_one, log_poisson, log_ratio

_VANISHED = NEAR_ZERO / 2


class ClosedForm(Clumps):
    """A law that sums to 1 at any parameters, and whose sums need no recursion."""

    def is_proper(self) -> Array:
        return jnp.array(True)

    def check(self) -> None:
        pass


class Single(ClosedForm):
    name = "1"

    def log_prob(self, size: Array) -> Array:
        return jnp.where(size == 1, 0.0, -jnp.inf)

    def moments(self) -> tuple[Array, Array]:
        return jnp.ones(()), jnp.zeros(())

    def nonempty_after_thinning(self, share: ArrayLike) -> Array:
        return jnp.asarray(share, float)

    def sample_total(self, key: PRNGKeyArray, clumps: Array) -> Array:
        return clumps

    def thinned(self, effort: ArrayLike) -> Self:
        return self


class Truncated(ClosedForm):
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
    def log_prob_slope(self, count: Array, clumps: Array) -> Array:
        """The approximate derivative of `log_prob_of_total` in `clumps`."""

    def log_prob(self, size: Array) -> Array:
        return self.log_prob_of_total(size, jnp.ones(())) - jnp.log(self.share_not_empty())

    def share_not_empty(self) -> Array:
        return -jnp.expm1(-self.intensity)

    def degeneracies(self) -> list[Degeneracy]:
        """For a law with one parameter, at whose value of 0 every clump is a single parasite."""
        ((name, _, value),) = walk_parameters(self)
        values = {name: 0.0, "clump_mean": 1.0, "clump_variance": 0.0}
        reason = Message("degeneracy.single_clump")
        return [Degeneracy(value < _VANISHED, "boundary", reason, "", values, (name,))]

    def simplest_name(self) -> str:
        return Single.name if self.degeneracies()[0].reached else self.name

    def moments(self) -> tuple[Array, Array]:
        untruncated_mean, excess = self.untruncated_moments()
        mean = untruncated_mean / self.share_not_empty()
        return mean, jnp.maximum(mean * (1 + excess + untruncated_mean - mean), 0.0)


class TruncatedPoisson(Truncated):
    clump_intensity: Array = parameter(symbol="η")

    name = "ztP"

    def search_bounds(self) -> Bounds:
        return ((NEAR_ZERO, math.log(1e6)),)

    def nonempty_after_thinning(self, share: ArrayLike) -> Array:
        return -jnp.expm1(-self.clump_intensity * share) / self.share_not_empty()

    @property
    def intensity(self) -> Array:
        return self.clump_intensity

    def untruncated_moments(self) -> tuple[Array, Array]:
        return self.clump_intensity, jnp.zeros(())

    def log_prob_of_total(self, count: Array, clumps: Array) -> Array:
        return log_poisson(count, clumps * self.clump_intensity)

    def log_prob_slope(self, count: Array, clumps: Array) -> Array:
        return count / clumps - self.clump_intensity

    def sample_total(self, key: PRNGKeyArray, clumps: Array) -> Array:
        return samplers.poisson(key, clumps * self.clump_intensity)

    def matching_parameters(self, mean: float, aggregation: float) -> dict[str, float]:
        return {"clump_intensity": mean - 1 / mean}

    def thinned(self, effort: ArrayLike) -> Self:
        return with_leaves(self, [self.clump_intensity * effort])

    def coordinates(self) -> list[Array]:
        return [numpy_for(self).log1p(self.clump_intensity)]

    def at(self, coordinates: Array) -> Self:
        return with_leaves(self, [jnp.expm1(coordinates[0])])


class GammaMixed(Truncated):
    """Negative binomial clumps that are not empty, whatever their parameters."""

    if TYPE_CHECKING:  # each subclass has them as parameters, or derives them

        @property
        def clump_shape(self) -> Array: ...

        @property
        def clump_scale(self) -> Array: ...

    @property
    def intensity(self) -> Array:
        return self.clump_shape * jnp.log1p(self.clump_scale)

    def untruncated_moments(self) -> tuple[Array, Array]:
        return self.clump_shape * self.clump_scale, self.clump_scale

    def log_prob_of_total(self, count: Array, clumps: Array) -> Array:
        shape = clumps * self.clump_shape
        return log_negative_binomial_from_one(count, shape, shape * self.clump_scale)

    def log_prob_slope(self, count: Array, clumps: Array) -> Array:
        # digamma(count + shape) − digamma(shape), with the pole at a shape of 0 taken out first
        shape, scale = clumps * self.clump_shape, self.clump_scale
        inverse = 1 / ((shape + 0.5) * (1 + scale))
        excess = (count - 1 - (shape + 0.5) * scale) * inverse
        return 1 / clumps + self.clump_shape * log_ratio((count + shape - 0.5) * inverse, excess)

    def sample_total(self, key: PRNGKeyArray, clumps: Array) -> Array:
        gamma_key, poisson_key = jax.random.split(key)
        load = self.clump_scale * samplers.gamma(gamma_key, clumps * self.clump_shape)
        return samplers.poisson(poisson_key, load)

    def nonempty_after_thinning(self, share: ArrayLike) -> Array:
        intensity = self.clump_shape * jnp.log1p(self.clump_scale * share)
        return -jnp.expm1(-intensity) / self.share_not_empty()


class TruncatedNegativeBinomial(GammaMixed):
    """Searched over log(1 + ν) and log(1 + ζ), where ν = θ log(1 + ζ) = −log P(empty).

    Poisson clumps (ζ = 0), logarithmic ones (ν = 0) and single parasites (both) are then
    two sides and a corner of a box.
    """

    clump_shape: Array = parameter(symbol="θ")
    clump_scale: Array = parameter(symbol="ζ")

    name = "ztnb"

    def search_bounds(self) -> Bounds:
        return (NEAR_ZERO, math.log(1e6)), (NEAR_ZERO, math.log(1e9))

    def matching_parameters(self, mean: float, aggregation: float) -> dict[str, float]:
        scale = max(2 * aggregation * (mean - 1), AT_ZERO)
        return {"clump_shape": (1 - aggregation) * (mean - 1 / mean) / scale, "clump_scale": scale}

    def thinned(self, effort: ArrayLike) -> Self:
        return with_leaves(self, [self.clump_shape, self.clump_scale * effort])

    def coordinates(self) -> list[Array]:
        log1p = numpy_for(self).log1p
        log_scale = log1p(self.clump_scale)
        return [log1p(self.clump_shape * log_scale), log_scale]

    def at(self, coordinates: Array) -> Self:
        shape = jnp.expm1(coordinates[0]) / coordinates[1]
        return with_leaves(self, [shape, jnp.expm1(coordinates[1])])

    def degeneracies(self, noun: Literal["clump", "burden"] = "clump") -> list[Degeneracy]:
        """`noun` is what the law describes, and begins the names of its parameters."""
        no_scale = self.clump_scale < _VANISHED
        no_mean = self.clump_shape * self.clump_scale < _VANISHED
        no_shape = self.clump_shape < _VANISHED / self.clump_scale * (1 + self.clump_scale)
        shape, scale = f"{noun}_shape", f"{noun}_scale"
        single = Message(f"degeneracy.single_{noun}")
        at_single = {shape: math.nan, scale: 0.0, f"{noun}_mean": 1.0, f"{noun}_variance": 0.0}
        poisson = Message(f"degeneracy.poisson_{noun}")
        at_poisson = {shape: math.inf, scale: 0.0}
        series = Message(f"degeneracy.logarithmic_{noun}", parameter=shape)
        remedy = Message(f"degeneracy.report_moments_of_{noun}")
        return [
            Degeneracy(no_scale & no_mean, "boundary", single, "", at_single, (scale,)),
            Degeneracy(no_scale & ~no_mean, "boundary", poisson, "", at_poisson, (scale,)),
            Degeneracy(~no_scale & no_shape, "boundary", series, remedy, {shape: 0.0}, (shape,)),
        ]

    def simplest_name(self) -> str:
        names = Single.name, TruncatedPoisson.name, Logarithmic.name
        simpler = zip(names, self.degeneracies(), strict=True)
        return next((name for name, degeneracy in simpler if degeneracy.reached), self.name)


class Logarithmic(GammaMixed):
    """P(k) = share^k/(k L), where L = −log(1 − share) is the coordinate of the search.

    These are negative binomial clumps that are nearly all empty. Of the rest, one in 10¹³ differs
    from a logarithmic clump, so that law's sums serve, at any count.
    """

    clump_share: Array = parameter(Domain.PROBABILITY, symbol="r")

    name = "log"

    @property
    def clump_shape(self) -> Array:
        return 2e-13 / -jnp.log1p(-self.clump_share)

    @property
    def clump_scale(self) -> Array:
        return self.clump_share / (1 - self.clump_share)

    def log_prob(self, size: Array) -> Array:
        return size * jnp.log(self.clump_share) - jnp.log(-size * jnp.log1p(-self.clump_share))

    def matching_parameters(self, mean: float, aggregation: float) -> dict[str, float]:
        scale = max((mean - 1) * (2 + math.log(mean)), AT_ZERO)
        return {"clump_share": scale / (1 + scale)}

    def thinned(self, effort: ArrayLike) -> Self:
        share = self.clump_share
        return with_leaves(self, [share * effort / (1 - share + share * effort)])

    def is_proper(self) -> Array:
        return jnp.asarray((self.clump_share > 0) & (self.clump_share < 1))

    def check(self) -> None:
        if not 0 < (share := self.clump_share) < 1:
            raise InputError(Message("clumps.share_at_end", key="clump_share", value=f"{share}"))

    def search_bounds(self) -> Bounds:
        return ((NEAR_ZERO, math.log(1e9)),)

    def coordinates(self) -> list[Array]:
        return [-numpy_for(self).log1p(-self.clump_share)]

    def at(self, coordinates: Array) -> Self:
        return with_leaves(self, [-jnp.expm1(-coordinates[0])])
