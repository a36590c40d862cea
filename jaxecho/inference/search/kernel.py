"""The compiled programs behind every fit: a likelihood's gradient, and whole local searches.

A cell is a distinct age and count, which several hosts may share. Its "score" is its log-likelihood
for one host, not a gradient. `exact` says that the scheme was fully accurate for every cell.
"""

import dataclasses
from collections.abc import Callable, Iterable
from typing import NamedTuple, Protocol, TypeVar

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float, PyTree

from jaxecho.inference.likelihood.layout import Likelihood
from jaxecho.inference.likelihood.priors import log_prior
from jaxecho.inference.row_maps import row_map
from jaxecho.inference.search.optimisers import Optimiser
from jaxecho.inference.search.separate import SeparateSurveys
from jaxecho.models.base import Model
from jaxecho.models.parameters import AT_ZERO, NEAR_ZERO, with_leaves
from jaxecho.numerics.bfgs import SearchRules, minimise
from jaxecho.numerics.compiling import brief_program
from jaxecho.replicates.batches import RowMap

MOST_STARTS = 32
Details = tuple[Bool[Array, ""], Float[Array, " cell"]]
"""`exact`, and each cell's log-likelihood."""


class SearchTask(NamedTuple):
    """One search: where it starts, its box, a guess at the covariance, and its survey's number."""

    start: np.ndarray
    lower: np.ndarray
    upper: np.ndarray
    covariance: np.ndarray
    survey: np.ndarray


class LocalSolution(NamedTuple):
    """Where a search ended. `cost` is minus the log-likelihood, with any prior."""

    position: np.ndarray
    cost: np.ndarray
    gradient: np.ndarray
    converged: np.ndarray
    exact: np.ndarray
    evaluations: np.ndarray
    quantities: np.ndarray
    """The parameters, then the derived quantities."""

    @classmethod
    def joined(cls, solutions: Iterable["LocalSolution"]) -> "LocalSolution":
        return cls(*map(np.concatenate, zip(*solutions, strict=True)))


Batch = TypeVar("Batch", SearchTask, LocalSolution)


def take(batch: Batch, index: int | slice | np.ndarray) -> Batch:
    """The same rows of every array in a SearchTask or LocalSolution."""
    return type(batch)(*(field[index] for field in batch))


def put(batch: Batch, index: np.ndarray, rows: Batch) -> None:
    for field, new in zip(batch, rows, strict=True):
        field[index] = new


class Objective(NamedTuple):
    """What the searches of a batch share. `fixed` is NaN where a parameter is free."""

    template: Model
    fixed: np.ndarray
    prior: np.ndarray | None
    basis: np.ndarray | None = None
    """Turns the search's coordinates into the template's, if they differ."""

    def model(self, x: Array) -> Model:
        x = x if self.basis is None else self.basis @ x
        leaves = enumerate(jax.tree.leaves(self.template.at(x)))
        values = (jnp.where(jnp.isnan(self.fixed[i]), leaf, self.fixed[i]) for i, leaf in leaves)
        return with_leaves(self.template, values)

    def cost(self, x: Array, likelihood: Likelihood, hosts: Array) -> tuple[Array, Details]:
        """Minus the log-likelihood and any log prior."""
        model = self.model(x)
        log_likelihood, exact, by_cell = likelihood.total(model, hosts)
        if self.prior is not None:
            log_likelihood += log_prior(self.prior, jnp.stack(jax.tree.leaves(model)))
        return -log_likelihood, (exact, by_cell)

    def last_move(self, x: Array, gradient: Array) -> Array:
        """The step to AT_ZERO of each free coordinate that stopped at NEAR_ZERO; 0 for the rest."""
        at_zero = (x == NEAR_ZERO) & jnp.isnan(self.fixed) & (gradient * NEAR_ZERO < 1)
        return jnp.where(at_zero, AT_ZERO - NEAR_ZERO, 0.0)

    def finalise(self, x: Array, cost: Array, gradient: Array) -> tuple[Array, Array]:
        """The cost, extrapolated linearly, and the quantities at `x` plus its `last_move`."""
        move = self.last_move(x, gradient)
        model = self.model(x + move)
        quantities = jnp.stack([*jax.tree.leaves(model), *model.derived_quantities().values()])
        return cost + jnp.sum(gradient * move), quantities


