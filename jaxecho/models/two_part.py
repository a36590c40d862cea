"""A prevalence curve, times a law for the positive counts that does not depend on age."""

import abc
import dataclasses
import math
from collections.abc import Mapping, Sequence
from typing import ClassVar, Self

import jax
import jax.numpy as jnp
import numpy as np
from jax.scipy.special import log_ndtr, ndtr, ndtri
from jaxtyping import Array, PRNGKeyArray

from jaxecho.models.base import Model, NullModel, ParameterSpace, WiderModel, log_count_moments
from jaxecho.models.component import Bounds, Component
from jaxecho.models.compound.closed_forms import TruncatedNegativeBinomial
from jaxecho.models.law import Hosts
from jaxecho.models.parameters import Degeneracy, Domain, parameter, with_leaves
from jaxecho.models.prevalence import PREVALENCE_MODELS
from jaxecho.models.schemes import Block, Scheme, Separable
from jaxecho.models.status import StatusModel
from jaxecho.numerics import samplers
from jaxecho.numerics.precision import numpy_for
from jaxecho.numerics.special import log_normal_mass
from jaxecho.surveys.cells import Cells

_SUMMED_COUNTS = 4096


class Burden(Component):
    """A law on 1, 2, 3, … with two parameters."""

    @abc.abstractmethod
    def log_prob(self, count: Hosts) -> Hosts: ...

    @abc.abstractmethod
    def sample(self, key: PRNGKeyArray, size: int) -> Hosts: ...

    @abc.abstractmethod
    def moments(self) -> tuple[Array, Array]: ...

    @abc.abstractmethod
    def matching_parameters(self, infected: Cells) -> dict[str, float]: ...


class NegativeBinomialBurden(Burden):
    """A zero-truncated negative binomial, as for clumps, with parameters named for burdens."""

    burden_shape: Array = parameter(symbol="θ")
    burden_scale: Array = parameter(symbol="ζ")

    name = "ztnb"

    @property
    def law(self) -> TruncatedNegativeBinomial:
        return TruncatedNegativeBinomial(self.burden_shape, self.burden_scale)

    def log_prob(self, count: Hosts) -> Hosts:
        return self.law.log_prob(count)

    def sample(self, key: PRNGKeyArray, size: int) -> Hosts:
        scale = jnp.full(size, self.burden_scale)
        return samplers.positive_negative_binomial(key, self.burden_shape, scale)

    def moments(self) -> tuple[Array, Array]:
        return self.law.moments()

    def matching_parameters(self, infected: Cells) -> dict[str, float]:
        mean = max(infected.mean(infected.count), 1.1)
        shape, scale = self.law.matching_parameters(mean, 0.7).values()
        return {"burden_shape": shape, "burden_scale": scale}

    def search_bounds(self) -> Bounds:
        return self.law.search_bounds()

    def coordinates(self) -> list[Array]:
        return self.law.coordinates()

    def at(self, coordinates: Array) -> Self:
        return with_leaves(self, jax.tree.leaves(self.law.at(coordinates)))

    def degeneracies(self) -> list[Degeneracy]:
        return self.law.degeneracies("burden")


class LognormalBurden(Burden):
    """A lognormal rounded to the nearest whole number, given that this is not 0."""

    log_mean: Array = parameter(Domain.REAL)
    log_sd: Array = parameter()

    name = "lognormal"

    def log_moment_above(self, size: float, power: int) -> Array:
        """log E[U^power; U > size]."""
        centre = self.log_mean + power * self.log_sd**2
        tail = log_ndtr((centre - math.log(size)) / self.log_sd, series_order=5)
        return power * (self.log_mean + centre) / 2 + tail

    def log_prob(self, count: Hosts) -> Hosts:
        start = (jnp.log(count - 0.5) - self.log_mean) / self.log_sd
        width = jnp.log1p(1 / (count - 0.5)) / self.log_sd
        return log_normal_mass(start, width) - self.log_moment_above(0.5, 0)

    def sample(self, key: PRNGKeyArray, size: int) -> Hosts:
        share_positive = ndtr((self.log_mean - math.log(0.5)) / self.log_sd)
        normal = -ndtri(share_positive * samplers.open_uniform(key, (size,)))
        return jnp.maximum(jnp.round(jnp.exp(self.log_mean + self.log_sd * normal)), 1.0)

    def moments(self) -> tuple[Array, Array]:
        # Rounding no longer matters beyond the counts that are summed.
        counts = jnp.arange(1.0, _SUMMED_COUNTS + 1)
        probabilities = jnp.exp(self.log_prob(counts))
        log_positive = self.log_moment_above(0.5, 0)
        first, second = (
            probabilities @ counts**n
            + jnp.exp(self.log_moment_above(_SUMMED_COUNTS + 0.5, n) - log_positive)
            for n in (1, 2)
        )
        return first, second - first**2

    def matching_parameters(self, infected: Cells) -> dict[str, float]:
        log_mean, log_sd = log_count_moments(infected)
        return {"log_mean": log_mean, "log_sd": max(log_sd, 0.3)}

    def search_bounds(self) -> Bounds:
        return (-30, 35), (math.log(0.02), math.log(10))


