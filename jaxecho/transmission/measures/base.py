"""What every control measure has: dates, hosts, keys, effects and words."""

import abc
import dataclasses
import math
from collections.abc import Sequence
from typing import Any, ClassVar, TypeVar

import equinox as eqx
import jax.numpy as jnp
import numpy as np

from jaxecho.errors import require_choice
from jaxecho.messages import Message, listed, year_text
from jaxecho.transmission.declarations import Key, keys_of
from jaxecho.transmission.effects.kinds import NEVER, DogEffect, Effect

UNITS = ("share", "years", "number")
MOST_IN_A_MEASURE = 1e7
"""The bound on a key whose unit is "number"."""
_MOST_PLACES_NAMED = 4
_WORDED_SHARES = ("coverage", "share", "unreached")


def measure_key(unit: str, *, default: float | None = None, searchable: bool = False) -> Any:
    """Declare a field of a `Measure` as a key of its table in a scenario.

    Args:
        unit: "share" for 0 to 1, "years" for a time such as 2 or "6 weeks", or "number".
        default: Its value if the table leaves it out. Without one, the key must be given.
        searchable: Whether a plan may be given a range for it. More must mean more control, and
            0 must mean none.

    Returns:
        The field.
    """
    require_choice("unit", unit, UNITS)
    default = NEVER if default == math.inf else default
    highest = MOST_IN_A_MEASURE if unit == "number" else NEVER
    key = Key(unit, highest=highest, default=default, explicit=True, searchable=searchable)
    return eqx.field(metadata={"key": key})


class Measure(eqx.Module):
    """The base of a control measure, which acts from the year `start` to the year `stop`.

    A subclass names its `kind`, declares its keys with `measure_key`, and defines `effects`.
    `groups` and `herds` name the hosts that it reaches: by default all dogs, and the sheep.
    `places` names where: by default everywhere. `effects` always sees the keys of one place.
    """

    start: Any
    stop: Any
    groups: tuple[str, ...] | None = eqx.field(static=True, default=None, kw_only=True)
    herds: tuple[str, ...] | None = eqx.field(static=True, default=None, kw_only=True)
    places: tuple[str, ...] | None = eqx.field(static=True, default=None, kw_only=True)

    kind: ClassVar[str]

    @abc.abstractmethod
    def effects(self) -> Sequence[Effect]:
        """What it does and uses, as objects from `jaxecho.effects`. Its keys may be traced."""

    def words(self) -> str:
        """What a plan calls it, such as "dose 80% of dogs every month"."""
        return self.kind


Control = tuple[Measure, ...]
Kind = TypeVar("Kind", bound=Measure)


def effects_of(control: Sequence[Measure]) -> list[Effect]:
    """Every effect, with the dates and the hosts of its measure."""
    return [_placed(effect, measure) for measure in control for effect in measure.effects()]


def _placed(effect: Effect, measure: Measure) -> Effect:
    return dataclasses.replace(
        effect,
        start=measure.start if effect.start is None else jnp.maximum(measure.start, effect.start),
        stop=measure.stop if effect.stop is None else jnp.minimum(measure.stop, effect.stop),
        hosts=effect.hosts or (measure.groups if isinstance(effect, DogEffect) else measure.herds),
    )


def keys_by_place(measure: Measure) -> list[str]:
    """The keys that hold a value for each of its `places`."""
    return [name for name in keys_of(measure) if np.ndim(getattr(measure, name))]


def averaged(measure: Kind) -> Kind:
    """The measure with every key that differs by place set to its mean over places."""
    means = {name: getattr(measure, name).mean() for name in keys_by_place(measure)}
    return dataclasses.replace(measure, **means) if means else measure


def uses(measure: Measure) -> list[str]:
    """What it uses up. A measure that uses nothing, such as imports, is no part of a programme."""
    return [effect.use for effect in averaged(measure).effects() if effect.use]


def time_between_rounds(measure: Measure) -> float | None:
    """In years: the shortest, if it has several kinds of round, and None if it has none."""
    effects = averaged(measure).effects()
    return min((float(e.every) for e in effects if isinstance(e, DogEffect)), default=None)


def _dates(measure: Measure, present: float) -> Message:
    """When it acts: "for 12 years" if it, or its series of rounds, fills whole years."""
    start, stop = float(measure.start), float(measure.stop)
    if stop == NEVER:
        return Message("measure.from_year", start=year_text(start))
    years = math.ceil(stop - start - 1e-6)
    is_whole = abs(years - (stop - start)) < 1e-6
    if (every := time_between_rounds(measure)) is not None:
        last_round = every * math.floor((stop - start) / every + 1e-6)
        years = math.floor(last_round + 1e-6) + 1
        is_whole = last_round + every > years - 1e-6  # no further round is due in that year
    if not (is_whole and years):
        return Message("measure.between_years", start=year_text(start), stop=year_text(stop))
    code = "measure.for_years" if start == present else "measure.for_years_from"
    return Message(code, years=years, start=year_text(start))


def in_words(measure: Measure, present: float) -> Message:
    """What the measure does, to which hosts, where and when."""
    action = averaged(measure).words()
    if hosts := (measure.groups or ()) + (measure.herds or ()):
        action = Message("common.with_aside", text=action, aside=listed(hosts))
    if measure.places:
        places = listed(measure.places, _MOST_PLACES_NAMED)
        action = Message("measure.in_places", action=action, places=places)
    for name in keys_by_place(measure):
        if np.ptp(shares := getattr(measure, name)):
            low, high = 100 * shares.min(), 100 * shares.max()
            key = Message(f"measure.share_{name}") if name in _WORDED_SHARES else name
            action = Message("measure.on_average", action=action, name=key, low=low, high=high)
    return Message("measure.dated", action=action, dates=_dates(measure, present))


def _structure(measure: Measure) -> tuple[object, ...]:
    """What two measures must share to run in one compiled program."""
    targets = measure.groups, measure.herds, measure.places, tuple(keys_by_place(measure))
    absent = tuple(name for name in keys_of(measure) if getattr(measure, name) is None)
    return measure.kind, absent, *(names or () for names in targets)


def padded_alike(controls: Sequence[Control]) -> list[Control]:
    """Pad the controls with measures that never start, so that they all compile once."""
    padded: list[list[Measure]] = [[] for _ in controls]
    for structure in sorted({_structure(measure) for control in controls for measure in control}):
        matches = [[m for m in control if _structure(m) == structure] for control in controls]
        longest = max(matches, key=len)
        for measures, matching in zip(padded, matches, strict=True):
            measures += [*matching, *map(switched_off, longest[len(matching) :])]
    return [tuple(measures) for measures in padded]


def switched_off(measure: Kind) -> Kind:
    return dataclasses.replace(measure, start=np.float64(NEVER), stop=np.float64(NEVER))
