"""Control measures. Each acts from the year `start` to the year `stop`."""

import dataclasses
from collections.abc import Sequence
from typing import Any, ClassVar, TypeVar

import equinox as eqx
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike

NEVER = 1e12
_TICK = 1e-9


class Measure(eqx.Module):
    start: Array
    stop: Array

    kind: ClassVar[str]

    def in_force(self, time: ArrayLike) -> Array:
        return (self.start <= time + _TICK) & (time <= self.stop + _TICK)

    def share_of(self, time: ArrayLike, length: float) -> Array:
        """How much of the interval that begins at `time` it is in force for."""
        begun, ended = (jnp.clip((end - time) / length, 0, 1) for end in (self.start, self.stop))
        return jnp.where(ended - begun > _TICK, ended - begun, 0.0)


class DoseDogs(Measure):
    """Rounds at start, start + every, … up to `stop`.

    A share of households is `unreached` for good. In each round, each other dog is dosed with
    probability `coverage`, and a dose clears its worms with probability `efficacy`.
    """

    every: Array
    coverage: Array
    efficacy: Array
    unreached: Array

    kind: ClassVar[str] = "dose-dogs"

    def round_in(self, time: Array, step: float, tapered: bool = False) -> tuple[Array, Array]:
        """1 if a round falls in the step that begins at `time`, and how far into the step.

        If `tapered`, the round after `stop` counts in part, which makes `stop` differentiable.
        """
        # The nudge puts a round that falls on the grid in the step it begins, and in that one only.
        first, after = (
            jnp.maximum(jnp.ceil((t - 1e-6 * step - self.start) / self.every), 0.0)
            for t in (time, time + step)
        )
        when = self.start + first * self.every
        if tapered:
            due = jnp.clip((self.stop - when) / self.every + 1, 0.0, 1.0)
        else:
            due = (when <= self.stop + _TICK).astype(float)
        return jnp.where(after > first, due, 0.0), when - time

    def escape(self, elapsed: Array) -> Array:
        """The chance that a reachable dog's infection outlasts the rounds, at a random phase."""
        cleared, (rounds, part) = self.coverage * self.efficacy, jnp.divmod(elapsed / self.every, 1)
        return jnp.maximum(1 - cleared, 1e-300) ** rounds * (1 - cleared * part)


class VaccinateLambs(Measure):
    """Lambs that reach `age` are vaccinated with probability `coverage`.

    For the rest of their lives, each new cyst is prevented with probability `efficacy`.
    """

    age: Array
    coverage: Array
    efficacy: Array

    kind: ClassVar[str] = "vaccinate-lambs"


class CullSheep(Measure):
    """Sheep that would live beyond `age` are replaced by lambs, and their offal is destroyed."""

    age: Array

    kind: ClassVar[str] = "cull-sheep"


class DisposeOffal(Measure):
    """A `share` of the carcasses that would have reached dogs is kept from them."""

    share: Array

    kind: ClassVar[str] = "dispose-offal"


class ImportSheep(Measure):
    """`number` infected sheep a year are bought in and slaughtered; a share is `infective`."""

    number: Array
    infective: Array

    kind: ClassVar[str] = "import-sheep"


KINDS = {
    kind.kind: kind for kind in (DoseDogs, VaccinateLambs, CullSheep, DisposeOffal, ImportSheep)
}
Control = tuple[Measure, ...]
Kind = TypeVar("Kind", bound=Measure)


class Programme(eqx.Module):
    """Measures that are added to the scenario's own, to be compared with other programmes."""

    name: str = eqx.field(static=True)
    control: Control
    carry_on: bool = eqx.field(static=True, default=False)
    """Whether the measures of the history that have no `stop` go on beside these."""


class Prices(eqx.Module):
    """Of one dose, one lamb vaccinated, one sheep culled and one carcass disposed of."""

    dose: Array
    vaccination: Array
    cull: Array
    disposal: Array
    discount_rate: Array
    currency: str = eqx.field(static=True)
    _present: float = eqx.field(static=True, default=0.0, repr=False)
    """The year from which costs are counted and discounted."""


def of_kind(control: Control, kind: type[Kind]) -> list[Kind]:
    return [measure for measure in control if isinstance(measure, kind)]


def offal_fed(control: Control, time: ArrayLike, length: float) -> Array:
    """The share of carcasses that still reach dogs during an interval."""
    fed = jnp.ones(jnp.shape(time))
    for disposal in of_kind(control, DisposeOffal):
        fed *= 1 - disposal.share * disposal.share_of(time, length)
    return fed


def dog_groups(control: Control) -> tuple[Array, list[Array]]:
    """Shares of the dogs that the same dosings reach, and for each dosing, which groups those are.

    The households that one dosing misses are the first to be missed by another.
    """
    dosings = of_kind(control, DoseDogs)
    if not dosings:
        return jnp.ones(1), []
    unreached = jnp.stack([dosing.unreached for dosing in dosings])
    order = jnp.argsort(unreached)
    edges = jnp.concatenate([jnp.zeros(1), unreached[order], jnp.ones(1)])
    groups = np.arange(len(dosings) + 1)
    return jnp.diff(edges), [(groups > rank).astype(float) for rank in jnp.argsort(order)]


def in_one_shape(controls: Sequence[Control]) -> list[Control]:
    """The same controls, padded with measures that never start, so that they compile once."""
    padded: list[list[Measure]] = [[] for _ in controls]
    for kind in KINDS.values():
        each = [of_kind(control, kind) for control in controls]
        longest = max(each, key=len)
        for measures, own in zip(padded, each, strict=True):
            measures += [*own, *map(switched_off, longest[len(own) :])]
    return [tuple(measures) for measures in padded]


def switched_off(measure: Kind) -> Kind:
    never: Any = np.float64(NEVER)
    return dataclasses.replace(measure, start=never, stop=never)
