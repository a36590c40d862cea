"""What PT, MA and CS share (Heinzmann, Barbour and Torgerson, 2010)."""

import abc
import math
from collections.abc import Sequence
from typing import ClassVar

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, PRNGKeyArray

from jaxecho.errors import InputError
from jaxecho.models.base import Model
from jaxecho.models.law import Hosts
from jaxecho.models.parameters import Domain, parameter
from jaxecho.models.schemes import Scheme
from jaxecho.models.shot_noise.rays import FineRay, QuickRay, score_hosts
from jaxecho.numerics import samplers
from jaxecho.numerics.inversion import COARSE, MEDIUM, Ray
from jaxecho.numerics.pairs import Pair
from jaxecho.surveys.cells import Cells

SMALLEST_LOG_SD = 0.4
CLUMP_BOUNDS = (-10.0, 20.0), (math.log(SMALLEST_LOG_SD), math.log(7.0))


class ShotNoise(Model):
    """Clumps arrive at `rate` with lognormal sizes U, and the load X is what is left of them."""

    rate: Array = parameter(symbol="β")
    log_mean: Array = parameter(Domain.REAL, symbol="μ")
    log_sd: Array = parameter(symbol="σ")

    family: ClassVar[str] = "shot-noise"
    largest_count: ClassVar[float] = 10_000_000
    block_size: ClassVar[int] = 128
    poisson_counts: ClassVar[bool] = False
    quick_ray: ClassVar[type[QuickRay]] = QuickRay

    @abc.abstractmethod
    def infection_length(self) -> Array:
        """The mean length of one infection."""

    @abc.abstractmethod
    def load_moments(self, age: Hosts) -> tuple[Hosts, Hosts]: ...

    @abc.abstractmethod
    def arrivals(self, age: Array) -> Array:
        """The expected number of clumps of which anything at all is left."""

    @abc.abstractmethod
    def jump_moments(self, z: np.ndarray, clump: Pair, ages: Array) -> tuple[Array, Pair]:
        """E Σ u^z over what is left of each clump, by age and z, given a fresh clump's E U^z.

        It comes as a real factor and a complex one, so that either can be free of age.
        """

    @abc.abstractmethod
    def log_jump_density(self, log_size: Array, age: Array, log_sd: Array) -> Array:
        """The log of the expected number of clumps left with this size, per unit of log size."""

    @abc.abstractmethod
    def jumps_below(self, log_size: Array, age: Array) -> Array: ...

    @abc.abstractmethod
    def kernel(self, ray: Ray, counts: Array) -> Pair: ...

    @abc.abstractmethod
    def read_integral(
        self, count: Array, age: Array, integral: Array, at_one: Array
    ) -> tuple[Array, Array, Array]:
        """Which counts have a closed form, its logarithm, and the others' probabilities."""

    @abc.abstractmethod
    def load_at(self, count: Array) -> Array:
        """The largest load that gives this count, or the typical one for Poisson counts."""

    def log_prob_of_hosts(self, count: Hosts, age: Hosts) -> Hosts:
        return score_hosts(self, count, age)[0]

    def clump_moment(self, power: int) -> Array:
        return jnp.exp(power * self.log_mean + (power * self.log_sd) ** 2 / 2)

    def derived_quantities(self) -> dict[str, Array]:
        return {"clump_mean": self.clump_moment(1), "infection_length": self.infection_length()}

    def sample_load(self, key: PRNGKeyArray, span: Hosts, decay: Array) -> Hosts:
        """The load from clumps that arrive during `span` and shrink at rate `decay`."""
        number_key, clump_key = jax.random.split(key)
        ends = jnp.cumsum(samplers.poisson(number_key, self.rate * span))
        block = max(span.size, 1)

        # Most hosts have far fewer clumps than the worst, so all hosts' clumps stand in one queue.
        def add_clumps(k: Array, load: Array) -> Array:
            size_key, time_key = jax.random.split(jax.random.fold_in(clump_key, k))
            host = jnp.searchsorted(ends, k * block + jnp.arange(span.size), side="right")
            log_size = self.log_mean + self.log_sd * jax.random.normal(size_key, span.shape)
            elapsed = span.at[host].get(mode="clip") * jax.random.uniform(time_key, span.shape)
            return load.at[host].add(jnp.exp(log_size - decay * elapsed), mode="drop")

        blocks = jnp.ceil(ends.max(initial=0.0) / block).astype(int)
        return jax.lax.fori_loop(0, blocks, add_clumps, jnp.zeros(span.shape))

    def _is_in_scope(self) -> Array:
        return self.log_sd >= SMALLEST_LOG_SD * (1 - 1e-9)

    def check_scope(self) -> None:
        if not self._is_in_scope():
            raise InputError(
                f"{self.name} probabilities are accurate only for log_sd of {SMALLEST_LOG_SD} or "
                f"more, not {self.log_sd}. For clumps that vary so little, use a compound model."
            )

    def schemes(self) -> Sequence[Scheme]:
        return self.quick_ray(COARSE, 1.6, 4.0), self.quick_ray(MEDIUM, 0.8, 8.0), FineRay()

    def clump_start(self, cells: Cells) -> tuple[float, float, float]:
        """The mean and spread of log positive counts, and −log of the share not infected."""
        infected = cells.where(cells.count > 0)
        log_mean = infected.mean(np.log(infected.count))
        log_sd = math.sqrt(infected.mean((np.log(infected.count) - log_mean) ** 2))
        return log_mean, max(log_sd, 0.6), -math.log1p(-cells.prevalence())
