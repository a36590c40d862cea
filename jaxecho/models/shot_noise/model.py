"""Clumps that die away along any curve (Heinzmann, Barbour and Torgerson, 2010)."""

import abc
import dataclasses
import functools
import math
from collections.abc import Mapping, Sequence
from typing import ClassVar, Self

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike, PRNGKeyArray, PyTreeDef

from jaxecho.errors import InputError
from jaxecho.messages import Message
from jaxecho.models.base import Model, ParameterSpace, log_count_moments
from jaxecho.models.component import checked_component
from jaxecho.models.law import Hosts
from jaxecho.models.parameters import Degeneracy, Domain, parameter, walk_parameters, with_leaves
from jaxecho.models.schemes import Scheme
from jaxecho.models.shot_noise.decay import Decay, Exponential
from jaxecho.models.shot_noise.jumps import Jumps
from jaxecho.models.shot_noise.rays import FineRay, QuickRay, score_hosts
from jaxecho.numerics import samplers
from jaxecho.numerics.compiling import brief_program
from jaxecho.numerics.inversion import COARSE, MEDIUM, Ray
from jaxecho.numerics.pairs import Pair
from jaxecho.numerics.precision import in_either_precision, numpy_for
from jaxecho.surveys.cells import Cells

SMALLEST_LOG_SD = 0.4
CLUMP_BOUNDS = (-10.0, 20.0), (math.log(SMALLEST_LOG_SD), math.log(7.0))


class ShotNoise(Model):
    """Clumps arrive at `rate` with lognormal sizes U, and the load X is what is left of them."""

    rate: Array = parameter(symbol="β")
    log_mean: Array = parameter(Domain.REAL, symbol="μ")
    log_sd: Array = parameter(symbol="σ")
    curve: Decay = eqx.field(default_factory=Exponential)

    family: ClassVar[str] = "shot-noise"
    largest_count: ClassVar[float] = 10_000_000
    block_size: ClassVar[int] = 128
    poisson_counts: ClassVar[bool] = False
    quick_ray: ClassVar[type[QuickRay]] = QuickRay

    @abc.abstractmethod
    def infection_length(self) -> Array:
        """The mean length of one infection."""

    @abc.abstractmethod
    def kernel(self, ray: Ray, counts: Array) -> Pair: ...

    @abc.abstractmethod
    def probability_from_integral(
        self, count: Array, age: Array, integral: Array, psi_at_one: Array
    ) -> tuple[Array, Array, Array]:
        """Which counts have a closed form, its logarithm, and the others' probabilities."""

    def load_at(self, count: Array) -> Array:
        """The largest load that gives this count, or the typical one for Poisson counts."""
        return jnp.maximum(count, 1.0)

    def log_prob_of_hosts(self, count: Hosts, age: Hosts) -> Hosts:
        return score_hosts(self, count, age)[0]

    def clump_moment(self, power: int) -> Array:
        return jnp.exp(power * self.log_mean + (power * self.log_sd) ** 2 / 2)

    def derived_quantities(self) -> dict[str, Array]:
        return {"clump_mean": self.clump_moment(1), "infection_length": self.infection_length()}

    def jumps(self) -> Jumps:
        return self.curve.jumps(self.rate, self.log_mean, self.log_sd)

    def load_moments(self, age: Hosts) -> tuple[Hosts, Hosts]:
        jumps = self.jumps()
        mean, variance = (jumps.remaining_moment(n, age) * self.clump_moment(n) for n in (1, 2))
        return mean, variance

    def sample_load(self, key: PRNGKeyArray, age: Hosts) -> Hosts:
        # An older clump has less than 1e-17 of a parasite left, even from 9 sd above the mean.
        lowest = -(jnp.maximum(self.log_mean + 9 * self.log_sd, 0.0) + 40)
        span = jnp.minimum(age, self.curve.time_until(lowest[None])[0])

        def draw(key: PRNGKeyArray, hosts: Array) -> Array:
            size_key, time_key = jax.random.split(key)
            log_size = self.log_mean + self.log_sd * jax.random.normal(size_key, span.shape)
            elapsed = span.at[hosts].get(mode="clip") * jax.random.uniform(time_key, span.shape)
            return jnp.exp(log_size + self.curve.log_remaining(elapsed))

        number_key, clump_key = jax.random.split(key)
        return samplers.sums(clump_key, samplers.poisson(number_key, self.rate * span), draw)

    def is_in_scope(self) -> Array:
        return self.log_sd >= SMALLEST_LOG_SD * (1 - 1e-9)

    def check_scope(self) -> None:
        self.curve.check()
        if not self.is_in_scope():
            raise InputError(
                Message(
                    "model.narrow_clumps",
                    model=self.name,
                    key="log_sd",
                    bound=SMALLEST_LOG_SD,
                    value=f"{self.log_sd}",
                )
            )

    def schemes(self) -> Sequence[Scheme]:
        return self.quick_ray(COARSE, 1.6, 4.0), self.quick_ray(MEDIUM, 0.8, 8.0), FineRay()

    def starting_summaries(self, cells: Cells) -> tuple[float, float, float]:
        """The mean and spread of log positive counts, and −log of the share not infected."""
        log_mean, log_sd = log_count_moments(cells.where(cells.count > 0))
        return log_mean, max(log_sd, 0.6), -math.log1p(-cells.prevalence())


