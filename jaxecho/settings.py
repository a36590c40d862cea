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

from jaxecho.errors import InputError, require_choice, suggest
from jaxecho.surveys.examples import PREFIX
from jaxecho.surveys.reading import text, values, words
from jaxecho.surveys.reading.read import read_survey
from jaxecho.surveys.survey import Survey

_MOST_BYTES = 5_000_000
_BACKSLASHES = (
    "Between double quotation marks, a backslash starts a special character. Write a path between"
    r" single ones, as 'C:\data\sheep.csv', or with forward slashes."
)

Built = TypeVar("Built")


def field_names(kind: Any) -> list[str]:
    return [field.name for field in dataclasses.fields(kind) if not field.name.startswith("_")]


def _load_toml(path: Path) -> dict[str, Any]:
    try:
        with path.expanduser().open("rb") as file:
            data = file.read(_MOST_BYTES + 1)
    except OSError as error:
        raise InputError(
            f"it cannot be opened ({error.strerror or error}). Check the path."
        ) from None
    if len(data) > _MOST_BYTES:
        raise InputError("it is larger than the limit of 5 MB.")
    source = re.sub(
        r"\r+\n|\r", "\n", text.decode(data, None, words.known_foreign_words)[0]
    ).rstrip("\0\x1a")
    # Word processors and web pages change quotation marks and spaces without being asked.
    mended = source.translate(str.maketrans("“”„\u00a0−", '""" -', "\u200b\ufeff"))
    try:
        return tomllib.loads(source)
    except (tomllib.TOMLDecodeError, RecursionError):
        try:
            return tomllib.loads(mended)
        except (tomllib.TOMLDecodeError, RecursionError) as error:
            raise InputError(f"it is not valid TOML: {error}. {_hint(error, mended)}") from None


def _hint(error: Exception, source: str) -> str:
    place = re.search(r"at line (\d+)", str(error))
    if "\\" in source.split("\n")[int(place[1]) - 1 if place else -1]:
        return _BACKSLASHES
    return 'Write decimals with a point, and text such as "6 weeks" in quotation marks.'


