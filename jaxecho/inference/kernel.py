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


def _search(
    template: Model, likelihood: Likelihood, terms: Terms, launch: Launch
) -> tuple[Array, ...]:
    """The fields of a Landing, and then each cell's score there."""
    fixed = terms.fixed

    def build(x: Array) -> Model:
        leaves = enumerate(jax.tree.leaves(template.at(x)))
        return with_leaves(
            template, (jnp.where(jnp.isnan(fixed[i]), v, fixed[i]) for i, v in leaves)
        )

    def cost(x: Array) -> tuple[Array, tuple[Array, Array]]:
        model = build(x)
        log_likelihood, exact, scores = likelihood.total(model, launch.hosts)
        if terms.prior is not None:
            log_likelihood += log_prior(terms.prior, jnp.stack(jax.tree.leaves(model)))
        return -log_likelihood, (exact, scores)

    noise, blank = template.traits.rounding_noise, (jnp.array(False), jnp.zeros_like(launch.hosts))
    state, (exact, scores), converged, evaluations = minimise(
        cost, blank, *launch[:4], terms.most_evaluations, noise
    )
    # The last stretch to a limit at zero is straight, and too short to need searching.
    at_limit = (state.position == NEAR_ZERO) & jnp.isnan(fixed) & (state.gradient * NEAR_ZERO < 1)
    last_move = jnp.where(at_limit, AT_ZERO - NEAR_ZERO, 0.0)
    model = build(state.position + last_move)
    quantities = jnp.stack([*jax.tree.leaves(model), *model.derived_quantities().values()])
    value = state.value + jnp.sum(state.gradient * last_move)
    return state.position, value, state.gradient, converged, exact, evaluations, quantities, scores


@program
def search_at_once(
    template: Model, likelihood: Likelihood, terms: Terms, batch: tuple[Launch, Array]
) -> tuple[Array, ...]:
    """Every launch side by side, as suits a GPU. Those not marked as wanted are padding."""
    return jax.vmap(lambda launch: _search(template, likelihood, terms, launch))(batch[0])


@program
def search_in_turn(
    template: Model, likelihood: Likelihood, terms: Terms, batch: tuple[Launch, Array]
) -> tuple[Array, ...]:
    """The wanted launches, which come first. On a CPU, vmap makes all wait for the slowest."""
    launches, wanted = batch

    def run(i: Array, stacks: tuple[Array, ...]) -> tuple[Array, ...]:
        launch = jax.tree.map(lambda stack: stack[i], launches)
        found = _search(template, likelihood, terms, launch)
        return tuple(stack.at[i].set(new) for stack, new in zip(stacks, found, strict=True))

    blank = Landing(
        position=jnp.zeros(launches.start.shape),
        cost=jnp.zeros(wanted.size),
        gradient=jnp.zeros(launches.start.shape),
        converged=jnp.zeros(wanted.size, bool),
        exact=jnp.zeros(wanted.size, bool),
        evaluations=jnp.zeros(wanted.size, jnp.int32),
        quantities=jnp.zeros((wanted.size, len(template.quantity_names))),
    )
    return jax.lax.fori_loop(0, wanted.sum(), run, (*blank, jnp.zeros(launches.hosts.shape)))
