"""The one compiled program behind every fit: a batch of local searches."""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array

from jaxecho.inference.likelihood import Likelihood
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
    template: Model, likelihood: Likelihood, fixed: Array, most: Array, launch: Launch
) -> Landing:
    def build(x: Array) -> Model:
        leaves = enumerate(jax.tree.leaves(template.at(x)))
        return with_leaves(
            template, (jnp.where(jnp.isnan(fixed[i]), v, fixed[i]) for i, v in leaves)
        )

    def cost(x: Array) -> tuple[Array, Array]:
        log_likelihood, exact = likelihood.total(build(x), launch.hosts)
        return -log_likelihood, exact

    noise = template.traits.rounding_noise
    state, exact, converged, evaluations = minimise(cost, *launch[:4], most, noise)
    # The last stretch to a limit at zero is straight, and too short to need searching.
    at_limit = (state.position == NEAR_ZERO) & jnp.isnan(fixed) & (state.gradient * NEAR_ZERO < 1)
    last_move = jnp.where(at_limit, AT_ZERO - NEAR_ZERO, 0.0)
    model = build(state.position + last_move)
    quantities = jnp.stack([*jax.tree.leaves(model), *model.derived_quantities().values()])
    value = state.value + jnp.sum(state.gradient * last_move)
    return Landing(state.position, value, state.gradient, converged, exact, evaluations, quantities)


@program
def search_batch(
    template: Model,
    likelihood: Likelihood,
    fixed: Array,
    most_evaluations: Array,
    launches: Launch,
    used: Array,
) -> tuple[Array, ...]:
    """The fields of a Landing for the first `used` launches. `fixed` is NaN where free.

    They run in turn because on a CPU `vmap` makes every search wait for the slowest.
    """

    def run(i: Array, landings: Landing) -> Landing:
        launch = jax.tree.map(lambda stack: stack[i], launches)
        landing = _search(template, likelihood, fixed, most_evaluations, launch)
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
