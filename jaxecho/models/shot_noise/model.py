"""PT, MA and CS (Heinzmann, Barbour and Torgerson, 2010), as exact laws on the integers."""

import abc
import dataclasses
import math
from collections.abc import Mapping, Sequence
from typing import ClassVar, Self

import jax
import jax.numpy as jnp
import numpy as np
from jax.scipy.special import ndtr
from jax.scipy.stats import norm
from jaxtyping import Array, PRNGKeyArray

from jaxecho.errors import InputError
from jaxecho.models.base import Hosts, Model, Space
from jaxecho.models.parameters import NEAR_ZERO, Domain, Limit, parameter, with_leaves
from jaxecho.models.schemes import Scheme
from jaxecho.models.shot_noise.rays import FineRay, QuickRay, rounded_moments, score_hosts
from jaxecho.numerics import pairs, samplers
from jaxecho.numerics.inversion import COARSE, MEDIUM, Ray
from jaxecho.numerics.pairs import Pair
from jaxecho.numerics.special import log_normal_mass, mean_decay
from jaxecho.surveys.cells import Cells

SMALLEST_LOG_SD = 0.4
_CLUMP_BOUNDS = (-10.0, 20.0), (math.log(SMALLEST_LOG_SD), math.log(7.0))


class ShotNoise(Model):
    """Clumps arrive at `rate` with lognormal sizes U, and the load X is what is left of them."""

    rate: Array = parameter(symbol="β")
    log_mean: Array = parameter(Domain.REAL, symbol="μ")
    log_sd: Array = parameter(symbol="σ")

    family: ClassVar[str] = "shot-noise"
    largest_count: ClassVar[float] = 10_000_000
    block_size: ClassVar[int] = 128
    poisson_counts: ClassVar[bool] = False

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
        number = samplers.poisson(number_key, self.rate * span)

        def add_clump(k: Array, load: Array) -> Array:
            size_key, time_key = jax.random.split(jax.random.fold_in(clump_key, k))
            log_size = self.log_mean + self.log_sd * jax.random.normal(size_key, span.shape)
            elapsed = span * jax.random.uniform(time_key, span.shape)
            return load + jnp.where(k < number, jnp.exp(log_size - decay * elapsed), 0.0)

        most = number.max(initial=0.0).astype(int)
        return jax.lax.fori_loop(0, most, add_clump, jnp.zeros(span.shape))

    def check_scope(self) -> None:
        if self.log_sd < SMALLEST_LOG_SD * (1 - 1e-9):
            raise InputError(
                f"{self.name} probabilities are accurate only for log_sd of {SMALLEST_LOG_SD} or "
                f"more, not {self.log_sd}. For clumps that vary so little, use a compound model."
            )

    def schemes(self) -> Sequence[Scheme]:
        return QuickRay(COARSE, 1.6, 4.0), QuickRay(MEDIUM, 0.8, 8.0), FineRay()

    def clump_start(self, cells: Cells) -> tuple[float, float, float]:
        """The mean and spread of log positive counts, and −log of the share not infected."""
        infected = cells.where(cells.count > 0)
        log_mean = infected.mean(np.log(infected.count))
        log_sd = math.sqrt(infected.mean((np.log(infected.count) - log_mean) ** 2))
        return log_mean, max(log_sd, 0.6), -math.log1p(-cells.prevalence())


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
        relative_rate = math.log(self.rate / (1 + self.decay))
        return np.array(
            [relative_rate, self.log_mean, math.log(self.log_sd), math.log1p(self.decay)]
        )

    def at(self, coordinates: Array) -> Self:
        x = coordinates
        return with_leaves(self, [jnp.exp(x[0] + x[3]), x[1], jnp.exp(x[2]), jnp.expm1(x[3])])

    def space(self, ages: np.ndarray) -> Space:
        decay = NEAR_ZERO, math.log1p(100 / ages.min())
        return Space(*np.array([(-25.0, 10.0), *_CLUMP_BOUNDS, decay]).T)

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
                "decay has gone to 0, so parasites are never lost and this has become a "
                "compound process with lognormal clumps",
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