class Stack(Protocol):
    """Several surveys in arrays of one shape, so that compiled code can pick one by its index."""

    def survey(self, number: Array) -> tuple[Likelihood, Float[Array, " cell"]]:
        """One survey's likelihood, and the hosts in each of its cells."""


class Reweighted(eqx.Module):
    """A `Stack` of surveys that share their cells, and differ only in the hosts in each."""

    likelihood: Likelihood
    hosts: Float[Array | np.ndarray, "survey cell"]

    def survey(self, number: Array) -> tuple[Likelihood, Float[Array, " cell"]]:
        return self.likelihood, jnp.asarray(self.hosts)[number]


@dataclasses.dataclass(frozen=True)
class Surveys:
    """The surveys at the indices `numbers` of a `Stack`, or of some `separate` ones.

    `stack(level)` builds it for that level of accuracy. With neither, it is the fitted survey.
    """

    numbers: np.ndarray
    stack: Callable[[int], Stack] | None = None
    size: int = MOST_STARTS
    """How many searches one device is given at a time."""
    separate: SeparateSurveys | None = None

    @property
    def is_fitted(self) -> bool:
        return self.stack is None and self.separate is None

    def __len__(self) -> int:
        return self.numbers.size

    def __getitem__(self, rows: np.ndarray) -> "Surveys":
        return dataclasses.replace(self, numbers=self.numbers[rows])


FITTED_SURVEY = Surveys(np.zeros(1, int))


def _search(
    optimiser: Optimiser | None, objective: Objective, surveys: Stack, budget: Array, task: PyTree
) -> tuple[Array, ...]:
    """Run one traced SearchTask for up to `budget` evaluations. Gives a LocalSolution's fields."""
    likelihood, hosts = surveys.survey(task.survey)

    def cost(x: Array) -> tuple[Array, Array]:
        value, (exact, _) = objective.cost(x, likelihood, hosts)
        return value, exact

    noise = objective.template.traits.rounding_noise
    rules = SearchRules(task.lower, task.upper, task.covariance, budget, noise)
    descend = minimise if optimiser is None else optimiser.minimise
    minimum = descend(cost, jnp.array(False), task.start, rules)
    value, quantities = objective.finalise(minimum.position, minimum.cost, minimum.gradient)
    return *minimum._replace(cost=value), quantities


search, search_by_user = row_map(_search), RowMap(_search)
# A user's optimiser may call back into Python, so store neither the vmap's trace nor the loop's.
search_by_user.at_once.portable = search_by_user.in_turn.portable = False


@row_map
def evaluate(
    objective: Objective, likelihood: Likelihood, hosts: Array, is_free: Array, point: Array
) -> tuple[Array, ...]:
    """The cost, its gradient (0 unless `is_free`), `exact`, and each cell's log-likelihood.

    The point may end in padding, beyond the model's parameters, which is ignored.
    """

    def cost(x: Array) -> tuple[Array, Details]:
        return objective.cost(x[: objective.fixed.size], likelihood, hosts)

    (value, (exact, by_cell)), gradient = jax.value_and_grad(cost, has_aux=True)(point)
    return value, jnp.where(is_free, gradient, 0.0), exact, by_cell


@brief_program
def settle(objective: Objective, x: Array, cost: Array, gradient: Array) -> tuple[Array, Array]:
    """`Objective.finalise` for a batch, with a row for each search."""
    return jax.vmap(objective.finalise)(x, cost, gradient)
