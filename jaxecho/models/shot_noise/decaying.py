"""PT, MA and GL: what is left of a clump shrinks at the rate `decay`."""

import dataclasses
import math
from collections.abc import Mapping, Sequence
from typing import Self

import equinox as eqx
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, PRNGKeyArray

from jaxecho.messages import Message
from jaxecho.models.base import NullModel, ParameterSpace
from jaxecho.models.law import Hosts
from jaxecho.models.parameters import NEAR_ZERO, Degeneracy, with_leaves
from jaxecho.models.shot_noise.decay import Decay, GammaLives
from jaxecho.models.shot_noise.jumps import mean_excess
from jaxecho.models.shot_noise.model import CLUMP_BOUNDS, PoissonCounts, ShotNoise
from jaxecho.models.shot_noise.rays import rounded_moments
from jaxecho.numerics.inversion import Ray
from jaxecho.numerics.pairs import Pair
from jaxecho.numerics.precision import numpy_for
from jaxecho.surveys.cells import Cells

_FEWEST_STAGES, _MOST_STAGES = 0.02, 1e4


class Decaying(ShotNoise):
    """What is left of a clump shrinks at rate `decay`.

    The search runs over rate/(1 + decay) and log(1 + decay), so that each end of the decay
    axis keeps the combination that stays identified there.
    """

    def starting_values(self, cells: Cells) -> Sequence[Mapping[str, float]]:
        log_mean, log_sd, force_of_infection = self.starting_summaries(cells)
        starts = []
        for share_of_life in (0.3, 0.05, 3.0):
            mean_age = cells.mean(cells.age)
            length = share_of_life * mean_age
            fresh_log_mean = log_mean + (1.0 if share_of_life < 1 else 0.3)
            rate = force_of_infection / min(length, mean_age)
            decay = (fresh_log_mean + 1) / length
            starts.append(
                {"rate": rate, "log_mean": fresh_log_mean, "log_sd": log_sd, "decay": decay}
            )
        return starts

    def coordinates(self) -> np.ndarray:
        xp = numpy_for(self)
        relative_rate = xp.log(self.rate / (1 + self.decay))
        return xp.array([relative_rate, self.log_mean, xp.log(self.log_sd), xp.log1p(self.decay)])

    def at(self, coordinates: Array) -> Self:
        return with_leaves(self, self._leaves_at(coordinates))

    def _leaves_at(self, x: Array) -> list[Array]:
        return [jnp.exp(x[0] + x[3]), x[1], jnp.exp(x[2]), jnp.expm1(x[3])]

    def log_decline(self, age: float) -> np.ndarray:
        """−log h at this age. The leaves may be NumPy vectors."""
        return self.decay * age

    def space(self, ages: np.ndarray) -> ParameterSpace:
        decay = NEAR_ZERO, math.log1p(100 / ages.min())
        return ParameterSpace(*np.array([(-25.0, 10.0), *CLUMP_BOUNDS, decay]).T)

    def degeneracies(self, ages: np.ndarray) -> Sequence[Degeneracy]:
        # The search stops on this plateau once the slope is within its tolerance.
        log_largest_clump = self.log_mean + 3.7 * np.hypot(self.log_sd, 1.3) + 2
        return (
            Degeneracy(
                self.log_decline(ages.min()) > np.maximum(log_largest_clump, 9.0),
                "unidentified",
                Message("degeneracy.fast_decay"),
                Message("degeneracy.sample_younger", name="decay"),
                {"rate": math.inf, "decay": math.inf, "infection_length": 0.0},
                ("rate", "decay"),
            ),
            Degeneracy(
                self.decay < NEAR_ZERO / 2,
                "boundary",
                Message("degeneracy.zero_decay", parameter="decay"),
                Message("degeneracy.sample_older"),
                {"decay": 0.0, "infection_length": math.inf},
                ("decay",),
            ),
        )


class PoissonTransform(Decaying, PoissonCounts):
    """PT: each worm dies independently, so the count is Poisson(X)."""

    name = "PT"

    def infection_length(self) -> Array:
        """The papers' (γ + μ)/λ, which neglects clumps that hold no worm."""
        return (np.euler_gamma + self.log_mean) / self.decay


