"""A folder of results, which never replaces an input, nor an earlier result unasked."""

import contextlib
import hashlib
import json
from collections.abc import Iterable, Mapping
from pathlib import Path

from jaxecho.errors import InputError
from jaxecho.files import require_writable, write_together
from jaxecho.storage.documents import Record, as_json

RESULTS = "results.json"


class Folder:
    """`names` are the files and subfolders that may be written. They are checked at once."""

    def __init__(self, path: Path, names: Iterable[str], *, overwrite: bool) -> None:
        self.path, self.names, self.overwrite = path, list(names), overwrite
        for folder in (path, *(path / name for name in self.names if "." not in name)):
            require_writable(folder)
        self._require_free()

    def _require_free(self) -> None:
        for name in () if self.overwrite else self.names:
            path = self.path / name
            if any(path.iterdir()) if path.is_dir() else path.exists():
                raise InputError(
                    f"{path} exists already. Choose another folder, or add --overwrite."
                )

    def protect(self, inputs: Iterable[object]) -> None:
        for given in inputs:
            path = Path(str(given)).resolve()
            if any(path.is_relative_to((self.path / name).resolve()) for name in self.names):
                raise InputError(
                    f"The results could replace the input {given}. Choose another folder."
                )

    def write(self, files: Mapping[str, str | bytes], results: Record | None = None) -> None:
        """`results` goes in last, with a checksum of each of the other files."""
        self._require_free()
        data = {name: own.encode() if isinstance(own, str) else own for name, own in files.items()}
        earlier = self._earlier_files()
        if results is not None:
            sums = {name: hashlib.sha256(own).hexdigest() for name, own in data.items()}
            data[RESULTS] = as_json(results | {"files": sums}).encode()
        try:
            for name in data:
                (self.path / name).parent.mkdir(parents=True, exist_ok=True)
            write_together({self.path / name: own for name, own in data.items()})
        except OSError as error:
            is_locked = isinstance(error, PermissionError) and error.filename
            place = error.filename if is_locked else self.path
            remedy = "If it is open in another program, close it," if is_locked else "Make room,"
            raise InputError(
                f"{place} cannot be written to ({error.strerror}), so nothing was changed. {remedy}"
                " and run the same command; long runs resume."
            ) from None
        for name in earlier.keys() - data.keys() if results is not None else ():
            self._remove_if_unchanged(self.path / name, earlier[name])

    def _earlier_files(self) -> dict[str, str]:
        try:
            return dict(json.loads((self.path / RESULTS).read_bytes())["files"])
        except (OSError, ValueError, LookupError, TypeError):
            return {}

    def _remove_if_unchanged(self, path: Path, checksum: str) -> None:
        """Left in place, a table of the result just replaced would pass for one of this."""
        is_ours = path.resolve().parent in [(self.path / name).resolve() for name in self.names]
        with contextlib.suppress(OSError):
            if is_ours and hashlib.sha256(path.read_bytes()).hexdigest() == checksum:
                path.unlink()
