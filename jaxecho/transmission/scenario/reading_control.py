"""The tables of a scenario that describe control: measures, programmes and prices."""

import dataclasses
from collections.abc import Mapping, Sequence
from typing import Any

import jax.numpy as jnp
import numpy as np

from jaxecho.errors import suggest
from jaxecho.messages import Message
from jaxecho.numerics.precision import is_traced, nan_unless
from jaxecho.settings import Settings, field_names, stacked
from jaxecho.transmission.declarations import DeclaredTable, Key
from jaxecho.transmission.effects.combined import SHEEP
from jaxecho.transmission.effects.kinds import NEVER, USES, DogEffect
from jaxecho.transmission.measures.base import Control, Measure, averaged, keys_of, uses
from jaxecho.transmission.measures.registry import KINDS
from jaxecho.transmission.scenario.fields import (
    BASELINE,
    CARRYING_ON,
    Prices,
    Programme,
    ScenarioFields,
    livestock_of,
    place_names_of,
)
from jaxecho.transmission.scenario.goal import Lever

FIRST_CALENDAR_YEAR = 1000
TARGETS = ("groups", "herds", "places")
COMMON_KEYS = {
    "start": Key("date", "when it begins", absent="0, or the present"),
    "stop": Key("date", "when it ends", absent="never"),
    "groups": Key("names", "the groups of dogs that it reaches", absent="all"),
    "herds": Key("names", "the livestock that it reaches", absent="the sheep"),
    "places": Key("names", "where it acts", absent="everywhere"),
}
"""Of every measure, beside `kind`."""
PAST_YEAR = Key("years", lowest=-NEVER)


def kind_of(entry: object, path: str) -> type[Measure]:
    return KINDS[Settings(entry, path).choice("kind", list(KINDS))]


