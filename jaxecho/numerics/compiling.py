"""jit for small programs, where tracing and compiling are most of the wait."""

import contextlib
import functools
import hashlib
import threading
import weakref
from collections.abc import Callable, Hashable
from pathlib import Path
from typing import Any

import jax
from jax.extend.core import get_opaque_trace_state
from jaxtyping import PyTree

from jaxecho.files import sealed, unsealed, write_whole
from jaxecho.numerics import one_kernel
from jaxecho.numerics.one_kernel import Extent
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

_MOST_MAPPINGS_USED = 0.75
_FEWEST_TO_FORGET = 16

Function = Callable[..., PyTree]

_trace_folder: Path | None = None
_programs: "weakref.WeakValueDictionary[int, Program]" = weakref.WeakValueDictionary()


def keep_traces_in(folder: Path | None) -> None:
    """Store traced programs on disk. JAX's own cache saves compiling, but still traces them.

    That halves the CPU time of a warm `jaxecho simulate`, from 8.8 s to 4.7 s (docs/hardware.md).
    The key covers no source code but ours, so a program that holds any other is left out.
    """
    global _trace_folder
    _trace_folder = folder


def default_device() -> Any:
    """Where JAX would now run a program whose arguments are tied to no device."""
    chosen = jax.default_device.value
    if chosen is None or isinstance(chosen, str):
        return jax.local_devices(backend=chosen)[0]
    return chosen


def _is_tied_elsewhere(leaf: Any) -> bool:
    return getattr(leaf, "committed", False) and leaf.devices() != {default_device()}


@functools.cache
def _options() -> dict[str, int]:
    """The CPU's options that this version of XLA knows. One unknown option would fail them all."""
    if _accepts(_CPU_OPTIONS):
        return _CPU_OPTIONS
    return {name: value for name, value in _CPU_OPTIONS.items() if _accepts({name: value})}


@functools.cache
def _can_join_kernels() -> bool:
    return _accepts(one_kernel.OPTIONS)


def _accepts(options: dict[str, Any]) -> bool:
    try:
        jax.jit(lambda: 0, compiler_options=options).lower().compile()
    except jax.errors.JaxRuntimeError:
        return False
    return True


class Program:
    """A function of pytrees that returns arrays in plain tuples, lists and dicts, compiled.

    Inside another trace it is an ordinary jitted function. Only a `portable` program, which is
    tied to no particular devices, has its trace stored. With `as_one_kernel`, a CPU runs it as a
    single function on a single thread, if XLA can: that suits loops of many small operations.
    With "loops", each `joinable_scan` is such a function, and the rest compiles as usual.
    """

    def __init__(
        self, function: Function, optimised: bool, portable: bool, as_one_kernel: Extent = False
    ) -> None:
        functools.update_wrapper(self, function)
        self.function = function
        self.optimised = optimised
        self.portable = portable
        self.as_one_kernel = as_one_kernel
        self.nested = jax.jit(function)
        self.executables: dict[Hashable, Function] = {}
        self.locks: dict[Hashable, threading.Lock] = {}
        _programs[id(self)] = self

    def __call__(self, *args: PyTree) -> PyTree:
        if under_a_trace():
            return self.nested(*args)
        leaves, structure = jax.tree.flatten(args)
        if self.portable and any(map(_is_tied_elsewhere, leaves)):
            return self.nested(*args)  # which runs where its arguments are
        return self._compiled(leaves, structure)(*leaves)

    def bytes_needed(self, *args: PyTree) -> int:
        """The memory of a call on each device, by XLA's account. The call then compiles nothing."""
        compiled: Any = self._compiled(*jax.tree.flatten(args))
        if (sizes := compiled.memory_analysis()) is None:
            return 0
        return sizes.argument_size_in_bytes + sizes.output_size_in_bytes + sizes.temp_size_in_bytes

    def bound(self, *first: PyTree) -> Function:
        """Fix the first arguments, for many calls whose other arguments keep their shapes."""
        shared = jax.device_put(jax.tree.leaves(first))
        compiled: list[Function] = []

        def call(*rest: PyTree) -> PyTree:
            if not compiled:
                compiled.append(self._compiled(*jax.tree.flatten((*first, *rest))))
            return compiled[0](*shared, *jax.tree.leaves(rest))

        return call

    def _compiled(self, leaves: list[PyTree], structure: PyTree) -> Function:
        shapes = tuple(map(jax.typeof, leaves))
        folder = _trace_folder if self.portable else None
        key = structure, shapes, folder, default_device(), jax.threefry_partitionable.value
        if (compiled := self.executables.get(key)) is None:
            # Threads that need the same program wait for one of them to compile it.
            with self.locks.setdefault(key, threading.Lock()):
                if (compiled := self.executables.get(key)) is None:
                    _make_room()
                    compiled = self.executables[key] = self._compile(structure, shapes, folder)
        return compiled

    def _compile(self, structure: PyTree, shapes: PyTree, folder: Path | None) -> Function:
        function = self.function

        @functools.wraps(function, updated=())
        def flat(*leaves: PyTree) -> PyTree:
            return function(*jax.tree.unflatten(structure, leaves))

        del flat.__wrapped__
        traced: Function = flat
        is_on_cpu = default_device().platform == "cpu"
        if folder is not None and (description := description_of(function, structure)):
            # Left to itself, JAX exports for its default backend, which is a card if there is one.
            exporter = jax.export.export(jax.jit(flat), platforms=["cpu"] if is_on_cpu else None)
            export = functools.partial(exporter, *shapes)
            # A program that calls back into Python, as Equinox's checks do, cannot be exported.
            # Any other error is raised again below.
            with contextlib.suppress(NotImplementedError, ValueError):
                traced = _load_or_export(folder, f"{description} {shapes}", export).call
        options = _options() if is_on_cpu else {}
        if not self.optimised and _UNOPTIMISED.keys() <= options.keys():
            options = options | _UNOPTIMISED
        if self.as_one_kernel and is_on_cpu and _can_join_kernels():
            # An XLA that cannot join some operation says so, and the usual way then serves.
            with contextlib.suppress(jax.errors.JaxRuntimeError):
                return _compile_as_one_kernel(traced, shapes, options, self.as_one_kernel)
        return jax.jit(traced, compiler_options=options).lower(*shapes).compile()


