"""Where work runs, and how many replicates go in a chunk.

Narrow work runs on the CPU, with a thread for each core. Wide work, inside `placed`, goes to the
cards: the GPUs or other accelerators.
"""

import contextlib
import contextvars
import dataclasses
import os
from collections.abc import Iterator
from pathlib import Path
from typing import Any, Literal, get_args

import jax

from jaxecho.errors import require_whole
from jaxecho.numerics.compiling import default_device
from jaxecho.replicates.checkpoints import Checkpoints

_CPU_MEGABYTES, _GPU_MEGABYTES = 256, 2048
_LARGEST_GPU_BATCH = 4096
_CHUNKS_FOR_A_THREAD = 4
_SHORTEST_CHUNK = 16
_FEWEST_ROWS_FOR_A_CARD = 32  # a warp: fewer cannot fill even one of a card's multiprocessors

Device = Any
Work = Literal["refits", "simulation", "extinction", "posterior", "planning"]


@dataclasses.dataclass(frozen=True)
class RunOptions:
    devices: int | None = None
    memory: int | None = None  # megabytes for each device
    checkpoints: Checkpoints | None = None
    wide: bool | None = None
    """Whether every `placed` block takes its wide form, or none does. By default each chooses."""
    wide_on: tuple[Device, ...] = ()
    """The devices for `wide=True`, if not the CPU's."""
    in_use: tuple[Device, ...] = ()
    """The devices of the enclosing `placed` block, if it took its wide form."""


OPTIONS = contextvars.ContextVar("options", default=RunOptions())  # noqa: B039 (it is frozen)


@contextlib.contextmanager
def running(
    *,
    devices: int | None = None,
    memory: int | None = None,
    checkpoint: str | os.PathLike[str] | None = None,
) -> Iterator[None]:
    """Set how the Monte Carlo work inside a `with` block runs. No setting changes an answer.

    Args:
        devices: The most CPU cores or GPUs to use. By default, all of them.
        memory: The working memory of each, in megabytes.
        checkpoint: A folder for finished chunks. The same calls in the same order resume from it.

    Returns:
        A context manager.

    Raises:
        InputError: If a number is not whole and positive, or the folder cannot be written.
    """
    changes: dict[str, Any] = {}
    for name, value in (("devices", devices), ("memory", memory)):
        if value is not None:
            require_whole(name, value, 1, 10**6)
            changes[name] = value
    if checkpoint is not None:
        changes["checkpoints"] = Checkpoints.named(Path(checkpoint))
    with changed_options(**changes):
        yield


@contextlib.contextmanager
def changed_options(**changes: Any) -> Iterator[None]:
    token = OPTIONS.set(dataclasses.replace(OPTIONS.get(), **changes))
    try:
        yield
    finally:
        OPTIONS.reset(token)


def cores() -> int:
    usable = getattr(os, "sched_getaffinity", None)
    return len(usable(0)) if usable else os.cpu_count() or 1


def cards() -> tuple[Device, ...]:
    return tuple(device for device in jax.local_devices() if device.platform != "cpu")


def host_devices() -> tuple[Device, ...]:
    """The CPU, which JAX shows as one device unless told otherwise.

    If JAX_PLATFORMS leaves the CPU out, the first card has to do its work.
    """
    try:
        return tuple(jax.local_devices(backend="cpu"))
    except RuntimeError:
        return cards()[:1]


def _devices_for(work: Work, rows: int | None) -> tuple[Device, ...]:
    options = OPTIONS.get()
    if options.wide is not None:
        return (options.wide_on or host_devices()) if options.wide else ()
    is_small = rows is not None and rows < _FEWEST_ROWS_FOR_A_CARD
    return () if is_small and host_devices()[0] not in cards() else cards()


@contextlib.contextmanager
def _using(wide_devices: tuple[Device, ...]) -> Iterator[None]:
    with changed_options(in_use=wide_devices[: OPTIONS.get().devices]):
        first = devices()[0]
        # Naming the device that JAX would choose anyway would make it trace everything again.
        with contextlib.nullcontext() if first == default_device() else jax.default_device(first):
            yield


@contextlib.contextmanager
def placed(work: Work, rows: int | None = None) -> Iterator[None]:
    """Run this block's programs on the cards if `work` suits them, and otherwise on the CPU.

    `rows` is how many replicates could run side by side, if that is known: a few stay on the CPU.
    Choose forms and batch sizes inside the block, and bring its results back as NumPy arrays.
    """
    if work not in get_args(Work):
        raise ValueError(f"{work!r} is not one of {get_args(Work)}")
    with _using(_devices_for(work, rows)):
        yield


@contextlib.contextmanager
def on_host() -> Iterator[None]:
    """Run narrow work on the CPU with its threads, even in the midst of a `placed` block."""
    with _using(()):
        yield


def is_wide() -> bool:
    """Whether this is a `placed` block that went to the cards, where rows run best under vmap."""
    return bool(OPTIONS.get().in_use)


def devices() -> tuple[Device, ...]:
    """The devices that a batch is sharded over."""
    options = OPTIONS.get()
    return options.in_use or host_devices()[: options.devices]


def threads() -> int:
    """How many threads work on chunks at once.

    The cores of a CPU each take one. On cards, the next chunk is prepared while one runs.
    """
    # Where there are cards, `devices` counts those.
    usable = cores() if cards() else OPTIONS.get().devices or cores()
    if is_wide() or len(devices()) > 1 or devices()[0] in cards():
        return min(usable, 2)
    return usable


def batch_size(best_on_cpu: int, replicate_bytes: int) -> int:
    """As many replicates for one device as suit the platform and fit in the memory budget."""
    megabytes = OPTIONS.get().memory or (_GPU_MEGABYTES if is_wide() else _CPU_MEGABYTES)
    chunks_at_once = threads() if is_wide() or len(devices()) > 1 else 1
    most_in_memory = max(megabytes * 2**20 // max(replicate_bytes * chunks_at_once, 1), 1)
    power_of_two = 1 << (most_in_memory.bit_length() - 1)  # rounded down: few shapes to compile
    return max(min(_LARGEST_GPU_BATCH if is_wide() else best_on_cpu, power_of_two), 1)


def chunk_size(batch: int, replicates: int) -> int:
    """The replicates in a chunk: a batch for each device, or on a CPU several chunks to a core."""
    if is_wide() or len(devices()) > 1:
        return batch * len(devices())
    return min(batch, max(replicates // (_CHUNKS_FOR_A_THREAD * threads()), _SHORTEST_CHUNK))
