"""Sliders, and the programme that they stand for."""

import math
from collections.abc import Iterator, Mapping
from typing import Any, NamedTuple

from jaxecho.app.fields import label_of
from jaxecho.app.measures import as_done_today, effort_key
from jaxecho.errors import InputError
from jaxecho.messages import Message
from jaxecho.settings import years_in
from jaxecho.transmission.declarations import keys_of
from jaxecho.transmission.effects.kinds import NEVER
from jaxecho.transmission.measures.registry import KINDS
from jaxecho.transmission.scenario.scenario import Scenario

KINDS_ON_SLIDERS = ("dose-dogs", "vaccinate-lambs", "dispose-offal")
_MOST_MONTHS = 12
_USUAL_YEARS = 10
# A round that falls on the very end of the last year belongs to the next.
_BEFORE_THE_END = 0.001


class Slider(NamedTuple):
    kind: str
    key: str
    label: str
    unit: str
    """"share" for a percentage, "months" or "years"."""
    lowest: float
    highest: float
    step: float
    value: float

    @property
    def name(self) -> str:
        return f"{self.kind}.{self.key}"


def _as_today(kind: str, scenario: Scenario) -> Iterator[Slider]:
    """A measure that is not under way starts at 0."""
    today = as_done_today(kind, scenario)
    is_under_way = any(m.kind == kind and m.stop == NEVER for m in scenario.history)
    for name, key in keys_of(KINDS[kind]).items():
        label = label_of(kind, name, key)
        if name == "every":
            years = years_in(today[name]) if isinstance(today[name], str) else today[name]
            months = min(max(round(24 * years) / 2, 1), _MOST_MONTHS)  # type: ignore[operator]
            yield Slider(kind, name, label, "months", 1, _MOST_MONTHS, 0.5, months)
        elif key.searchable or name == "unreached":
            share = today.get(name, 0) if is_under_way or not key.searchable else 0
            yield Slider(kind, name, label, "share", 0, 100, 1, round(100 * share))
    most = max(math.floor(scenario.run.years), 1)
    label = Message("app.for_how_long")
    yield Slider(kind, "years", label, "years", 1, most, 1, min(_USUAL_YEARS, most))


def sliders(scenario: Scenario, posted: Mapping[str, str]) -> list[Slider]:
    """Where the user has put them, or else at what is done today."""
    moved = []
    for slider in (slider for kind in KINDS_ON_SLIDERS for slider in _as_today(kind, scenario)):
        try:
            value = float(posted.get(slider.name, slider.value))
        except ValueError:
            value = math.nan
        if math.isnan(value):
            raise InputError(Message("app.bad_request"))
        moved.append(slider._replace(value=min(max(value, slider.lowest), slider.highest)))
    return moved


def control_of(moved: list[Slider], scenario: Scenario) -> list[dict[str, Any]]:
    """The tables of the measures that are not at 0."""
    tables = {kind: as_done_today(kind, scenario) for kind in KINDS_ON_SLIDERS}
    for slider in moved:
        table = tables[slider.kind]
        if slider.unit == "years":
            early = _BEFORE_THE_END if "every" in table else 0
            table["stop"] = round(scenario.run.origin + slider.value - early, 6)
        else:
            is_share = slider.unit == "share"
            table[slider.key] = slider.value / 100 if is_share else f"{slider.value:g} months"
    return [table for kind, table in tables.items() if table[effort_key(kind) or ""]]


def fullest_control(scenario: Scenario) -> list[dict[str, Any]]:
    """With every measure that the sliders can give."""
    at_the_top = [slider._replace(value=slider.highest) for slider in sliders(scenario, {})]
    return control_of(at_the_top, scenario)
