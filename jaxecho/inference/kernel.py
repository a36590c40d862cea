"""The compiled program behind every fit: a batch of local searches."""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array

from jaxecho.inference.likelihood import Likelihood
from jaxecho.inference.priors import log_prior
from jaxecho.models.base import Model
from jaxecho.models.parameters import AT_ZERO, NEAR_ZERO, with_leaves
from jaxecho.numerics.bfgs import minimise
from jaxecho.numerics.compiling import program


class Launch(NamedTuple):
    """One search: where it starts, its box, a guess at the covariance, and hosts per cell."""

    start: Any
    lower: Any
    upper: Any
    covariance: Any
    hosts: Any


class Terms(NamedTuple):
    """What the searches of a batch share. `fixed` is NaN where a parameter is free."""

    fixed: Any
    prior: Any
    most_evaluations: Any


class Landing(NamedTuple):
    """Where a search ended. `cost` is minus the log-likelihood, with any prior."""

    position: Any
    cost: Any
    gradient: Any
    converged: Any
    exact: Any
    evaluations: Any
    quantities: Any
    """The parameters, then the derived quantities."""


def _search(template: Model, likelihood: Likelihood, terms: Terms, launch: Launch) -> Landing:
    fixed = terms.fixed

    def build(x: Array) -> Model:
        leaves = enumerate(jax.tree.leaves(template.at(x)))
        return with_leaves(
            template, (jnp.where(jnp.isnan(fixed[i]), v, fixed[i]) for i, v in leaves)
        )

    def cost(x: Array) -> tuple[Array, Array]:
        model = build(x)
        log_likelihood, exact = likelihood.total(model, launch.hosts)
        if terms.prior is not None:
            log_likelihood += log_prior(terms.prior, jnp.stack(jax.tree.leaves(model)))
        return -log_likelihood, exact

    noise = template.traits.rounding_noise
    state, exact, converged, evaluations = minimise(
        cost, *launch[:4], terms.most_evaluations, noise
    )
    # The last stretch to a limit at zero is straight, and too short to need searching.
    at_limit = (state.position == NEAR_ZERO) & jnp.isnan(fixed) & (state.gradient * NEAR_ZERO < 1)
    last_move = jnp.where(at_limit, AT_ZERO - NEAR_ZERO, 0.0)
    model = build(state.position + last_move)
    quantities = jnp.stack([*jax.tree.leaves(model), *model.derived_quantities().values()])
    value = state.value + jnp.sum(state.gradient * last_move)
    return Landing(state.position, value, state.gradient, converged, exact, evaluations, quantities)


@program
def search_at_once(
    template: Model, likelihood: Likelihood, terms: Terms, launches: Launch
) -> tuple[Array, ...]:
    """The fields of a Landing for each launch, side by side, as suits a GPU."""
    return tuple(jax.vmap(lambda launch: _search(template, likelihood, terms, launch))(launches))


@program
def search_in_turn(
    template: Model, likelihood: Likelihood, terms: Terms, launches: Launch, used: Array
) -> tuple[Array, ...]:
    """The same for the first `used` launches. On a CPU, vmap makes all wait for the slowest."""

    def run(i: Array, landings: Landing) -> Landing:
        launch = jax.tree.map(lambda stack: stack[i], launches)
        landing = _search(template, likelihood, terms, launch)
        return jax.tree.map(lambda stack, new: stack.at[i].set(new), landings, landing)

    batch, size = launches.start.shape
    blank = Landing(
        position=jnp.zeros((batch, size)),
        cost=jnp.zeros(batch),
        gradient=jnp.zeros((batch, size)),
        converged=jnp.zeros(batch, bool),
        exact=jnp.zeros(batch, bool),
        evaluations=jnp.zeros(batch, jnp.int32),
        quantities=jnp.zeros((batch, len(template.quantity_names))),
    )
    return tuple(jax.lax.fori_loop(0, used, run, blank))
