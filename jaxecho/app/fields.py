"""The fields of the page's forms, made from the declarations of a study's keys."""

import dataclasses
import json
import math
import re
from collections.abc import Mapping, Sequence
from typing import Any

from jaxecho.app.folder import Tables
from jaxecho.errors import InputError
from jaxecho.messages import Message, numeral, translated
from jaxecho.messages.catalogue import SPOKEN, templates_in
from jaxecho.settings import LARGEST, years_in
from jaxecho.surveys.reading.words import UNITS_PER_YEAR
from jaxecho.transmission.declarations import Key

Path = tuple[str | int, ...]
Entry = list[str]
"""What a field shows: its text, and then any unit of time."""

TIME_UNITS = ("years", "months", "weeks", "days")
_THOUSANDS = re.compile(r"[1-9]\d{0,2}([.,' ])\d{3}(\1\d{3})*")
_RANGE = re.compile(r"([^-–]+)[-–]([^-–]+)")


def label_of(subject: str, name: str, key: Key) -> str:
    """A key that has no message yet shows its name and its English help."""
    code = f"{subject.replace('-', '_')}_{name}"
    is_worded = code in templates_in("en", "app_keys")
    return Message(f"app_keys.{code}") if is_worded else f"{name}: {key.help}"


def parse_number(text: str, label: str, is_whole: bool = False) -> float:
    """With either decimal mark. What could be thousands or thousandths is refused."""
    if grouped := _THOUSANDS.fullmatch(text := text.strip().replace("\u00a0", " ")):
        if not (is_whole or grouped[2] or grouped[1] in "' "):
            whole = text.replace(grouped[1], "")
            raise InputError(Message("app.ambiguous_number", label=label, text=text, whole=whole))
        text = text.replace(grouped[1], "")
    if not re.fullmatch(r"-?(\d{1,18}([.,]\d*)?|[.,]\d+)", text):
        raise InputError(Message("app.not_a_number", label=label, text=text))
    return float(text.replace(",", "."))


def number_text(number: float) -> str:
    """In the page's language, and such that `parse_number` gives it back."""
    digits = f"{number:.10f}".rstrip("0").rstrip(".")
    return translated(numeral(digits + "0" * bool(_THOUSANDS.fullmatch(digits))))


def _plain(number: float) -> int | float:
    number = round(number, 12)
    return int(number) if number.is_integer() else number


@dataclasses.dataclass(frozen=True)
class Field:
    path: Path
    """Of its value in the study's tables."""
    key: Key
    label: str
    hint: str = ""
    is_uncertain: bool = False
    """Whether a range stands for a uniform prior."""
    row: str = ""
    """What its entry of a list is, so that a form cannot be taken for that of another entry."""

    @property
    def name(self) -> str:
        return ".".join(map(str, self.path)) + (self.row and f".{self.row}")

    @property
    def error_key(self) -> str:
        """As an `InputError` names it."""
        steps = (f"[{step + 1}]" if isinstance(step, int) else f".{step}" for step in self.path)
        return "".join(steps)[1:].removesuffix(".to")

    @property
    def _scale(self) -> int:
        return 100 if self.key.unit == "share" else 1

    @property
    def placeholder(self) -> str:
        """The default, where that is a plain number which holds if the field is left empty."""
        default = self.key.default
        is_estimated = self.is_uncertain and self.key.prior
        if self.key.unit not in ("share", "number") or not default or is_estimated:
            return ""
        return number_text(self._scale * default)

    def entry(self, tables: Tables) -> Entry:
        value: Any = tables
        for step in self.path:
            value = value[step] if isinstance(step, int) else (value or {}).get(step)
        if self.key.unit == "choice":
            return [str(value or self.key.default)]
        if self.key.unit == "text":
            return ["" if value is None else str(value)]
        numbers, separator = _numbers_in(value)
        if self.key.unit == "years" and numbers is not None:
            return self._times(numbers, separator)
        if numbers is None or not all(isinstance(number, int | float) for number in numbers):
            return [str(value), "years"] if self.key.unit == "years" else [str(value)]
        return [separator.join(number_text(self._scale * number) for number in numbers)]

    def _times(self, times: Sequence[Any], separator: str) -> Entry:
        years: list[Any] = [years_in(time) if isinstance(time, str) else time for time in times]
        if not all(isinstance(time, int | float) and math.isfinite(time) for time in years):
            return [separator.join(map(str, times)), "years"]
        if not years:
            return ["", "months" if self.path[-1] in ("every", "age", "interval") else "years"]

        def is_round(unit: str) -> bool:
            counts = (time * UNITS_PER_YEAR[unit] for time in years)
            return all(abs(count - round(count)) < 1e-6 for count in counts)

        unit = next(filter(is_round, TIME_UNITS), "months" if max(years) < 1 else "years")
        counts = (round(time * UNITS_PER_YEAR[unit], 4) for time in years)
        return [separator.join(map(number_text, counts)), unit]

    def value(self, entry: Entry) -> Any:
        """For the study's file. None leaves the key out."""
        if not (text := entry[0].strip()):
            return None
        if self.key.unit in ("text", "choice"):
            return text
        if self.key.is_list:
            is_decimal = SPOKEN.get().template("common.decimal_mark") == ","
            parts = re.split(r"[;\s]|,\s" if is_decimal else r"[;；,，、\s]", text)
            return [self._number(part, entry) for part in parts if part]
        if (ends := _RANGE.fullmatch(text)) and (self.key.is_range or self.is_uncertain):
            low, high = (self._number(end, entry) for end in ends.groups())
            return f"uniform({low}, {high})" if self.is_uncertain else {"from": low, "to": high}
        return self._number(text, entry)

    def _number(self, text: str, entry: Entry) -> int | float | str:
        key = self.key
        text = text.strip().removesuffix("%") if key.unit == "share" else text
        number = parse_number(text, self.label, key.unit == "whole")
        if key.unit == "years" and entry[-1] in TIME_UNITS[1:]:
            return f"{_plain(number)} {entry[-1]}"
        lowest, highest = self._scale * key.lowest, self._scale * key.highest
        if key.unit != "date" and highest < LARGEST and not lowest <= number <= highest:
            ends = {"lowest": lowest, "highest": highest}
            raise InputError(Message("app.out_of_range", label=self.label, **ends))
        return _plain(number / self._scale)

    def store(self, tables: Tables, value: Any) -> None:
        *steps, name = self.path
        table: Any = tables
        for step in steps:
            table = table[step] if isinstance(step, int) else table.setdefault(step, {})
        if value is None:
            table.pop(name, None)
        else:
            table[name] = value


