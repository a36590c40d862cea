"""Effects, gathered by host. This is the one place that says how several act together.

Rounds clear dogs independently, but the dogs that one dosing cannot reach are the first that
another cannot. Disposals multiply, imports add up, and the youngest culling age holds.
`protection.py` has the rule for vaccines.
"""

import dataclasses
from collections.abc import Sequence
from typing import Any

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


class DogEffects(eqx.Module):
    effects: tuple[DogEffect, ...]
    groups: tuple[str, ...] = eqx.field(static=True)

    @classmethod
    def among(cls, effects: Sequence[Effect], groups: tuple[str, ...]) -> "DogEffects":
        return cls(tuple(effect for effect in effects if isinstance(effect, DogEffect)), groups)

    def applies_to(self, effect: DogEffect) -> Float[np.ndarray, " group"]:
        """1 for each group that the effect applies to."""
        return np.array([effect.hosts is None or g in effect.hosts for g in self.groups], float)

    def in_bands(self) -> "BandedEffects":
        """Split each group into bands of dogs that the same effects reach."""
        missed = [e.out_of_reach for e in self.effects if e.out_of_reach is not None]
        ranks = iter(())
        edges = jnp.array([0.0, 1.0])
        if missed:
            order = jnp.argsort(jnp.stack(missed))
            edges = jnp.concatenate([jnp.zeros(1), jnp.stack(missed)[order], jnp.ones(1)])
            ranks = iter(jnp.argsort(order))
        reaches = []
        for effect in self.effects:
            last_missed_band = -1 if effect.out_of_reach is None else next(ranks)
            is_reached = np.arange(len(missed) + 1) > last_missed_band
            reaches.append(jnp.outer(self.applies_to(effect), jnp.asarray(is_reached, float)))
        return BandedEffects(self.effects, jnp.diff(edges), reaches)


class BandedEffects(eqx.Module):
    """The effects on dogs in large populations. A band is the dogs that the same rounds reach."""

    effects: tuple[DogEffect, ...]
    band_shares: Float[Array, " band"]
    reaches: list[Float[Array, "group band"]]

    def escape_between(self, begin: Array, end: Array) -> Float[Array, "group band *time"]:
        """The chance that an infection outlasts rounds at random phases between two times."""
        chance = jnp.ones((1, self.band_shares.size, *jnp.broadcast_shapes(begin.shape, end.shape)))
        for effect, reach in zip(self.effects, self.reaches, strict=True):
            under_way = jnp.minimum(end, effect.stop) - jnp.maximum(begin, effect.start)
            chance *= 1 - jnp.tensordot(reach, 1 - effect.escape(jnp.maximum(under_way, 0.0)), 0)
        return chance

    def escape(self, elapsed: Float[Array, " time"]) -> Float[Array, "#group band time"]:
        """The chance that an infection outlasts every round, if they fall at unrelated phases."""
        chance = jnp.ones((1, self.band_shares.size, elapsed.size))
        for effect, reach in zip(self.effects, self.reaches, strict=True):
            reached = reach * effect.in_force(0.0).astype(float)
            chance *= 1 - reached[..., None] * (1 - effect.escape(elapsed))[None, None]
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
                switched_off = dataclasses.replace(effect, start=NEVER, stop=NEVER)
                kind = next(kind for kind in kinds if isinstance(effect, kind))
                kinds[kind].append(effect if herd in (effect.hosts or (SHEEP,)) else switched_off)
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
        for purchase in self.imports:
            number = purchase.number * purchase.share_of(time, step) * step
            infected += number
            infective += number * purchase.infective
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
    """The years of one step in which any effect is part of a programme."""
    used = [effect for effect in effects if effect.use]
    shares = [jnp.asarray(e.does_anything, float) * e.under_way(time, step, tapered) for e in used]
    return step * jnp.stack([jnp.zeros(()), *shares]).max()


def made_permanent(effects: Sequence[Effect], time: ArrayLike) -> list[Effect]:
    """Make permanent the effects that are in force at `time`, and switch off the others."""
    starts = ((e, jnp.where(e.in_force(time), -NEVER, NEVER)) for e in effects)
    return [dataclasses.replace(effect, start=start, stop=NEVER) for effect, start in starts]
