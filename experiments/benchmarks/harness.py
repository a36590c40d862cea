"""Shared by the benchmarks: one pinned core, peers in the same run, and fresh processes."""

import json
import os
import subprocess
import sys
import tempfile
import time
from importlib.resources import files
from pathlib import Path

PEERS = Path(__file__).with_name("peers")
SHEEP, DOGS = (
    str(files("jaxecho") / f"surveys/data/synthetic_{name}.csv") for name in ("sheep", "dogs")
)


def pin_to_one_core() -> None:
    """Call before JAX starts. Peers inherit the core."""
    os.sched_setaffinity(0, {max(os.sched_getaffinity(0))})


def peer(*command: object) -> dict[str, float]:
    """The figures that a peer prints on its last line."""
    printed = subprocess.run(
        [str(part) for part in command], capture_output=True, text=True, check=True
    ).stdout
    return json.loads(printed.splitlines()[-1])


def seconds(function, *args, **kwargs) -> float:
    began = time.perf_counter()
    function(*args, **kwargs)
    return time.perf_counter() - began


def first_and_steady(function, repeats: int = 3) -> tuple[float, float]:
    """The extra time of the first call, which compiles, and the median of later ones."""
    first, later = seconds(function), sorted(seconds(function) for _ in range(repeats))
    return first - later[repeats // 2], later[repeats // 2]


def command(
    *arguments: object, cache: str | None = None, source: str | None = None
) -> tuple[float, float]:
    """Seconds and peak megabytes of one `jaxecho` command, from the `source` if given."""
    with tempfile.TemporaryDirectory() as empty:
        began = time.perf_counter()
        process = subprocess.Popen(
            [sys.executable, "-m", "jaxecho", *map(str, arguments)],
            cwd=source,
            env=os.environ | {"JAX_COMPILATION_CACHE_DIR": cache or empty},
            stdout=subprocess.DEVNULL,
            stderr=subprocess.DEVNULL,
        )
        _, status, usage = os.wait4(process.pid, 0)
    if status:
        raise RuntimeError(f"jaxecho {arguments} failed")
    return time.perf_counter() - began, usage.ru_maxrss / 1024
