"""The folder that keeps compiled programs, and the progress of long commands, between runs."""

import contextlib
import os
import re
import shutil
import time
import warnings
from pathlib import Path
from typing import Any

from jaxecho.files import try_writing

_UNUSED_FOR_DAYS, _MOST_BYTES = 30, 1_000_000_000
_DAMAGED = "Error reading persistent compilation cache entry for '([\\w<>.-]+)'"


def cache_folder() -> Path | None:
    """None if it cannot be written."""
    from platformdirs import user_cache_dir

    try:
        folder = Path(os.environ.get("JAX_COMPILATION_CACHE_DIR") or user_cache_dir("jaxecho"))
        folder.mkdir(parents=True, exist_ok=True)
        try_writing(folder)
    except (OSError, RuntimeError):
        return None
    return folder


def prune(folder: Path) -> None:
    """Remove what has long been unused, and then the oldest until the rest is within the limit.

    A folder that the user named may hold the programs of other projects, which are left alone.
    """
    is_ours = not os.environ.get("JAX_COMPILATION_CACHE_DIR")
    entries = [*folder.glob("trace-*"), *folder.glob("checkpoints/*")]
    files = []
    for path in entries + (list(folder.glob("*-cache")) if is_ours else []):
        with contextlib.suppress(OSError):
            about = path.stat()
            used = about.st_mtime if path.is_dir() else max(about.st_mtime, about.st_atime)
            files.append((used, about.st_size, path))
    kept, oldest = 0, time.time() - _UNUSED_FOR_DAYS * 86400
    for used, size, path in sorted(files, reverse=True):
        kept += size
        if used < oldest or (kept > _MOST_BYTES and not path.is_dir()):
            with contextlib.suppress(OSError):
                shutil.rmtree(path) if path.is_dir() else path.unlink()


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
