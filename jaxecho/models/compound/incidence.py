"""How many clumps a host has swallowed, given its exposure (its age, if nothing is thinned)."""

import abc
import math
from typing import Self

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, PRNGKeyArray

from jaxecho.messages import Message
from jaxecho.models.component import Bounds, Component
from jaxecho.models.parameters import BOUNDS, NEAR_ZERO, Degeneracy, Domain, parameter, with_leaves
from jaxecho.numerics import samplers
from jaxecho.numerics.precision import numpy_for
from jaxecho.numerics.special import log_negative_binomial, log_poisson, log_ratio


class Incidence(Component):
    """The law of the number of clumps that arrive."""

    @abc.abstractmethod
    def moments(self) -> tuple[Array, Array]:
        """Mean and variance of the rate across hosts."""

    @abc.abstractmethod
    def log_prob(self, clumps: Array, exposure: Array) -> Array: ...

    @abc.abstractmethod
    def log_prob_slope(self, clumps: Array, exposure: Array) -> Array:
        """The derivative of log(k · P(k)) at k = `clumps`, taking digamma(x) as log(x − ½)."""

    @abc.abstractmethod
    def log_zero(self, exposure: Array) -> Array: ...

    @abc.abstractmethod
    def log_factors(self, exposure: Float[Array, " age"], size: int) -> tuple[Array, Array]:
        """a for each age and b for k = 1…size, such that P(k) = P(0) exp(k·a + b)/k!."""

    @abc.abstractmethod
    def recursion_weights(self, exposure: Array) -> tuple[Array, Array]:
        """a and b, such that P(k) = P(k − 1) (a (k − 1) + b)/k."""

    @abc.abstractmethod
    def sample_rates(self, key: PRNGKeyArray, shape: tuple[int, ...]) -> Array: ...

    @abc.abstractmethod
    def matching_parameters(self, mean: float, squared_variation: float) -> dict[str, float]: ...


class Poisson(Incidence):
    """Every host has the same rate."""

    rate: Array = parameter(symbol="μ")

    name = "P"

    def moments(self) -> tuple[Array, Array]:
        return self.rate, jnp.zeros_like(self.rate)

    def log_prob(self, clumps: Array, exposure: Array) -> Array:
        return log_poisson(clumps, self.rate * exposure)

    def log_prob_slope(self, clumps: Array, exposure: Array) -> Array:
        mean = self.rate * exposure
        k = clumps - 0.5
        return log_ratio(mean / k, (mean - k) / k)

    def log_zero(self, exposure: Array) -> Array:
        return -self.rate * exposure

    def log_factors(self, exposure: Array, size: int) -> tuple[Array, Array]:
        return jnp.log(self.rate * exposure), jnp.zeros(size)

    def recursion_weights(self, exposure: Array) -> tuple[Array, Array]:
        return jnp.zeros(()), self.rate * exposure

    def sample_rates(self, key: PRNGKeyArray, shape: tuple[int, ...]) -> Array:
        return jnp.full(shape, self.rate)

    def matching_parameters(self, mean: float, squared_variation: float) -> dict[str, float]:
        return {"rate": mean}


class MixedPoisson(Incidence):
    """Each host keeps a gamma-distributed rate for life.

    The search runs over log(1 + 1/ψ) and log ψξ, which puts the Poisson limit at a finite bound.
    """

    rate_shape: Array = parameter(symbol="ψ")
    rate_scale: Array = parameter(symbol="ξ")

    name = "MP"

    def moments(self) -> tuple[Array, Array]:
        mean = self.rate_shape * self.rate_scale
        return mean, mean * self.rate_scale

    def log_prob(self, clumps: Array, exposure: Array) -> Array:
        return log_negative_binomial(clumps, self.rate_shape, self.moments()[0] * exposure)

    def log_prob_slope(self, clumps: Array, exposure: Array) -> Array:
        shape = self.rate_shape
        mean = self.moments()[0] * exposure
        k = clumps - 0.5
        inverse = 1 / (k * (mean + shape))
        return log_ratio(mean * (k + shape) * inverse, shape * (mean - k) * inverse)

    def log_zero(self, exposure: Array) -> Array:
        return -self.rate_shape * jnp.log1p(self.rate_scale * exposure)

    def log_factors(self, exposure: Array, size: int) -> tuple[Array, Array]:
        odds = self.moments()[0] * exposure / (1 + self.rate_scale * exposure)
        steps = jnp.log1p(np.arange(size, dtype=float) / self.rate_shape)
        # A cumulative sum, which XLA runs several times faster as a product.
        return jnp.log(odds), jnp.matmul(np.tri(size), steps)

    def recursion_weights(self, exposure: Array) -> tuple[Array, Array]:
        share = self.rate_scale * exposure / (1 + self.rate_scale * exposure)
        return share, self.rate_shape * share

    def sample_rates(self, key: PRNGKeyArray, shape: tuple[int, ...]) -> Array:
        return self.rate_scale * samplers.gamma(key, jnp.full(shape, self.rate_shape))

    def matching_parameters(self, mean: float, squared_variation: float) -> dict[str, float]:
        return {"rate_shape": 1 / squared_variation, "rate_scale": mean * squared_variation}

    def search_bounds(self) -> Bounds:
        return BOUNDS[Domain.NON_NEGATIVE], BOUNDS[Domain.POSITIVE]

    def coordinates(self) -> list[Array]:
        xp = numpy_for(self)
        return [xp.log1p(1 / self.rate_shape), xp.log(self.rate_shape * self.rate_scale)]

    def at(self, coordinates: Array) -> Self:
        spread = jnp.expm1(coordinates[0])
        return with_leaves(self, [1 / spread, jnp.exp(coordinates[1]) * spread])

    def degeneracies(self) -> list[Degeneracy]:
        is_poisson_limit = self.rate_shape * NEAR_ZERO > 2
        reason = Message("degeneracy.equal_rates")
        values = {"rate_shape": math.inf, "rate_scale": 0.0, "rate_variance": 0.0}
        return [Degeneracy(is_poisson_limit, "boundary", reason, "", values, ("rate_shape",))]

    def simplest_name(self) -> str:
        return Poisson.name if self.degeneracies()[0].reached else self.name
