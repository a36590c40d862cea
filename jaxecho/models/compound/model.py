"""Compound models, as an incidence process and a clump law."""

import dataclasses
import math
from collections.abc import Mapping, Sequence
from typing import ClassVar, Self, cast

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike, PRNGKeyArray, PyTree

from jaxecho.errors import InputError, require_choice
from jaxecho.messages import Message
from jaxecho.models.base import Model, NullModel, ParameterSpace, WiderModel
from jaxecho.models.component import checked_component
from jaxecho.models.compound import recursion
from jaxecho.models.compound.closed_forms import (
    ClosedForm,
    Logarithmic,
    Single,
    Truncated,
    TruncatedNegativeBinomial,
    TruncatedPoisson,
)
from jaxecho.models.compound.clumps import Clumps
from jaxecho.models.compound.convolution import log_convolution
from jaxecho.models.compound.incidence import Incidence, MixedPoisson, Poisson
from jaxecho.models.compound.tables import StirlingTables
from jaxecho.models.law import Hosts, has_share_near_one
from jaxecho.models.parameters import AT_ZERO, Degeneracy, walk_parameters, with_leaves
from jaxecho.models.schemes import (
    Block,
    Scheme,
    Scores,
    Separable,
    flagged,
    negative_binomial_table,
)
from jaxecho.numerics import samplers
from jaxecho.numerics.compiling import under_a_trace
from jaxecho.numerics.precision import in_either_precision, is_float32, numpy_for
from jaxecho.numerics.special import log_negative_binomial
from jaxecho.surveys.cells import Cells

_NO_SPREAD = 1e-30
"""A squared variation of rates at which MP equals P to the last digit, at any count."""
_FLOAT32_RANGE, _YOUNGEST_FLOAT32_AGE = (1e-15, 1e15), 1e-6
_MOST_FLOAT32_ARRIVALS = 1e4
"""Gradients err by about 1e-7 over the squared variation of the number of clumps."""


@dataclasses.dataclass(frozen=True)
class _Uninfected(Separable):
    def score(self, model: Model, block: Block, constants: PyTree, prepared: PyTree) -> Scores:
        return flagged(model, block, model.incidence.log_zero(block.age))


