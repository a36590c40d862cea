"""The tables of a scenario that describe control: measures, programmes and prices."""

import dataclasses
from collections.abc import Mapping, Sequence
from typing import Any

import jax.numpy as jnp
import numpy as np

from jaxecho.errors import InputError, suggest
from jaxecho.numerics.precision import is_traced, nan_unless
from jaxecho.settings import Settings, field_names
from jaxecho.transmission.effects.combined import SHEEP
from jaxecho.transmission.effects.kinds import NEVER, USES, DogEffect
from jaxecho.transmission.measures.base import Control, Measure, averaged, keys_of, uses
from jaxecho.transmission.measures.registry import KINDS
from jaxecho.transmission.scenario.goal import Lever
from jaxecho.transmission.scenario.parts import (
    BASELINE,
    Parts,
    Prices,
    Programme,
    livestock_of,
    place_names_of,
)
from jaxecho.transmission.scenario.traced import TracedSettings

MOST_MEASURES, MOST_PROGRAMMES = 24, 24
FIRST_CALENDAR_YEAR = 1000
TARGETS = ("groups", "herds", "places")

_RANGES: dict[str, dict[str, Any]] = {
    "share": {"lowest": 0, "highest": 1},
    "years": {"lowest": 0, "is_time": True},
    "number": {"lowest": 0, "highest": 1e7},
}


def kind_of(entry: object, path: str) -> type[Measure]:
    keys = entry if isinstance(entry, Mapping) else ()
    return KINDS[Settings(entry, path, keys).choice("kind", list(KINDS))]


@dataclasses.dataclass(frozen=True, eq=False)
class ControlReader:
    """Checks measures against the clock and the hosts."""

    populations: Parts

    @property
    def present(self) -> float:
        return self.populations.run.origin

    def history(self, top: Settings) -> Control:
        entries = top.numbered("history", MOST_MEASURES)
        return tuple(self.measure(*entry, is_past=True) for entry in entries)

    def control(self, parent: Settings) -> Control:
        return tuple(self.measure(*entry) for entry in parent.numbered("control", MOST_MEASURES))

    def programmes(self, top: Settings) -> tuple[Programme, ...]:
        by_name: dict[str, Programme] = {}
        for entry, path in top.numbered("programme", MOST_PROGRAMMES):
            table = Settings(entry, path, ("name", "control", "carry_on"))
            if (name := str(table.get("name"))) in (*by_name, BASELINE):
                raise table.error("name", f"is already taken: '{name}'.")
            control, carry_on = self.control(table), table.flag("carry_on", False)
            if not (control or carry_on):
                raise table.error("control", "is missing. Head each measure [[programme.control]].")
            by_name[name] = Programme(name, control, carry_on)
        return tuple(by_name.values())

    def strongest(self, lever: Lever, chosen: Sequence[tuple[str, float]] = ()) -> Measure:
        """A lever at the top of its ranges, with these choices or else the last of each."""
        last = {key: values[-1] for key, values in (*lever.choices, *lever.ranges)}
        return self.measure({"kind": lever.kind, **last, **dict((*lever.fixed, *chosen))}, "plan")

    def measure(self, entry: object, path: str, is_past: bool = False) -> Measure:
        kind = kind_of(entry, path)
        table = TracedSettings(entry, path, ["kind", *field_names(kind)])
        year = self._past_year if is_past else self.coming_year
        start = year(table, "start") if is_past or "start" in table else np.float64(self.present)
        stop = year(table, "stop") if "stop" in table else np.float64(NEVER)
        places = self._places(table, kind)
        own = {
            name: _by_place(table, name, places)
            if places and isinstance(table.entries.get(name), Mapping)
            else table.number(name, key.default, **_RANGES[key.unit])
            for name, key in keys_of(kind).items()
        }
        groups = _names(table, "groups", [group.name for group in self.populations.dog_groups])
        herds = _names(table, "herds", list(livestock_of(self.populations)))
        measure = kind(start, stop, **own, groups=groups, herds=herds, places=places)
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
        """Those that it names, or else those of a share that it gives place by place."""
        by_place = [key for key in keys_of(kind) if isinstance(table.entries.get(key), Mapping)]
        for key in by_place:
            if keys_of(kind)[key].unit != "share":
                raise table.error(
                    key,
                    "cannot differ by place, as only shares can. Write a measure for each value.",
                )
        key = by_place[0] if by_place and "places" not in table else "places"
        return _names(table, key, place_names_of(self.populations), "place")

    def _past_year(self, table: Settings, key: str) -> Any:
        year = table.number(key, lowest=-NEVER, is_time=True)
        if is_traced(year):
            return year
        if self.present < year < NEVER:
            raise table.error(
                key,
                f"is after the present, year {self.present:g}. Put what is still to come in a "
                "[[programme]].",
            )
        if year < FIRST_CALENDAR_YEAR <= self.present:
            raise table.error(
                key, f"is {year:g}, but the present is {self.present:g}. Write the calendar year."
            )
        return year

    def coming_year(self, table: Settings, key: str) -> Any:
        """Beside calendar years, a small number can only be years from the present."""
        year = table.number(key, lowest=min(self.present, 0), is_time=True)
        if is_traced(year):
            year += self.present * (
                (year < FIRST_CALENDAR_YEAR) & (self.present >= FIRST_CALENDAR_YEAR)
            )
            return nan_unless(year >= self.present, year)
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
        step, on_dogs = self.populations.run.step, []
        for effect in measure.effects():
            on_dogs.append(isinstance(effect, DogEffect))
            if isinstance(effect, DogEffect) and effect.every < step:
                raise InputError(
                    f"run.step, {step:g} years, is longer than {table.path}.every, "
                    f"{effect.every:.3g} years. Shorten the step, or dose less often."
                )
            for herd in measure.herds or (SHEEP,):
                ages = livestock_of(self.populations)[herd].slaughter_ages
                if not is_traced(ages) and (objection := effect.objection(np.asarray(ages))):
                    raise table.error(*objection)
        if measure.groups and not any(on_dogs):
            raise table.error("groups", f"names dogs, but {measure.kind} acts on livestock.")
        if measure.herds and all(on_dogs):
            raise table.error("herds", f"names livestock, but {measure.kind} acts on dogs.")


