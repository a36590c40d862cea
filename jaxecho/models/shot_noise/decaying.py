"""PT and MA: what is left of a clump shrinks at a constant rate."""

import dataclasses
import math
from collections.abc import Mapping, Sequence
from typing import Any, ClassVar, Self

import jax
import jax.numpy as jnp
import numpy as np
from jax.scipy.special import ndtr
from jax.scipy.stats import norm
from jaxtyping import Array, PRNGKeyArray

from jaxecho.models.base import Space
from jaxecho.models.law import Hosts
from jaxecho.models.parameters import NEAR_ZERO, Limit, parameter, with_leaves
from jaxecho.models.shot_noise.model import CLUMP_BOUNDS, ShotNoise
from jaxecho.models.shot_noise.rays import rounded_moments
from jaxecho.numerics import pairs, samplers
from jaxecho.numerics.inversion import Ray
from jaxecho.numerics.pairs import Pair
from jaxecho.numerics.precision import numpy_for
from jaxecho.numerics.special import log_normal_mass, mean_decay
from jaxecho.surveys.cells import Cells


class Decaying(ShotNoise):
    """What is left of a clump shrinks at rate `decay`.

    The search runs over rate/(1 + decay) and log(1 + decay), so that each end of the decay
    axis keeps the combination that stays identified there.
    """

    decay: Array = parameter(symbol="λ")

    def arrivals(self, age: Array) -> Array:
        return self.rate * age

    def load_moments(self, age: Hosts) -> tuple[Hosts, Hosts]:
        mean, variance = (
            self.rate * age * self.clump_moment(n) * mean_decay(n * self.decay * age)
            for n in (1, 2)
        )
        return mean, variance

    def jump_moments(self, z: np.ndarray, clump: Pair, ages: Array) -> tuple[Array, Pair]:
        faded = pairs.expm1(*(-self.decay * ages[:, None] * part for part in pairs.of(z)))
        return self.rate / self.decay, pairs.times(faded, pairs.times(clump, pairs.of(-1 / z)))

    def log_jump_density(self, log_size: Array, age: Array, log_sd: Array) -> Array:
        mass = log_normal_mass((log_size - self.log_mean) / log_sd, self.decay * age / log_sd)
        return jnp.log(self.rate / self.decay) + mass

    def jumps_below(self, log_size: Array, age: Array) -> Array:
        fresh, width = (log_size - self.log_mean) / self.log_sd, self.decay * age / self.log_sd
        exact = (_mean_excess(fresh + width) - _mean_excess(fresh)) / width
        return self.rate * age * jnp.where(width > 1e-4, exact, ndtr(fresh + width / 2))

    def sample_decayed_load(self, key: PRNGKeyArray, age: Hosts) -> Hosts:
        # An older clump has less than 1e-17 of a parasite left, even from 9 sd above the mean.
        memory = (jnp.maximum(self.log_mean + 9 * self.log_sd, 0.0) + 40) / self.decay
        return self.sample_load(key, jnp.minimum(age, memory), self.decay)

    def starting_values(self, cells: Cells) -> Sequence[Mapping[str, float]]:
        log_mean, log_sd, pressure = self.clump_start(cells)
        starts = []
        for share_of_life in (0.3, 0.05, 3.0):
            mean_age = cells.mean(cells.age)
            length = share_of_life * mean_age
            fresh = log_mean + (1.0 if share_of_life < 1 else 0.3)
            rate = pressure / min(length, mean_age)
            decay = (fresh + 1) / length
            starts.append({"rate": rate, "log_mean": fresh, "log_sd": log_sd, "decay": decay})
        return starts

    def coordinates(self) -> np.ndarray:
        xp = numpy_for(self)
        relative_rate = xp.log(self.rate / (1 + self.decay))
        return xp.array([relative_rate, self.log_mean, xp.log(self.log_sd), xp.log1p(self.decay)])

    def at(self, coordinates: Array) -> Self:
        x = coordinates
        return with_leaves(self, [jnp.exp(x[0] + x[3]), x[1], jnp.exp(x[2]), jnp.expm1(x[3])])

    def space(self, ages: np.ndarray) -> Space:
        decay = NEAR_ZERO, math.log1p(100 / ages.min())
        return Space(*np.array([(-25.0, 10.0), *CLUMP_BOUNDS, decay]).T)

    def limits(self, ages: np.ndarray) -> Sequence[Limit]:
        # The search stops on this plateau once the slope is within its tolerance.
        outlives = self.log_mean + 3.7 * np.hypot(self.log_sd, 1.3) + 2
        return (
            Limit(
                self.decay * ages.min() > np.maximum(outlives, 9.0),
                "unidentified",
                "infections end before the youngest host's age, so only rate / decay is "
                "identified, with the clump sizes",
                "Sample younger hosts, or fix decay from other evidence.",
                {"rate": math.inf, "decay": math.inf, "infection_length": 0.0},
                ("rate", "decay"),
            ),
            Limit(
                self.decay < NEAR_ZERO / 2,
                "boundary",
                "decay has gone to 0, so parasites are never lost and this has become a compound "
                "process with lognormal clumps",
                "Use a compound model, or sample older hosts.",
                {"decay": 0.0, "infection_length": math.inf},
                ("decay",),
            ),
        )


