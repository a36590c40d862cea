"""Ways to score many (age, count) points at once, for the fitter."""

import dataclasses
import math
from typing import TYPE_CHECKING, Any, ClassVar, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike, Bool, Float, PyTree

from jaxecho.numerics.precision import is_float32
from jaxecho.numerics.special import log_rising_ratio
from jaxecho.surveys.cells import Cells

if TYPE_CHECKING:
    from jaxecho.models.base import Model

Scores = tuple[Float[Array, " point"], Bool[Array, " point"]]
_WHOLE_TABLE_UP_TO = 24


class Block(NamedTuple):
    """Points as positions in a table of distinct ages by distinct counts. Ages are positive."""

    ages: Any
    counts: Any
    row: Any
    column: Any

    @property
    def age(self) -> Float[Array, " point"]:
        return self.ages[self.row]

    @property
    def count(self) -> Float[Array, " point"]:  # type: ignore[override]
        return self.counts[self.column]

    def pick(self, table: Float[Array, "age count"]) -> Float[Array, " point"]:
        flat = self.row * table.shape[1] + self.column
        return table.ravel().at[flat].get(mode="promise_in_bounds", wrap_negative_indices=False)

    def pick_from_product(
        self, by_age: Float[Array, "age term"], by_count: Float[Array, "term count"]
    ) -> Float[Array, " point"]:
        """`pick(by_age @ by_count)`, without the whole table if few of its entries are needed."""
        if self.ages.size * self.counts.size <= _WHOLE_TABLE_UP_TO * self.row.size:
            return self.pick(by_age @ by_count)
        # XLA would fold the transpose into an earlier product, and then run that much slower.
        by_count = jax.lax.optimization_barrier(by_count).T
        return jnp.sum(by_age[self.row] * by_count[self.column], axis=1)


@dataclasses.dataclass(frozen=True)
class Scheme:
    """Scores each point with the model's own formula. Subclasses share work across a table.

    A quick scheme may hold in only part of the parameter space. It flags the points that it
    scored to full accuracy, and the fitter moves to the model's next scheme if any is not.
    """

    largest_count: ClassVar[float] = math.inf
    """Larger counts are left to the model's own formula."""
    tabulates: ClassVar[bool] = False
    most_ages: ClassVar[int] = 64
    """The most distinct ages in one table."""
    points_at_once: ClassVar[int] = 256
    """How many it tabulates together, when each has its own parameters."""
    needs_constant: ClassVar[tuple[str, ...]] = ()
    """The parameters that must be the same for every host, for it to be worth using."""

    @property
    def margin(self) -> float:
        """How far too low a log-likelihood that is flagged as rough could plausibly be."""
        return 50.0

    @property
    def is_shortcut(self) -> bool:
        """Whether it holds in so few places that only refits should try it."""
        return False

    def holds_for(self, model: "Model", cells: Cells) -> bool:
        """For a shortcut: whether it is likely to be accurate near this model, in these cells."""
        return True

    def suits(self, model: "Model") -> ArrayLike:
        """Whether the scheme is worth trying at these parameters."""
        return True

    def constants(self) -> PyTree:
        """Arrays that depend on neither the data nor the parameters."""
        return None

    def prepare(self, model: "Model", counts: Array | np.ndarray) -> PyTree:
        """Arrays that depend on a block's counts, which may be traced, but on no parameter.

        Counts are along their last axis.
        """
        return None

    def score(self, model: "Model", block: Block, constants: PyTree, prepared: PyTree) -> Scores:
        return flagged(model, block, model.log_prob_of_hosts(block.count, block.age))


def flagged(model: "Model", block: Block, log_prob: Float[Array, " point"]) -> Scores:
    """The scores of a formula that holds everywhere in float64."""
    if is_float32():
        return log_prob, model.is_accurate_in_float32(block.count, block.age, log_prob)
    return log_prob, jnp.ones(log_prob.shape, bool)


@dataclasses.dataclass(frozen=True)
class Separable(Scheme):
    """For a model whose `log_prob_of_table` works once on each age and once on each count."""

    largest_count: ClassVar[float] = 100_000
    """Beyond this, the parts of a sum would cancel each other's digits."""
    tabulates: ClassVar[bool] = True
    most_ages: ClassVar[int] = 4096
    points_at_once: ClassVar[int] = 1 << 16

    def score(self, model: "Model", block: Block, constants: PyTree, prepared: PyTree) -> Scores:
        return flagged(model, block, model.log_prob_of_table(block))


def negative_binomial_table(
    block: Block, shape: Array, mean: Float[Array, " age"]
) -> Float[Array, " point"]:
    """log P = c(count) + count × log odds(age) + log P(0 | age)."""
    count = jnp.maximum(block.counts, 1.0)
    log_dispersion = jnp.log1p(mean / shape)
    by_count = jnp.where(block.counts > 0, log_rising_ratio(count, shape), 0.0)
    log_odds = jnp.log(jnp.maximum(mean, 1e-300)) - log_dispersion
    by_age = shape * log_dispersion
    return by_count[block.column] + block.count * log_odds[block.row] - by_age[block.row]
