"""PT, MA and CS as the 2010 paper computed them, for checking against published work."""

import dataclasses
import math
from collections.abc import Mapping, Sequence
from typing import ClassVar, Self

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax.scipy.stats import norm
from jaxtyping import Array, PRNGKeyArray

from jaxecho.errors import InputError, require_whole
from jaxecho.messages import Message
from jaxecho.models import registry
from jaxecho.models.base import Model, ParameterSpace
from jaxecho.models.law import Hosts
from jaxecho.models.parameters import Degeneracy
from jaxecho.models.shot_noise.constant import ConstantSurvival
from jaxecho.models.shot_noise.decaying import MassAccumulation, PoissonTransform
from jaxecho.models.shot_noise.model import ShotNoise
from jaxecho.numerics.roots import bisect
from jaxecho.numerics.special import log_poisson
from jaxecho.numerics.stehfest import ein, normal_nodes, stehfest_weights
from jaxecho.surveys.cells import Cells

_EXACT_BELOW = 5
_MOST_CLUMPS = 24
_MATCHED_AT = np.array([1.0, 0.2])


class Published(Model):
    """Scores a count by an approximate density, so it is not a law on the integers.

    Draws and moments are those of the exact model.
    """

    exact: ShotNoise
    nodes: int = eqx.field(static=True)
    order: int = eqx.field(static=True)

    family: ClassVar[str] = "published"
    outcome: ClassVar[str] = "density"
    largest_count: ClassVar[float] = ShotNoise.largest_count
    block_size: ClassVar[int] = 256

    @property
    def name(self) -> str:
        return Message("model_name.published", model=self.exact.name)

    @property
    def rounding_noise(self) -> float:  # type: ignore[override]
        # Stehfest's weights grow twentyfold with each order, and are near 1e11 at order 9.
        return 0.0 if isinstance(self.exact, ConstantSurvival) else 0.01 * 20.0 ** (self.order - 9)

    def log_prob_of_hosts(self, count: Hosts, age: Hosts) -> Hosts:
        if isinstance(self.exact, ConstantSurvival):
            return self._log_prob_by_matching(count, age)
        x = jnp.maximum(count, 1.0)
        k = np.arange(1.0, 2 * self.order + 1)
        transform_less_one = jnp.expm1(
            -self._laplace_exponent((math.log(2) / x)[:, None] * k[None], age)
        )
        weights = stehfest_weights(self.order)
        density = math.log(2) / x * (transform_less_one @ weights)
        if self.exact.poisson_counts:
            score = jnp.where(count < _EXACT_BELOW, self._small_count_prob(count, age), density)
        else:
            score = jnp.where(count == 0, 1 + transform_less_one @ (weights / k), density)
        # Stehfest's sum can come out negative.
        return jnp.log(jnp.maximum(score, 1e-300))

    def _clump_sizes(self, age: Hosts) -> tuple[Array, Array, np.ndarray]:
        """Clump sizes at the nodes when fresh and after a whole life, with their weights."""
        nodes, weights = normal_nodes(self.nodes)
        fresh = jnp.exp(self.exact.log_mean + self.exact.log_sd * nodes)
        return fresh[None, :], jnp.outer(jnp.exp(-self.exact.decay * age), fresh), weights

    def _laplace_exponent(self, s: Array, age: Hosts) -> Array:
        fresh, aged, weights = self._clump_sizes(age)
        gap = ein(s[..., None] * fresh[:, None]) - ein(s[..., None] * aged[:, None])
        return self.exact.rate / self.exact.decay * (gap @ weights)

    def _small_count_prob(self, count: Hosts, age: Hosts) -> Hosts:
        """PT's probabilities below 5, by Panjer's recursion."""
        fresh, aged, weights = self._clump_sizes(age)
        probabilities = [jnp.exp(-self._laplace_exponent(jnp.ones((age.size, 1)), age)[:, 0])]
        jumps = []
        gap = jnp.zeros(())
        fresh_term, aged_term = jnp.exp(-fresh), jnp.exp(-aged)
        for y in range(1, _EXACT_BELOW):
            gap = gap + (aged_term - fresh_term) @ weights
            fresh_term, aged_term = fresh_term * fresh / y, aged_term * aged / y
            jumps.append(self.exact.rate / self.exact.decay * gap)
            probabilities.append(
                jnp.sum(jnp.stack(jumps) * jnp.stack(probabilities[::-1]), axis=0) / y
            )
        return jnp.select([count == y for y in range(_EXACT_BELOW)], probabilities)

    def _log_prob_by_matching(self, count: Hosts, age: Hosts) -> Hosts:
        k = np.arange(1.0, _MOST_CLUMPS + 1)
        clump_lognormal = jnp.stack([self.exact.log_mean, self.exact.log_sd])
        sums = jax.vmap(lambda n: self._matched_lognormal(clump_lognormal, n))(k[1:])
        log_mean, log_sd = jnp.concatenate([clump_lognormal[None], sums]).T[:, None]
        log_x = jnp.log(jnp.maximum(count, 1.0))[:, None]
        arrivals = self.exact.jumps().arrivals(age)
        log_weights = log_poisson(jnp.asarray(k[None]), arrivals[:, None])
        terms = log_weights + norm.logpdf(log_x, log_mean, log_sd) - log_x
        return jnp.where(count > 0, jax.nn.logsumexp(terms, axis=1), -arrivals)

    def _matched_lognormal(self, clump_lognormal: Array, clumps: Array) -> Array:
        """The lognormal whose transform equals that of a sum of clumps at two points (Mehta)."""
        nodes, weights = normal_nodes(self.nodes)

        def log_transform(lognormal: Array) -> Array:
            sizes = jnp.exp(jnp.minimum(lognormal[0] + lognormal[1] * nodes, 600.0))
            return jax.nn.logsumexp(np.log(weights)[None] - jnp.outer(_MATCHED_AT, sizes), axis=1)

        target = clumps * log_transform(clump_lognormal)
        frozen = jax.lax.stop_gradient(target)

        def matching_first(log_sd: Array) -> Array:
            def too_small(log_mean: Array) -> Array:
                return log_transform(jnp.stack([log_mean, log_sd]))[0] > frozen[0]

            return jnp.stack([bisect(too_small, -30.0, 100.0), log_sd])

        log_sd = bisect(lambda sd: log_transform(matching_first(sd))[1] > frozen[1], 0.02, 10.0)
        matched = matching_first(log_sd)
        # Newton steps from the root carry its derivatives. They are skipped if there is no root.
        is_root = jnp.abs(log_transform(matched) - frozen).max() < 1e-6
        for _ in range(2):
            slope = jnp.where(is_root, jax.jacfwd(log_transform)(matched), jnp.eye(2))
            step = jnp.linalg.solve(slope, log_transform(matched) - target)
            matched = matched - jnp.where(is_root, step, 0.0)
        return matched

    def objection(self, cells: Cells, outcome: str) -> tuple[str, str] | None:
        if (cells.count_upper > cells.count).any():
            return Message("model.published_range"), Message("model.published_range_remedy")
        return super().objection(cells, outcome)

    def sample_hosts(self, key: PRNGKeyArray, age: Hosts) -> Hosts:
        return self.exact.sample_hosts(key, age)

    def moments_of_hosts(self, age: Hosts) -> tuple[Hosts, Hosts]:
        return self.exact.moments_of_hosts(age)

    def derived_quantities(self) -> dict[str, Array]:
        return self.exact.derived_quantities()

    def starting_values(self, cells: Cells) -> Sequence[Mapping[str, float]]:
        return self.exact.starting_values(cells)

    def coordinates(self) -> np.ndarray:
        return self.exact.coordinates()

    def at(self, coordinates: Array) -> Self:
        return dataclasses.replace(self, exact=self.exact.at(coordinates))

    def space(self, ages: np.ndarray) -> ParameterSpace:
        return self.exact.space(ages)

    def degeneracies(self, ages: np.ndarray) -> Sequence[Degeneracy]:
        return self.exact.degeneracies(ages)


def published_scheme(model: str | Model, *, nodes: int = 20, order: int = 9) -> Model:
    """PT, MA or CS, scored by the numerical scheme of the 2010 paper.

    Args:
        model: One of those, by name or as an instance.
        nodes: Of the Gauss–Hermite rule for the sizes of clumps.
        order: Of Stehfest's inversion.

    Returns:
        A model to pass to `fit`. Its log-likelihood cannot be compared with an exact model's.

    Raises:
        InputError: If it is another model, or a number is out of range.
    """
    exact = model if isinstance(model, Model) else registry.template(model)
    if not isinstance(exact, PoissonTransform | MassAccumulation | ConstantSurvival):
        raise InputError(Message("model.no_published_scheme", model=exact.name))
    require_whole("nodes", nodes, 2, 1000)
    require_whole("order", order, 1, 10)
    return Published(exact, nodes, order)
