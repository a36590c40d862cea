"""The compiled programs behind every fit: a likelihood's gradient, and whole local searches."""

from typing import Any, NamedTuple, Protocol

import equinox as eqx
import jax
import jax.numpy as jnp
from jaxtyping import Array, Float

from jaxecho.inference.likelihood.layout import Likelihood
from jaxecho.inference.likelihood.priors import log_prior
from jaxecho.inference.search.optimisers import Optimiser
from jaxecho.models.base import Model
from jaxecho.models.parameters import AT_ZERO, NEAR_ZERO, with_leaves
from jaxecho.numerics.bfgs import Rules, minimise
from jaxecho.numerics.compiling import brief_program
from jaxecho.replicates.batches import ForEach


class SearchTask(NamedTuple):
    """One search: where it starts, its box, a guess at the covariance, and its survey's number."""

    start: Any
    lower: Any
    upper: Any
    covariance: Any
    survey: Any


class LocalSolution(NamedTuple):
    """Where a search ended. `cost` is minus the log-likelihood, with any prior."""

    position: Any
    cost: Any
    gradient: Any
    converged: Any
    exact: Any
    evaluations: Any
    quantities: Any
    """The parameters, then the derived quantities."""


class Objective(NamedTuple):
    """What the searches of a batch share. `fixed` is NaN where a parameter is free."""

    template: Model
    fixed: Any
    prior: Any
    basis: Any = None
    """Turns the search's coordinates into the template's, if they differ."""

    def model(self, x: Array) -> Model:
        x = x if self.basis is None else self.basis @ x
        leaves = enumerate(jax.tree.leaves(self.template.at(x)))
        fixed = self.fixed
        return with_leaves(
            self.template, (jnp.where(jnp.isnan(fixed[i]), v, fixed[i]) for i, v in leaves)
        )

    def cost(self, x: Array, likelihood: Likelihood, hosts: Array) -> tuple[Array, Any]:
        """It comes with whether it is fully accurate, and each cell's score."""
        model = self.model(x)
        log_likelihood, exact, scores = likelihood.total(model, hosts)
        if self.prior is not None:
            log_likelihood += log_prior(self.prior, jnp.stack(jax.tree.leaves(model)))
        return -log_likelihood, (exact, scores)

    def last_move(self, x: Array, gradient: Array) -> Array:
        """The last stretch to a limit at zero is straight, and too short to need searching."""
        at_limit = (x == NEAR_ZERO) & jnp.isnan(self.fixed) & (gradient * NEAR_ZERO < 1)
        return jnp.where(at_limit, AT_ZERO - NEAR_ZERO, 0.0)

    def settle(self, x: Array, cost: Array, gradient: Array) -> tuple[Array, Array]:
        """The cost and the quantities after the last move."""
        move = self.last_move(x, gradient)
        model = self.model(x + move)
        quantities = jnp.stack([*jax.tree.leaves(model), *model.derived_quantities().values()])
        return cost + jnp.sum(gradient * move), quantities


class Stack(Protocol):
    """Surveys on the device."""

    def survey(self, number: Array) -> tuple[Likelihood, Float[Array, " cell"]]:
        """One survey's likelihood, and the hosts in each of its cells."""


class Reweighted(eqx.Module):
    """Surveys with the same cells."""

    likelihood: Likelihood
    hosts: Float[Array, "survey cell"]

    def survey(self, number: Array) -> tuple[Likelihood, Float[Array, " cell"]]:
        return self.likelihood, self.hosts[number]


def _search(
    optimiser: Optimiser | None, objective: Objective, surveys: Stack, most: Array, task: SearchTask
) -> tuple[Array, ...]:
    """The fields of a LocalSolution. `most` limits the evaluations of our own BFGS."""
    likelihood, hosts = surveys.survey(task.survey)

    def cost(x: Array) -> tuple[Array, Array]:
        value, (exact, _) = objective.cost(x, likelihood, hosts)
        return value, exact

    noise = objective.template.traits.rounding_noise
    rules = Rules(task.lower, task.upper, task.covariance, most, noise)
    descend = minimise if optimiser is None else optimiser.minimise
    minimum = descend(cost, jnp.array(False), task.start, rules)
    value, quantities = objective.settle(minimum.position, minimum.cost, minimum.gradient)
    return *minimum._replace(cost=value), quantities


search, search_by_user = ForEach(_search), ForEach(_search)
# A user's optimiser may call back into Python, which a stored trace cannot.
search_by_user.at_once.portable = search_by_user.in_turn.portable = False


@ForEach
def evaluate(
    objective: Objective, likelihood: Likelihood, hosts: Array, moving: Array, point: Array
) -> tuple[Array, ...]:
    """The cost, its gradient in the `moving` coordinates, its accuracy and each cell's score.

    The point may have spare coordinates at its end.
    """

    def cost(x: Array) -> tuple[Array, Any]:
        return objective.cost(x[: objective.fixed.size], likelihood, hosts)

    (value, (exact, scores)), gradient = jax.value_and_grad(cost, has_aux=True)(point)
    return value, jnp.where(moving, gradient, 0.0), exact, scores


@brief_program
def settle(objective: Objective, *searches: Array) -> tuple[Array, Array]:
    return jax.vmap(objective.settle)(*searches)
