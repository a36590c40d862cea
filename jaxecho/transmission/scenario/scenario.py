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
from jaxecho.transmission.control import NEVER, Control, Prices, Programme
from jaxecho.transmission.hosts.populations import Dogs, Sheep
from jaxecho.transmission.scenario.goal import Goal

MOST_CARCASS_FACTOR = 1000
OFFTAKE = "sheep.offtake"
_YEARS_BETWEEN_RECORDS = 0.1
_MOMENT = 1e-6


@dataclasses.dataclass(frozen=True)
class Run:
    """The clock. Lengths are rounded up to whole records."""

    burn_in: float
    years: float
    step: float
    initial_dog_prevalence: float | None
    present: float | None = None
    """The year at which the burn-in and any history end, if the scenario is dated."""

    @property
    def origin(self) -> float:
        """The year at which the burn-in ends."""
        return self.present or 0.0

    @property
    def end(self) -> float:
        return self.origin + self.years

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
        return np.round(self.origin + np.arange(first + 1, last + 1) * self.record_length, 9)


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
    history: Control = ()
    """What was done before `run.present`."""
    _history_ends: Array | None = eqx.field(default=None, repr=False)
    """The present; or never, to carry on. As a leaf, it lets both share a compiled program."""

    def under(self, programme: str) -> "Scenario":
        """The scenario with one of its programmes added to its control."""
        known = {each.name: each for each in self.programmes}
        require_choice("programme", programme, known)
        chosen = known[programme]
        ends: Any = np.float64(NEVER) if chosen.carry_on else self._history_ends
        control = self.control + chosen.control
        return dataclasses.replace(self, control=control, programmes=(), _history_ends=ends)

    def replace(self, **tables: Mapping[str, Any] | Sequence[Any] | None) -> "Scenario":
        """A checked copy with some keys changed, as in `replace(sheep={"count": 300})`.

        The lists `control`, `history` and `programme` are replaced whole. None removes a key.
        """
        from jaxecho.transmission.scenario.reading import changed

        return changed(self, tables)


def with_only(scenario: Scenario, control: Control) -> Scenario:
    """What a run depends on and no more, so that similar scenarios share compiled programs."""
    return dataclasses.replace(
        scenario, control=control, programmes=(), prices=None, plan=None, notes=()
    )


def with_values(scenario: Scenario, values: Mapping[str, Any]) -> Scenario:
    """An unchecked copy with new values for keys such as "dogs.decay" or "history.1.coverage"."""
    for key, value in values.items():
        if key == OFFTAKE:
            key, value = "sheep.slaughter_weights", scenario.sheep.weights_for(value)
        table, *number, name = key.split(".")
        part: Any = dataclasses.replace(_holder(scenario, key), **{name: value})
        if number:
            n = int(number[0])
            part = (*scenario.history[: n - 1], part, *scenario.history[n:])
        scenario = dataclasses.replace(scenario, **{table: part})
    return scenario


def value_of(scenario: Scenario, key: str) -> Any:
    return getattr(_holder(scenario, key), key.rpartition(".")[2])


def _holder(scenario: Scenario, key: str) -> Any:
    table, *number, _ = key.split(".")
    return scenario.history[int(number[0]) - 1] if number else getattr(scenario, table)


def all_measures(scenario: Scenario) -> Control:
    """The history and then the control. A round that falls due at the present is not history."""
    if scenario._history_ends is None:
        return scenario.control
    done = []
    for measure in scenario.history:
        ends = jnp.where(measure.stop < NEVER, scenario.run.origin, scenario._history_ends)
        last = jnp.where(ends < NEVER, jnp.minimum(measure.stop, ends - _MOMENT), NEVER)
        done.append(dataclasses.replace(measure, stop=last))
    return (*done, *scenario.control)


def undated(scenario: Scenario) -> Scenario:
    """The scenario as the solvers take it: time 0 is the present, and history is early control."""
    if (present := scenario.run.present) is None:
        return scenario
    control = tuple(
        dataclasses.replace(measure, start=measure.start - present, stop=measure.stop - present)
        for measure in all_measures(scenario)
    )
    # The season moves by whole parts, so it is right to within a week.
    season = jnp.roll(scenario.sheep.season, -round(present % 1 * scenario.sheep.season.size))
    return dataclasses.replace(
        scenario,
        sheep=dataclasses.replace(scenario.sheep, season=season),
        control=control,
        run=dataclasses.replace(scenario.run, present=None),
        history=(),
        _history_ends=None,
    )


_NO_CLOCK = Run(0.0, 1.0, 0.01, None), Memory(0.0, 0.0)


def timeless(scenario: Scenario, control: Control = ()) -> Scenario:
    """The same for results that depend on neither the clock nor, by default, the control."""
    return dataclasses.replace(
        with_only(scenario, control),
        run=_NO_CLOCK[0],
        _memory=_NO_CLOCK[1],
        history=(),
        _history_ends=None,
    )


def fertile_share(scenario: Scenario, age: ArrayLike) -> Array:
    """The chance that a cyst is fertile when its sheep is slaughtered at this age."""
    return scenario.fertility.shares(jnp.asarray(age))[0]
