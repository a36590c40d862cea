"""The `[plan]` table of a scenario: its goal, levers, stresses and surveillance."""

import math
from collections.abc import Mapping, Sequence
from typing import Any

from jaxecho.errors import InputError
from jaxecho.numerics.precision import is_traced
from jaxecho.settings import Settings, field_names
from jaxecho.transmission.measures.base import keys_of, uses
from jaxecho.transmission.scenario.goal import GOALS, OF_PEOPLE, Goal, Lever, Stress, Surveillance
from jaxecho.transmission.scenario.reading_control import TARGETS, ControlReader, kind_of

MOST_LEVERS, MOST_CHOICES, MOST_STRESSES, MOST_SURVEYS = 8, 64, 16, 12


def read_goal(entries: object, reader: ControlReader) -> Goal:
    table, run = Settings(entries, "plan", field_names(Goal)), reader.populations.run
    goal, by = table.choice("goal", GOALS, GOALS[0]), float(reader.coming_year(table, "by"))
    first, last = run.origin + 1, run.origin + min(run.years, 100)
    if not first <= by <= last:
        raise table.error(
            "by", f"must be from {first:g} to {last:g}: within run.years and a century."
        )
    _refuse_contradictions(table, goal, reader)
    probability = float(table.number("probability", 0.9, highest=1))
    if probability > 0.995:
        raise table.error("probability", "can be at most 0.995; no plan is certain.")
    levers = tuple(_lever(*entry, by, reader) for entry in table.numbered("lever", MOST_LEVERS))
    if not levers:
        raise table.error("lever", "is missing. Head each one [[plan.lever]].")
    if math.prod(len(values) for lever in levers for _, values in lever.choices) > MOST_CHOICES:
        raise table.error("lever", f"has more than the limit of {MOST_CHOICES} combinations.")

    def optional(key: str, highest: float) -> float | None:
        return float(table.number(key, highest=highest)) if key in table else None

    stresses = tuple(_stress(*entry, reader) for entry in table.numbered("stress", MOST_STRESSES))
    if len({each.name for each in stresses}) < len(stresses):
        raise table.error("stress", "has two entries of one name.")
    return Goal(
        goal,
        by,
        probability,
        optional("below", 1e5 if goal == "incidence" else 1),
        optional("budget", 1e18),
        levers,
        share_of_places=optional("share_of_places", 1),
        same_everywhere=table.flag("same_everywhere", False),
        yearly_budget=optional("yearly_budget", 1e18),
        share_step=float(table.number("share_step", Goal.share_step, lowest=0, highest=1)),
        year_step=float(table.number("year_step", Goal.year_step, lowest=0, is_time=True)),
        stress=stresses,
        default_stresses=table.flag("default_stresses", True),
        robust=table.flag("robust", False),
        surveillance=_surveillance(table.get("surveillance", {}), reader),
    )


def _refuse_contradictions(table: Settings, goal: str, reader: ControlReader) -> None:
    people = reader.populations.people
    if (goal in ("elimination", "dalys")) == ("below" in table):
        raise table.error(
            "below", "goes with a goal of prevalence or incidence, and only with that."
        )
    for key in ("share_of_places", "same_everywhere"):
        if key in table and reader.populations.places is None:
            raise table.error(key, "needs places. Head each one [[place]].")
    if goal in OF_PEOPLE and people is None:
        raise table.error("goal", f"is '{goal}', which needs a [people] table.")
    if goal in OF_PEOPLE and "share_of_places" in table:
        raise table.error("share_of_places", "cannot go with a goal for people.")
    if goal == "dalys" and people is not None and people.dalys is None:
        raise InputError("people.dalys is missing, and the goal is 'dalys'.")
    if goal == "dalys" and "budget" not in table:
        raise table.error("budget", "is missing. The goal 'dalys' is the most DALYs for a budget.")


def _stress(entry: Any, path: str, reader: ControlReader) -> Stress:
    table = Settings(entry, path, field_names(Stress))
    limits: dict[str, dict[str, Any]] = {
        "unreached": {"lowest": 0, "highest": 1},
        "coverage_drop": {"lowest": 0, "highest": 1},
        "egg_lifetime": {"highest": 10, "is_time": True},
        "imports": {"highest": 1e7},
        "transmission": {"highest": 100},
    }
    keys = {key: float(table.number(key, **own)) for key, own in limits.items() if key in table}
    for key in (key for key in ("missed_year", "imports_stop") if key in table):
        keys[key] = float(reader.coming_year(table, key))
    if "imports_stop" in keys and "imports" not in keys:
        raise table.error("imports", "is missing. Give the infected sheep bought in each year.")
    if not keys:
        raise InputError(f"{path} changes nothing. Give it a key such as unreached or missed_year.")
    return Stress(str(table.get("name")), table.flag("required", False), **keys)