class Compound(Model):
    """Y = the sum of N(age) clumps (Heinzmann, Barbour and Torgerson, 2009).

    P(Y = y) = Σ_k P(N′ = k) P(k clumps sum to y), where N′ counts empty clumps too. The terms
    are positive and log-concave in k, and are summed in log space.
    """

    incidence: Incidence
    clumps: Clumps

    family: ClassVar[str] = "compound"
    largest_count: ClassVar[float] = 100_000
    light_tailed: ClassVar[bool] = True
    scores_sparingly: ClassVar[bool] = True
    scores_in_float32: ClassVar[bool] = True
    block_size: ClassVar[int] = 64
    symbols: ClassVar[Mapping[str, str]] = {
        "rate_mean": "a",
        "rate_variance": "b",
        "clump_mean": "c",
        "clump_variance": "d",
    }

    @property
    def name(self) -> str:
        return f"{self.incidence.name}/{self.clumps.name}"

    def log_prob_of_hosts(self, count: Hosts, age: Hosts) -> Hosts:
        if not isinstance(self.clumps, Truncated):
            return self.incidence.log_prob(count, age)
        if isinstance(self.clumps, Logarithmic) and isinstance(self.incidence, Poisson):
            shape = self.incidence.rate * age / -jnp.log1p(-self.clumps.clump_share)
            return log_negative_binomial(count, shape, shape * self.clumps.clump_scale)
        positive = log_convolution(self.incidence, self.clumps, jnp.maximum(count, 1.0), age)
        return jnp.where(count > 0, positive, self.incidence.log_zero(age))

    def log_prob_of_table(self, block: Block) -> Hosts:
        """The counts are negative binomial, if every clump is a single parasite."""
        if is_float32():  # the parts of the table would cancel each other's digits
            return self.log_prob_of_hosts(block.count, block.age)
        shape = cast(Array, getattr(self.incidence, "rate_shape", 1 / _NO_SPREAD))
        return negative_binomial_table(block, shape, self.incidence.moments()[0] * block.ages)

    def sample_hosts(self, key: PRNGKeyArray, age: Hosts) -> Hosts:
        rate_key, arrival_key, size_key = jax.random.split(key, 3)
        expected = self.incidence.sample_rates(rate_key, age.shape) * age
        arrivals = samplers.poisson(arrival_key, expected / self.clumps.share_not_empty())
        return self.clumps.sample_total(size_key, arrivals)

    def moments_of_hosts(self, age: Hosts) -> tuple[Hosts, Hosts]:
        return _count_moments(self.incidence, *self.clumps.moments(), age)

    def derived_quantities(self) -> dict[str, Array]:
        moments = *self.incidence.moments(), *self.clumps.moments()
        return dict(zip(self.symbols, moments, strict=True))

    def starting_values(self, cells: Cells) -> Sequence[Mapping[str, float]]:
        """Aggregation can come from hosts or from clumps, so start from each and from between.

        Each guess is a mean clump, the squared variation of rates, and the clumps' aggregation.
        The first few lie in the simpler models, so a fit cannot end below those.
        """
        yearly_count = cells.mean(cells.count) / cells.mean(cells.age)
        largest_clump = max(yearly_count / cells.force_of_infection(), 1.3)
        variation = cells.mean(cells.count**2) / cells.mean((yearly_count * cells.age) ** 2) - 1
        variation = max(variation, 0.3)
        guesses = [
            (1.0, variation, 0.0),
            (largest_clump, 0.0, 0.0),
            (largest_clump, 0.0, 0.7),
            (math.sqrt(largest_clump), math.sqrt(variation), 0.0),
            (math.sqrt(largest_clump), math.sqrt(variation), 0.5),
            (largest_clump, 0.5, 0.0),
            (largest_clump, 0.3, 0.7),
            (3 * largest_clump, 0.3, 0.3),
        ]
        if isinstance(self.clumps, Single):
            guesses = guesses[:1]
        return [
            self.incidence.matching_parameters(yearly_count / clump, max(spread, AT_ZERO))
            | self.clumps.matching_parameters(max(clump, 1 + AT_ZERO), aggregation)
            for clump, spread, aggregation in guesses
        ]

    def coordinates(self) -> np.ndarray:
        return numpy_for(self).array(self.incidence.coordinates() + self.clumps.coordinates())

    def at(self, coordinates: Array) -> Self:
        split = len(self.incidence.search_bounds())
        incidence = self.incidence.at(coordinates[:split])
        clumps = self.clumps.at(coordinates[split:])
        return dataclasses.replace(self, incidence=incidence, clumps=clumps)

    def space(self, ages: np.ndarray) -> ParameterSpace:
        bounds = self.incidence.search_bounds() + self.clumps.search_bounds()
        return ParameterSpace(*np.array(bounds).T)

    def degeneracies(self, ages: np.ndarray) -> Sequence[Degeneracy]:
        return self.incidence.degeneracies() + self.clumps.degeneracies()

    def nulls(self) -> Sequence[NullModel]:
        nulls = []
        if isinstance(self.incidence, MixedPoisson):
            equal_rates = dataclasses.replace(self, incidence=Poisson())
            nulls.append(NullModel(equal_rates.name, _with_equal_rates, model=equal_rates))
        if isinstance(self.clumps, TruncatedNegativeBinomial):
            nulls.append(NullModel(f"{self.incidence.name}/ztP", _with_poisson_clumps))
            nulls.append(NullModel(f"{self.incidence.name}/log", _with_logarithmic_clumps))
        if isinstance(self.clumps, TruncatedPoisson | Logarithmic):
            single = {name: AT_ZERO for name, _, _ in walk_parameters(self.clumps)}
            nulls.append(NullModel(f"{self.incidence.name}/1", lambda values: {**values, **single}))
        return nulls

    def simplest_name(self) -> str:
        return f"{self.incidence.simplest_name()}/{self.clumps.simplest_name()}"

    def schemes(self) -> Sequence[Scheme]:
        if isinstance(self.clumps, TruncatedNegativeBinomial):
            return StirlingTables(48), StirlingTables(), Scheme()
        if isinstance(self.clumps, Truncated):
            return StirlingTables(), Scheme()
        return (Separable(),)

    def scheme_for_zeros(self) -> Scheme | None:
        return _Uninfected() if isinstance(self.clumps, Truncated) else None

    def thinned(self, effort: ArrayLike) -> Model | None:
        """Clumps shrink, and those that come out empty are not seen to arrive."""
        if (smaller := self.clumps.thinned(effort)) is None:
            return None
        *shape, rate = jax.tree.leaves(self.incidence)
        rate = rate * self.clumps.nonempty_after_thinning(effort)
        return with_leaves(self, [*shape, rate, *jax.tree.leaves(smaller)])

    def check_scope(self) -> None:
        self.clumps.check()

    def is_in_scope(self) -> Array:
        return self.clumps.is_proper()

    def is_accurate_in_float32(self, count: Array, age: Array, log_prob: Array) -> Array:
        holds = super().is_accurate_in_float32(count, age, log_prob) & ~has_share_near_one(self)
        sizes = jnp.array([*jax.tree.leaves(self), self.clumps.share_not_empty()])
        holds &= (sizes.min() >= _FLOAT32_RANGE[0]) & (sizes.max() <= _FLOAT32_RANGE[1])
        holds &= (age >= _YOUNGEST_FLOAT32_AGE) & (count <= self.largest_count)
        if not isinstance(self.clumps, Truncated) or self.name == "P/log":  # no sum over clumps
            return holds
        mean, variance = self.incidence.moments()
        variation = self.clumps.share_not_empty() / (mean * age) + variance / mean / mean
        return holds & ((count == 0) | (variation * _MOST_FLOAT32_ARRIVALS >= 1))

    def wider(self) -> WiderModel | None:
        if isinstance(self.incidence, MixedPoisson) or isinstance(self.clumps, Logarithmic):
            return None
        pinned = (_NO_SPREAD,) + (math.nan,) * len(self.parameters)
        return WiderModel(dataclasses.replace(self, incidence=MixedPoisson()), pinned)


