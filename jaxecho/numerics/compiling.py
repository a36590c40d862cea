"""jit for small programs, where tracing and compiling are most of the wait."""

import contextlib
import functools
import hashlib
import threading
from collections.abc import Callable
from pathlib import Path
from typing import Any

import jax
from jax.extend.core import get_opaque_trace_state

from jaxecho.files import sealed, unsealed, write_whole
from jaxecho.numerics.release import release, settings

# Measured with jaxlib 0.10.2: the older emitters compile these programs in half the time,
# and wide vectors, where the processor has them, run them about a tenth faster.
_CPU_OPTIONS = {"xla_cpu_use_fusion_emitters": False, "xla_cpu_prefer_vector_width": 512}
_UNOPTIMISED = {"xla_backend_optimization_level": 0}

_trace_folder: Path | None = None


def keep_traces_in(folder: Path | None) -> None:
    """Store traced programs on disk. JAX's own cache saves compiling, but still traces them.

    Only for processes that run this package's own models: the key covers no other source code.
    """
    global _trace_folder
    _trace_folder = folder


@functools.cache
def _options() -> dict[str, Any]:
    """The options that this version of XLA knows."""
    if jax.default_backend() != "cpu":
        return {}
    try:
        jax.jit(lambda: 0, compiler_options=_CPU_OPTIONS).lower().compile()
    except jax.errors.JaxRuntimeError:
        return {}
    return _CPU_OPTIONS


def brief_program(function: Callable[..., Any]) -> Callable[..., Any]:
    """A `program` that runs so briefly that optimising it would only add to the wait."""
    return program(function, optimised=False)


def program(
    function: Callable[..., Any], *, optimised: bool = True, portable: bool = True
) -> Callable[..., Any]:
    """Compile a function of pytrees that returns arrays in plain tuples, lists and dicts.

    Inside another trace it is an ordinary jitted function. Only a `portable` program, which is
    tied to no particular devices, has its trace stored.
    """
    nested = jax.jit(function)

    ready: dict[Any, Callable[..., Any]] = {}
    locks: dict[Any, threading.Lock] = {}

    @functools.wraps(function)
    def call(*args: Any) -> Any:
        if under_a_trace():
            return nested(*args)
        leaves, structure = jax.tree.flatten(args)
        shapes = tuple(map(jax.typeof, leaves))
        folder = _trace_folder if portable else None
        key = structure, shapes, folder, jax.default_device.value, jax.threefry_partitionable.value
        if key not in ready:
            # Threads that need the same program wait for one of them to compile it.
            with locks.setdefault(key, threading.Lock()):
                if key not in ready:
                    ready[key] = _compile(function, structure, shapes, optimised, folder)
        return ready[key](*leaves)

    return call


def _compile(
    function: Callable[..., Any],
    structure: Any,
    shapes: tuple[Any, ...],
    optimised: bool,
    folder: Path | None,
) -> Callable[..., Any]:
    @functools.wraps(function, updated=())
    def flat(*leaves: Any) -> Any:
        return function(*jax.tree.unflatten(structure, leaves))

    del flat.__wrapped__
    if folder is not None:
        name = f"{function.__module__}.{function.__qualname__} {structure} {shapes}"
        export = functools.partial(jax.export.export(jax.jit(flat)), *shapes)
        traced = _load_or_export(folder, name, export).call
    else:
        traced = flat
    options = _options() if optimised or not _options() else _options() | _UNOPTIMISED
    return jax.jit(traced, compiler_options=options).lower(*shapes).compile()


def _load_or_export(
    folder: Path, name: str, export: Callable[[], jax.export.Exported]
) -> jax.export.Exported:
    key = f"{name} {release()} {settings()} {jax.default_backend()}"
    path = folder / f"trace-{hashlib.sha256(key.encode()).hexdigest()}"
    with contextlib.suppress(OSError):
        if (kept := unsealed(path.read_bytes())) is not None:
            path.touch()  # so that pruning knows that it is in use
            return jax.export.deserialize(bytearray(kept))
    exported = export()
    with contextlib.suppress(OSError):
        write_whole(path, sealed(bytes(exported.serialize())))
    return exported


def under_a_trace() -> bool:
    """Whether jit, grad or vmap is recording, as it may be though every argument is concrete."""
    return get_opaque_trace_state() != _eager_state()


@functools.cache
def _eager_state() -> object:
    with jax.core.eval_context():
        return get_opaque_trace_state()
