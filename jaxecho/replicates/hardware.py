"""Where replicates run, and how many go in a chunk."""

import contextlib
import contextvars
import dataclasses
import os
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import jax

from jaxecho.errors import require_whole
from jaxecho.replicates.checkpoints import Checkpoints

_CPU_MEGABYTES, _GPU_MEGABYTES = 256, 2048
_LARGEST_GPU_BATCH = 4096
_CHUNKS_FOR_A_THREAD = 4
_SHORTEST_CHUNK = 16


@dataclasses.dataclass(frozen=True)
class RunOptions:
    devices: int | None = None
    memory: int | None = None  # megabytes for each device
    checkpoints: Checkpoints | None = None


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


def is_wide() -> bool:
    """Whether the backend is a GPU or other accelerator, where replicates run best under vmap."""
    return jax.default_backend() != "cpu"


def devices() -> tuple[Any, ...]:
    """The devices that a batch is sharded over. JAX shows a CPU as one, unless told otherwise."""
    return tuple(jax.local_devices()[: OPTIONS.get().devices])


def threads() -> int:
    """How many threads work on chunks at once.

    The cores of a CPU each take one. With several devices, the next is prepared while one runs.
    """
    if jax.local_device_count() == 1 and jax.local_devices()[0].platform == "cpu":
        return OPTIONS.get().devices or cores()
    return min(len(devices()), 2)


def batch_size(best_on_cpu: int, replicate_bytes: int) -> int:
    """As many replicates for one device as suit the platform and fit in the memory budget."""
    megabytes = OPTIONS.get().memory or (_GPU_MEGABYTES if is_wide() else _CPU_MEGABYTES)
    chunks_at_once = threads() if len(devices()) > 1 else 1
    most_in_memory = max(megabytes * 2**20 // max(replicate_bytes * chunks_at_once, 1), 1)
    power_of_two = 1 << (most_in_memory.bit_length() - 1)  # rounded down: few shapes to compile
    return max(min(_LARGEST_GPU_BATCH if is_wide() else best_on_cpu, power_of_two), 1)


def chunk_size(batch: int, replicates: int) -> int:
    """The replicates in a chunk: a batch for each device, or on a CPU several chunks to a core."""
    if is_wide() or len(devices()) > 1:
        return batch * len(devices())
    return min(batch, max(replicates // (_CHUNKS_FOR_A_THREAD * threads()), _SHORTEST_CHUNK))