def _compile_as_one_kernel(
    function: Function, shapes: PyTree, options: dict[str, Any], extent: Extent
) -> Function:
    @functools.wraps(function, updated=())
    def call(*leaves: PyTree) -> PyTree:
        return jax.jit(function)(*leaves)

    del call.__wrapped__
    lowered = jax.jit(call).lower(*shapes)
    with_scatters = "xla_cpu_use_fusion_emitters" in options
    is_joined = one_kernel.join(
        lowered.compiler_ir(), with_scatters=with_scatters, only_loops=extent == "loops"
    )
    return lowered.compile(options | one_kernel.OPTIONS if is_joined else options)


def _living_programs() -> list[Program]:
    return [living for reference in _programs.valuerefs() if (living := reference()) is not None]


def forget_programs() -> None:
    """Drop all compiled code. Each program is compiled again when it is next needed."""
    for living in _living_programs():
        living.executables.clear()


def mappings() -> int:
    return Path("/proc/self/maps").read_bytes().count(b"\n")


def most_mappings() -> int:
    return int(Path("/proc/sys/vm/max_map_count").read_bytes())


def share_of_mappings_used() -> float:
    """How near this process is to Linux's bound on memory mappings; 0 if it shows no such bound.

    A compiled program takes some hundreds of them, and XLA crashes when there are none left.
    """
    try:
        return mappings() / most_mappings()
    except (OSError, ValueError):
        return 0.0


def _make_room() -> None:
    # If other code holds the mappings, forgetting our few programs would only recompile them.
    in_memory = sum(len(living.executables) for living in _living_programs())
    if in_memory >= _FEWEST_TO_FORGET and share_of_mappings_used() > _MOST_MAPPINGS_USED:
        forget_programs()


def program(function: Function, *, portable: bool = True, as_one_kernel: Extent = False) -> Program:
    return Program(function, optimised=True, portable=portable, as_one_kernel=as_one_kernel)


def brief_program(function: Function) -> Program:
    """A `program` that runs so briefly that optimising it would only add to the wait."""
    return Program(function, optimised=False, portable=True)


def _load_or_export(
    folder: Path, name: str, export: Callable[[], jax.export.Exported]
) -> jax.export.Exported:
    key = f"{name} {release()} {settings()} {default_device().platform}"
    path = folder / f"trace-{hashlib.sha256(key.encode()).hexdigest()}"
    with contextlib.suppress(OSError):
        if (stored := unsealed(path.read_bytes())) is not None:
            path.touch()  # so that pruning knows that it is in use
            return jax.export.deserialize(bytearray(stored))
    serialised = export().serialize()
    with contextlib.suppress(OSError):
        write_whole(path, sealed(bytes(serialised)))
    # In JAX 0.12 a trace that was read back has another key in the cache than a fresh one.
    return jax.export.deserialize(serialised)


def under_a_trace() -> bool:
    """Whether jit, grad or vmap is recording, as it may be though every argument is concrete."""
    return get_opaque_trace_state() != _eager_state()


@functools.cache
def _eager_state() -> object:
    with jax.core.eval_context():
        return get_opaque_trace_state()
