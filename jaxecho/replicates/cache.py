"""The folder that keeps compiled programs, and the progress of long commands, between runs."""

import contextlib
import os
import re
import time
import warnings
from pathlib import Path
from typing import Any

from jaxecho.files import try_writing

_UNUSED_FOR_DAYS, _MOST_BYTES = 30, 1_000_000_000
_DAMAGED = "Error reading persistent compilation cache entry for '([\\w<>.-]+)'"
_PROGRAM = re.compile(r"trace-[0-9a-f]{64}|.+-[0-9a-f]{64}-cache|\.[0-9a-f]{32}\.part")
_CHUNK = re.compile(r"checkpoints/[0-9a-f]{16}/[0-9a-f]{32}/\d{8}-[0-9a-f]{8}\.chunk")


def cache_folder() -> Path | None:
    """A folder that nothing else writes to, or None if it cannot be written."""
    from platformdirs import user_cache_dir

    named = os.environ.get("JAX_COMPILATION_CACHE_DIR", "")
    is_local = named and "://" not in named  # JAX also takes the address of a bucket
    try:
        folder = Path(named, "jaxecho_cache") if is_local else Path(user_cache_dir("jaxecho"))
        folder.mkdir(parents=True, exist_ok=True)
        try_writing(folder)
    except (OSError, RuntimeError):
        return None
    return folder


def prune(folder: Path) -> None:
    """Remove what has long been unused, and then the oldest programs until the rest fit.

    Only files with the names that we give are removed, and folders that this leaves empty.
    """
    oldest, total_bytes = time.time() - _UNUSED_FOR_DAYS * 86400, 0
    programs = [path for path in folder.glob("*") if _PROGRAM.fullmatch(path.name)]
    for used, size, path in _newest_first(programs):
        total_bytes += size
        if used < oldest or total_bytes > _MOST_BYTES:
            with contextlib.suppress(OSError):
                path.unlink()
    chunks = [
        path
        for path in folder.glob("checkpoints/*/*/*.chunk")
        if _CHUNK.fullmatch(path.relative_to(folder).as_posix())
    ]
    for used, _, path in _newest_first(chunks):
        if used < oldest:
            with contextlib.suppress(OSError):
                path.unlink()
                path.parent.rmdir()
                path.parent.parent.rmdir()


def _newest_first(paths: list[Path]) -> list[tuple[float, int, Path]]:
    """The time of last use and the size of each file."""
    files = []
    for path in paths:
        with contextlib.suppress(OSError):
            status = path.stat()
            files.append((max(status.st_mtime, status.st_atime), status.st_size, path))
    return sorted(files, reverse=True)


def heal_on_reading(folder: Path) -> None:
    """JAX warns of a damaged program and compiles it again, but stores it only if none is there."""
    show = warnings.showwarning

    def remove_or_show(message: Any, *details: Any, **more: Any) -> None:
        if not (match := re.match(_DAMAGED, str(message))):
            return show(message, *details, **more)
        for path in [*folder.glob(f"{match[1]}-*-cache"), folder / f"{match[1]}-cache"]:
            with contextlib.suppress(OSError):
                path.unlink()
        return None

    warnings.filterwarnings("always", _DAMAGED)
    warnings.showwarning = remove_or_show
