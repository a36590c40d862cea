"""TOML files of settings, read with errors that name the key."""

import dataclasses
import math
import os
import re
import tomllib
from collections.abc import Callable, Iterable, Mapping, Sequence
from numbers import Integral, Real
from pathlib import Path
from typing import Any, TypeVar

import jax
import numpy as np

from jaxecho.errors import InputError, error_in, require_choice, suggest
from jaxecho.messages import Message, sentences
from jaxecho.messages.catalogue import ENGLISH
from jaxecho.surveys.examples import PREFIX
from jaxecho.surveys.reading import text, values, words
from jaxecho.surveys.reading.read import read_survey
from jaxecho.surveys.survey import Survey

_MOST_BYTES = 5_000_000
LARGEST = 1e12
"""The bound on a number that has no other."""

Built = TypeVar("Built")


def field_names(kind: Any) -> list[str]:
    return [field.name for field in dataclasses.fields(kind) if not field.name.startswith("_")]


def load_toml(path: Path) -> dict[str, Any]:
    try:
        with path.expanduser().open("rb") as file:
            data = file.read(_MOST_BYTES + 1)
    except OSError as error:
        raise InputError(Message("settings.cannot_open", cause=error.strerror or error)) from None
    if len(data) > _MOST_BYTES:
        raise InputError(Message("settings.too_large"))
    source = text.decode(data, None, words.known_foreign_words)[0]
    source = re.sub(r"\r+\n|\r", "\n", source).rstrip("\0\x1a")
    # Word processors and web pages change quotation marks and spaces without being asked.
    mended = source.translate(str.maketrans("“”„\u00a0−", '""" -', "\u200b\ufeff"))
    try:
        return tomllib.loads(source)
    except (tomllib.TOMLDecodeError, RecursionError):
        try:
            return tomllib.loads(mended)
        except (tomllib.TOMLDecodeError, RecursionError) as error:
            raise _syntax_error(error, mended) from None


def _syntax_error(error: Exception, source: str) -> InputError:
    position = re.search(r"at line (\d+)", str(error))  # tomllib gives it only in its text
    line = int(position[1]) if position else None
    has_backslash = "\\" in source.split("\n")[line - 1 if line else -1]
    hint = Message("settings.backslashes") if has_backslash else Message("settings.toml_syntax")
    return InputError(Message("settings.not_toml", cause=error, hint=hint, line=line))


def _names_a_flag(value: object) -> bool:
    """Whether a message offers a flag of the command line, in its template or among its values."""
    if isinstance(value, Message):
        value = ENGLISH.template(value.code), *value.values.values()
    if isinstance(value, list | tuple):
        return any(map(_names_a_flag, value))
    return isinstance(value, str) and bool(re.search("(^| )--[a-z]", value))


