"""What is left of the clumps that a host has swallowed: a Poisson process of jumps in its load."""

import abc

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax.scipy.special import ndtr
from jax.scipy.stats import norm
from jaxtyping import Array, Float

from jaxecho.models.shot_noise.quadrature import Quadrature
from jaxecho.numerics import pairs
from jaxecho.numerics.pairs import Pair
from jaxecho.numerics.special import log_normal_mass, mean_decay

_ROUGH_NODES = 3
"""In each panel, for the far tails, which are approximate anyway."""


class Jumps(eqx.Module):
    """Clumps arrive at `rate` with lognormal sizes U, and a jump is U h(the time since then)."""

    rate: Array
    log_mean: Array
    log_sd: Array

    def arrivals(self, age: Array) -> Array:
        """The expected number of jumps, however small."""
        return self.rate * age

    @abc.abstractmethod
    def remaining_moment(self, power: int, age: Array) -> Array:
        """E Σ h^power over a host's clumps."""

    @abc.abstractmethod
    def moments(self, z: np.ndarray, clump: Pair, ages: Float[Array, " age"]) -> tuple[Array, Pair]:
        """E Σ u^z over the jumps u, by age and z, given a fresh clump's E U^z.

        It comes as a real factor and a complex one, so that either can be free of age.
        """

    @abc.abstractmethod
    def log_density(self, log_size: Array, age: Array, log_sd: Array) -> Array:
        """The log of the expected number of jumps per unit of log size, at one age."""

    @abc.abstractmethod
    def expected_below(self, log_size: Array, age: Array) -> Array:
        """The expected number of smaller jumps, at one age."""


class ExponentialJumps(Jumps):
    decay: Array

    def remaining_moment(self, power: int, age: Array) -> Array:
        return self.rate * age * mean_decay(power * self.decay * age)

    def moments(self, z: np.ndarray, clump: Pair, ages: Array) -> tuple[Array, Pair]:
        faded = pairs.expm1(*(-self.decay * ages[:, None] * part for part in pairs.of(z)))
        return self.rate / self.decay, pairs.times(faded, pairs.times(clump, pairs.of(-1 / z)))

    def log_density(self, log_size: Array, age: Array, log_sd: Array) -> Array:
        mass = log_normal_mass((log_size - self.log_mean) / log_sd, self.decay * age / log_sd)
        return jnp.log(self.rate / self.decay) + mass

    def expected_below(self, log_size: Array, age: Array) -> Array:
        fresh = (log_size - self.log_mean) / self.log_sd
        width = self.decay * age / self.log_sd
        exact = (mean_excess(fresh + width) - mean_excess(fresh)) / width
        return self.rate * age * jnp.where(width > 1e-4, exact, ndtr(fresh + width / 2))


class WholeJumps(Jumps):
    duration: Array

    def arrivals(self, age: Array) -> Array:
        return self.rate * jnp.where(age < self.duration, age, self.duration)

    def remaining_moment(self, power: int, age: Array) -> Array:
        return self.arrivals(age)

    def moments(self, z: np.ndarray, clump: Pair, ages: Array) -> tuple[Array, Pair]:
        return self.arrivals(ages)[:, None], clump

    def log_density(self, log_size: Array, age: Array, log_sd: Array) -> Array:
        return jnp.log(self.arrivals(age)) + norm.logpdf(log_size, self.log_mean, log_sd)

    def expected_below(self, log_size: Array, age: Array) -> Array:
        return self.arrivals(age) * ndtr((log_size - self.log_mean) / self.log_sd)


class IntegratedJumps(Jumps):
    """For any curve h. Ages enter only through integrals of functions of log h."""

    quadrature: Quadrature

    def remaining_moment(self, power: int, age: Array) -> Array:
        (integral,) = self.quadrature.integrals(lambda log_h: [jnp.exp(power * log_h)], age)
        return self.rate * integral[:, 0]

    def moments(self, z: np.ndarray, clump: Pair, ages: Array) -> tuple[Array, Pair]:
        real, imaginary = self.quadrature.integrals(
            lambda log_h: pairs.exp(log_h * z.real[None, None], log_h * z.imag[None, None]), ages
        )
        return self.rate, pairs.times((real, imaginary), clump)

    def log_density(self, log_size: Array, age: Array, log_sd: Array) -> Array:
        log_h, weight = self.quadrature.rule(age, _ROUGH_NODES)
        log_h, weight = (jnp.expand_dims(x, range(log_size.ndim)) for x in (log_h, weight))
        heights = norm.logpdf(log_size[..., None], self.log_mean + log_h, log_sd)
        log_weight = jnp.where(weight > 0, jnp.log(jnp.where(weight > 0, weight, 1.0)), -1e30)
        return jnp.log(self.rate) + jax.nn.logsumexp(heights + log_weight, axis=-1)

    def expected_below(self, log_size: Array, age: Array) -> Array:
        log_h, weight = self.quadrature.rule(age, _ROUGH_NODES)
        return self.rate * weight @ ndtr((log_size - self.log_mean - log_h) / self.log_sd)


def mean_excess(z: Array) -> Array:
    """E max(Z + z, 0) for a standard normal Z."""
    return norm.pdf(z) + z * ndtr(z)
