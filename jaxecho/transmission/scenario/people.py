"""The `[people]` table of a scenario: who is at risk, and what a case of hydatid disease costs."""

import dataclasses
import functools
from typing import Any, NamedTuple

import numpy as np

from jaxecho.errors import InputError
from jaxecho.messages import Message
from jaxecho.numerics.precision import is_traced
from jaxecho.transmission.declarations import (
    DeclaredTable,
    UniformRange,
    declare_static,
    keys_of,
    table_of,
)

BEFORE_CONTROL = "incidence_before_control"
AGE_BAND, AGE_BANDS = 5, 20
"""The years in each of `age_shares`, and their greatest number."""

_number = functools.partial(declare_static, drawable=True)
_range = functools.partial(_number, is_range=True, positive=True)


class DelayLaw(NamedTuple):
    """Of the years from infection to diagnosis: a mixture of two gamma laws with one shape."""

    mean: float
    shape: float
    long_mean: float = 0.0
    long_share: float = 0.0
    age_shares: tuple[float, ...] = ()
    """If given, each delay counts in proportion to the people who are older than it."""


@dataclasses.dataclass(frozen=True, kw_only=True)
class People:
    population: int = _number("whole", "their constant number", lowest=1, highest=10**10)
    incidence: UniformRange = _range("number", "diagnoses a year in 100,000, now", highest=1e5)
    delay: UniformRange = _range("years", "the mean from infection to diagnosis", highest=60)
    delay_shape: float = _number(
        "number", "of the delay's gamma law", lowest=0.1, highest=1000, default=2.0, explicit=True
    )
    dalys: UniformRange | None = _range(
        "number", "lost to a case", highest=100, absent="not counted"
    )
    cost: UniformRange | None = _range("number", "of a case", positive=False, absent="not counted")
    long_delay: float | None = _number(
        "years", "the mean of a second gamma law", positive=True, highest=200, absent="none"
    )
    long_share: float | None = _number("share", "of infections that take it", absent="none")
    age_shares: tuple[float, ...] | None = declare_static(
        "number", "the people aged 0-4, 5-9 and so on", is_list=True, absent="ages play no part"
    )
    fitted: bool = declare_static(
        "flag", "whether reports say that incidence and delay were fitted", default=False
    )
    is_before_control: bool = False
    """Whether `incidence` is that when the history began."""

    @property
    def incidence_key(self) -> str:
        return BEFORE_CONTROL if self.is_before_control else "incidence"

    def delay_law(self, mean: float | None = None) -> DelayLaw:
        """With this mean for `delay`, or else the middle of its range."""
        rest = self.long_delay or 0.0, self.long_share or 0.0, self.age_shares or ()
        return DelayLaw(mean or self.delay.middle, self.delay_shape, *rest)

    def with_value(self, name: str, value: Any) -> "People":
        """Unchecked. One value takes the place of any range."""
        key = PEOPLE_KEYS[name]
        value = np.round(value) if key.unit == "whole" else value
        value = UniformRange(value, value) if key.is_range else value
        return dataclasses.replace(self, **{"incidence" if name == BEFORE_CONTROL else name: value})

    def table(self) -> dict[str, Any]:
        table = {}
        for name, value in table_of(self).items():
            if isinstance(value, UniformRange):
                low, high = value
                value = low if low == high else {"from": low, "to": high}
            if name in PEOPLE_KEYS:
                value = list(value) if isinstance(value, tuple) else value
                table[self.incidence_key if name == "incidence" else name] = value
        return table


_EARLIER_INCIDENCE = dataclasses.replace(
    keys_of(People)["incidence"], help="the same when the history began, in its place"
)
_IN_ORDER = ("population", "incidence", BEFORE_CONTROL, "delay", "dalys", "cost")
PEOPLE_KEYS = dict.fromkeys(_IN_ORDER, _EARLIER_INCIDENCE) | keys_of(People)


def read_people(entries: object) -> People:
    table = DeclaredTable(entries, "people", PEOPLE_KEYS)
    if is_traced(table.entries):
        raise InputError(Message("scenario.people_traced"))
    is_before_control = BEFORE_CONTROL in table
    if is_before_control == ("incidence" in table):
        code = "scenario.two_incidences" if is_before_control else "scenario.no_incidence"
        raise table.refusal("incidence", code)
    values = table.values(but=["incidence" if is_before_control else BEFORE_CONTROL, "age_shares"])
    if len(lacking := {"long_delay", "long_share"} - table.entries.keys()) == 1:
        raise table.refusal(lacking.pop(), "settings.missing")
    if "age_shares" in table:
        shares = table.numbers("age_shares", lowest=0, highest=10**10, is_time=False)
        if shares.size > AGE_BANDS or not shares.any():
            raise table.refusal("age_shares", "people.bad_age_shares", most=AGE_BANDS)
        values["age_shares"] = tuple(shares.tolist())
    if is_before_control:
        values["incidence"] = values.pop(BEFORE_CONTROL)
    return People(**values, is_before_control=is_before_control)