def _numbers_in(value: Any) -> tuple[Sequence[Any] | None, str]:
    """The numbers of a value, and what is shown between them. None for any other form."""
    if isinstance(value, str) and (ends := re.fullmatch(r"uniform\(([\d.]+), ([\d.]+)\)", value)):
        return list(map(float, ends.groups())), "-"
    if isinstance(value, Mapping):
        return ([value["from"], value["to"]] if value.keys() == {"from", "to"} else None), "-"
    return [] if value is None else value if isinstance(value, list) else [value], "; "


class Form:
    """Fields over a study's tables. Only those that the user changed are written back.

    So a value that no field could hold stays as it is, and so does a change from another tab.
    """

    def __init__(self, fields: Sequence[Field], tables: Tables, posted: Mapping[str, str]) -> None:
        self.fields = fields
        self.tables = tables
        self.saved = {field.name: field.entry(tables) for field in fields}
        try:
            self.seen = dict(json.loads(posted["seen"]))
        except (KeyError, ValueError, TypeError):
            self.seen = self.saved
        self.edits: dict[str, Entry] = {}
        for name, saved in self.saved.items():
            entry = [posted.get(name, ""), posted.get(f"{name}.unit", "years")][: len(saved)]
            if name in posted and entry != self.seen.get(name):
                self.edits[name] = entry
        if self.seen.keys() != self.saved.keys():
            # Rows have come or gone in another tab, so what was typed may be for another row.
            for field in filter(lambda field: field.row, fields):
                self.edits.pop(field.name, None)

    def entry(self, field: Field) -> Entry:
        """After an error, what the user typed is shown again."""
        return self.edits.get(field.name, self.saved[field.name])

    def apply(self) -> None:
        """Change the tables as the user did."""
        clashes = (
            self.saved[name] not in (self.seen.get(name), entry)
            for name, entry in self.edits.items()
        )
        if self.seen.keys() != self.saved.keys() or any(clashes):
            raise InputError(Message("app.changed_elsewhere"))
        for field in self.fields:
            if field.name in self.edits:
                field.store(self.tables, field.value(self.edits[field.name]))

    def explained(self, error: InputError) -> str:
        """The error, with the label of the field that it is about in place of the key."""
        text = translated(error.args[0])
        for field in self.fields:
            if error.key == field.error_key:
                label = translated(Message("app.quoted", text=field.label))
                return text.replace(field.error_key, label, 1)
        return text
