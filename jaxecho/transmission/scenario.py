"""A scenario: the hosts, the cysts' fertility, the run and any control."""

import dataclasses
import math
from collections.abc import Mapping, Sequence
from typing import Any

import equinox as eqx
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike

from jaxecho.errors import require_choice
from jaxecho.models.fertility import Fertility
from jaxecho.transmission.control import Control, Prices, Programme
from jaxecho.transmission.goal import Goal
from jaxecho.transmission.hosts import Dogs, Sheep

MOST_CARCASS_FACTOR = 1000
_YEARS_BETWEEN_RECORDS = 0.1


@dataclasses.dataclass(frozen=True)
class Run:
    """The clock. Time 0 is the end of the burn-in; lengths are rounded up to whole records."""

    burn_in: float
    years: float
    step: float
    initial_dog_prevalence: float | None

    @property
    def steps_per_record(self) -> int:
        return max(round(_YEARS_BETWEEN_RECORDS / self.step), 1)

    @property
    def record_length(self) -> float:
        return self.steps_per_record * self.step

    def records_in(self, years: float) -> int:
        return math.ceil(years / self.record_length - 1e-9)

    @property
    def times(self) -> np.ndarray:
        """The end of each record."""
        first, last = -self.records_in(self.burn_in), self.records_in(self.years)
        return np.round(np.arange(first + 1, last + 1) * self.record_length, 9)


@dataclasses.dataclass(frozen=True)
class Memory:
    """How many years back each host's state reaches. These fix array sizes, so they are static."""

    sheep: float
    dogs: float


class Scenario(eqx.Module):
    """A pytree whose leaves are the continuous parameters. Make one with `read_scenario`."""

    dogs: Dogs
    sheep: Sheep
    fertility: Fertility
    control: Control
    run: Run = eqx.field(static=True)
    _memory: Memory = eqx.field(static=True, repr=False)
    programmes: tuple[Programme, ...] = ()
    prices: Prices | None = None
    plan: Goal | None = eqx.field(static=True, default=None)
    notes: tuple[str, ...] = eqx.field(static=True, default=())
    """Warnings about its numbers, which every result repeats."""

    def under(self, programme: str) -> "Scenario":
        """The scenario with one of its programmes added to its control."""
        known = {each.name: each.control for each in self.programmes}
        require_choice("programme", programme, known)
        return dataclasses.replace(self, control=self.control + known[programme], programmes=())

    def replace(self, **tables: Mapping[str, Any] | Sequence[Any] | None) -> "Scenario":
        """A checked copy with some keys changed, as in `replace(sheep={"count": 300})`.

        The lists `control` and `programme` are replaced whole. A value of None removes a key.
        """
        from jaxecho.transmission.reading import changed

        return changed(self, tables)


def with_only(scenario: Scenario, control: Control) -> Scenario:
    """What a run depends on and no more, so that similar scenarios share compiled programs."""
    return dataclasses.replace(
        scenario, control=control, programmes=(), prices=None, plan=None, notes=()
    )


def with_values(scenario: Scenario, values: Mapping[str, Any]) -> Scenario:
    """An unchecked copy with new values for keys such as "dogs.decay"."""
    for key, value in values.items():
        table, name = key.split(".")
        part = dataclasses.replace(getattr(scenario, table), **{name: value})
        scenario = dataclasses.replace(scenario, **{table: part})
    return scenario


_NO_CLOCK = Run(0.0, 1.0, 0.01, None), Memory(0.0, 0.0)


def timeless(scenario: Scenario, control: Control = ()) -> Scenario:
    """The same for results that depend on neither the clock nor, by default, the control."""
    return dataclasses.replace(with_only(scenario, control), run=_NO_CLOCK[0], _memory=_NO_CLOCK[1])


def fertile_share(scenario: Scenario, age: ArrayLike) -> Array:
    """The chance that a cyst is fertile when its sheep is slaughtered at this age."""
    return scenario.fertility.shares(jnp.asarray(age))[0]