@dataclasses.dataclass(frozen=True, eq=False)
class ControlReader:
    """Checks measures against the clock and the hosts."""

    populations: ScenarioFields

    @property
    def present(self) -> float:
        return self.populations.run.origin

    def control(self, parent: DeclaredTable) -> Control:
        return tuple(self.measure(*entry) for entry in parent.subtables("control"))

    def programmes(self, top: DeclaredTable) -> tuple[Programme, ...]:
        by_name: dict[str, Programme] = {}
        for entry, path in top.subtables("programme"):
            table = DeclaredTable(entry, path, keys_of(Programme))
            if (name := table.value("name")) in (*by_name, BASELINE):
                raise table.refusal("name", "scenario.name_taken", name=name)
            # A study gives this name, which comes back from its scenario's file as bare English.
            name = CARRYING_ON if name == CARRYING_ON else name
            values = table.values(but=["name"])
            by_name[name] = Programme(name=name, control=self.control(table), **values)
            if not (by_name[name].control or by_name[name].carry_on):
                raise table.refusal("control", "scenario.empty_programme")
        return tuple(by_name.values())

    def strongest(self, lever: Lever, chosen: Sequence[tuple[str, float]] = ()) -> Measure:
        """A lever at the top of its ranges, with these choices or else the last of each."""
        last = {key: values[-1] for key, values in (*lever.choices, *lever.ranges)}
        return self.measure({"kind": lever.kind, **last, **dict((*lever.fixed, *chosen))}, "plan")

    def measure(self, entry: object, path: str, is_past: bool = False) -> Measure:
        kind = kind_of(entry, path)
        table = Settings(entry, path, ["kind", *field_names(kind)])
        year = self._past_year if is_past else self.coming_year
        start = year(table, "start") if is_past or "start" in table else np.float64(self.present)
        stop = year(table, "stop") if "stop" in table else np.float64(NEVER)
        places = self._places(table, kind)
        values = {
            name: _by_place(table, name, key, places)
            if places and isinstance(table.entries.get(name), Mapping)
            else key.read(table, name)
            for name, key in keys_of(kind).items()
        }
        groups = _names(table, "groups", [group.name for group in self.populations.dog_groups])
        herds = _names(table, "herds", list(livestock_of(self.populations)))
        measure = kind(start, stop, **values, groups=groups, herds=herds, places=places)
        if is_traced(measure):
            return self._nan_if_contradictory(measure)
        self._refuse_contradictions(averaged(measure), table)
        return measure

    def _nan_if_contradictory(self, measure: Measure) -> Measure:
        holds = measure.start <= measure.stop
        for effect in averaged(measure).effects():
            if isinstance(effect, DogEffect):
                holds &= effect.every >= self.populations.run.step
        names = [name for name in field_names(measure) if is_traced(getattr(measure, name))]
        keys = {name: getattr(measure, name) for name in names}
        return dataclasses.replace(measure, **nan_unless(holds, keys))

    def _places(self, table: Settings, kind: type[Measure]) -> tuple[str, ...] | None:
        """The places that a measure names, or else those for which it gives a share."""
        by_place = [key for key in keys_of(kind) if isinstance(table.entries.get(key), Mapping)]
        for key in by_place:
            if keys_of(kind)[key].unit != "share":
                raise table.refusal(key, "scenario.only_shares_by_place")
        key = by_place[0] if by_place and "places" not in table else "places"
        return _names(table, key, place_names_of(self.populations), "place")

    def _past_year(self, table: Settings, key: str) -> Any:
        year = PAST_YEAR.read(table, key)
        if is_traced(year):
            return year
        if self.present < year < NEVER:
            raise table.refusal(key, "scenario.after_present", present=self.present)
        if year < FIRST_CALENDAR_YEAR <= self.present:
            raise table.refusal(key, "scenario.not_calendar_year", year=year, present=self.present)
        return year

    def coming_year(self, table: Settings, key: str) -> Any:
        """Beside calendar years, a small number can only be years from the present."""
        year = table.number(key, lowest=min(self.present, 0), is_time=True)
        if is_traced(year):
            is_relative = (year < FIRST_CALENDAR_YEAR) & (self.present >= FIRST_CALENDAR_YEAR)
            is_in_range = (year >= min(self.present, 0)) & (year <= NEVER)
            year = jnp.where(is_relative, year + self.present, year)
            return nan_unless(is_in_range & (year >= self.present), year)
        if year < FIRST_CALENDAR_YEAR <= self.present:
            return self.present + year
        if year < self.present:
            raise table.refusal(key, "scenario.before_present", present=self.present)
        return year

    def _refuse_contradictions(self, measure: Measure, table: Settings) -> None:
        if measure.stop < measure.start:
            raise table.refusal("stop", "scenario.stop_before_start", path=table.path)
        step = self.populations.run.step
        on_dogs = []
        for effect in measure.effects():
            on_dogs.append(isinstance(effect, DogEffect))
            if isinstance(effect, DogEffect) and effect.every < step:
                raise table.refusal(
                    "every", "scenario.step_longer_than_rounds", step=step, every=effect.every
                )
            for herd in measure.herds or (SHEEP,):
                ages = livestock_of(self.populations)[herd].slaughter_ages
                if not is_traced(ages) and (objection := effect.objection(np.asarray(ages))):
                    raise table.error(*objection)
        if measure.groups and not any(on_dogs):
            raise table.refusal("groups", "scenario.not_on_dogs", kind=measure.kind)
        if measure.herds and all(on_dogs):
            raise table.refusal("herds", "scenario.not_on_livestock", kind=measure.kind)


def _by_place(table: Settings, name: str, key: Key, places: Sequence[str]) -> Any:
    shares = Settings(table.get(name), table.path_of(name), places)
    required = dataclasses.replace(key, default=None, absent="")
    return stacked([required.read(shares, place) for place in places])


def _names(
    table: Settings, key: str, known: Sequence[str], heading: str = "dog_group"
) -> tuple[str, ...] | None:
    if key not in table:
        return None
    names = [entry] if isinstance(entry := table.get(key), str) else entry
    names = list(names) if isinstance(names, Mapping) and key not in TARGETS else names
    if not isinstance(names, list | tuple) or not names:
        raise table.refusal(key, "scenario.not_names")
    for name in names:
        if name not in known:
            none_yet = Message("scenario.describe_under", heading=heading)
            hint = suggest(str(name), known) if known else none_yet
            raise table.refusal(key, "scenario.unknown_name", name=name, hint=hint)
    return tuple(name for name in known if name in names)


def read_prices(entries: object, priced: Sequence[Measure], present: float) -> Prices:
    table = DeclaredTable(entries, "prices", keys_of(Prices))
    for measure in priced:
        for key in (USES[use] for use in uses(measure)):
            if key not in table:
                raise table.refusal(key, "scenario.missing_price", kind=measure.kind)
    prices = table.values()
    first, last = prices["dose"], prices["last_dose"]
    if last is not None and not is_traced((first, last)) and last < first:
        raise table.refusal("last_dose", "scenario.cheap_last_dose")
    return Prices(**prices, _present=present)
