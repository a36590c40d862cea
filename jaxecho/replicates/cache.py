"""The folder that keeps compiled programs, and the progress of long commands, between runs."""

import contextlib
import os
import re
import time
import warnings
from pathlib import Path
from typing import Any

from jaxecho.errors import InputError
from jaxecho.files import try_writing
from jaxecho.messages import Message

_UNUSED_FOR_DAYS = 30
_MOST_BYTES = 1_000_000_000
_DAMAGED = "Error reading persistent compilation cache entry for '([\\w<>.-]+)'"
_PROGRAM = re.compile(r"trace-[0-9a-f]{64}|.+-[0-9a-f]{64}-cache|\.[0-9a-f]{32}\.part")
_CHUNK = re.compile(r"checkpoints/[0-9a-f]{16}/[0-9a-f]{32}/\d{8}-[0-9a-f]{8}\.chunk")
_NAME = "jaxecho_cache"


def use_cache(folder: str | os.PathLike[str] | None = None) -> Path | None:
    """Keep compiled programs on disk, as the command line does, so that a later run starts sooner.

    It holds for the rest of the process, and can be called at any time. It turns on JAX's own
    cache, for your programs too, and stores the traces of ours. A program that involves a class or
    a function of yours, or an optax optimiser, is traced anew in each process, so your edits always
    take effect.

    Args:
        folder: The programs go in `jaxecho_cache` within it. By default they go where the command
            line keeps them, which `jaxecho info` shows.

    Returns:
        The folder that holds the programs. If the default one cannot be written to, there is no
        cache, and the result is None.

    Raises:
        InputError: If `folder` cannot be written to.
    """
    import jax
    from jax.experimental.compilation_cache.compilation_cache import reset_cache

    from jaxecho.numerics.compiling import keep_traces_in
    from jaxecho.numerics.release import release

    cache = cache_folder() if folder is None else _cache_within(folder)
    keep_traces_in(cache)
    jax.config.update("jax_compilation_cache_dir", cache and str(cache))
    jax.config.update("jax_persistent_cache_min_compile_time_secs", 0)
    reset_cache()  # JAX looks for its cache only once, when it first compiles.
    if cache is not None:
        release()  # Hash the source now, while it is still what was imported.
        prune(cache)
        _heal_on_reading()
    return cache


def _cache_within(folder: str | os.PathLike[str]) -> Path:
    if not isinstance(folder, str | os.PathLike) or "://" in str(folder):
        raise InputError(Message("replicates.cache_not_local", folder=folder))
    try:
        return _made_writable(Path(folder, _NAME).expanduser().absolute())
    except OSError as error:
        message = Message("common.unwritable_folder", folder=folder, cause=error.strerror)
        raise InputError(message) from None


def _made_writable(folder: Path) -> Path:
    folder.mkdir(parents=True, exist_ok=True)
    try_writing(folder)
    return folder


def cache_folder() -> Path | None:
    """A folder that nothing else writes to, or None if it cannot be written."""
    from platformdirs import user_cache_dir

    named = os.environ.get("JAX_COMPILATION_CACHE_DIR", "")
    is_local = named and "://" not in named  # JAX also takes the address of a bucket
    try:
        folder = Path(named, _NAME).absolute() if is_local else Path(user_cache_dir("jaxecho"))
        return _made_writable(folder)
    except (OSError, RuntimeError):
        return None


def prune(folder: Path) -> None:
    """Remove what has long been unused, and then the oldest programs until the rest fit.

    Only files with the names that we give are removed, and folders that this leaves empty.
    """
    oldest = time.time() - _UNUSED_FOR_DAYS * 86400
    total_bytes = 0
    programs = [path for path in folder.glob("*") if _PROGRAM.fullmatch(path.name)]
    for last_used, size, path in _newest_first(programs):
        total_bytes += size
        if last_used < oldest or total_bytes > _MOST_BYTES:
            with contextlib.suppress(OSError):
                path.unlink()
    for last_used, _, path in _newest_first(list(folder.glob("checkpoints/*/*/*.chunk"))):
        if last_used < oldest and _CHUNK.fullmatch(path.relative_to(folder).as_posix()):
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


def _heal_on_reading() -> None:
    """JAX warns of a damaged program and compiles it again, but stores it only if none is there."""
    import jax

    show = warnings.showwarning

    def remove_or_show(message: Warning | str, *details: Any, **more: Any) -> None:
        if not (match := re.match(_DAMAGED, str(message))):
            return show(message, *details, **more)
        folder = Path(jax.config.values["jax_compilation_cache_dir"])
        for path in [*folder.glob(f"{match[1]}-*-cache"), folder / f"{match[1]}-cache"]:
            with contextlib.suppress(OSError):
                path.unlink()
        return None

    warnings.filterwarnings("always", _DAMAGED)
    if getattr(show, "__module__", "") != __name__:
        warnings.showwarning = remove_or_show