class PoissonCounts(ShotNoise):
    """Each worm dies independently, and outlives a time u with the chance h(u): Y ~ Poisson(X)."""

    poisson_counts: ClassVar[bool] = True

    def infection_length(self) -> Array:
        """∫ P(some worm of a clump is left) du, which a slow curve makes infinite."""
        normal = np.linspace(-8, 8, 201)
        weights = np.exp(-(normal**2) / 2) / np.exp(-(normal**2) / 2).sum()

        def chance_of_a_worm(log_h: Array) -> Array:
            log_size = jnp.expand_dims(self.log_mean + self.log_sd * normal, range(log_h.ndim))
            log_load = log_size + log_h[..., None]
            return -jnp.expm1(-jnp.exp(jnp.minimum(log_load, 5.0))) @ weights

        return self.curve.quadrature().whole_integral(chance_of_a_worm)

    def thinned(self, effort: ArrayLike) -> Self:
        return dataclasses.replace(self, log_mean=self.log_mean + jnp.log(effort))

    def kernel(self, ray: Ray, counts: Array) -> Pair:
        return ray.poisson_kernel(jnp.maximum(counts, 1.0))

    def probability_from_integral(
        self, count: Array, age: Array, integral: Array, psi_at_one: Array
    ) -> tuple[Array, Array, Array]:
        return count == 0, -psi_at_one, integral

    def sample_hosts(self, key: PRNGKeyArray, age: Hosts) -> Hosts:
        load_key, count_key = jax.random.split(key)
        return samplers.poisson(count_key, self.sample_load(load_key, age))

    def moments_of_hosts(self, age: Hosts) -> tuple[Hosts, Hosts]:
        mean, variance = self.load_moments(age)
        return mean, mean + variance


