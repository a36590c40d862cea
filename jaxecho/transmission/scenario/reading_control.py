"""The tables of a scenario that describe control: measures, programmes, prices and the plan."""

import dataclasses
import math
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from jaxecho.errors import InputError
from jaxecho.numerics.precision import is_traced
from jaxecho.settings import Settings, field_names
from jaxecho.transmission.control import (
    KINDS,
    NEVER,
    Control,
    CullSheep,
    DoseDogs,
    ImportSheep,
    Measure,
    Prices,
    Programme,
    VaccinateLambs,
)
from jaxecho.transmission.scenario.goal import GOALS, Goal, Lever

MOST_MEASURES, MOST_PROGRAMMES, MOST_LEVERS, MOST_CHOICES = 24, 24, 8, 64
BASELINE = "no programme"
FIRST_CALENDAR_YEAR = 1000

_SHARE = {"lowest": 0, "highest": 1}
_RULES: dict[str, dict[str, Any]] = {
    "every": {"is_time": True},
    "age": {"lowest": 0, "highest": 120, "is_time": True},
    "coverage": _SHARE,
    "share": _SHARE,
    "efficacy": _SHARE,
    "unreached": _SHARE | {"default": 0.0},
    "number": {"lowest": 0, "highest": 1e7},
    "infective": _SHARE | {"default": 0.2},
}
_EFFICACIES = {DoseDogs.kind: 1.0, VaccinateLambs.kind: 0.97}
SHARES = ("coverage", "share", "efficacy", "unreached", "infective")
_DATES = ("start", "stop")
_SEARCHABLE = ("coverage", "share", "stop")
PRICE_OF = {
    "dose-dogs": "dose",
    "vaccinate-lambs": "vaccination",
    "cull-sheep": "cull",
    "dispose-offal": "disposal",
}


