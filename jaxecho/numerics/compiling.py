"""jit with options that suit small programs, for which compile time is much of the wait."""

import functools
from collections.abc import Callable
from typing import Any

import jax

# Measured with jaxlib 0.10.2: the older emitters compile these programs in half the time,
# and wide vectors, where the processor has them, run them about a tenth faster.
_CPU_OPTIONS = {"xla_cpu_use_fusion_emitters": False, "xla_cpu_prefer_vector_width": 512}


@functools.cache
def _options() -> dict[str, Any]:
    """The options that this version of XLA knows."""
    try:
        jax.jit(lambda: 0, compiler_options=_CPU_OPTIONS).lower().compile()
    except jax.errors.JaxRuntimeError:
        return {}
    return _CPU_OPTIONS


def program(function: Callable[..., Any], **jit_arguments: Any) -> Callable[..., Any]:
    """A top-level compiled program. Inside another trace it is an ordinary jitted function."""
    nested = jax.jit(function, **jit_arguments)

    @functools.cache
    def top_level() -> Callable[..., Any]:
        return jax.jit(function, compiler_options=_options(), **jit_arguments)

    @functools.wraps(function)
    def call(*args: Any) -> Any:
        return nested(*args) if under_a_trace() else top_level()(*args)

    return call


def under_a_trace() -> bool:
    """Whether jit, grad or vmap is recording, which it may be though every argument is concrete."""
    return jax.core.get_opaque_trace_state() != _eager_state()


@functools.cache
def _eager_state() -> object:
    with jax.core.eval_context():
        return jax.core.get_opaque_trace_state()
