"""Where a command runs, and JAX's settings for it. The library itself changes none."""

import argparse
import contextlib
import os
import re
import tempfile
from collections.abc import Iterator
from pathlib import Path

from jaxecho.errors import InputError

_NO_GPU = (
    "JAX finds no GPU. With an NVIDIA card and its driver on Linux, install the GPU build: run "
    'pip install ".[cuda]" in the jaxecho folder. To use the CPU, drop --devices.'
)


def devices(text: str) -> tuple[str | None, int | None]:
    if not text or not (match := re.fullmatch(r"(cpu|gpu)?:?([1-9]\d{0,3})?", text.lower())):
        raise argparse.ArgumentTypeError("write cpu or gpu, a number, or both, as in gpu:2")
    return match[1], int(match[2]) if match[2] else None


def add_arguments(command: argparse.ArgumentParser) -> None:
    add = command.add_argument_group("where it runs (none of these changes an answer)").add_argument
    add(
        "--devices",
        type=devices,
        default=(None, None),
        metavar="KIND:N",
        help="such as gpu, gpu:2 or cpu:4 (default: every GPU, or else every core)",
    )
    add("--memory", type=int, metavar="MB", help="working memory for each core or GPU")
    add("--checkpoint", metavar="DIR", help="keep finished work here, and resume from it")
    add(
        "--coordinator",
        metavar="HOST:PORT",
        help="process 0 of several (SLURM needs none of these)",
    )
    add("--processes", type=int, metavar="N", help="with --coordinator: how many there are")
    add("--process", type=int, metavar="I", help="with --coordinator: this one's number, from 0")
    add(
        "--timeout",
        type=float,
        default=300,
        metavar="SECONDS",
        help="wait for another process (default 300)",
    )


def place(parsed: argparse.Namespace) -> tuple[int, int]:
    """This process's number, and how many there are."""
    given = parsed.coordinator, parsed.processes, parsed.process
    if not 0 < parsed.timeout < 10**6:
        raise InputError("--timeout must be a positive number of seconds.")
    if given == (None, None, None):
        tasks = int(os.environ.get("SLURM_STEP_NUM_TASKS", 1))
        return (int(os.environ["SLURM_PROCID"]), tasks) if tasks > 1 else (0, 1)
    if None in given:
        raise InputError("--coordinator, --processes and --process go together.")
    if not re.fullmatch(r"\S+:\d{1,5}", parsed.coordinator):
        raise InputError("--coordinator must be a host and a port, such as node1:7070.")
    if not 0 <= parsed.process < parsed.processes:
        raise InputError("--process must be from 0 to one less than --processes.")
    return parsed.process, parsed.processes


def cache_folder() -> Path | None:
    """Where compiled programs are kept between runs, or None if that cannot be written."""
    from platformdirs import user_cache_dir

    try:
        folder = Path(os.environ.get("JAX_COMPILATION_CACHE_DIR") or user_cache_dir("jaxecho"))
        folder.mkdir(parents=True, exist_ok=True)
        tempfile.TemporaryFile(dir=folder).close()
    except (OSError, RuntimeError):
        return None
    return folder


def configure_jax(platform: str | None, folder: Path | None) -> None:
    # Equinox's run-time checks call back into Python, which would keep a program out of the cache.
    os.environ["EQX_ON_ERROR"] = "nan"
    import jax

    from jaxecho.numerics.compiling import keep_traces_in

    keep_traces_in(folder)
    jax.config.update("jax_compilation_cache_dir", folder and str(folder))
    jax.config.update("jax_persistent_cache_min_compile_time_secs", 0)
    if platform:
        jax.config.update("jax_platforms", "cpu" if platform == "cpu" else "")


def require_devices(platform: str | None, number: int | None) -> None:
    import jax

    try:
        found = jax.local_devices()
    except (RuntimeError, AssertionError):
        raise InputError(_NO_GPU.replace("--devices", "JAX_PLATFORMS")) from None
    if platform == "gpu" and found[0].platform != "gpu":
        raise InputError(_NO_GPU)
    if found[0].platform != "cpu" and (number or 0) > len(found):
        raise InputError(f"--devices asks for {number}, but there are only {len(found)}.")


@contextlib.contextmanager
def prepared(parsed: argparse.Namespace) -> Iterator[None]:
    (platform, number), cache = parsed.devices, cache_folder()
    configure_jax(platform, cache)
    from jaxecho.numerics.compiling import source_digest
    from jaxecho.replicates import hardware, joining
    from jaxecho.replicates.checkpoints import Checkpoints

    if place(parsed)[1] > 1:
        joining.join(parsed.coordinator, parsed.processes, parsed.process, parsed.timeout)
    require_devices(platform, number)
    automatic = None
    if cache is not None and parsed.checkpoint is None:
        automatic = Checkpoints.automatic(cache / "checkpoints" / source_digest()[:16])
    with (
        hardware.changed_options(checkpoints=automatic),
        hardware.running(devices=number, memory=parsed.memory, checkpoint=parsed.checkpoint),
    ):
        yield
    joining.leave()
    if automatic is not None:
        automatic.finish()
