"""Negative binomial regressions on age. They describe the counts but name no process."""

import math
from collections.abc import Mapping, Sequence
from typing import ClassVar, Self

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike, PRNGKeyArray

from jaxecho.messages import Message
from jaxecho.models.base import Model, NullModel, ParameterSpace, WiderModel
from jaxecho.models.law import Hosts
from jaxecho.models.parameters import BOUNDS, NEAR_ZERO, Degeneracy, Domain, parameter, with_leaves
from jaxecho.models.schemes import Block, Scheme, Separable, negative_binomial_table
from jaxecho.numerics import samplers
from jaxecho.numerics.precision import numpy_for
from jaxecho.numerics.special import log1mexp, log_negative_binomial
from jaxecho.surveys.cells import Cells


class NegativeBinomial(Model):
    """Mean exp(`log_mean`) and variance mean + mean²/`aggregation`, at every age.

    The search runs over log(1 + 1/k), which puts the Poisson limit at a finite bound.
    """

    aggregation: Array = parameter(symbol="k")
    log_mean: Array = parameter(Domain.REAL)

    name = "NB"
    family: ClassVar[str] = "descriptive"
    light_tailed: ClassVar[bool] = True
    born_uninfected: ClassVar[bool] = False
    zero_without_infection: ClassVar[tuple[str, ...] | None] = ()

    def base_mean(self, age: Hosts) -> Hosts:
        """The mean of the negative binomial, before any zero part."""
        return jnp.full(age.shape, jnp.exp(self.log_mean))

    def log_prob_of_hosts(self, count: Hosts, age: Hosts) -> Hosts:
        log_base = log_negative_binomial(count, self.aggregation, self.base_mean(age))
        return self.with_zero_part(log_base, count, age, slice(None))

    def log_prob_of_table(self, block: Block) -> Hosts:
        log_base = negative_binomial_table(block, self.aggregation, self.base_mean(block.ages))
        return self.with_zero_part(log_base, block.count, block.ages, block.row)

    def with_zero_part(
        self, log_base: Hosts, count: Hosts, ages: Array, row: Array | slice
    ) -> Hosts:
        """The log-probabilities, from negative binomial ones. Each host's age is `ages[row]`."""
        return log_base

    def schemes(self) -> Sequence[Scheme]:
        return (Separable(),)

    def thinned(self, effort: ArrayLike) -> Model | None:
        values = self.parameters | {"log_mean": self.log_mean + numpy_for(effort).log(effort)}
        return with_leaves(self, values.values())

    def wider(self) -> WiderModel | None:
        pinned = (math.nan, math.nan, 0.0)
        return WiderModel(NegativeBinomialByAge(), pinned) if self.name == "NB" else None

    def sample_hosts(self, key: PRNGKeyArray, age: Hosts) -> Hosts:
        gamma_key, poisson_key = jax.random.split(key)
        frailty = samplers.gamma(gamma_key, jnp.full(age.shape, self.aggregation))
        return samplers.poisson(poisson_key, self.base_mean(age) * frailty / self.aggregation)

    def moments_of_hosts(self, age: Hosts) -> tuple[Hosts, Hosts]:
        mean = self.base_mean(age)
        return mean, mean + mean**2 / self.aggregation

    def starting_values(self, cells: Cells) -> Sequence[Mapping[str, float]]:
        zeros = dict.fromkeys(self.parameters, 0.0)
        return [zeros | {"aggregation": 0.3, "log_mean": math.log(cells.mean(cells.count))}]

    def coordinates(self) -> np.ndarray:
        xp = numpy_for(self)
        return xp.append(xp.log1p(1 / self.aggregation), super().coordinates()[1:])

    def at(self, coordinates: Array) -> Self:
        return with_leaves(self, [1 / jnp.expm1(coordinates[0]), *coordinates[1:]])

    def space(self, ages: np.ndarray) -> ParameterSpace:
        space = super().space(ages)
        space.lower[0], space.upper[0] = BOUNDS[Domain.NON_NEGATIVE]
        return space

    def degeneracies(self, ages: np.ndarray) -> Sequence[Degeneracy]:
        reason = Message("degeneracy.poisson_counts")
        remedy = Message("degeneracy.poisson_counts_remedy")
        reached = self.aggregation * NEAR_ZERO > 2
        values = {"aggregation": math.inf}
        return [Degeneracy(reached, "boundary", reason, remedy, values, ("aggregation",))]


