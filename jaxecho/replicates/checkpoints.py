"""Finished chunks on disk, so that an interrupted run resumes."""

import dataclasses
import hashlib
import io
import shutil
import time
import uuid
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

import numpy as np

from jaxecho.errors import InputError
from jaxecho.files import require_writable, sealed, unsealed, write_whole
from jaxecho.messages import Message, code_of
from jaxecho.replicates.progress import tell

FORMAT = 1
_IDENTITY_KEYS = ("_identity", "_release", "_definition")
_SECONDS_BETWEEN_SAVES = 1.0
_LONG_RUN_SECONDS = 15.0

ReplicateRows = dict[str, np.ndarray]
"""Arrays whose first axis runs over replicates."""


class Identity(NamedTuple):
    """Hashes that identify one Monte Carlo step. One that a chunk was saved without is ""."""

    inputs: str
    """What was asked for."""
    release: str
    definition: str
    """What else the results depend on, such as the code of a model."""


def pack(indices: np.ndarray, rows: ReplicateRows, identity: Identity) -> bytes:
    """A checksum, and then a NumPy archive."""
    archive = io.BytesIO()
    hashes = dict(zip(_IDENTITY_KEYS, map(np.array, identity), strict=True))
    header = {"_format": np.array(FORMAT), "_indices": indices, **hashes}
    np.savez(archive, allow_pickle=False, **header, **rows)
    return sealed(archive.getvalue())


def unpack(data: bytes) -> tuple[np.ndarray, ReplicateRows, Identity] | None:
    """What `pack` was given, or None if the data are damaged."""
    if (intact := unsealed(data)) is None:
        return None
    with np.load(io.BytesIO(intact)) as archive:
        if archive["_format"] > FORMAT:
            return np.zeros(0, int), {}, Identity("", "", "")
        rows = {name: archive[name] for name in archive if not name.startswith("_")}
        identity = Identity(*(str(archive.get(key, "")) for key in _IDENTITY_KEYS))
        return archive["_indices"], rows, identity


@dataclasses.dataclass
class Checkpoints:
    """The checkpoints of one command, which may have several Monte Carlo steps."""

    folder: Path
    is_automatic: bool
    save_from: float
    steps: list[Path] = dataclasses.field(default_factory=list)

    @classmethod
    def named(cls, folder: Path) -> "Checkpoints":
        """In the user's folder, by step. They are kept, and refused by a run of other inputs."""
        require_writable(folder)
        return cls(folder, False, time.monotonic())

    @classmethod
    def automatic(cls, folder: Path) -> "Checkpoints":
        """By the hash of each step's inputs, and only once the command has proved to be long."""
        return cls(folder, True, time.monotonic() + _LONG_RUN_SECONDS)

    def next_step(self, identity: Identity) -> "Ledger":
        digest = hashlib.sha256(" ".join(identity).encode()).hexdigest()
        name = digest[:32] if self.is_automatic else f"step-{len(self.steps) + 1}"
        self.steps.append(step := self.folder / name)
        return Ledger(step, identity, self.save_from)

    def finish(self) -> None:
        if self.is_automatic:
            for step in self.steps:
                shutil.rmtree(step, ignore_errors=True)


@dataclasses.dataclass
class Ledger:
    """The saved chunks of one step. Its times are those of `time.monotonic`."""

    folder: Path
    identity: Identity
    save_from: float
    last_save: float = -np.inf
    has_warned: bool = False
    unsaved: list[range] = dataclasses.field(default_factory=list)

    def saved(self) -> Iterator[tuple[np.ndarray, ReplicateRows]]:
        stale = set()
        for path in sorted(self.folder.glob("*.chunk")):
            try:
                chunk = unpack(path.read_bytes())
            except OSError:
                chunk = None
            if chunk is None:
                tell(Message("replicates.damaged_chunk", path=path))
            elif chunk[2].release != self.identity.release:
                stale.add(Message("replicates.saved_by_other_release", folder=self.folder))
            elif chunk[2].inputs != self.identity.inputs:
                raise InputError(Message("replicates.other_inputs", folder=self.folder.parent))
            elif chunk[2] != self.identity:
                stale.add(Message("replicates.saved_before_edit", folder=self.folder))
            else:
                yield chunk[:2]
        for note in sorted(stale, key=code_of):
            tell(note)

    def add(self, indices: range, results: ReplicateRows) -> None:
        self.unsaved.append(indices)
        if time.monotonic() > self.last_save + _SECONDS_BETWEEN_SAVES:
            self.save(results)

    def save(self, results: ReplicateRows) -> None:
        if not self.unsaved or time.monotonic() < self.save_from:
            return
        indices = np.concatenate([np.arange(chunk.start, chunk.stop) for chunk in self.unsaved])
        self.unsaved = []
        self.last_save = time.monotonic()
        data = pack(indices, {name: rows[indices] for name, rows in results.items()}, self.identity)
        try:
            self.folder.mkdir(parents=True, exist_ok=True)
            write_whole(self.folder / f"{indices[0]:08}-{uuid.uuid4().hex[:8]}.chunk", data)
        except OSError as error:
            note = Message("replicates.cannot_save", folder=self.folder, cause=error.strerror)
            tell(note, not self.has_warned)
            self.has_warned = True
