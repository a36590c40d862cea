"""Step 4: try programmes with sliders, keep some by name, and have the engine confirm them."""

import itertools
from collections.abc import Iterable
from typing import Any

from jaxecho.app import forecasts, sliders
from jaxecho.app.fields import Field, Form, label_of
from jaxecho.app.folder import without, without_empty
from jaxecho.app.measures import kind_name
from jaxecho.app.visit import Visit
from jaxecho.calibration.people.description import FITTED_KEYS
from jaxecho.errors import InputError
from jaxecho.messages import Message
from jaxecho.transmission.declarations import keys_of
from jaxecho.transmission.scenario.fields import Prices
from jaxecho.transmission.scenario.people import BEFORE_CONTROL, PEOPLE_KEYS

_OF_PEOPLE = "population", "incidence", BEFORE_CONTROL, "delay", "dalys", "cost", "delay_shape"
_KEYS = {"prices": keys_of(Prices), "people": {name: PEOPLE_KEYS[name] for name in _OF_PEOPLE}}
_MAIN = {
    "prices": ("currency", "dose", "vaccination", "disposal", "round", "year"),
    "people": ("population", "incidence", "delay"),
}


def form_of(visit: Visit) -> Form:
    tables = visit.folder.tables()
    fields = [
        Field((table, name), key, label_of(table, name, key))
        for table, keys in _KEYS.items()
        for name, key in keys.items()
    ]
    if tables.get("surveys", {}).get("people"):
        # What the fit supplies is shown only if the file has it, so that it can be cleared.
        hidden = [("people", name) for name in FITTED_KEYS if name not in tables.get("people", {})]
        fields = [field for field in fields if field.path not in hidden]
    return visit.form(fields, tables)


def _groups(form: Form) -> dict[str, tuple[list[Field], list[Field]]]:
    by_path = {field.path: field for field in form.fields}

    def fields(table: str, names: Iterable[str]) -> list[Field]:
        return [by_path[table, name] for name in names if (table, name) in by_path]

    return {
        table: (
            fields(table, main),
            fields(table, (name for name in _KEYS[table] if name not in main)),
        )
        for table, main in _MAIN.items()
    }


def forecast(visit: Visit) -> dict[str, Any]:
    """The part of the page that follows the sliders."""
    form_of(visit)
    return forecasts.side_by_side(visit)


def show(visit: Visit) -> dict[str, Any]:
    moved = sliders.sliders(visit.fit().scenario, visit.posted)
    by_kind = itertools.groupby(moved, lambda slider: slider.kind)
    form = form_of(visit)
    values: dict[str, Any] = {
        "sliders": {kind_name(kind): list(of_kind) for kind, of_kind in by_kind},
        "form": form,
        "groups": _groups(form),
        "named": [table.get("name", "") for table in form.tables.get("programme", [])],
    }
    try:
        comparison = forecasts.comparison_of(visit)
    except InputError:
        return values  # the forecast's part of the page says what is wrong
    run = forecasts.confirming_run(visit, comparison)
    return values | {"run": run, "notes": comparison.scenario.notes}


def _keep(visit: Visit, programmes: list[dict[str, Any]]) -> None:
    scenario = visit.fit().scenario
    if not (name := " ".join(visit.posted.get("name", "").split())[:80]):
        raise InputError(Message("app.needs_name"))
    if any(table.get("name") == name for table in programmes):
        raise InputError(Message("app.name_taken", name=name))
    if not (control := sliders.control_of(sliders.sliders(scenario, visit.posted), scenario)):
        raise InputError(Message("app.nothing_to_keep"))
    programmes.append({"name": name, "control": control})


def act(visit: Visit) -> str:
    verb, subject = visit.action
    form = form_of(visit)
    form.apply()
    programmes = form.tables.setdefault("programme", [])
    if verb == "keep":
        _keep(visit, programmes)
    elif verb == "remove":
        programmes[:] = [table for table in programmes if table.get("name") != subject]
    if verb != "remove":
        visit.folder.specification(without(without_empty(form.tables), "plan"))
    visit.folder.save(form.tables)
    if verb == "confirm":
        comparison = forecasts.comparison_of(visit)
        run = forecasts.confirming_run(visit, comparison)
        visit.jobs.add(run, comparison.command, visit.language)
    moved = sliders.sliders(visit.fit().scenario, visit.posted)
    positions = "&".join(f"{slider.name}={slider.value:g}" for slider in moved)
    return "plan" if verb == "next" else f"programmes?{positions}"