class Settings:
    """One table of settings. Values that JAX is tracing are passed through unchecked."""

    def __init__(self, entries: object, path: str, known: Iterable[str] | None = None) -> None:
        """Without `known`, the table may hold any key."""
        if not isinstance(entries, Mapping):
            raise InputError(Message("settings.not_a_table", key=path))
        self.path = path
        self.entries = {key: value for key, value in entries.items() if value is not None}
        known = list(entries if known is None else known)
        for key in self.entries:
            if key not in known:
                raise self.refusal(key, "settings.unknown_key", hint=suggest(str(key), known))

    def path_of(self, key: str) -> str:
        return f"{self.path}.{key}" if self.path else str(key)

    def refusal(self, key: str, code: str, /, **values: object) -> InputError:
        """An error in the words of the template `code`, whose field `key` is the whole path."""
        return InputError(Message(code, key=self.path_of(key), **values))

    def error(self, key: str, complaint: str) -> InputError:
        """An error that is the key's path and then a predicate, such as "is all zero."."""
        return self.refusal(key, "settings.complaint", complaint=complaint)

    def __contains__(self, key: str) -> bool:
        return key in self.entries

    def get(self, key: str, default: object = None) -> Any:
        if key not in self.entries and default is None:
            raise self.refusal(key, "settings.missing")
        return self.entries.get(key, default)

    def tables(self, key: str) -> Sequence[object]:
        if not isinstance(entries := self.get(key, []), list | tuple):
            raise self.refusal(key, "settings.not_tables", heading=key)
        return entries

    def numbered(self, key: str, most: float = math.inf) -> list[tuple[object, str]]:
        """The entries of a list of tables, each with the path by which errors name it."""
        if len(entries := self.tables(key)) > most:
            raise self.refusal(key, "settings.too_many_entries", most=most)
        return [(entry, f"{self.path_of(key)}[{n}]") for n, entry in enumerate(entries, 1)]

    def survey(self, key: str, folder: Path, **defaults: str) -> Survey:
        survey = self.read(key, folder, read_survey, Survey, **defaults)
        if survey.weight is not None or survey.effort is not None:
            raise self.refusal(key, "settings.weighted_survey")
        return survey

    def read(
        self,
        key: str,
        folder: Path,
        reader: Callable[..., Built],
        kind: type[Built],
        **defaults: Any,
    ) -> Built:
        """Read a source that is named by itself, or in a table with the options of `reader`."""
        entry = self.get(key)
        is_columns = isinstance(entry, Mapping) and entry and "file" not in entry
        is_columns = is_columns and not any(isinstance(v, str | Real) for v in entry.values())
        entries = entry if isinstance(entry, Mapping) and not is_columns else {"file": entry}
        options = Settings(entries, self.path_of(key), ["file", *(reader.__kwdefaults__ or ())])
        if isinstance(source := options.get("file"), kind):
            return source
        if isinstance(source, str) and re.search(r"[\x00-\x1f]", source):
            hint = Message("settings.backslashes")
            raise self.refusal(key, "settings.control_character", hint=hint)
        if isinstance(source, str | Real | os.PathLike):
            source = source if str(source).startswith(PREFIX) else folder / str(source)
        flags = {**defaults, **{k: v for k, v in options.entries.items() if k != "file"}}
        try:
            return reader(source, **flags)
        except (InputError, TypeError) as error:
            advice = Message("settings.flags_beside_file") if _names_a_flag(error.args) else ""
            cause = Message("settings.unreadable", key=self.path_of(key), cause=error)
            raise InputError(sentences(cause, advice)) from None

    def choice(self, key: str, known: Sequence[str], default: str | None = None) -> str:
        value = self.get(key, default)
        if value in known:
            return value
        for name in known:
            if str(value).lower() == name.lower():
                return name
        hint = suggest(str(value), known)
        raise self.refusal(key, "settings.unknown_choice", value=value, hint=hint)

    def flag(self, key: str, default: bool) -> bool:
        if not isinstance(value := self.get(key, default), bool):
            raise self.refusal(key, "settings.not_a_flag", value=value)
        return value

    def whole(self, key: str, lowest: int, highest: int, default: int | None = None) -> int:
        value = self.get(key, default)
        is_whole = isinstance(value, Integral) or (isinstance(value, float) and value.is_integer())
        if isinstance(value, bool) or not is_whole or not lowest <= value <= highest:
            raise self.refusal(
                key, "settings.not_whole", lowest=lowest, highest=highest, value=value
            )
        return int(value)

    def number(
        self,
        key: str,
        default: float | None = None,
        *,
        lowest: float | None = None,
        highest: float = LARGEST,
        is_time: bool = False,
    ) -> Any:
        """A number that is positive, or else from `lowest`. A time may name its unit."""
        return self._checked(key, self.get(key, default), lowest, highest, is_time)

    def numbers(self, key: str, *, lowest: float | None, highest: float, is_time: bool) -> Any:
        entries = self.get(key)
        if isinstance(entries, jax.core.Tracer):
            return entries
        is_sequence = isinstance(entries, list | tuple | np.ndarray | jax.Array)
        if not is_sequence or getattr(entries, "shape", None) == () or not len(entries):
            raise self.refusal(key, "settings.not_numbers")
        return stacked([self._checked(key, entry, lowest, highest, is_time) for entry in entries])

    def _checked(
        self, key: str, entry: Any, lowest: float | None, highest: float, is_time: bool
    ) -> Any:
        if isinstance(entry, jax.core.Tracer):
            return entry * 1.0
        value = entry.item() if getattr(entry, "shape", None) == () else entry
        if is_time and isinstance(value, str):
            value = years_in(value)
        if isinstance(value, bool) or not isinstance(value, Real):
            code = "settings.not_a_time" if is_time else "settings.not_a_number"
            raise self.refusal(key, code, value=entry)
        value = math.inf if abs(value) > 1e300 else float(value)  # type: ignore[operator]
        if (value > 0 if lowest is None else value >= lowest) and value <= highest:
            return np.float64(value)
        if value <= highest != 1:
            code = "settings.not_positive" if lowest is None else "settings.too_low"
        else:
            code = "settings.outside_positive_range" if lowest is None else "settings.outside_range"
        fault = Message(code, key=self.path_of(key), lowest=lowest, highest=highest, value=value)
        hint = Message("settings.percentage", share=value / 100, percent=value)
        raise InputError(sentences(fault, hint) if highest == 1 < value <= 100 else fault)


def stacked(numbers: Sequence[Any]) -> Any:
    """An array of them, which is NumPy's unless any is traced."""
    is_traced = any(isinstance(number, jax.core.Tracer) for number in numbers)
    return jax.numpy.stack(numbers) if is_traced else np.array(numbers)


def years_in(time: str) -> float | None:
    try:
        span = values.cell_range(time, ".")
    except values.BadCell:
        return None
    if span is None or span.relation != "=" or math.isinf(span.low):
        return None
    return span.low / words.UNITS_PER_YEAR[span.units[0] or "years"]


def read_settings(
    source: str | os.PathLike[str], examples: Path, build: Callable[[dict[str, Any], Path], Built]
) -> Built:
    """Build something from a file's tables and its folder. "example:NAME" is in `examples`."""
    path = Path(source)
    if str(source).startswith(PREFIX):
        files = {file.stem: file for file in sorted(examples.glob("*.toml"))}
        require_choice("example", name := str(source).removeprefix(PREFIX), files)
        path = files[name]
    try:
        return build(load_toml(path), path.parent)
    except InputError as error:
        raise error_in(source, error) from None
