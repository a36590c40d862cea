"""Files that are written whole or not at all."""

import contextlib
import hashlib
import os
import threading
import uuid
from collections.abc import Iterable, Iterator, Mapping
from pathlib import Path

from jaxecho.errors import InputError
from jaxecho.messages import Message

REPLACING = threading.RLock()
"""Held while a set of files is replaced, so that an abrupt exit can wait for the end of that."""


def sealed(data: bytes) -> bytes:
    """A checksum, and then the data."""
    return hashlib.sha256(data).digest() + data


def unsealed(stored: bytes) -> bytes | None:
    """What `sealed` was given, or None if it has been damaged."""
    return stored[32:] if hashlib.sha256(stored[32:]).digest() == stored[:32] else None


def _spare_name(beside: Path) -> Path:
    return beside.with_name(f".{uuid.uuid4().hex}.part")


@contextlib.contextmanager
def _drafts(files: Mapping[Path, bytes]) -> Iterator[dict[Path, Path]]:
    drafts = {path: _spare_name(path) for path in files}
    try:
        for path, draft in drafts.items():
            draft.write_bytes(files[path])
        yield drafts
    finally:
        _remove(drafts.values())


def _remove(paths: Iterable[Path]) -> None:
    for path in paths:
        with contextlib.suppress(OSError):
            path.unlink()


def write_whole(path: Path, data: bytes) -> None:
    with _drafts({path: data}) as drafts:
        os.replace(drafts[path], path)


def write_together(files: Mapping[Path, bytes]) -> None:
    """Either every file is replaced or none is. Windows will not move one that is open in Excel."""
    set_aside = {}
    placed = []
    with REPLACING, _drafts(files) as drafts:
        try:
            for path in filter(Path.is_file, files):
                os.replace(path, spare := _spare_name(path))
                set_aside[path] = spare
            for path, draft in drafts.items():
                os.replace(draft, path)
                placed.append(path)
        except BaseException as error:
            if isinstance(error, OSError):
                error.filename = path
            _remove(placed)
            for earlier, spare in set_aside.items():
                os.replace(spare, earlier)
            raise
        _remove(set_aside.values())


def try_writing(folder: Path) -> None:
    """`tempfile` would go on trying new names in a forbidden folder on Windows."""
    with _drafts({folder / "trial": b""}):
        pass


def require_writable(folder: Path) -> None:
    """Check that `folder` can be made and written to, without leaving anything behind."""
    try:
        existing = next(p for p in (folder, *folder.absolute().parents) if p.exists())
        try_writing(existing)
    except OSError as error:
        raise InputError(
            Message("common.unwritable_folder", folder=folder, cause=error.strerror)
        ) from None