class NegativeBinomialByAge(NegativeBinomial):
    """The log of the mean is `log_mean` + `log_mean_slope` × age."""

    log_mean_slope: Array = parameter(Domain.REAL)

    name = "NB-age"

    def base_mean(self, age: Hosts) -> Hosts:
        return jnp.exp(self.log_mean + self.log_mean_slope * age)

    def nulls(self) -> Sequence[NullModel]:
        flat = {"log_mean_slope": 0.0}
        return [NullModel("NB", lambda values: {**values, **flat}, on_boundary=False)]


class WithZeroPart(NegativeBinomialByAge):
    """A separate chance of a zero, whose logit is `zero_logit` + `zero_logit_slope` × age."""

    zero_logit: Array = parameter(Domain.REAL)
    zero_logit_slope: Array = parameter(Domain.REAL)

    def log_zero_part(self, age: Hosts) -> tuple[Hosts, Hosts]:
        """The log of that chance, and of its complement."""
        logit = self.zero_logit + self.zero_logit_slope * age
        return jax.nn.log_sigmoid(logit), jax.nn.log_sigmoid(-logit)

    def log_weight(self, age: Hosts) -> Hosts:
        """The log of the factor on the negative binomial probability of a positive count."""
        return self.log_zero_part(age)[1]

    def log_zero(self, age: Hosts) -> Hosts:
        return self.log_zero_part(age)[0]

    def log_base_zero(self, age: Hosts) -> Hosts:
        return -self.aggregation * jnp.log1p(self.base_mean(age) / self.aggregation)

    def with_zero_part(
        self, log_base: Hosts, count: Hosts, ages: Array, row: Array | slice
    ) -> Hosts:
        return jnp.where(count > 0, self.log_weight(ages)[row] + log_base, self.log_zero(ages)[row])

    def moments_of_hosts(self, age: Hosts) -> tuple[Hosts, Hosts]:
        mean, variance = super().moments_of_hosts(age)
        weight = jnp.exp(self.log_weight(age))
        return weight * mean, weight * (variance + (1 - weight) * mean**2)

    def starting_values(self, cells: Cells) -> Sequence[Mapping[str, float]]:
        infected = cells.where(cells.count > 0)
        log_mean = math.log(infected.mean(infected.count))
        start = {**super().starting_values(cells)[0], "log_mean": log_mean}
        logit = math.log(1 / cells.prevalence() - 1)
        slope = -3 / max(cells.mean(cells.age), 0.1)
        return [start | {"zero_logit": logit, "zero_logit_slope": s} for s in (0.0, slope)]

    def nulls(self) -> Sequence[NullModel]:
        # The zero part vanishes only at a logit of −∞, where its slope is undefined.
        return ()


class ZeroInflated(WithZeroPart):
    name = "ZINB-age"

    def log_zero(self, age: Hosts) -> Hosts:
        log_zero, log_rest = self.log_zero_part(age)
        return jnp.logaddexp(log_zero, log_rest + self.log_base_zero(age))

    def sample_hosts(self, key: PRNGKeyArray, age: Hosts) -> Hosts:
        zero_key, count_key = jax.random.split(key)
        is_zero = jax.random.bernoulli(zero_key, jnp.exp(self.log_zero_part(age)[0]))
        return jnp.where(is_zero, 0.0, super().sample_hosts(count_key, age))


class Hurdle(WithZeroPart):
    """The zero part gives every zero, and the negative binomial is zero-truncated."""

    name = "hurdle-age"

    def log_weight(self, age: Hosts) -> Hosts:
        return super().log_weight(age) - log1mexp(-self.log_base_zero(age))

    def thinned(self, effort: ArrayLike) -> None:
        return None

    def sample_hosts(self, key: PRNGKeyArray, age: Hosts) -> Hosts:
        zero_key, count_key = jax.random.split(key)
        is_zero = jax.random.bernoulli(zero_key, jnp.exp(self.log_zero_part(age)[0]))
        scale = self.base_mean(age) / self.aggregation
        positive = samplers.positive_negative_binomial(count_key, self.aggregation, scale)
        return jnp.where(is_zero, 0.0, positive)


DESCRIPTIVE_MODELS = NegativeBinomial(), NegativeBinomialByAge(), ZeroInflated(), Hurdle()
