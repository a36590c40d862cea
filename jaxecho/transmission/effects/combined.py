"""Effects, gathered by host. This is the one place that says how several act together.

Rounds clear dogs independently, but the dogs that one dosing cannot reach are the first that
another cannot. Disposals multiply, imports add up, and the youngest culling age holds.
`protection.py` has the rule for vaccines.
"""

import dataclasses
from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

import equinox as eqx
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike, Float

from jaxecho.transmission.effects.kinds import (
    NEVER,
    BringIn,
    DogEffect,
    Effect,
    KeepOffal,
    Protect,
    RemoveOld,
)

SHEEP = "sheep"
"""The name of the first herd, which is the one that a measure reaches unless it names others."""


class Round(NamedTuple):
    """What one effect does to dogs in steps. A band is the dogs that the same rounds reach."""

    cleared: Float[Array, "group band *step"]
    treated: Float[Array, "group band *step"]
    part: Array
    """Of the step, that has gone by when the round falls."""
    due: Array
    """1 if there is a round in this step."""
    effect: DogEffect


class DogEffects(eqx.Module):
    effects: tuple[DogEffect, ...]
    groups: tuple[str, ...] = eqx.field(static=True)

    @classmethod
    def among(cls, effects: Sequence[Effect], groups: tuple[str, ...]) -> "DogEffects":
        return cls(tuple(each for each in effects if isinstance(each, DogEffect)), groups)

    def named(self, effect: DogEffect) -> Float[np.ndarray, " group"]:
        """1 for each group that the effect applies to."""
        return np.array([effect.hosts is None or own in effect.hosts for own in self.groups], float)

    def _bands(self) -> tuple[Array, list[Array]]:
        """The share of a group in each band, and for each effect, the dogs that it reaches."""
        missed = [e.out_of_reach for e in self.effects if e.out_of_reach is not None]
        bands, ranks, reaches = np.arange(len(missed) + 1), iter(()), []
        edges = jnp.array([0.0, 1.0])
        if missed:
            order = jnp.argsort(jnp.stack(missed))
            edges = jnp.concatenate([jnp.zeros(1), jnp.stack(missed)[order], jnp.ones(1)])
            ranks = iter(jnp.argsort(order))
        for effect in self.effects:
            reached = bands > (-1 if effect.out_of_reach is None else next(ranks))
            reaches.append(jnp.outer(self.named(effect), jnp.asarray(reached, float)))
        return jnp.diff(edges), reaches

    def in_bands(self) -> "BandedEffects":
        return BandedEffects(self.effects, *self._bands())


class BandedEffects(eqx.Module):
    """The effects on dogs in large populations, where only shares matter."""

    effects: tuple[DogEffect, ...]
    band_shares: Float[Array, " band"]
    reaches: list[Float[Array, "group band"]]

    def rounds(self, time: Array, step: float, tapered: bool) -> Iterator[Round]:
        for effect, reach in zip(self.effects, self.reaches, strict=True):
            due, offset = effect.round_in(time, step, tapered)
            part = jnp.where(due > 0, offset / step, 0.0)
            reached = jnp.tensordot(reach, due, 0)
            yield Round(reached * effect.cleared, reached * effect.coverage, part, due, effect)

    def smoothed_rounds(self, time: Array, step: float) -> Iterator[Round]:
        """Their mean, if each effect's first round falls anywhere in its first interval."""
        for effect, reach in zip(self.effects, self.reaches, strict=True):
            due = effect.share_of(time, step) * step / effect.every
            reached = jnp.tensordot(reach, due, 0)
            part = jnp.full_like(due, 0.5)
            yield Round(reached * effect.cleared, reached * effect.coverage, part, due, effect)

    def escape_between(self, begin: Array, end: Array) -> Float[Array, "group band *time"]:
        """The chance that an infection outlasts the rounds between two times, at such phases."""
        chance = jnp.ones((1, self.band_shares.size, *jnp.broadcast_shapes(begin.shape, end.shape)))
        for effect, reach in zip(self.effects, self.reaches, strict=True):
            under_way = jnp.minimum(end, effect.stop) - jnp.maximum(begin, effect.start)
            chance *= 1 - jnp.tensordot(reach, 1 - effect.escape(jnp.maximum(under_way, 0.0)), 0)
        return chance

    def escape(self, elapsed: Float[Array, " time"]) -> Float[Array, "#group band time"]:
        """The chance that an infection outlasts every round, if they fall at unrelated phases."""
        chance = jnp.ones((1, self.band_shares.size, elapsed.size))
        for effect, reach in zip(self.effects, self.reaches, strict=True):
            chance *= 1 - (reach * effect.in_force(0.0))[..., None] * (1 - effect.escape(elapsed))
        return chance


class HerdEffects(eqx.Module):
    """Every herd has every effect, so that herds stack. Those for other herds never start."""

    vaccines: tuple[Protect, ...]
    culls: tuple[RemoveOld, ...]
    disposals: tuple[KeepOffal, ...]
    imports: tuple[BringIn, ...]

    @classmethod
    def among(cls, effects: Sequence[Effect], herd: str) -> "HerdEffects":
        kinds: dict[type, list[Any]] = {Protect: [], RemoveOld: [], KeepOffal: [], BringIn: []}
        for effect in effects:
            if not isinstance(effect, DogEffect):
                never = dataclasses.replace(effect, start=NEVER, stop=NEVER)
                kind = next(kind for kind in kinds if isinstance(effect, kind))
                kinds[kind].append(effect if herd in (effect.hosts or (SHEEP,)) else never)
        return cls(*map(tuple, kinds.values()))

    def offal_fed(self, time: ArrayLike, step: float) -> Array:
        """The share of carcasses that still reach dogs during a step."""
        fed = jnp.ones(())
        for disposal in self.disposals:
            fed *= 1 - disposal.share * disposal.share_of(time, step)
        return fed

    def bought(self, time: ArrayLike, step: float) -> tuple[Array, Array]:
        """The infected animals that are brought in during a step, and the infective among them."""
        infected = infective = jnp.zeros(())
        for each in self.imports:
            number = each.number * each.share_of(time, step) * step
            infected, infective = infected + number, infective + number * each.infective
        return infected, infective

    def oldest(self, time: ArrayLike) -> Array:
        """The age in years beyond which no animal is kept."""
        age = jnp.asarray(NEVER)
        for cull in self.culls:
            age = jnp.where(cull.in_force(time), jnp.minimum(age, cull.age), age)
        return age

    def spared(self, ages: ArrayLike, time: Array, step: float) -> Array:
        """The share of each age that is not culled in a step. It is smooth in age and in time."""
        spared = jnp.ones(jnp.shape(ages))
        for cull in self.culls:
            is_old = jnp.clip((ages - cull.age) / step + 0.5, 0.0, 1.0)
            spared *= 1 - is_old * cull.share_of(time, step)
        return spared


def years_under_way(effects: Sequence[Effect], time: Array, step: float, tapered: bool) -> Array:
    """Of one step, the time in which any effect is part of a programme."""
    shares = [e.does_anything * e.under_way(time, step, tapered) for e in effects if e.use]
    return step * jnp.stack([jnp.zeros(()), *shares]).max()


def kept_up(effects: Sequence[Effect], time: ArrayLike) -> list[Effect]:
    """Those in force at `time` made permanent, and the others switched off."""
    starts = (jnp.where(effect.in_force(time), -NEVER, NEVER) for effect in effects)
    return [
        dataclasses.replace(effect, start=start, stop=NEVER)
        for effect, start in zip(effects, starts, strict=True)
    ]