def _surveillance(entries: Any, reader: ControlReader) -> Surveillance:
    table = Settings(entries, "plan.surveillance", field_names(Surveillance))
    hosts, usual, keys = reader.populations, Surveillance(), dict[str, Any]()
    for host in ("dog", "sheep"):
        names = f"{host}_sensitivity", f"{host}_specificity"
        keys |= {key: float(table.number(key, getattr(usual, key), highest=1)) for key in names}
        if sum(keys[key] for key in names) <= 1:
            raise table.error(names[0], "and its specificity must add up to more than 1.")
    for key, count in (("dogs", hosts.dogs.count), ("sheep", hosts.sheep.count)):
        keys[key] = table.whole(key, 0, count) if key in table else None
    if keys["dogs"] == keys["sheep"] == 0:
        raise table.error("dogs", "and sheep are both 0. Test some of either.")
    ends = Settings(table.get("ages", {}), "plan.surveillance.ages", ("from", "to"))
    ages = tuple(
        float(ends.number(key, age, lowest=0, is_time=True))
        for key, age in zip(("from", "to"), usual.ages, strict=True)
    )
    if ages[0] >= ages[1]:
        raise table.error("ages", "must end after it begins, as in { from = 4, to = 5 }.")
    if not is_traced(lives := hosts.sheep.slaughter_ages) and ages[0] >= lives.max():
        raise table.error(
            "ages", f"begins at {ages[0]:g}, but no sheep lives beyond {lives.max():g}."
        )
    given, years = table.get("year", []), set()
    for each in given if isinstance(given, list | tuple) else [given]:
        year = float(reader.coming_year(Settings({"year": each}, table.path, ["year"]), "year"))
        if not hosts.run.origin < year <= hosts.run.end:
            raise table.error("year", f"must be after the present, and by {hosts.run.end:g}.")
        years.add(year)
    if len(years) > MOST_SURVEYS:
        raise table.error("year", f"has more than the limit of {MOST_SURVEYS} entries.")
    for key in ("confidence", "design_prevalence"):
        keys[key] = float(table.number(key, getattr(usual, key), highest=1))
    return Surveillance(tuple(sorted(years)), ages=ages, **keys)  # type: ignore[arg-type]


def _lever(entry: Any, path: str, by: float, reader: ControlReader) -> Lever:
    kind = kind_of(entry, path)
    searchable = ["stop", *(name for name, key in keys_of(kind).items() if key.searchable)]
    options: dict[str, Sequence[Any]] = {}
    for key, value in entry.items():
        if isinstance(value, Mapping):
            if key not in searchable:
                raise InputError(f"{path}.{key} cannot be a range. Give a list of choices.")
            ends = Settings(value, f"{path}.{key}", ("from", "to"))
            start = entry.get("start", reader.present)
            least = start[-1] if isinstance(start, list | tuple) and start else start
            options[key] = [ends.get("from", least if key == "stop" else 0.0), ends.get("to")]
        elif isinstance(value, list | tuple) and key not in TARGETS:
            if not value:
                raise InputError(f"{path}.{key} is an empty list.")
            options[key] = value
    usual = {"stop": by, **entry} | {key: values[-1] for key, values in options.items()}
    if not uses(measure := reader.measure(usual, path)):
        raise InputError(f"{path}.kind cannot be {kind.kind}. Put that under [[control]].")
    checked = {
        key: tuple(float(getattr(reader.measure(usual | {key: v}, path), key)) for v in values)
        for key, values in options.items()
    }
    ranges = {key: checked.pop(key) for key in options if isinstance(entry[key], Mapping)}
    for key, (low, high) in ranges.items():
        if low > high:
            raise InputError(f"{path}.{key} runs backwards, from {low:g} to {high:g}.")
    given = {key: getattr(measure, key) for key in entry if key != "kind" and key not in options}
    return Lever(
        kind.kind,
        tuple((key, value if key in TARGETS else float(value)) for key, value in given.items()),
        tuple((key, (low, high)) for key, (low, high) in ranges.items()),
        tuple(checked.items()),
    )
