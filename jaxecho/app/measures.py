"""Control measures as the page shows them: as rows of a form, and as they are done today."""

import dataclasses
from collections.abc import Iterator, Mapping
from typing import Any, NamedTuple

from jaxecho.app.fields import Field, Path, label_of
from jaxecho.errors import InputError
from jaxecho.messages import Message, length_of_time
from jaxecho.transmission.declarations import keys_of
from jaxecho.transmission.measures.base import averaged
from jaxecho.transmission.measures.registry import BUILT_IN, KINDS
from jaxecho.transmission.scenario.reading_control import COMMON_KEYS, kind_of
from jaxecho.transmission.scenario.scenario import Scenario
from jaxecho.transmission.scenario.writing import plain_tables

# The usual course of EG95, and a round every quarter, where a programme has none to go by.
_IF_NEW: dict[str, dict[str, Any]] = {
    "dose-dogs": {"every": "3 months", "unreached": 0.0},
    "vaccinate-lambs": {"age": "2 months", "doses": 2},
}


class Row(NamedTuple):
    """One measure in a form."""

    heading: str
    main: list[Field]
    further: list[Field]


def kind_name(kind: str) -> str:
    return Message(f"app_keys.kind_{kind.replace('-', '_')}")


def checked_kind(kind: str) -> str:
    if KINDS.get(kind) not in BUILT_IN:
        raise InputError(Message("app.bad_request"))
    return kind


def effort_key(kind: str) -> str | None:
    """The share that says how much of a measure is done."""
    return next((name for name, key in keys_of(KINDS[kind]).items() if key.searchable), None)


def as_done_today(kind: str, scenario: Scenario) -> dict[str, Any]:
    """A measure's table with no dates, as the fit found the latest of its kind in the history."""
    done = [averaged(measure) for measure in scenario.history if measure.kind == kind]
    if not done:
        return {"kind": kind, **_IF_NEW.get(kind, {})}
    (table,) = plain_tables((max(done, key=lambda measure: float(measure.stop)),))
    for name, key in keys_of(KINDS[kind]).items():
        if name in table and key.unit == "share":
            table[name] = round(table[name], 2)
        elif name in table and key.unit == "years":
            # A scenario reads times in English.
            time = length_of_time(table[name])
            table[name] = str(time) if "count" in time.values else table[name]
    return {name: value for name, value in table.items() if name not in ("start", "stop", "places")}


def _declared(table: Mapping[str, Any], path: Path) -> Iterator[Field]:
    kind = kind_of(table, ".".join(map(str, path))).kind
    for name, key in keys_of(KINDS[kind]).items():
        yield Field((*path, name), key, label_of(kind, name, key), row=kind)


def history_row(table: Mapping[str, Any], number: int) -> Row:
    path: Path = "history", number
    main: list[Field] = []
    further: list[Field] = []
    for field in _declared(table, path):
        if field.key.unit == "share":
            is_estimated = field.key.prior is not None
            hint = Message("app.estimated_if_empty") if is_estimated else ""
            field = dataclasses.replace(field, hint=hint, is_uncertain=True)
        (main if field.key.is_required or field.path[-1] == "doses" else further).append(field)
    kind = main[0].row
    for name in ("start", "stop"):
        label, hint = Message(f"app_keys.history_{name}"), Message(f"app_keys.hint_{name}")
        main.append(Field((*path, name), COMMON_KEYS[name], label, hint, row=kind))
    return Row(kind_name(kind), main, further)


def lever_row(table: Mapping[str, Any], number: int, fitted: Mapping[str, Any]) -> Row:
    """The plan chooses among the listed times between rounds, and any share up to the highest.

    `fitted` has the shares that the fit found for such a measure, to show beside the lever's.
    """
    path: Path = "plan", "lever", number
    main: list[Field] = []
    further: list[Field] = []
    for field in _declared(table, path):
        name = str(field.path[-1])
        if field.key.searchable and isinstance(table.get(name), Mapping):
            label = Message("app.at_most", label=field.label)
            field = dataclasses.replace(field, path=(*field.path, "to"), label=label)
        elif name == "every":
            key = dataclasses.replace(field.key, is_list=True)
            field = dataclasses.replace(field, key=key, hint=Message("app.several_times"))
        elif field.key.unit == "share" and name in fitted:
            field = dataclasses.replace(field, hint=Message("app.today", share=fitted[name]))
        is_main = field.key.is_required or name in ("doses", "unreached")
        (main if is_main else further).append(field)
    kind = main[0].row
    if isinstance(table.get("stop"), Mapping):
        label = Message("app_keys.lever_stop")
        main.append(Field((*path, "stop", "to"), COMMON_KEYS["stop"], label, row=kind))
    return Row(kind_name(kind), main, further)


def remove_entry(entries: list[Any], number: str) -> None:
    if not number.isdecimal() or int(number) >= len(entries):
        raise InputError(Message("app.changed_elsewhere"))
    del entries[int(number)]
