"""Shared by the benchmarks: one pinned core, peers in the same run, and fresh processes."""

import importlib.util
import json
import os
import shutil
import subprocess
import sys
import tempfile
import time
from importlib.resources import files
from pathlib import Path

import jaxecho as je

sys.path.append(str(Path(__file__).parents[1]))
from manual_tables import BENCHMARKS, ROOT, write_row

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


def has_r(*packages: str) -> bool:
    loading = "".join(f"library({name});" for name in packages) + "0"
    return bool(shutil.which("Rscript")) and not (
        subprocess.run(["Rscript", "-e", loading], capture_output=True).returncode
    )


def has_numba() -> bool:
    return importlib.util.find_spec("numba") is not None


def duration(seconds: float) -> str:
    """To two significant figures, which is all that a shared machine can tell."""
    rounded = float(f"{seconds:.2g}")
    unit, size = ("s", 1) if rounded >= 1 else ("ms", 1e-3) if rounded >= 1e-3 else ("µs", 1e-6)
    return f"{rounded / size:g} {unit}"


def against_peer(work: str, ours: float, theirs: float | None, compiling: float | None) -> None:
    """Write a row of the manual's table of peers, and of the README's if it has that row.

    Times are in seconds. A ratio needs both from one run, so with no peer the row stays as it is.
    """
    if theirs is None:
        print(f"{work}: {duration(ours)}. The peer is not installed, so its row stays.", flush=True)
        return
    ratio = float(f"{max(ours / theirs, theirs / ours):.2g}")
    verdict = f"{ratio:,g} times {'faster' if ours < theirs else 'slower'}"
    row = work, duration(ours), duration(theirs), verdict
    once = "included" if compiling is None else duration(compiling)
    print(*row, f"compiling: {once}", sep="; ", flush=True)
    write_row(BENCHMARKS, "peers", [*row, once, je.__version__])
    if f"| {work} |" in (ROOT / "README.md").read_text("utf-8"):
        write_row(ROOT / "README.md", "peers", row)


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