class MassAccumulation(Decaying):
    """MA: the count is floor(X)."""

    name = "MA"

    def infection_length(self) -> Array:
        return self.log_sd / self.decay * mean_excess(self.log_mean / self.log_sd)

    def kernel(self, ray: Ray, counts: Array) -> Pair:
        return ray.interval_kernel(counts)

    def probability_from_integral(
        self, count: Array, age: Array, integral: Array, psi_at_one: Array
    ) -> tuple[Array, Array, Array]:
        mostly_zero = (count == 0) & (jnp.abs(integral) < 0.5) & (psi_at_one < 2)
        log_zero = jnp.log1p(jnp.where(mostly_zero, integral, 0.0))
        return mostly_zero, log_zero, integral + jnp.where(count == 0, 1.0, 0.0)

    def load_at(self, count: Array) -> Array:
        return count + 1

    def sample_hosts(self, key: PRNGKeyArray, age: Hosts) -> Hosts:
        return jnp.floor(self.sample_load(key, age))

    def moments_of_hosts(self, age: Hosts) -> tuple[Hosts, Hosts]:
        return rounded_moments(self, age, up=False)


class GammaLived(Decaying, PoissonCounts):
    """GL: PT with gamma lives for the worms. One stage is PT, and many give lives of one length.

    The search runs over log(1 + 1/√stages), in which the likelihood still slopes at many stages.
    """

    curve: Decay = eqx.field(default_factory=GammaLives)

    name = "GL"

    def starting_values(self, cells: Cells) -> Sequence[Mapping[str, float]]:
        """PT's starting values, and some with eight stages and infections of the same length."""
        starts = super().starting_values(cells)
        with_stages = (
            {**start, "decay": 2 * start["decay"] / (start["log_mean"] + 1), "stages": 8.0}
            for start in starts[:2]
        )
        return [*({**start, "stages": 1.0} for start in starts), *with_stages]

    def coordinates(self) -> np.ndarray:
        xp = numpy_for(self)
        return xp.append(super().coordinates(), xp.log1p(self.stages**-0.5))

    def _leaves_at(self, x: Array) -> list[Array]:
        return [*super()._leaves_at(x), jnp.expm1(x[4]) ** -2]

    def space(self, ages: np.ndarray) -> ParameterSpace:
        lower, upper = np.log1p(np.array([_MOST_STAGES, _FEWEST_STAGES]) ** -0.5)
        return super().space(ages).extended(((lower, upper),))

    def log_decline(self, age: float) -> np.ndarray:
        from scipy.special import gammaincc

        return -np.log(gammaincc(self.stages, self.stages * self.decay * age) + 1e-300)

    def degeneracies(self, ages: np.ndarray) -> Sequence[Degeneracy]:
        """`stages` is not identified where worms are lost too soon or too late to be seen."""
        short_lived, long_lived = (
            dataclasses.replace(degeneracy, values={**degeneracy.values, "stages": math.nan})
            for degeneracy in super().degeneracies(ages)
        )
        is_seen = ~short_lived.reached & ~long_lived.reached
        fewest_stages = Degeneracy(
            is_seen & (self.stages < 1.001 * _FEWEST_STAGES),
            "boundary",
            Message("degeneracy.fewest_stages", parameter="stages", bound=_FEWEST_STAGES),
            Message("degeneracy.fewest_stages_remedy"),
            {"stages": _FEWEST_STAGES},
            ("stages",),
        )
        most_stages = Degeneracy(
            is_seen & (self.stages > 0.999 * _MOST_STAGES),
            "boundary",
            Message("degeneracy.infinite_stages", parameter="stages"),
            Message("degeneracy.infinite_stages_remedy"),
            {"stages": math.inf},
            ("stages",),
        )
        return short_lived, long_lived, fewest_stages, most_stages

    def nulls(self) -> Sequence[NullModel]:
        return [NullModel("PT", lambda values: {**values, "stages": 1.0}, on_boundary=False)]