class AnyDecay(PoissonCounts):
    """Shot noise with a user's curve of decay."""

    @property
    def name(self) -> str:
        return f"shot-noise/{self.curve.name}"

    def starting_values(self, cells: Cells) -> Sequence[Mapping[str, float]]:
        """Start from the user's curve, and with each positive parameter larger and smaller.

        Each start has the rate that would give about the survey's prevalence.
        """
        log_mean, log_sd, force_of_infection = self.starting_summaries(cells)
        changes: list[dict[str, float]] = [{}]
        for name, declaration, value in walk_parameters(self.curve):
            if declaration.domain is Domain.POSITIVE:
                changes += [{name: float(value) * factor} for factor in (4.0, 0.25)]
        elapsed = np.geomspace(1e-6, 1, 200) * cells.age.max()
        weights = np.gradient(elapsed) * [cells.mean(cells.age >= time) for time in elapsed]
        starts = []
        for change in changes:
            share = np.asarray(_remaining(self.replace(**change).curve, elapsed))
            with np.errstate(divide="ignore", invalid="ignore"):
                odds = np.exp((log_mean + 1 + np.log(np.maximum(share, 0))) / log_sd * 1.7)
                length = np.nansum(weights * odds / (1 + odds))
            rate = force_of_infection / max(length, 1e-4)
            starts.append({"rate": rate, "log_mean": log_mean + 1, "log_sd": log_sd, **change})
        return starts

    def coordinates(self) -> np.ndarray:
        xp = numpy_for(self)
        clumps = xp.log(self.rate), self.log_mean, xp.log(self.log_sd)
        return xp.array([*clumps, *self.curve.coordinates()])

    def at(self, coordinates: Array) -> Self:
        curve = jax.tree.leaves(self.curve.at(coordinates[3:]))
        clumps = jnp.exp(coordinates[0]), coordinates[1], jnp.exp(coordinates[2])
        return with_leaves(self, [*clumps, *curve])

    def space(self, ages: np.ndarray) -> ParameterSpace:
        """A parameter that is the time of a step puts a kink in the likelihood at every age."""
        bounds = np.array([(-25.0, 15.0), *CLUMP_BOUNDS, *self.curve.search_bounds()])
        if (step := _time_of_step(jax.tree.structure(self.curve))) is None:
            return ParameterSpace(*bounds.T)
        _, declaration, _ = list(walk_parameters(self.curve))[step]
        kinks = declaration.to_coordinate(np.asarray(ages))
        lower, upper = bounds[3 + step]
        kinks = kinks[(kinks > lower) & (kinks < upper)]
        return ParameterSpace(bounds[:, 0], bounds[:, 1], {3 + step: kinks})

    def degeneracies(self, ages: np.ndarray) -> Sequence[Degeneracy]:
        return self.curve.degeneracies()


@brief_program
def _remaining(curve: Decay, elapsed: Array) -> Array:
    return curve.remaining(elapsed)


@functools.cache
def _time_of_step(structure: PyTreeDef) -> int | None:
    """The position of the first parameter at whose value the curve drops, if there is one."""
    values = np.linspace(0.37, 0.83, structure.num_leaves)
    curve = jax.tree.unflatten(structure, values)
    with jax.core.eval_context(), jax.enable_x64(True):
        before, after = (curve.remaining(jnp.asarray(values + gap)) for gap in (-1e-10, 1e-10))
        steps = np.flatnonzero(np.asarray(before - after) > 1e-6)
    return int(steps[0]) if steps.size else None


@in_either_precision
def shot_noise(
    decay: Decay, /, *, rate: ArrayLike, log_mean: ArrayLike, log_sd: ArrayLike
) -> Model:
    """A shot-noise model with your own curve of decay, h.

    Clumps of sizes Uᵢ arrive at times Tᵢ, and the count at age t is Poisson(Σ Uᵢ h(t − Tᵢ)). So h
    is the chance that a worm outlives a given time, and an exponential h gives PT.

    Args:
        decay: An instance of your subclass of `Decay`. A fit starts from its parameters.
        rate: Clumps per year.
        log_mean: The mean of log U, for U in parasites.
        log_sd: The standard deviation of log U. Probabilities need 0.4 or more.

    Returns:
        The model. Its parameters are these, and then those of `decay`.

    Raises:
        InputError: If a parameter is out of its range or named like another, or if the curve does
            not start at 1, rises, or has too many corners to be integrated.
    """
    taken = "rate", "rate_scale", "log_mean", "log_sd", "clump_mean", "infection_length"
    model = AnyDecay(curve=checked_component(decay, Decay, taken))
    return model.replace(rate=rate, log_mean=log_mean, log_sd=log_sd)