def _by_place(table: Settings, key: str, places: Sequence[str]) -> Any:
    own = TracedSettings(table.get(key), f"{table.path}.{key}", places)
    shares = [own.number(place, **_RANGES["share"]) for place in places]
    return jnp.stack(shares) if is_traced(shares) else np.array(shares)


def _names(
    table: Settings, key: str, known: Sequence[str], heading: str = "dog_group"
) -> tuple[str, ...] | None:
    if key not in table:
        return None
    given = table.get(key)
    names = [given] if isinstance(given, str) else given
    names = list(names) if isinstance(names, Mapping) and key not in TARGETS else names
    if not isinstance(names, list | tuple) or not names:
        raise table.error(key, 'must be a list of names, such as ["owned"].')
    for name in names:
        if name not in known:
            hint = suggest(str(name), known) if known else f"Describe each under [[{heading}]]."
            raise table.error(key, f"names '{name}', which is not in the scenario. {hint}")
    return tuple(own for own in known if own in names)


def read_prices(entries: object, priced: Sequence[Measure], present: float) -> Prices:
    table = TracedSettings(entries, "prices", field_names(Prices))
    for measure in priced:
        for key in (USES[use] for use in uses(measure)):
            if key not in table:
                raise table.error(
                    key, f"is missing, and {measure.kind} is used. Write 0 if it is free."
                )
    further = ("round", "year", "last_dose", "condemned_offal")
    keys = *USES.values(), *(key for key in further if key in table)
    each = {key: table.number(key, 0.0, lowest=0) for key in keys}
    if not is_traced(each) and each.get("last_dose", np.inf) < each["dose"]:
        raise table.error("last_dose", "is below prices.dose. Give the whole price of that dose.")
    return Prices(
        **each,
        discount_rate=table.number("discount_rate", 0.0, lowest=0, highest=1),
        currency=str(table.get("currency", "")),
        _present=present,
    )
