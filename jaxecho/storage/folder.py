"""A folder of results, which never replaces an input, nor an earlier result unasked."""

import contextlib
import hashlib
import json
import os
from collections.abc import Iterable, Mapping
from pathlib import Path

from jaxecho.errors import InputError
from jaxecho.files import require_writable, write_together
from jaxecho.messages import Message
from jaxecho.storage.documents import JsonObject, as_json

RESULTS = "results.json"


class Folder:
    """`names` are the files and subfolders that may be written. They are checked at once."""

    def __init__(self, path: Path, names: Iterable[str], *, overwrite: bool) -> None:
        self.path = path
        self.names = list(names)
        self.overwrite = overwrite
        self.inputs: set[Path] = set()
        self.checksums: dict[str, str] = {}
        for folder in (path, *(path / name for name in self.names if "." not in name)):
            require_writable(folder)
        self._require_free()

    def _require_free(self) -> None:
        for name in () if self.overwrite else self.names:
            path = self.path / name
            written = {self.path / written_name for written_name in self.checksums}
            contents = path.iterdir() if path.is_dir() else filter(Path.exists, [path])
            if set(contents) - written:
                raise InputError(Message("storage.results_exist", file=path))

    def protect(self, inputs: Iterable[object]) -> None:
        for source in inputs:
            path = Path(os.path.expanduser(str(source))).resolve()
            self.inputs.add(path)
            if any(path.is_relative_to((self.path / name).resolve()) for name in self.names):
                raise InputError(Message("storage.would_replace_input", file=source))

    def write(
        self, files: Mapping[str, str | bytes], results: JsonObject | None = None
    ) -> list[str]:
        """`results` goes in last, with a checksum of each other file of this and earlier calls.

        The files of the result that it replaces are then removed, or else they would pass for
        part of this one. Those that were edited, or are inputs, stay, and their names come back.
        """
        self._require_free()
        data = {
            name: contents.encode() if isinstance(contents, str) else contents
            for name, contents in files.items()
        }
        earlier = {} if results is None else self._earlier_files()
        checksums = self.checksums | {name: _checksum(data[name]) for name in data}
        if results is not None:
            data[RESULTS] = as_json(results | {"files": checksums}).encode()
        try:
            for name in data:
                (self.path / name).parent.mkdir(parents=True, exist_ok=True)
            write_together({self.path / name: data[name] for name in data})
        except OSError as error:
            if isinstance(error, PermissionError) and error.filename:
                problem = Message("storage.locked", file=error.filename, cause=error.strerror)
            else:
                problem = Message("storage.no_room", file=self.path, cause=error.strerror)
            raise InputError(problem) from None
        self.checksums = checksums
        written = {(self.path / name).resolve() for name in (*checksums, RESULTS)}
        stale = [name for name in earlier if (self.path / name).resolve() not in written]
        for name in stale:
            path, checksum = self.path / name, earlier[name]
            with contextlib.suppress(OSError):
                if path.resolve() not in self.inputs and _checksum(path.read_bytes()) == checksum:
                    path.unlink()
                    path.parent.rmdir()  # which fails unless that was its last file
        return [name for name in stale if (self.path / name).exists()]

    def _earlier_files(self) -> dict[str, str]:
        try:
            listed = dict(json.loads((self.path / RESULTS).read_bytes())["files"])
            return {
                name: checksum
                for name, checksum in listed.items()
                if (self.path / name).resolve().is_relative_to(self.path.resolve())
            }
        except (OSError, ValueError, LookupError, TypeError):
            return {}


def _checksum(data: bytes) -> str:
    return hashlib.sha256(data).hexdigest()
