"""CS: a clump lasts whole for a fixed time."""

import math
from collections.abc import Mapping, Sequence
from typing import ClassVar, Self

import equinox as eqx
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, PRNGKeyArray

from jaxecho.messages import Message
from jaxecho.models.base import ParameterSpace
from jaxecho.models.law import Hosts
from jaxecho.models.parameters import Degeneracy, with_leaves
from jaxecho.models.shot_noise.decay import Decay, FixedDuration
from jaxecho.models.shot_noise.model import CLUMP_BOUNDS, ShotNoise
from jaxecho.models.shot_noise.rays import QuickRay, WholeClumpsRay, rounded_moments
from jaxecho.numerics.inversion import Ray
from jaxecho.numerics.pairs import Pair
from jaxecho.numerics.precision import numpy_for
from jaxecho.surveys.cells import Cells


class ConstantSurvival(ShotNoise):
    """CS: a clump lasts whole for `duration`, and the count is ceil(X)."""

    curve: Decay = eqx.field(default_factory=FixedDuration)

    name = "CS"
    quick_ray: ClassVar[type[QuickRay]] = WholeClumpsRay

    def infection_length(self) -> Array:
        return self.duration

    def kernel(self, ray: Ray, counts: Array) -> Pair:
        return ray.interval_kernel(jnp.maximum(counts - 1, 0.0))

    def probability_from_integral(
        self, count: Array, age: Array, integral: Array, psi_at_one: Array
    ) -> tuple[Array, Array, Array]:
        arrivals = self.jumps().arrivals(age)
        return count == 0, -arrivals, integral - jnp.where(count == 1, jnp.expm1(-arrivals), 0.0)

    def sample_hosts(self, key: PRNGKeyArray, age: Hosts) -> Hosts:
        return jnp.ceil(self.sample_load(key, age))

    def moments_of_hosts(self, age: Hosts) -> tuple[Hosts, Hosts]:
        return rounded_moments(self, age, up=True)

    def starting_values(self, cells: Cells) -> Sequence[Mapping[str, float]]:
        log_mean, log_sd, force_of_infection = self.starting_summaries(cells)
        duration = cells.mean(cells.age) / 2
        rate = force_of_infection / duration
        return [{"rate": rate, "log_mean": log_mean, "log_sd": log_sd, "duration": duration}]

    def coordinates(self) -> np.ndarray:
        xp = numpy_for(self)
        log_clumps = xp.log(self.rate * self.duration)
        return xp.array([log_clumps, self.log_mean, xp.log(self.log_sd), xp.log(self.duration)])

    def at(self, coordinates: Array) -> Self:
        x = coordinates
        return with_leaves(self, [jnp.exp(x[0] - x[3]), x[1], jnp.exp(x[2]), jnp.exp(x[3])])

    def space(self, ages: np.ndarray) -> ParameterSpace:
        log_ages = np.log(ages)
        bounds = (-25.0, 10.0), *CLUMP_BOUNDS, (log_ages.min() - 15, log_ages.max())
        lower, upper = np.array(bounds).T
        return ParameterSpace(lower, upper, {3: log_ages[:-1]})

    def degeneracies(self, ages: np.ndarray) -> Sequence[Degeneracy]:
        is_short = self.duration < ages.min() * (1 + 1e-6)
        return (
            Degeneracy(
                is_short,
                "unidentified",
                Message("degeneracy.short_duration", parameter="duration"),
                Message("degeneracy.sample_younger", name="duration"),
                {"rate": math.inf, "duration": 0.0, "infection_length": 0.0},
                ("rate", "duration"),
            ),
            Degeneracy(
                ~is_short & (self.duration > ages.max() * (1 - 1e-6)),
                "unidentified",
                Message("degeneracy.long_duration", parameter="duration"),
                Message("degeneracy.sample_older"),
                {"duration": math.inf, "infection_length": math.inf},
                ("duration",),
            ),
        )