class PoissonTransform(Decaying):
    """PT: each worm dies independently, so the count is Poisson(X)."""

    name = "PT"
    poisson_counts: ClassVar[bool] = True

    def infection_length(self) -> Array:
        """The papers' (γ + μ)/λ, which neglects clumps that hold no worm."""
        return (np.euler_gamma + self.log_mean) / self.decay

    def thinned(self, effort: Any) -> "PoissonTransform":
        return dataclasses.replace(self, log_mean=self.log_mean + jnp.log(effort))

    def kernel(self, ray: Ray, counts: Array) -> Pair:
        return ray.poisson_kernel(jnp.maximum(counts, 1.0))

    def read_integral(
        self, count: Array, age: Array, integral: Array, at_one: Array
    ) -> tuple[Array, Array, Array]:
        return count == 0, -at_one, integral

    def load_at(self, count: Array) -> Array:
        return jnp.maximum(count, 1.0)

    def sample_hosts(self, key: PRNGKeyArray, age: Hosts) -> Hosts:
        load_key, count_key = jax.random.split(key)
        return samplers.poisson(count_key, self.sample_decayed_load(load_key, age))

    def moments_of_hosts(self, age: Hosts) -> tuple[Hosts, Hosts]:
        mean, variance = self.load_moments(age)
        return mean, mean + variance


class MassAccumulation(Decaying):
    """MA: the count is floor(X)."""

    name = "MA"

    def infection_length(self) -> Array:
        return self.log_sd / self.decay * _mean_excess(self.log_mean / self.log_sd)

    def kernel(self, ray: Ray, counts: Array) -> Pair:
        return ray.interval_kernel(counts)

    def read_integral(
        self, count: Array, age: Array, integral: Array, at_one: Array
    ) -> tuple[Array, Array, Array]:
        mostly_zero = (count == 0) & (jnp.abs(integral) < 0.5) & (at_one < 2)
        log_zero = jnp.log1p(jnp.where(mostly_zero, integral, 0.0))
        return mostly_zero, log_zero, integral + jnp.where(count == 0, 1.0, 0.0)

    def load_at(self, count: Array) -> Array:
        return count + 1

    def sample_hosts(self, key: PRNGKeyArray, age: Hosts) -> Hosts:
        return jnp.floor(self.sample_decayed_load(key, age))

    def moments_of_hosts(self, age: Hosts) -> tuple[Hosts, Hosts]:
        return rounded_moments(self, age, up=False)


def _mean_excess(z: Array) -> Array:
    """E max(Z + z, 0) for a standard normal Z."""
    return norm.pdf(z) + z * ndtr(z)
