"""A scenario: the hosts, the cysts' fertility, the run and any control."""

import dataclasses
import math
from collections.abc import Mapping, Sequence
from typing import Any

import equinox as eqx
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from jaxecho.models.fertility import Fertility
from jaxecho.transmission.hosts import Dogs, Sheep

MOST_CARCASS_FACTOR = 1000
_YEARS_BETWEEN_RECORDS = 0.1


class DoseDogs(eqx.Module):
    """At start, start + every, … up to `stop`, each dog is cleared with probability `coverage`."""

    start: Array
    every: Array
    coverage: Array
    stop: Array

    def dose_in(self, time: Array, step: float) -> tuple[Array, Array]:
        """Whether a dose falls in the step that begins at `time`, and how far into it."""
        # The nudge puts a dose that falls on the grid in the step it begins, and in that one only.
        first, after = (
            jnp.maximum(jnp.ceil((t - 1e-6 * step - self.start) / self.every), 0.0)
            for t in (time, time + step)
        )
        when = self.start + first * self.every
        return (after > first) & (when <= self.stop + 1e-9), when - time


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
    control: tuple[DoseDogs, ...]
    run: Run = eqx.field(static=True)
    _memory: Memory = eqx.field(static=True, repr=False)

    def replace(self, **tables: Mapping[str, Any] | Sequence[Mapping[str, Any]]) -> "Scenario":
        """A checked copy with some keys changed, as in `replace(sheep={"count": 300})`.

        `control` is replaced whole. A value of None removes a key.
        """
        from jaxecho.transmission.reading import changed

        return changed(self, tables)


def clump_fertile(scenario: Scenario, age: Array) -> Array:
    """P(one clump holds a fertile cyst when its sheep is slaughtered at this age)."""
    return scenario.sheep.clump_fertile(scenario.fertility.shares(jnp.asarray(age))[0])
