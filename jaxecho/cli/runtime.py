"""Where a command runs, and JAX's settings for it."""

import argparse
import atexit
import contextlib
import gc
import os
import re
import sys
from collections.abc import Iterator
from functools import partial

from jaxecho.errors import InputError
from jaxecho.messages import Message
from jaxecho.replicates.cache import cache_folder, use_cache


def devices(text: str) -> tuple[str | None, int | None]:
    if not text or not (match := re.fullmatch(r"(cpu|gpu)?:?([1-9]\d{0,3})?", text.lower())):
        raise argparse.ArgumentTypeError("write cpu or gpu, a number, or both, as in gpu:2")
    return match[1], int(match[2]) if match[2] else None


def add_arguments(command: argparse.ArgumentParser) -> None:
    remark = "Other devices can change an answer as another seed would."
    add = command.add_argument_group("where it runs", remark).add_argument
    add(
        "--devices",
        type=devices,
        default=(None, None),
        metavar="KIND:N",
        help="such as gpu, gpu:2 or cpu:4 (default: wide work on any GPUs, the rest on every core)",
    )
    add("--memory", type=int, metavar="MB", help="the most working memory for each core or GPU")
    add("--checkpoint", metavar="DIR", help="keep finished work here, and resume from it")
    add(
        "--coordinator",
        metavar="HOST:PORT",
        help="process 0 of several (SLURM needs none of these)",
    )
    add("--processes", type=int, metavar="N", help="with --coordinator: how many there are")
    add("--process", type=int, metavar="I", help="with --coordinator: this one's number, from 0")
    switch = partial(add, action="store_true")
    switch("--alone", help="under SLURM: do all the work, whatever the other tasks do")
    switch("--together", help="under SLURM: wait for every task, and share the work")
    add(
        "--timeout",
        type=float,
        default=300,
        metavar="SECONDS",
        help="wait for another process (default 300)",
    )


def configure_process() -> None:
    """Settings that only a command may change, as they hold for the whole process."""
    # Our threads already fill the cores, and OpenBLAS's would spin beside them.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    # Importing and tracing make millions of objects that last. Searching them for garbage takes
    # about a second during a study, and as long again at its exit.
    gc.set_threshold(50_000)
    atexit.register(gc.freeze)
    # While one thread traces, another would wait 5 ms for the interpreter after each call to XLA.
    sys.setswitchinterval(5e-4)


def configure_jax(platform: str | None, cached: bool = True) -> None:
    # Equinox's run-time checks call back into Python, which would keep a program out of the cache.
    os.environ["EQX_ON_ERROR"] = "nan"
    # JAX would take three quarters of a GPU's memory at once, whatever --memory says.
    os.environ.setdefault("XLA_PYTHON_CLIENT_PREALLOCATE", "false")
    import jax

    if cached:
        use_cache()
    else:
        jax.config.update("jax_enable_compilation_cache", False)
    if platform:
        jax.config.update("jax_platforms", "cpu" if platform == "cpu" else "")


def default_to_host() -> None:
    """Keep the narrow work of every thread, even one that a library starts, on the CPU."""
    import jax

    from jaxecho.replicates import hardware

    if hardware.cards():
        jax.config.update("jax_default_device", hardware.host_devices()[0])


def require_devices(platform: str | None, number: int | None) -> None:
    import jax

    try:
        available = jax.local_devices()
    except (RuntimeError, AssertionError):
        raise InputError(Message("command.no_gpu", setting="JAX_PLATFORMS")) from None
    if platform == "gpu" and available[0].platform != "gpu":
        raise InputError(Message("command.no_gpu", setting="--devices"))
    if available[0].platform != "cpu" and (number or 0) > len(available):
        raise InputError(
            Message("command.too_many_devices", asked=number, available=len(available))
        )


@contextlib.contextmanager
def prepared(parsed: argparse.Namespace, processes: int) -> Iterator[None]:
    platform, number = parsed.devices
    cache = cache_folder()
    configure_jax(platform)
    from jaxecho.numerics.release import release
    from jaxecho.replicates import hardware, joining
    from jaxecho.replicates.checkpoints import Checkpoints

    if processes > 1:
        joining.join(parsed.coordinator, parsed.processes, parsed.process, parsed.timeout)
    require_devices(platform, number)
    automatic = None
    if cache is not None and parsed.checkpoint is None:
        automatic = Checkpoints.automatic(cache / "checkpoints" / release()[:16])
    # A user who asks for the cards gets them, whatever the benchmark found.
    insisting = {"wide": True, "wide_on": hardware.cards()} if platform == "gpu" else {}
    with (
        hardware.changed_options(checkpoints=automatic, **insisting),
        hardware.running(devices=number, memory=parsed.memory, checkpoint=parsed.checkpoint),
        hardware.on_host(),
    ):
        yield
    joining.leave()
    if automatic is not None:
        automatic.finish()
