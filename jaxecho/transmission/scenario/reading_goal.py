"""The `[plan]` table of a scenario: its goal, levers, stresses and surveillance."""

import math
from collections.abc import Mapping, Sequence
from typing import Any

from jaxecho.errors import InputError
from jaxecho.messages import Message
from jaxecho.numerics.precision import is_traced
from jaxecho.settings import Settings
from jaxecho.transmission.declarations import DeclaredTable
from jaxecho.transmission.measures.base import keys_of, uses
from jaxecho.transmission.scenario.goal import GOALS_FOR_PEOPLE, Goal, Lever, Stress, Surveillance
from jaxecho.transmission.scenario.reading_control import TARGETS, ControlReader, kind_of

MOST_COMBINATIONS = 64


def read_goal(entries: object, reader: ControlReader) -> Goal:
    table = DeclaredTable(entries, "plan", keys_of(Goal))
    goal = table.value("goal")
    by = float(reader.coming_year(table, "by"))
    run = reader.populations.run
    first, last = run.origin + 1, run.origin + min(run.years, 100)
    if not first <= by <= last:
        raise table.refusal("by", "scenario.deadline_out_of_range", first=first, last=last)
    _refuse_contradictions(table, goal, reader)
    if table.value("probability") > 0.995:
        raise table.refusal("probability", "scenario.too_certain")
    if not (levers := tuple(_lever(*entry, by, reader) for entry in table.subtables("lever"))):
        raise table.refusal("lever", "scenario.no_lever")
    if math.prod(len(v) for lever in levers for _, v in lever.choices) > MOST_COMBINATIONS:
        raise table.refusal("lever", "scenario.too_many_combinations", most=MOST_COMBINATIONS)
    stresses = tuple(_stress(*entry, reader) for entry in table.subtables("stress"))
    if len({stress.name for stress in stresses}) < len(stresses):
        raise table.refusal("stress", "scenario.stress_named_twice")
    if goal != "incidence" and "below" in table:
        table.number("below", highest=1)  # a prevalence is a share
    values = table.values()
    surveillance = _surveillance(table.get("surveillance", {}), reader)
    return Goal(**values, by=by, lever=levers, stress=stresses, surveillance=surveillance)


def _refuse_contradictions(table: Settings, goal: str, reader: ControlReader) -> None:
    people = reader.populations.people
    if (goal in ("elimination", "dalys")) == ("below" in table):
        raise table.refusal("below", "scenario.below_and_goal")
    for key in ("share_of_places", "same_everywhere"):
        if key in table and reader.populations.places is None:
            raise table.refusal(key, "scenario.needs_places")
    if goal in GOALS_FOR_PEOPLE and people is None:
        raise table.refusal("goal", "scenario.needs_people", goal=goal)
    if goal in GOALS_FOR_PEOPLE and "share_of_places" in table:
        raise table.refusal("share_of_places", "scenario.not_for_people")
    if goal == "dalys" and people is not None and people.dalys is None:
        raise InputError(Message("scenario.needs_dalys", key="people.dalys"))
    if goal == "dalys" and "budget" not in table:
        raise table.refusal("budget", "scenario.needs_budget")


def _stress(entry: object, path: str, reader: ControlReader) -> Stress:
    table = DeclaredTable(entry, path, keys_of(Stress))
    changes = table.values(but=("name", "required"))
    for name, key in table.keys.items():
        if key.unit == "date" and name in table:
            changes[name] = float(reader.coming_year(table, name))
    if "imports_stop" in table and "imports" not in table:
        raise table.refusal("imports", "scenario.needs_imports")
    if not changes.keys() & table.entries:
        raise InputError(Message("scenario.empty_stress", key=path))
    return Stress(table.value("name"), table.value("required"), **changes)


def _surveillance(entries: object, reader: ControlReader) -> Surveillance:
    table = DeclaredTable(entries, "plan.surveillance", keys_of(Surveillance))
    hosts = reader.populations
    for host in ("dog", "sheep"):
        if table.value(f"{host}_sensitivity") + table.value(f"{host}_specificity") <= 1:
            raise table.refusal(f"{host}_sensitivity", "scenario.useless_test")
    counts = {"dogs": hosts.dogs.count, "sheep": hosts.sheep.count}
    if [table.whole(key, 0, count) for key, count in counts.items() if key in table] == [0, 0]:
        raise table.refusal("dogs", "scenario.nothing_tested")
    ends = Settings(table.get("ages", {}), table.path_of("ages"), ("from", "to"))
    youngest, oldest = (
        float(ends.number(end, age, lowest=0, is_time=True))
        for end, age in zip(("from", "to"), Surveillance.ages, strict=True)
    )
    if youngest >= oldest:
        raise table.refusal("ages", "scenario.backward_ages")
    if not is_traced(lives := hosts.sheep.slaughter_ages) and youngest >= lives.max():
        raise table.refusal("ages", "scenario.ages_beyond_life", age=youngest, oldest=lives.max())
    years = set()
    dates = table.get("year", [])
    for date in dates if isinstance(dates, list | tuple) else [dates]:
        year = float(reader.coming_year(Settings({"year": date}, table.path), "year"))
        if not hosts.run.origin < year <= hosts.run.end:
            raise table.refusal("year", "scenario.survey_outside_run", end=hosts.run.end)
        years.add(year)
    if len(years) > (most := table.keys["year"].highest):
        raise table.refusal("year", "settings.too_many_entries", most=most)
    return Surveillance(year=tuple(sorted(years)), ages=(youngest, oldest), **table.values())


def _lever(entry: Any, path: str, by: float, reader: ControlReader) -> Lever:
    kind = kind_of(entry, path)
    table = Settings(entry, path)
    searchable = ["stop", *(name for name, key in keys_of(kind).items() if key.searchable)]
    options: dict[str, Sequence[Any]] = {}
    for key, value in entry.items():
        if isinstance(value, Mapping):
            if key not in searchable:
                raise table.refusal(key, "scenario.not_searchable")
            ends = Settings(value, f"{path}.{key}", ("from", "to"))
            start = entry.get("start", reader.present)
            least = start[-1] if isinstance(start, list | tuple) and start else start
            options[key] = [ends.get("from", least if key == "stop" else 0.0), ends.get("to")]
        elif isinstance(value, list | tuple) and key not in TARGETS:
            if not value:
                raise table.refusal(key, "scenario.no_choices")
            options[key] = value
    strongest = {"stop": by, **entry} | {key: values[-1] for key, values in options.items()}
    if not uses(measure := reader.measure(strongest, path)):
        raise table.refusal("kind", "scenario.not_a_lever", kind=kind.kind)
    checked = {
        key: tuple(float(getattr(reader.measure(strongest | {key: v}, path), key)) for v in values)
        for key, values in options.items()
    }
    ranges = {key: checked.pop(key) for key in options if isinstance(entry[key], Mapping)}
    for key, (low, high) in ranges.items():
        if low > high:
            raise table.refusal(key, "scenario.backward_range", low=low, high=high)
    fixed = {key: getattr(measure, key) for key in entry if key != "kind" and key not in options}
    return Lever(
        kind.kind,
        tuple((key, value if key in TARGETS else float(value)) for key, value in fixed.items()),
        tuple((key, (low, high)) for key, (low, high) in ranges.items()),
        tuple(checked.items()),
    )
