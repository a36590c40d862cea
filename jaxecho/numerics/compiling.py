"""jit for small programs, where tracing and compiling are most of the wait."""

import contextlib
import functools
import hashlib
import threading
import weakref
from collections.abc import Callable
from pathlib import Path
from typing import Any

import jax
from jax.extend.core import get_opaque_trace_state

from jaxecho.files import sealed, unsealed, write_whole
from jaxecho.numerics.mappings import share_of_mappings_used
from jaxecho.numerics.provenance import description_of
from jaxecho.numerics.release import release, settings

# Measured with jaxlib 0.10.2: the older emitters compile these programs in half the time,
# and wide vectors, where the processor has them, run them about a tenth faster.
_CPU_OPTIONS = {
    "xla_cpu_use_fusion_emitters": False,
    "xla_cpu_prefer_vector_width": 512,
    "xla_backend_optimization_level": 1,
}
_UNOPTIMISED = {"xla_backend_optimization_level": 0}

_MOST_MAPPINGS_USED, _FEWEST_TO_FORGET = 0.75, 16

_trace_folder: Path | None = None
_programs: "weakref.WeakValueDictionary[int, Program]" = weakref.WeakValueDictionary()


def keep_traces_in(folder: Path | None) -> None:
    """Store traced programs on disk. JAX's own cache saves compiling, but still traces them.

    The key covers no source code but ours, so a program that holds any other is left out.
    """
    global _trace_folder
    _trace_folder = folder


@functools.cache
def _options() -> dict[str, Any]:
    """The options that this version of XLA knows. One unknown option would fail them all."""
    if jax.default_backend() != "cpu":
        return {}
    if _accepts(_CPU_OPTIONS):
        return _CPU_OPTIONS
    return {name: value for name, value in _CPU_OPTIONS.items() if _accepts({name: value})}


def _accepts(options: dict[str, Any]) -> bool:
    try:
        jax.jit(lambda: 0, compiler_options=options).lower().compile()
    except jax.errors.JaxRuntimeError:
        return False
    return True


class Program:
    """A function of pytrees that returns arrays in plain tuples, lists and dicts, compiled.

    Inside another trace it is an ordinary jitted function. Only a `portable` program, which is
    tied to no particular devices, has its trace stored.
    """

    def __init__(self, function: Callable[..., Any], optimised: bool, portable: bool) -> None:
        functools.update_wrapper(self, function)
        self.function, self.optimised, self.portable = function, optimised, portable
        self.nested = jax.jit(function)
        self.ready: dict[Any, Callable[..., Any]] = {}
        self.locks: dict[Any, threading.Lock] = {}
        _programs[id(self)] = self

    def __call__(self, *args: Any) -> Any:
        if under_a_trace():
            return self.nested(*args)
        leaves, structure = jax.tree.flatten(args)
        return self._compiled(leaves, structure)(*leaves)

    def bound(self, *first: Any) -> Callable[..., Any]:
        """For many calls that differ only in later arguments, which keep their shapes."""
        shared = jax.device_put(jax.tree.leaves(first))
        compiled: list[Callable[..., Any]] = []

        def call(*rest: Any) -> Any:
            if not compiled:
                compiled.append(self._compiled(*jax.tree.flatten((*first, *rest))))
            return compiled[0](*shared, *jax.tree.leaves(rest))

        return call

    def _compiled(self, leaves: list[Any], structure: Any) -> Callable[..., Any]:
        shapes = tuple(map(jax.typeof, leaves))
        folder = _trace_folder if self.portable else None
        key = structure, shapes, folder, jax.default_device.value, jax.threefry_partitionable.value
        if (compiled := self.ready.get(key)) is None:
            # Threads that need the same program wait for one of them to compile it.
            with self.locks.setdefault(key, threading.Lock()):
                if (compiled := self.ready.get(key)) is None:
                    _make_room()
                    compiled = _compile(self.function, structure, shapes, self.optimised, folder)
                    self.ready[key] = compiled
        return compiled


def _living_programs() -> list[Program]:
    return [own for reference in _programs.valuerefs() if (own := reference()) is not None]


def forget_programs() -> None:
    """Each is compiled again when it is next needed."""
    for own in _living_programs():
        own.ready.clear()


def _make_room() -> None:
    # If other code holds the mappings, forgetting our few programs would only recompile them.
    kept = sum(len(own.ready) for own in _living_programs())
    if kept >= _FEWEST_TO_FORGET and share_of_mappings_used() > _MOST_MAPPINGS_USED:
        forget_programs()


def program(
    function: Callable[..., Any], *, optimised: bool = True, portable: bool = True
) -> Program:
    return Program(function, optimised, portable)


def brief_program(function: Callable[..., Any]) -> Program:
    """A `program` that runs so briefly that optimising it would only add to the wait."""
    return program(function, optimised=False)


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
    traced: Callable[..., Any] = flat
    if folder is not None and (description := description_of(function, structure)):
        export = functools.partial(jax.export.export(jax.jit(flat)), *shapes)
        # A program that calls back into Python, as Equinox's checks do, cannot be exported.
        # Any other error is raised again below.
        with contextlib.suppress(NotImplementedError, ValueError):
            traced = _load_or_export(folder, f"{description} {shapes}", export).call
    options = _options()
    if not optimised and _UNOPTIMISED.keys() <= options.keys():
        options = options | _UNOPTIMISED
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