class ConstantSurvival(ShotNoise):
    """CS: a clump lasts whole for `duration`, and the count is ceil(X)."""

    duration: Array = parameter(symbol="t_d")

    name = "CS"

    def infection_length(self) -> Array:
        return self.duration

    def span(self, age: Array) -> Array:
        return jnp.where(age < self.duration, age, self.duration)

    def arrivals(self, age: Array) -> Array:
        return self.rate * self.span(age)

    def load_moments(self, age: Hosts) -> tuple[Hosts, Hosts]:
        return self.arrivals(age) * self.clump_moment(1), self.arrivals(age) * self.clump_moment(2)

    def jump_moments(self, z: np.ndarray, clump: Pair, ages: Array) -> tuple[Array, Pair]:
        return self.arrivals(ages)[:, None], clump

    def log_jump_density(self, log_size: Array, age: Array, log_sd: Array) -> Array:
        return jnp.log(self.arrivals(age)) + norm.logpdf(log_size, self.log_mean, log_sd)

    def jumps_below(self, log_size: Array, age: Array) -> Array:
        return self.arrivals(age) * ndtr((log_size - self.log_mean) / self.log_sd)

    def kernel(self, ray: Ray, counts: Array) -> Pair:
        return ray.interval_kernel(jnp.maximum(counts - 1, 0.0))

    def read_integral(
        self, count: Array, age: Array, integral: Array, at_one: Array
    ) -> tuple[Array, Array, Array]:
        arrivals = self.arrivals(age)
        return count == 0, -arrivals, integral - jnp.where(count == 1, jnp.expm1(-arrivals), 0.0)

    def load_at(self, count: Array) -> Array:
        return jnp.maximum(count, 1.0)

    def sample_hosts(self, key: PRNGKeyArray, age: Hosts) -> Hosts:
        return jnp.ceil(self.sample_load(key, self.span(age), jnp.zeros(())))

    def moments_of_hosts(self, age: Hosts) -> tuple[Hosts, Hosts]:
        return rounded_moments(self, age, up=True)

    def starting_values(self, cells: Cells) -> Sequence[Mapping[str, float]]:
        log_mean, log_sd, pressure = self.clump_start(cells)
        duration = cells.mean(cells.age) / 2
        rate = pressure / duration
        return [{"rate": rate, "log_mean": log_mean, "log_sd": log_sd, "duration": duration}]

    def coordinates(self) -> np.ndarray:
        logs = np.log([self.rate * self.duration, self.log_sd, self.duration])
        return np.insert(logs, 1, self.log_mean)

    def at(self, coordinates: Array) -> Self:
        x = coordinates
        return with_leaves(self, [jnp.exp(x[0] - x[3]), x[1], jnp.exp(x[2]), jnp.exp(x[3])])

    def space(self, ages: np.ndarray) -> Space:
        log_ages = np.log(ages)
        bounds = (-25.0, 10.0), *_CLUMP_BOUNDS, (log_ages.min() - 15, log_ages.max())
        return dataclasses.replace(Space(*np.array(bounds).T), kinks={3: log_ages[:-1]})

    def limits(self, ages: np.ndarray) -> Sequence[Limit]:
        young = self.duration < ages.min() * (1 + 1e-6)
        return (
            Limit(
                young,
                "unidentified",
                "duration is no longer than the youngest host's age, so only rate × duration is "
                "identified, with the clump sizes",
                "Sample younger hosts, or fix duration from other evidence.",
                {"rate": math.inf, "duration": 0.0, "infection_length": 0.0},
                ("rate", "duration"),
            ),
            Limit(
                ~young & (self.duration > ages.max() * (1 - 1e-6)),
                "unidentified",
                "duration is at least the oldest host's age, so only the rate and the clump "
                "sizes are identified",
                "Use a compound model, or sample older hosts.",
                {"duration": math.inf, "infection_length": math.inf},
                ("duration",),
            ),
        )


def _mean_excess(z: Array) -> Array:
    """E max(Z + z, 0) for a standard normal Z."""
    return norm.pdf(z) + z * ndtr(z)


SHOT_NOISE_MODELS = PoissonTransform(), MassAccumulation(), ConstantSurvival()
