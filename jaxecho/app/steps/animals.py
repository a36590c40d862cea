"""Step 2: how many animals there are, and what has been done."""

import dataclasses
import math
import re
from collections.abc import Iterable, Mapping
from typing import Any

from jaxecho.app import charts, maps
from jaxecho.app.fields import Field, Form, label_of
from jaxecho.app.folder import Tables, without
from jaxecho.app.measures import Row, checked_kind, history_row, kind_name, remove_entry
from jaxecho.app.steps.records import records_of
from jaxecho.app.visit import Visit
from jaxecho.calibration.unknowns import flattened
from jaxecho.errors import InputError
from jaxecho.messages import Message
from jaxecho.study.reading import STUDY_KEYS
from jaxecho.study.specification import FUTURE_TABLES, Specification
from jaxecho.transmission.declarations import keys_of
from jaxecho.transmission.hosts.dogs.biology import Dogs
from jaxecho.transmission.hosts.livestock.biology import Sheep
from jaxecho.transmission.measures.registry import BUILT_IN
from jaxecho.transmission.scenario.fields import Run, place_names_of

_KEYS = (("dogs", "count", Dogs), ("sheep", "count", Sheep))
_MOST_YEARS = 100
_CLOCK = (("run", "present", Run), ("run", "years", Run))


def _tables(visit: Visit) -> Tables:
    """With a table for each host, so that an error names the number that is missing."""
    tables = visit.folder.tables()
    return tables | {host: tables.get(host, {}) for host in ("dogs", "sheep")}


def _form(visit: Visit) -> tuple[Form, list[Field], list[Row]]:
    records_of(visit)
    tables = _tables(visit)
    general = [Field(("title",), STUDY_KEYS["title"], Message("app_keys.title"))]
    for table, name, holder in (*_KEYS, *_CLOCK):
        key = keys_of(holder)[name]
        if name == "years":  # the sliders' forecast is by whole years
            key = dataclasses.replace(key, unit="whole", lowest=1, highest=_MOST_YEARS)
        hint = Message(f"app_keys.hint_{name}") if table == "run" else ""
        general.append(Field((table, name), key, label_of(table, name, key), hint))
    rows = [history_row(table, n) for n, table in enumerate(tables.get("history", []))]
    fields = [*general, *(field for row in rows for field in (*row.main, *row.further))]
    return visit.form(fields, tables), general, rows


def checked(visit: Visit) -> Specification:
    """The study as far as the fit needs it."""
    return visit.folder.specification(without(_tables(visit), *FUTURE_TABLES))


def _spans(history: Iterable[Mapping[str, Any]], rows: list[Row]) -> list[charts.Span]:
    dates = [(table.get("start", -math.inf), table.get("stop", math.inf)) for table in history]
    return [
        charts.Span(row.heading, *ends)
        for row, ends in zip(rows, dates, strict=True)
        if all(isinstance(end, int | float) for end in ends)
    ]


def show(visit: Visit) -> dict[str, Any]:
    form, general, rows = _form(visit)
    spans = _spans(form.tables.get("history", []), rows)
    values: dict[str, Any] = {
        "form": form,
        "general": general,
        "rows": rows,
        "kinds": {measure.kind: kind_name(measure.kind) for measure in BUILT_IN},
        "time_line": charts.time_line(records_of(visit), spans),
    }
    try:
        specification = checked(visit)
    except InputError as error:
        # A form that was never saved, or has just gained a row, has no fault yet.
        return values | {"fault": visit.explained(error) if "checked" in visit.posted else ""}
    places = place_names_of(specification.scenario)
    return values | {"map": maps.state(visit, places), "is_ready": True}


def _priors_without(priors: Tables, removed: int) -> Tables:
    """Priors name a measure of the history by its number, so the later ones are numbered again."""
    renumbered = {}
    for name, prior in flattened(priors).items():
        if (match := re.fullmatch(r"history\.(\d+)\.(.+)", name)) is None:
            renumbered[name] = prior
        elif (number := int(match[1])) != removed:
            renumbered[f"history.{number - (number > removed)}.{match[2]}"] = prior
    return renumbered


def act(visit: Visit) -> str:
    verb, subject = visit.action
    if verb == "map":
        maps.choose(visit)
        return "animals#map"
    form = _form(visit)[0]
    form.apply()
    history = form.tables.setdefault("history", [])
    if verb == "add":
        history.append({"kind": checked_kind(subject)})
    elif verb == "remove":
        remove_entry(history, subject)
        form.tables["priors"] = _priors_without(form.tables.get("priors", {}), int(subject) + 1)
    visit.folder.save(form.tables)
    if verb in ("add", "remove"):
        return f"animals?rows={len(history)}#row-{len(history)}"
    try:
        checked(visit)
    except InputError:
        return "animals?checked"
    return "fit" if verb == "next" else "animals?saved"