class Settings:
    """One table of settings. Values that JAX is tracing are passed through unchecked."""

    def __init__(self, entries: object, path: str, known: Iterable[str]) -> None:
        self.path, known = path, list(known)
        if not isinstance(entries, Mapping):
            raise InputError(f"{path} must be a table of keys and values.")
        self.entries = {key: value for key, value in entries.items() if value is not None}
        for key in self.entries:
            if key not in known:
                raise self.error(key, f"is not a known key. {suggest(str(key), known)}")

    def error(self, key: str, complaint: str) -> InputError:
        return InputError(f"{self.path}.{key} {complaint}" if self.path else f"{key} {complaint}")

    def __contains__(self, key: str) -> bool:
        return key in self.entries

    def get(self, key: str, default: object = None) -> Any:
        if key not in self.entries and default is None:
            raise self.error(key, "is missing.")
        return self.entries.get(key, default)

    def tables(self, key: str) -> Sequence[object]:
        given = self.get(key, [])
        if not isinstance(given, list | tuple):
            raise self.error(key, f"must be a list of tables. Head each one [[{key}]].")
        return given

    def numbered(self, key: str, most: int) -> list[tuple[object, str]]:
        """Each of a list of tables, with the path by which errors name it."""
        if len(entries := self.tables(key)) > most:
            raise self.error(key, f"has more than the limit of {most} entries.")
        prefix = f"{self.path}." if self.path else ""
        return [(entry, f"{prefix}{key}[{n}]") for n, entry in enumerate(entries, 1)]

    def survey(self, key: str, folder: Path, **defaults: str) -> Survey:
        survey = self.read(key, folder, read_survey, Survey, **defaults)
        if survey.weight is not None or survey.effort is not None:
            raise self.error(key, "cannot have sampling weights or effort here. Use jaxecho fit.")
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
        given, known = self.get(key), ["file", *(reader.__kwdefaults__ or ())]
        is_columns = isinstance(given, Mapping) and given and "file" not in given
        is_columns = is_columns and not any(isinstance(own, str | Real) for own in given.values())
        entries = given if isinstance(given, Mapping) and not is_columns else {"file": given}
        options = Settings(entries, f"{self.path}.{key}".lstrip("."), known)
        if isinstance(source := options.get("file"), kind):
            return source
        if isinstance(source, str) and re.search(r"[\x00-\x1f]", source):
            raise self.error(key, f"has a control character in its path. {_BACKSLASHES}")
        if isinstance(source, str | Real | os.PathLike):
            source = source if str(source).startswith(PREFIX) else folder / str(source)
        flags = {**defaults, **{k: v for k, v in options.entries.items() if k != "file"}}
        try:
            return reader(source, **flags)
        except (InputError, TypeError) as error:
            where = ' Such flags go beside the file, as in { file = "a.csv", age_unit = "months" }.'
            raise self.error(
                key, f"cannot be read: {error}{where if ' --' in str(error) else ''}"
            ) from None

    def choice(self, key: str, known: Sequence[str], default: str | None = None) -> str:
        value = self.get(key, default)
        if value in known:
            return value
        for name in known:
            if str(value).lower() == name.lower():
                return name
        raise self.error(key, f"cannot be {value!r}. {suggest(str(value), known)}")

    def flag(self, key: str, default: bool) -> bool:
        if not isinstance(value := self.get(key, default), bool):
            raise self.error(key, f"must be true or false, without quotation marks, not {value!r}.")
        return value

    def whole(self, key: str, lowest: int, highest: int, default: int | None = None) -> int:
        value = self.get(key, default)
        is_whole = isinstance(value, Integral) or (isinstance(value, float) and value.is_integer())
        if isinstance(value, bool) or not is_whole or not lowest <= value <= highest:
            raise self.error(
                key, f"must be a whole number from {lowest} to {highest:,}, not {value!r}."
            )
        return int(value)

    def number(
        self,
        key: str,
        default: float | None = None,
        *,
        lowest: float | None = None,
        highest: float = 1e12,
        is_time: bool = False,
    ) -> Any:
        """A number that is positive, or else from `lowest`. A time may name its unit."""
        return self._checked(key, self.get(key, default), lowest, highest, is_time)

    def numbers(
        self, key: str, *, lowest: float | None = None, highest: float = 1e12, is_time: bool = False
    ) -> Any:
        given = self.get(key)
        if isinstance(given, jax.core.Tracer):
            return given
        if (
            not isinstance(given, list | tuple | np.ndarray | jax.Array)
            or not getattr(given, "ndim", 1)
            or not len(given)
        ):
            raise self.error(key, "must be a list of numbers.")
        checked = [self._checked(key, value, lowest, highest, is_time) for value in given]
        return (
            jax.numpy.stack(checked)
            if any(isinstance(v, jax.core.Tracer) for v in checked)
            else np.array(checked)
        )

    def _checked(
        self, key: str, given: Any, lowest: float | None, highest: float, is_time: bool
    ) -> Any:
        if isinstance(given, jax.core.Tracer):
            return given * 1.0
        value = given.item() if getattr(given, "shape", None) == () else given
        if is_time and isinstance(value, str):
            value = _years(value)
        if isinstance(value, bool) or not isinstance(value, Real):
            example = ' of years, or a time such as "6 weeks"' if is_time else ""
            raise self.error(key, f"must be a number{example}, not {given!r}.")
        value = math.inf if abs(value) > 1e300 else float(value)  # type: ignore[operator]
        if not ((value > 0 if lowest is None else value >= lowest) and value <= highest):
            floor = "above 0" if lowest is None else f"at least {lowest:g}"
            ceiling = f" and at most {highest:g}" if not value <= highest or highest == 1 else ""
            share = (
                f" It is a share, so write {value / 100:g} for {value:g}%."
                if highest == 1 < value <= 100
                else ""
            )
            raise self.error(key, f"must be {floor}{ceiling}, not {value:g}.{share}")
        return np.float64(value)


def _years(time: str) -> float | None:
    try:
        span = values.span(time, ".")
    except values.BadCell:
        return None
    if span is None or span.relation != "=" or math.isinf(span.low):
        return None
    return span.low / words.YEARS_IN[span.units[0] or "years"]


def read_settings(
    source: str | os.PathLike[str], examples: Path, build: Callable[[dict[str, Any], Path], Built]
) -> Built:
    """Build something from a file's tables and its folder. "example:NAME" is in `examples`."""
    path = Path(source)
    if str(source).startswith(PREFIX):
        known = {file.stem: file for file in sorted(examples.glob("*.toml"))}
        require_choice("example", name := str(source).removeprefix(PREFIX), known)
        path = known[name]
    try:
        return build(_load_toml(path), path.parent)
    except InputError as error:
        raise InputError(f"{source}: {error}") from None
