"""Ways to score many (age, count) points at once, for the fitter."""

import dataclasses
import math
from typing import Any, ClassVar, NamedTuple

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float

Scores = tuple[Float[Array, " point"], Bool[Array, " point"]]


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


@dataclasses.dataclass(frozen=True)
class Scheme:
    """Scores each point with the model's own formula. Subclasses share work across a table.

    A quick scheme may hold in only part of the parameter space. It flags the points that it
    scored to full accuracy, and the fitter moves to the model's next scheme if any is not.
    """

    largest_count: ClassVar[float] = math.inf
    """Larger counts are left to the model's own formula."""
    tabulates: ClassVar[bool] = False

    @property
    def margin(self) -> float:
        """How far too low a log-likelihood that is flagged as rough could plausibly be."""
        return 50.0

    def suits(self, model: Any) -> Any:
        """Whether the scheme is worth trying at these parameters."""
        return True

    def constants(self) -> Any:
        """Arrays that depend on neither the data nor the parameters."""
        return None

    def prepare(self, model: Any, counts: np.ndarray) -> Any:
        """Arrays that depend on a block's counts, but not on the parameters."""
        return None

    def score(self, model: Any, block: Block, constants: Any, prepared: Any) -> Scores:
        log_prob = model.log_prob_of_hosts(block.count, block.age)
        return log_prob, jnp.ones(log_prob.shape, bool)
