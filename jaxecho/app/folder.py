"""A study's folder, which holds all that the page knows."""

import functools
import itertools
import os
import re
import tomllib
import unicodedata
from collections.abc import Iterator, Mapping
from pathlib import Path, PurePosixPath
from typing import Any

import tomli_w

from jaxecho.errors import InputError, error_in
from jaxecho.files import require_writable, write_whole
from jaxecho.messages import Message, listed
from jaxecho.settings import Settings, load_toml
from jaxecho.study.reading import specification_in
from jaxecho.study.specification import Specification
from jaxecho.surveys.examples import PREFIX

Tables = dict[str, Any]

STUDY = "study.toml"
TABLE_SUFFIXES = (".xlsx", ".xlsm", ".xls", ".ods", ".csv", ".tsv", ".txt", ".sav", ".dta")
_EARLIER = "earlier"
_EDITED_TABLES = ("surveys", "dogs", "sheep", "run", "priors", "prices", "people", "plan")
_TABLES_OF_FILES = ("surveys", "links")
_KEYS_OF_FILES = ("file", "slaughter_survey", "place")
_DEVICE = re.compile(r"con|prn|aux|nul|com\d|lpt\d", re.IGNORECASE)


def toml_of(tables: Tables) -> bytes:
    return tomli_w.dumps(tables).encode()


def without(tables: Tables, *names: str) -> Tables:
    return {name: table for name, table in tables.items() if name not in names}


def without_empty(tables: Tables) -> Tables:
    """An empty table would ask for its keys, and would change the hash of a run.

    But a study needs `[dogs]` even if it is empty, as when the records give their numbers.
    """
    return {k: table for k, table in tables.items() if table not in ({}, []) or k == "dogs"}


def _with_shapes_checked(tables: Tables) -> Tables:
    """Forms show a study that is not yet valid, but need its tables and lists to be such."""
    top = Settings(tables, "")
    lists = [top.numbered("history"), top.numbered("programme")]
    for name in _EDITED_TABLES:
        table = Settings(tables.get(name, {}), name)
        lists += [table.numbered("lever")] if name == "plan" else []
    for entry, path in itertools.chain(*lists):
        Settings(entry, path)
    return tables


def files_named_in(value: object, path: tuple[str, ...] = ()) -> Iterator[str]:
    """The files that a study's tables would have read. A bundled example is no file."""
    if isinstance(value, Mapping):
        for key, entry in value.items():
            yield from files_named_in(entry, (*path, key))
    elif isinstance(value, list):
        for entry in value:
            yield from files_named_in(entry, path)
    elif isinstance(value, str) and not value.startswith(PREFIX) and path[0] != "possible_survey":
        is_option = path[0] in _TABLES_OF_FILES and len(path) > 2 and path[-1] != "file"
        if (path[0] in _TABLES_OF_FILES or path[-1] in _KEYS_OF_FILES) and not is_option:
            yield value


def safe_name(uploaded: str) -> str:
    """A name for an uploaded table that any system can store, with no folder in it."""
    name = PurePosixPath(unicodedata.normalize("NFC", uploaded).replace("\\", "/"))
    if (suffix := name.suffix.lower()) not in TABLE_SUFFIXES:
        raise InputError(Message("app.not_a_table", suffixes=listed(TABLE_SUFFIXES)))
    stem = re.sub(r"[^\w-]+", "_", name.stem).strip("_-")[:60]
    return f"{stem if stem and not _DEVICE.fullmatch(stem) else 'records'}{suffix}"


class StudyFolder:
    def __init__(self, path: Path) -> None:
        require_writable(path.expanduser())
        self.path = path.expanduser().resolve()
        self.path.mkdir(parents=True, exist_ok=True)

    def inside(self, name: str) -> Path:
        """The path of a file of the study. No link or `..` may lead out of the folder."""
        is_relative = not (Path(name).anchor or ".." in Path(name).parts or "\0" in name)
        if not is_relative or not (self.path / name).resolve().is_relative_to(self.path):
            raise InputError(Message("app.outside_folder", file=name))
        return self.path / name

    def without_path(self, text: str) -> str:
        """A message that names the study's files as the user does."""
        return text.replace(f"{self.path}{os.sep}", "")

    def read(self, name: str) -> bytes:
        try:
            return self.inside(name).read_bytes()
        except OSError as error:
            cause = error.strerror
            raise InputError(Message("storage.cannot_open", file=name, cause=cause)) from None

    def write(self, name: str, data: bytes) -> None:
        try:
            self.inside(name).parent.mkdir(parents=True, exist_ok=True)
            write_whole(self.inside(name), data)
        except OSError as error:
            raise InputError(Message("storage.locked", file=name, cause=error.strerror)) from None

    def replace(self, name: str, data: bytes) -> None:
        """Write a file, and move any other of that name to `earlier/`."""
        if self.inside(name).is_file() and (before := self.read(name)) != data:
            spare_names = (f"{_EARLIER}/{n}/{name}" for n in itertools.count(1))
            self.write(next(n for n in spare_names if not self.inside(n).exists()), before)
        self.write(name, data)

    def tables(self) -> Tables:
        """Those of the study's file; none if there is no file yet."""
        if not (path := self.inside(STUDY)).exists():
            return {}
        try:
            return _with_shapes_checked(load_toml(path))
        except InputError as error:
            raise error_in(STUDY, error) from None

    def save(self, tables: Tables) -> None:
        """A file that was written by hand would lose its comments, so a copy of it is put aside."""
        if (tables := without_empty(tables)) == (saved := self.tables()):
            return
        is_by_hand = bool(saved) and toml_of(saved) != self.read(STUDY)
        (self.replace if is_by_hand else self.write)(STUDY, toml_of(tables))

    def inputs(self, tables: Tables) -> dict[str, bytes]:
        """A study's file and every file that it names, by name."""
        return {STUDY: toml_of(tables)} | {name: self.read(name) for name in files_named_in(tables)}

    def specification(self, tables: Tables) -> Specification:
        """The study, checked as the command checks it."""
        return _specification(self.path, tuple(self.inputs(tables).items()))


@functools.lru_cache(8)
def _specification(folder: Path, inputs: tuple[tuple[str, bytes], ...]) -> Specification:
    """The data are among `inputs` so that a changed file is read again."""
    return specification_in(tomllib.loads(dict(inputs)[STUDY].decode()), folder)
