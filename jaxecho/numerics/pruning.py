"""Leave out what a traced function computes and never uses."""

from collections.abc import Callable

import jax
from jax.interpreters.partial_eval import dce_jaxpr
from jaxtyping import Array


def pruned(function: Callable[[Array], Array]) -> Callable[[Array], Array]:
    """JAX itself prunes only after differentiating, and before 0.12 never within a while loop."""

    def call(argument: Array) -> Array:
        traced = jax.make_jaxpr(function)(argument)
        needed, _ = dce_jaxpr(traced.jaxpr, [True], instantiate=True)
        return jax.core.eval_jaxpr(needed, traced.consts, argument)[0]

    return call
