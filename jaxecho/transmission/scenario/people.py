"""The `[people]` table of a scenario: who is at risk, and what a case of hydatid disease costs."""

import dataclasses
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from jaxecho.errors import InputError
from jaxecho.numerics.precision import is_traced
from jaxecho.settings import Settings

USUAL_DELAY_SHAPE = 2.0
BEFORE_CONTROL = "incidence_before_control"

_LIMITS: dict[str, dict[str, Any]] = {
    "incidence": {"highest": 1e5},
    BEFORE_CONTROL: {"highest": 1e5},
    "delay": {"highest": 60, "is_time": True},
    "dalys": {"highest": 100},
    "cost": {"lowest": 0},
}


class Span(NamedTuple):
    """Any value between these is taken to be equally likely."""

    low: float
    high: float

    @property
    def middle(self) -> float:
        return (self.low + self.high) / 2


@dataclasses.dataclass(frozen=True)
class People:
    population: int
    incidence: Span
    """Cases diagnosed for each 100,000 people a year: at present, unless `is_before_control`."""
    delay: Span
    """The mean years from infection to diagnosis."""
    delay_shape: float
    """Of the delay's gamma law."""
    dalys: Span | None
    """Lost to one case."""
    cost: Span | None
    """Of one case."""
    is_before_control: bool = False
    """Whether `incidence` is that when the history began."""

    @property
    def incidence_key(self) -> str:
        return BEFORE_CONTROL if self.is_before_control else "incidence"

    def with_value(self, key: str, value: float) -> "People":
        """Unchecked. One value takes the place of any range."""
        numbers = {"population": np.round(value), "delay_shape": value}
        name = "incidence" if key == BEFORE_CONTROL else key
        change: Any = {name: numbers.get(key, Span(value, value))}
        return dataclasses.replace(self, **change)

    def table(self) -> dict[str, Any]:
        def written(value: Any) -> Any:
            if not isinstance(value, Span):
                return value
            return value.low if value.low == value.high else {"from": value.low, "to": value.high}

        keys = {"population": self.population, self.incidence_key: self.incidence}
        keys |= {key: getattr(self, key) for key in ("delay", "delay_shape", "dalys", "cost")}
        return {key: written(value) for key, value in keys.items() if value is not None}


def read_people(entries: object) -> People:
    table = Settings(entries, "people", ("population", *_LIMITS, "delay_shape"))
    if is_traced(table.entries):
        raise InputError("The keys of people cannot be traced.")
    is_before_control = BEFORE_CONTROL in table
    if is_before_control and "incidence" in table:
        raise table.error("incidence", f"and {BEFORE_CONTROL} are both given. Keep one of them.")
    if not is_before_control and "incidence" not in table:
        raise table.error(
            "incidence",
            f"is missing. Give the cases a year in 100,000 people now, or {BEFORE_CONTROL}.",
        )
    dalys, cost = (_span(table, key) if key in table else None for key in ("dalys", "cost"))
    return People(
        table.whole("population", 1, 10**10),
        _span(table, BEFORE_CONTROL if is_before_control else "incidence"),
        _span(table, "delay"),
        float(table.number("delay_shape", USUAL_DELAY_SHAPE, lowest=0.1, highest=1000)),
        dalys,
        cost,
        is_before_control,
    )


def _span(table: Settings, key: str) -> Span:
    if not isinstance(given := table.get(key), Mapping):
        return Span(*[float(table.number(key, **_LIMITS[key]))] * 2)
    ends = Settings(given, f"people.{key}", ("from", "to"))
    low, high = (float(ends.number(end, **_LIMITS[key])) for end in ("from", "to"))
    if low > high:
        raise table.error(key, f"runs backwards, from {low:g} to {high:g}.")
    return Span(low, high)