@dataclasses.dataclass(frozen=True)
class ControlReader:
    """Checks measures against the clock and the sheep's lives."""

    step: float
    years: float
    lifespans: Any
    present: float = 0.0

    def history(self, top: Settings) -> Control:
        entries = _entries(top, "history", MOST_MEASURES)
        return tuple(self.measure(*entry, is_past=True) for entry in entries)

    def control(self, parent: Settings) -> Control:
        return tuple(self.measure(*entry) for entry in _entries(parent, "control", MOST_MEASURES))

    def measure(self, entry: object, path: str, is_past: bool = False) -> Measure:
        kind = _kind(entry, path)
        table = Settings(entry, path, ["kind", *field_names(kind)])
        rules = _RULES | {"efficacy": _SHARE | {"default": _EFFICACIES.get(kind.kind)}}
        year = self._past_year if is_past else self._coming_year
        start: Any = (
            year(table, "start") if is_past or "start" in table else np.float64(self.present)
        )
        stop: Any = year(table, "stop") if "stop" in table else np.float64(NEVER)
        own = {key: table.number(key, **rules[key]) for key in field_names(kind) if key in rules}
        measure = kind(start, stop, **own)
        if not is_traced((measure, self.lifespans)):
            self._refuse_contradictions(measure, table)
        return measure

    def _past_year(self, table: Settings, key: str) -> Any:
        year = table.number(key, lowest=-NEVER, is_time=True)
        if not is_traced(year) and self.present < year < NEVER:
            raise table.error(
                key,
                f"is after the present, year {self.present:g}. Put what is still to come in a "
                "[[programme]].",
            )
        return year

    def _coming_year(self, table: Settings, key: str) -> Any:
        """Beside calendar years, a small number can only be years from the present."""
        year = table.number(key, lowest=min(self.present, 0), is_time=True)
        if is_traced(year):
            return year
        if year < FIRST_CALENDAR_YEAR <= self.present:
            return self.present + year
        if year < self.present:
            raise table.error(
                key,
                f"is before the present, year {self.present:g}. Leave start out to begin at "
                "once, and put what was done earlier under [[history]].",
            )
        return year

    def _refuse_contradictions(self, measure: Measure, table: Settings) -> None:
        if measure.stop < measure.start:
            raise table.error("stop", f"is before {table.path}.start.")
        if isinstance(measure, DoseDogs) and measure.every < self.step:
            raise InputError(
                f"run.step, {self.step:g} years, is longer than {table.path}.every, "
                f"{measure.every:.3g} years. Shorten the step, or dose less often."
            )
        youngest, oldest = np.min(self.lifespans), np.max(self.lifespans)
        if isinstance(measure, CullSheep) and measure.age < youngest:
            raise table.error("age", f"is below every age at slaughter; the least is {youngest:g}.")
        if isinstance(measure, VaccinateLambs) and measure.age >= oldest:
            raise table.error("age", 'is never reached by a sheep. For months, write "3 months".')

    def programmes(self, top: Settings) -> tuple[Programme, ...]:
        found: dict[str, Programme] = {}
        for entry, path in _entries(top, "programme", MOST_PROGRAMMES):
            table = Settings(entry, path, ("name", "control", "carry_on"))
            if (name := str(table.get("name"))) in (*found, BASELINE):
                raise table.error("name", f"is already taken: '{name}'.")
            control, carry_on = self.control(table), table.flag("carry_on", False)
            if not (control or carry_on):
                raise table.error("control", "is missing. Head each measure [[programme.control]].")
            found[name] = Programme(name, control, carry_on)
        return tuple(found.values())

    def goal(self, entries: object) -> Goal:
        table = Settings(entries, "plan", field_names(Goal))
        goal, by = table.choice("goal", GOALS, GOALS[0]), float(self._coming_year(table, "by"))
        first, last = self.present + 1, self.present + min(self.years, 100)
        if not first <= by <= last:
            raise table.error(
                "by",
                f"must be from {first:g} to {last:g}: within run.years and a century.",
            )
        if (goal == GOALS[0]) == ("below" in table):
            raise table.error("below", "goes with a goal of prevalence, and only with that.")
        probability = float(table.number("probability", 0.9, highest=1))
        if probability > 0.995:
            raise table.error("probability", "can be at most 0.995; no plan is certain.")
        levers = tuple(self._lever(*entry, by) for entry in _entries(table, "lever", MOST_LEVERS))
        if not levers:
            raise table.error("lever", "is missing. Head each one [[plan.lever]].")
        if math.prod(len(values) for lever in levers for _, values in lever.choices) > MOST_CHOICES:
            raise table.error("lever", f"has more than the limit of {MOST_CHOICES} combinations.")
        below = float(table.number("below", highest=1)) if "below" in table else None
        budget = float(table.number("budget", highest=1e18)) if "budget" in table else None
        return Goal(goal, by, probability, below, budget, levers)

    def _lever(self, entry: Any, path: str, by: float) -> Lever:
        if (kind := _kind(entry, path)) is ImportSheep:
            raise InputError(f"{path}.kind cannot be {kind.kind}. Put that under [[control]].")
        options: dict[str, Sequence[Any]] = {}
        for key, value in entry.items():
            if isinstance(value, Mapping):
                if key not in _SEARCHABLE:
                    raise InputError(f"{path}.{key} cannot be a range. Give a list of choices.")
                ends = Settings(value, f"{path}.{key}", ("from", "to"))
                least = self.present if key == "stop" else 0.0
                options[key] = [ends.get("from", least), ends.get("to")]
            elif isinstance(value, list | tuple):
                if not value:
                    raise InputError(f"{path}.{key} is an empty list.")
                options[key] = value
        usual = {"stop": by, **entry} | {key: values[-1] for key, values in options.items()}
        checked = {
            key: tuple(float(getattr(self.measure(usual | {key: v}, path), key)) for v in values)
            for key, values in options.items()
        }
        ranges = {key: checked.pop(key) for key in options if isinstance(entry[key], Mapping)}
        for key, (low, high) in ranges.items():
            if low > high:
                raise InputError(f"{path}.{key} runs backwards, from {low:g} to {high:g}.")
        measure = self.measure(usual, path)
        given = [key for key in entry if key != "kind" and key not in options]
        return Lever(
            kind.kind,
            tuple((key, float(getattr(measure, key))) for key in given),
            tuple((key, (low, high)) for key, (low, high) in ranges.items()),
            tuple(checked.items()),
        )


def _kind(entry: object, path: str) -> type[Measure]:
    return KINDS[Settings(entry, path, ["kind", *_DATES, *_RULES]).choice("kind", list(KINDS))]


def _entries(parent: Settings, key: str, most: int) -> list[tuple[object, str]]:
    if len(entries := parent.tables(key)) > most:
        raise parent.error(key, f"has more than the limit of {most} entries.")
    prefix = parent.path + "." * bool(parent.path)
    return [(entry, f"{prefix}{key}[{n}]") for n, entry in enumerate(entries, 1)]


def read_prices(entries: object, kinds_used: set[str], present: float) -> Prices:
    table = Settings(entries, "prices", field_names(Prices))
    for kind, key in PRICE_OF.items():
        if kind in kinds_used and key not in table:
            raise table.error(key, f"is missing, and {kind} is used. Write 0 if it is free.")
    return Prices(
        **{key: table.number(key, 0.0, lowest=0) for key in PRICE_OF.values()},
        discount_rate=table.number("discount_rate", 0.0, lowest=0, highest=1),
        currency=str(table.get("currency", "")),
        _present=present,
    )


def measure_tables(control: Control) -> list[dict[str, Any]]:
    tables = [{"kind": m.kind} | {key: getattr(m, key) for key in field_names(m)} for m in control]
    for table in tables:
        if not is_traced(table["stop"]) and table["stop"] == NEVER:
            del table["stop"]
    return tables
