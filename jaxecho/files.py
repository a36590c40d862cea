"""Files that are written whole or not at all."""

import contextlib
import hashlib
import os
import tempfile
import uuid
from collections.abc import Mapping
from pathlib import Path

from jaxecho.errors import InputError


def sealed(data: bytes) -> bytes:
    """A checksum, and then the data."""
    return hashlib.sha256(data).digest() + data


def unsealed(stored: bytes) -> bytes | None:
    """What `sealed` was given, or None if it has been damaged."""
    return stored[32:] if hashlib.sha256(stored[32:]).digest() == stored[:32] else None


def write_whole(path: Path, data: bytes) -> None:
    write_together({path: data})


def write_together(files: Mapping[Path, bytes]) -> None:
    """No file is put in place until all have been written."""
    drafts = {path: path.with_name(f".{uuid.uuid4().hex}.part") for path in files}
    try:
        for path, draft in drafts.items():
            draft.write_bytes(files[path])
        for path, draft in drafts.items():
            os.replace(draft, path)
    finally:
        for draft in drafts.values():
            with contextlib.suppress(OSError):
                draft.unlink()


def require_writable(folder: Path) -> None:
    """Check that `folder` can be made and written to, without leaving anything behind."""
    try:
        existing = next(p for p in (folder, *folder.absolute().parents) if p.exists())
        tempfile.TemporaryFile(dir=existing).close()
    except OSError as error:
        raise InputError(
            f"{folder} cannot be written to ({error.strerror}). Choose another folder."
        ) from None
