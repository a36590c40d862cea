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
from jaxecho.messages import listed, year_text
from jaxecho.summary import counted
from jaxecho.transmission.effects.kinds import NEVER, DogEffect, Effect

UNITS = ("share", "years", "number")
_MOST_PLACES_NAMED = 4


@dataclasses.dataclass(frozen=True)
class Key:
    unit: str
    default: float | None
    searchable: bool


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
    key = Key(unit, NEVER if default == math.inf else default, searchable)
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
    _quiet_keys: ClassVar[tuple[str, ...]] = ()
    """Left out of a written table while they have their defaults."""

    @abc.abstractmethod
    def effects(self) -> Sequence[Effect]:
        """What it does and uses, as objects from `jaxecho.effects`. Its keys may be traced."""

    def words(self) -> str:
        """What a plan calls it, such as "dose 80% of dogs every month"."""
        return self.kind


def keys_of(kind: Measure | type[Measure]) -> dict[str, Key]:
    fields = dataclasses.fields(kind)
    return {field.name: field.metadata["key"] for field in fields if "key" in field.metadata}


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
    """With its mean over places, for each key that differs between them."""
    means = {name: getattr(measure, name).mean() for name in keys_by_place(measure)}
    return dataclasses.replace(measure, **means) if means else measure


def uses(measure: Measure) -> list[str]:
    """What it uses up. A measure that uses nothing, such as imports, is no part of a programme."""
    return [effect.use for effect in averaged(measure).effects() if effect.use]


def time_between_rounds(measure: Measure) -> float | None:
    """In years: the shortest, if it has several kinds of round, and None if it has none."""
    effects = averaged(measure).effects()
    return min((float(e.every) for e in effects if isinstance(e, DogEffect)), default=None)


def _dates(measure: Measure, present: float) -> str:
    """Such as "for 12 years", if it fills whole years."""
    start, stop, every = float(measure.start), float(measure.stop), time_between_rounds(measure)
    begins = f"from year {year_text(start)}"
    if stop == NEVER:
        return begins
    years = math.ceil(stop - start - 1e-6)
    is_whole = abs(years - (stop - start)) < 1e-6
    if every is not None:
        last = every * math.floor((stop - start) / every + 1e-6)
        years = math.floor(last + 1e-6) + 1
        is_whole = last + every > years - 1e-6
    if not (is_whole and years):
        return f"{begins} to {year_text(stop)}"
    return f"for {counted(years, 'year')}" + ("" if start == present else f" {begins}")


def in_words(measure: Measure, present: float) -> str:
    hosts = (measure.groups or ()) + (measure.herds or ())
    among = f" ({listed(hosts)})" if hosts else ""
    where = f" in {listed(measure.places, _MOST_PLACES_NAMED)}" if measure.places else ""
    for name in keys_by_place(measure):
        if np.ptp(shares := getattr(measure, name)):
            where += f" (on average; {name} is {percent(shares.min())} to {percent(shares.max())})"
    return f"{averaged(measure).words()}{among}{where} {_dates(measure, present)}"


def percent(share: Any) -> str:
    return f"{100 * share:.3g}%"


def _shape(measure: Measure) -> tuple[Any, ...]:
    targets = measure.groups, measure.herds, measure.places, tuple(keys_by_place(measure))
    return measure.kind, *(each or () for each in targets)


def in_one_shape(controls: Sequence[Control]) -> list[Control]:
    """The same controls, padded with measures that never start, so that they compile once."""
    padded: list[list[Measure]] = [[] for _ in controls]
    for shape in sorted({_shape(measure) for control in controls for measure in control}):
        each = [[m for m in control if _shape(m) == shape] for control in controls]
        longest = max(each, key=len)
        for measures, own in zip(padded, each, strict=True):
            measures += [*own, *map(switched_off, longest[len(own) :])]
    return [tuple(measures) for measures in padded]


def switched_off(measure: Kind) -> Kind:
    return dataclasses.replace(measure, start=np.float64(NEVER), stop=np.float64(NEVER))
