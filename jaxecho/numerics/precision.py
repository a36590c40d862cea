"""The precision of each computation, chosen without touching the caller's JAX settings.

A plain call computes in float64. A trace keeps the precision in which it began.
"""

import functools
from collections.abc import Callable
from typing import Any, ParamSpec, TypeVar

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import ArrayLike, PyTree

from jaxecho.numerics.compiling import under_a_trace

P = ParamSpec("P")
R = TypeVar("R")


def is_traced(tree: object) -> bool:
    return any(isinstance(leaf, jax.core.Tracer) for leaf in jax.tree.leaves(tree))


def numpy_for(tree: object) -> Any:
    """jax.numpy if anything is traced, and otherwise NumPy, which compiles nothing."""
    return jnp if is_traced(tree) else np


def nan_unless(holds: ArrayLike, values: PyTree) -> PyTree:
    """Make `values` and their derivatives NaN unless `holds`, since a trace cannot raise."""
    return jax.tree.map(lambda value: value * jnp.where(holds, 1.0, jnp.nan), values)


def is_float32() -> bool:
    """Whether floats are float32 here, as they are by default in JAX."""
    return not jax.enable_x64.value


def in_either_precision(function: Callable[P, R]) -> Callable[P, R]:
    """Run `function` in float64, unless it is part of a trace that began in float32."""

    @functools.wraps(function)
    def wrapped(*args: P.args, **kwargs: P.kwargs) -> R:
        if not is_float32() or under_a_trace():
            return function(*args, **kwargs)
        with jax.enable_x64(True):
            return function(*args, **kwargs)

    return wrapped


def in_float64(function: Callable[P, R]) -> Callable[P, R]:
    """Run `function` in float64. A trace that began in float32 cannot be, and is refused."""

    @functools.wraps(function)
    def wrapped(*args: P.args, **kwargs: P.kwargs) -> R:
        if jax.enable_x64.value:
            return function(*args, **kwargs)
        if under_a_trace():
            raise RuntimeError(
                f"{function.__name__} is being traced in float32, which is too coarse for it. "
                'Call jax.config.update("jax_enable_x64", True) first, or run the '
                "transformation inside `with jax.enable_x64(True):`."
            )
        with jax.enable_x64(True):
            return function(*args, **kwargs)

    return wrapped