@dataclasses.dataclass(frozen=True)
class _SeparableAtAnyCount(Separable):
    largest_count: ClassVar[float] = math.inf


class TwoPart(Model):
    curve: StatusModel
    burden: Burden

    family: ClassVar[str] = "two-part"

    @property
    def name(self) -> str:
        return f"{self.curve.name}+{self.burden.name}"

    @property
    def block_size(self) -> int:  # type: ignore[override]
        return self.curve.block_size

    @property
    def light_tailed(self) -> bool:  # type: ignore[override]
        return isinstance(self.burden, NegativeBinomialBurden)

    def log_prob_of_hosts(self, count: Hosts, age: Hosts) -> Hosts:
        positive = self.burden.log_prob(jnp.maximum(count, 1.0))
        return self.curve.log_prob_of_hosts(count, age) + jnp.where(count > 0, positive, 0.0)

    def log_prob_of_table(self, block: Block) -> Hosts:
        positive = self.burden.log_prob(jnp.maximum(block.counts, 1.0))
        by_count = jnp.where(block.counts > 0, positive, 0.0)
        return self.curve.log_prob_of_table(block) + by_count[block.column]

    def schemes(self) -> Sequence[Scheme]:
        return (_SeparableAtAnyCount(),)

    def wider(self) -> WiderModel | None:
        if (wider_curve := self.curve.wider()) is None:
            return None
        wider = dataclasses.replace(self, curve=wider_curve.model)  # type: ignore[arg-type]
        return WiderModel(wider, (*wider_curve.pinned, math.nan, math.nan))

    def sample_hosts(self, key: PRNGKeyArray, age: Hosts) -> Hosts:
        status_key, burden_key = jax.random.split(key)
        return self.curve.sample_hosts(status_key, age) * self.burden.sample(burden_key, age.size)

    def moments_of_hosts(self, age: Hosts) -> tuple[Hosts, Hosts]:
        infected, clear = self.curve.shares(age)
        mean, variance = self.burden.moments()
        return infected * mean, infected * (variance + clear * mean**2)

    def derived_quantities(self) -> dict[str, Array]:
        if isinstance(self.burden, LognormalBurden):
            return {}  # summing its moments would cost more than a refit
        return dict(zip(("burden_mean", "burden_variance"), self.burden.moments(), strict=True))

    def starting_values(self, cells: Cells) -> Sequence[Mapping[str, float]]:
        burden = self.burden.matching_parameters(cells.where(cells.count > 0))
        return [{**curve, **burden} for curve in self.curve.starting_values(cells)]

    def coordinates(self) -> np.ndarray:
        return numpy_for(self).array([*self.curve.coordinates(), *self.burden.coordinates()])

    def at(self, coordinates: Array) -> Self:
        curve = self.curve.at(coordinates[:-2])
        burden = self.burden.at(coordinates[-2:])
        return dataclasses.replace(self, curve=curve, burden=burden)

    def space(self, ages: np.ndarray) -> ParameterSpace:
        return self.curve.space(ages).extended(self.burden.search_bounds())

    def degeneracies(self, ages: np.ndarray) -> Sequence[Degeneracy]:
        return [*self.curve.degeneracies(ages), *self.burden.degeneracies()]

    def nulls(self) -> Sequence[NullModel]:
        suffix = f"+{self.burden.name}"
        return [dataclasses.replace(null, name=null.name + suffix) for null in self.curve.nulls()]

    def simplest_name(self) -> str:
        return f"{self.curve.simplest_name()}+{self.burden.name}"


TWO_PART_MODELS = tuple(
    TwoPart(curve, burden)
    for burden in (NegativeBinomialBurden(), LognormalBurden())
    for curve in PREVALENCE_MODELS
)
