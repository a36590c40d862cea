"""The precision of each computation, chosen without touching the caller's JAX settings.

A plain call computes in float64. A trace keeps the precision in which it began.
"""

import functools
from collections.abc import Callable
from typing import Any, ParamSpec, TypeVar

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike, PyTree

from jaxecho.numerics.compiling import under_a_trace

P = ParamSpec("P")
R = TypeVar("R")
T = TypeVar("T")


def is_traced(tree: object) -> bool:
    return any(isinstance(leaf, jax.core.Tracer) for leaf in jax.tree.leaves(tree))


def numpy_for(tree: object) -> Any:
    """jax.numpy if anything is traced, and otherwise NumPy, which compiles nothing."""
    return jnp if is_traced(tree) else np


def nan_unless(holds: ArrayLike, values: PyTree) -> PyTree:
    """Make `values` and their derivatives NaN unless `holds`, since a trace cannot raise."""
    return jax.tree.map(lambda value: value * jnp.where(holds, 1.0, jnp.nan), values)


def nan_in_all_slopes_unless(holds: ArrayLike, values: Array, inputs: Array) -> Array:
    """As `nan_unless`, also for derivatives in `inputs` that a `where` has set to 0."""
    return values + inputs * jnp.where(holds, 0.0, jnp.nan)


def is_float32() -> bool:
    """Whether floats are float32 here, as they are by default in JAX."""
    return not jax.enable_x64.value


def unshared(constants: T) -> T:
    """A pytree of long-lived arrays, made safe for code that is traced in both precisions.

    JAX 0.10 remembers the precision in which it first read a NumPy array, so an array that a
    float32 trace has read would spoil later work in float64. Such a trace gets copies.
    """
    if not is_float32():
        return constants
    return jax.tree.map(lambda leaf: leaf if is_traced(leaf) else np.array(leaf), constants)


def in_either_precision(function: Callable[P, R]) -> Callable[P, R]:
    """Run `function` in float64, unless it is part of a trace that began in float32."""

    @functools.wraps(function)
    def wrapped(*args: P.args, **kwargs: P.kwargs) -> R:
        if not is_float32():
            return function(*args, **kwargs)
        # By default a GPU multiplies float32 matrices with only three digits.
        with jax.default_matmul_precision("highest") if under_a_trace() else jax.enable_x64(True):
            return function(*args, **kwargs)

    return wrapped


def too_coarse(name: str) -> RuntimeError:
    return RuntimeError(
        f"{name} is being traced in float32, which is too coarse for it. "
        'Call jax.config.update("jax_enable_x64", True) first, or run the '
        "transformation inside `with jax.enable_x64(True):`."
    )


def in_float64(function: Callable[P, R]) -> Callable[P, R]:
    """Run `function` in float64. A trace that began in float32 cannot be, and is refused."""

    @functools.wraps(function)
    def wrapped(*args: P.args, **kwargs: P.kwargs) -> R:
        if jax.enable_x64.value:
            return function(*args, **kwargs)
        if under_a_trace():
            raise too_coarse(function.__name__)
        with jax.enable_x64(True):
            return function(*args, **kwargs)

    return wrapped
