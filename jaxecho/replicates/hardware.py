"""Where work runs, and how many replicates go in a chunk.

Narrow work runs on the CPU, with a thread for each core. Wide work, inside `placed`, goes to the
cards: the GPUs or other accelerators.
"""

import contextlib
import contextvars
import dataclasses
import os
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any, Literal, get_args

import jax

from jaxecho.errors import require_whole
from jaxecho.numerics.compiling import default_device
from jaxecho.replicates import verdicts
from jaxecho.replicates.checkpoints import Checkpoints

_CPU_MEGABYTES, _GPU_MEGABYTES = 256, 2048
_LARGEST_GPU_BATCH = 4096
_SHARE_OF_A_CARD = 0.5  # the rest is for stored data, for fragmentation, and for the user's arrays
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
    rows: int | None = None
    """How many replicates that block has, if it said."""

    @property
    def numbers_steps(self) -> bool:
        """Whether checkpoints are kept by the order of the Monte Carlo steps."""
        return self.checkpoints is not None and not self.checkpoints.is_automatic


OPTIONS = contextvars.ContextVar("options", default=RunOptions())  # noqa: B039 (it is frozen)


@contextlib.contextmanager
def running(
    *,
    devices: int | None = None,
    memory: int | None = None,
    checkpoint: str | os.PathLike[str] | None = None,
) -> Iterator[None]:
    """Set how the Monte Carlo work inside a `with` block runs.

    No setting changes a replicate's random numbers. But other devices, and batches of other sizes,
    may round differently, and a GPU has its own samplers and searches. So a simulation, a posterior
    or a plan can change as it would with another seed.

    Args:
        devices: The most GPUs to use, or if there are none, CPU cores. By default, all of them.
        memory: The most working memory of each, in megabytes.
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


def machine() -> str:
    """What a benchmark's verdicts hold for."""
    return f"{[card.device_kind for card in cards()]} {cores()}"


def _suits_cards(work: Work, rows: int | None) -> bool:
    if rows is not None and rows < _FEWEST_ROWS_FOR_A_CARD:
        return False
    # Processes that share work must choose alike, whatever each has stored.
    most_on_cpu = verdicts.stored(machine()).get(work, 0) if jax.process_count() == 1 else 0
    return (rows or 1) > most_on_cpu


def _devices_for(work: Work, rows: int | None) -> tuple[Device, ...]:
    options = OPTIONS.get()
    if options.wide is not None:
        return (options.wide_on or host_devices()) if options.wide else ()
    if cards() and (host_devices()[0] in cards() or _suits_cards(work, rows)):
        return cards()
    return ()


@contextlib.contextmanager
def _using(wide_devices: tuple[Device, ...], rows: int | None = None) -> Iterator[None]:
    with changed_options(in_use=wide_devices[: OPTIONS.get().devices], rows=rows):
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
    with _using(_devices_for(work, rows), rows):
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


def is_on_cards() -> bool:
    """Unlike `is_wide`, false for a wide form on the CPU, and true for any work without a CPU."""
    return devices()[0] in cards()


def threads() -> int:
    """How many threads work on chunks at once.

    The cores of a CPU each take one. On cards, the next chunk is prepared while one runs.
    """
    # Where there are cards, `devices` counts those.
    usable = cores() if cards() else OPTIONS.get().devices or cores()
    if is_wide() or len(devices()) > 1 or is_on_cards():
        return min(usable, 2)
    return usable


def memory_budget() -> int:
    """The bytes that one call may take on each device."""
    megabytes = OPTIONS.get().memory
    bounds = [] if megabytes is None else [megabytes * 2**20]
    if is_on_cards():
        limits = ((card.memory_stats() or {}).get("bytes_limit") for card in devices())
        bounds += [int(_SHARE_OF_A_CARD * limit) for limit in limits if limit]
    usual = (_GPU_MEGABYTES if is_wide() else _CPU_MEGABYTES) * 2**20
    calls_at_once = threads() if is_wide() or len(devices()) > 1 else 1
    return min(bounds, default=usual) // calls_at_once


def _power_of_two_within(rows: int) -> int:
    """Rounded down, so that there are few shapes to compile."""
    return 1 << (max(rows, 1).bit_length() - 1)


def batch_size(
    best_on_cpu: int, replicate_bytes: int, measure: Callable[[int], int] | None = None
) -> int:
    """As many replicates for one device as suit the platform and fit in the memory budget.

    `replicate_bytes` is an estimate. `measure(size)` gives the bytes that the compiled program
    takes on a device with so many replicates, as `sharding.bytes_on_a_device` does. On a card it
    corrects the estimate, up or down. On a CPU it is never called, as it would compile.
    """
    most = _LARGEST_GPU_BATCH if is_wide() else max(best_on_cpu, 1)
    if is_wide() and (rows := OPTIONS.get().rows):
        most = min(most, 1 << ((rows - 1) // len(devices())).bit_length())
    budget = memory_budget()
    size = min(most, _power_of_two_within(budget // max(replicate_bytes, 1)))
    if measure is None or not is_on_cards():
        return size
    scaled = _power_of_two_within(size * budget // max(measure(size), 1))
    return size_that_fits(min(most, scaled), measure)


def size_that_fits(size: int, measure: Callable[[int], int]) -> int:
    """`size`, or on a card fewer replicates if the compiled program would outgrow the budget."""
    while is_on_cards() and size > 1 and (used := measure(size)) > memory_budget():
        size = _power_of_two_within(size * memory_budget() // used)
    return size


def chunk_size(batch: int, replicates: int) -> int:
    """The replicates in a chunk: a batch for each device, or on a CPU several chunks to a core."""
    if is_wide() or len(devices()) > 1:
        return batch * len(devices())
    return min(batch, max(replicates // (_CHUNKS_FOR_A_THREAD * threads()), _SHORTEST_CHUNK))