class RecursiveCompound(Compound):
    """Clumps of any law, by Panjer's recursion."""

    largest_count: ClassVar[float] = recursion.LARGEST_COUNT
    light_tailed: ClassVar[bool] = False
    scores_in_float32: ClassVar[bool] = False  # the error of a user's formula is unknown
    block_size: ClassVar[int] = 4096

    def log_prob(self, count: ArrayLike, age: ArrayLike) -> Array:
        if not under_a_trace():
            counts = np.asarray(count, float)
            if (largest := counts[np.isfinite(counts)].max(initial=0)) > self.largest_count:
                bound = self.largest_count
                raise InputError(
                    Message("clumps.count_too_large", model=self.name, bound=bound, count=largest)
                )
        return super().log_prob(count, age)

    def log_prob_of_hosts(self, count: Hosts, age: Hosts) -> Hosts:
        return recursion.log_recursion(self.incidence, self.clumps, count, age)

    def moments_of_hosts(self, age: Hosts) -> tuple[Hosts, Hosts]:
        """The moments are infinite where a clump's are, and not NaN, as 0 × ∞ would be."""
        clump = jnp.stack(self.clumps.moments())
        is_infinite = jnp.isinf(clump)
        finite = jnp.where(is_infinite, 0.0, clump)
        moments = _count_moments(self.incidence, finite[0], finite[1], age)
        diverges = is_infinite[:, None] & (age > 0)[None]
        mean, variance = jnp.where(diverges, jnp.inf, jnp.stack(moments))
        return mean, variance

    def starting_values(self, cells: Cells) -> Sequence[Mapping[str, float]]:
        """The prevalence gives the rate, whatever the clumps. They start as they were given."""
        rate = cells.force_of_infection()
        return [self.incidence.matching_parameters(rate, spread) for spread in (AT_ZERO, 1.0)]

    def schemes(self) -> Sequence[Scheme]:
        return (Scheme(),)

    def scheme_for_zeros(self) -> Scheme | None:
        return _Uninfected()


@in_either_precision
def compound(incidence: str, clumps: Clumps, /, **parameters: ArrayLike) -> Model:
    """A compound model with your own law of clumps.

    A host's count is Y = S₁ + … + S_N, where N clumps have arrived by its age, and their sizes S
    follow `clumps`. Counts may be as large as 20,000.

    Args:
        incidence: "P" if every host has the same rate, or "MP" if the rates are gamma.
        clumps: An instance of your subclass of `Clumps`. A fit starts from its parameters.
        **parameters: `rate` for "P", in clumps per year. For "MP", `rate_shape`, and
            `rate_scale` in clumps per year.

    Returns:
        The model. Its parameters are these, and then those of `clumps`.

    Raises:
        InputError: If a parameter is missing, unknown, out of its range or named like another, or
            if the law does not sum to 1 over the sizes from 1 up.
    """
    incidences = {law.name: law for law in (Poisson(), MixedPoisson())}
    require_choice("incidence", incidence, incidences)
    taken = "rate", "rate_shape", "rate_scale", *Compound.symbols
    clumps = checked_component(clumps, Clumps, taken)
    model_class = Compound if isinstance(clumps, ClosedForm) else RecursiveCompound
    model = model_class(incidences[incidence], clumps).replace(**parameters)
    needed = [name for name, _, _ in walk_parameters(model.incidence)]
    if missing := [name for name in needed if name not in parameters]:
        raise InputError(Message("parameter.missing", model=model.name, names=missing))
    if not under_a_trace():
        model.check_scope()
    return model


def _count_moments(incidence: Incidence, c: Array, d: Array, age: Hosts) -> tuple[Hosts, Hosts]:
    """The count's mean and variance, for clumps of mean c and variance d."""
    a, b = incidence.moments()
    return a * age * c, a * age * (d + c**2) + b * (age * c) ** 2


def _with_equal_rates(values: Mapping[str, float]) -> dict[str, float]:
    rest = dict(values)
    return MixedPoisson().matching_parameters(rest.pop("rate"), AT_ZERO) | rest


def _with_poisson_clumps(values: Mapping[str, float]) -> dict[str, float]:
    rest = dict(values)
    return {"clump_shape": rest.pop("clump_intensity") / AT_ZERO, "clump_scale": AT_ZERO} | rest


def _with_logarithmic_clumps(values: Mapping[str, float]) -> dict[str, float]:
    rest = dict(values)
    share = rest.pop("clump_share")
    return {"clump_shape": AT_ZERO / -math.log1p(-share), "clump_scale": share / (1 - share)} | rest


LOGARITHMIC_MODELS = Compound(Poisson(), Logarithmic()), Compound(MixedPoisson(), Logarithmic())
COMPOUND_MODELS = tuple(
    Compound(incidence, clumps)
    for clumps in (Single(), TruncatedPoisson(), TruncatedNegativeBinomial())
    for incidence in (Poisson(), MixedPoisson())
)
