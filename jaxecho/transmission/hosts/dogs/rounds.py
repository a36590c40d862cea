"""What rounds do to dogs in very large populations, for all times at once.

Time is the last axis. A lag counts steps back, from 0 for the latest.
"""

import dataclasses
import enum
from collections.abc import Iterator
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float, PyTree

from jaxecho.numerics.sums import short_sum
from jaxecho.transmission.effects.combined import BandedEffects
from jaxecho.transmission.effects.kinds import DogEffect
from jaxecho.transmission.hosts.histories import windows


class RoundTiming(enum.Enum):
    """When rounds fall."""

    EXACT = enum.auto()
    TAPERED = enum.auto()
    """The round after a stop counts in part, which makes the stop differentiable."""
    SMOOTHED = enum.auto()
    """The mean over where a first round falls, which makes every date differentiable."""


class Round(NamedTuple):
    """What one effect does to dogs in each of some steps."""

    cleared: Float[Array, "group band *step"]
    treated: Float[Array, "group band *step"]
    phase: Array
    """The share of the step that has gone by when the round falls."""
    due: Array
    """1 if there is a round in this step."""
    effect: DogEffect


class Escapes(NamedTuple):
    """In a run of strides: how infections escape the rounds, and count in each stride's mean."""

    undosed: Float[Array, "group band lag 1+time"]
    """The chance of having escaped every round, at the start and at the end of each stride."""
    carried: Float[Array, "group band 1 time"]
    """The weight of the share infected at its start."""
    of_earlier: Float[Array, "group band step time"] | None
    """The weight at each of its steps, of an infection that was undosed at its start."""
    of_new: Float[Array, "group band step step time"] | None
    """That of an infection from each of its steps, the last first. Smoothed rounds lack both."""

    def during(
        self, lasting: Float[Array, "group step lag"]
    ) -> Float[Array, "group band lag time"]:
        """The weight of each infection, given how it lasts to each step of the stride."""
        if self.of_new is None or self.of_earlier is None:
            return lasting[:, None, -1, :, None] * self.undosed[..., 1:] / 2
        stride = self.of_new.shape[2]
        new = short_sum(lasting[:, None, :, :stride, None] * self.of_new, 2)
        earlier = jnp.einsum("gsl,gbst->gblt", lasting[..., stride:], self.of_earlier)
        return jnp.concatenate([new, earlier * self.undosed[:, :, :-stride, :-1]], axis=2)


class _StepWeights(NamedTuple):
    """The chances of escaping a step's rounds, and the weights in its mean share infected."""

    new_undosed: Array
    old_undosed: Array
    of_before: Array
    of_new: Array
    of_old: Array


@dataclasses.dataclass(frozen=True)
class Dosing:
    """The rounds among the dogs of some groups and bands."""

    effects: BandedEffects
    is_dosed: Bool[np.ndarray, " group"]
    """Whether any effect applies to each group."""
    step: float
    stride: int
    timing: RoundTiming

    @property
    def shape(self) -> tuple[int, int]:
        return self.is_dosed.size, self.effects.band_shares.size

    def in_reach(self) -> "Dosing":
        """Without the groups and the band that no round reaches, whose weights never change."""
        effects = self.effects.effects
        first_band = int(all(effect.out_of_reach is not None for effect in effects))
        reaches = [reach[self.is_dosed, first_band:] for reach in self.effects.reaches]
        reached = BandedEffects(effects, self.effects.band_shares[first_band:], reaches)
        return dataclasses.replace(self, effects=reached, is_dosed=self.is_dosed[self.is_dosed])

    def without_rounds(self) -> "Dosing":
        return dataclasses.replace(self, effects=BandedEffects((), jnp.ones(1), []))

    def rounds(self, times: Array) -> Iterator[Round]:
        """The rounds in the steps that begin at these times."""
        for effect, reach in zip(self.effects.effects, self.effects.reaches, strict=True):
            if self.timing is RoundTiming.SMOOTHED:
                due = effect.share_of(times, self.step) * self.step / effect.every
                phase = jnp.full_like(due, 0.5)
            else:
                due, offset = effect.round_in(times, self.step, self.timing is RoundTiming.TAPERED)
                phase = jnp.where(due > 0, offset / self.step, 0.0)
            reached = jnp.tensordot(reach, due, 0)
            yield Round(reached * effect.cleared, reached * effect.coverage, phase, due, effect)

    def _steps(self, times: Array) -> _StepWeights:
        """A step's mean is linear in the share before it, and in its new and old infections."""
        new_undosed = old_undosed = jnp.ones(self.shape + times.shape)
        before, new, old = np.eye(3).reshape(3, 3, *[1] * new_undosed.ndim)
        after = new + old
        mean = (before + after) / 2 * new_undosed[None]
        for dosing in self.rounds(times):
            cleared, phase = dosing.cleared[None], dosing.phase[None, None, None]
            new_undosed *= 1 - dosing.cleared * phase[0]
            old_undosed *= 1 - dosing.cleared
            dosed = new * new_undosed[None] + old * old_undosed[None]
            at_round = before + phase * (after - before)
            mean -= (1 - phase) * (cleared * at_round + after - dosed) / 2
            before, after = before * (1 - cleared), dosed
        return _StepWeights(new_undosed, old_undosed, *mean)

    def undosed_at(self, time: Array, lags: int) -> Float[Array, "group band lag"]:
        steps = self._steps(time - self.step * np.arange(1.0, lags + 1))
        since = jnp.cumprod(steps.old_undosed[..., :-1], axis=-1)
        return steps.new_undosed * jnp.pad(since, ((0, 0), (0, 0), (1, 0)), constant_values=1)

    def escapes(self, first: Array, strides: int, past: int, is_first: bool = False) -> Escapes:
        """From the time `first`, for infections of the last `past` strides.

        If it `is_first`, no round came before, which saves looking back.
        """
        if self.timing is RoundTiming.SMOOTHED:
            return self._smoothed(first, strides, past)
        stride = self.stride
        back = 1 if is_first else past
        numbers = np.arange(-back, strides, dtype=float)
        steps = self._steps(first + self.step * (np.arange(stride)[:, None] + stride * numbers))
        # A step's end is the next one's start, where it counts again.
        ahead = jnp.pad(steps.of_before[:, :, 1:], ((0, 0), (0, 0), (0, 1), (0, 0)))
        of_old = steps.of_old + ahead * steps.old_undosed
        of_new = steps.of_new + ahead * steps.new_undosed

        # Infections from each of the stride's steps, the last first, and then from before it.
        sources = np.eye(stride + 1)[::-1, None, None, :, None]

        def step_on(undosed: Array, of_step: PyTree) -> tuple[Array, Array]:
            is_new, of_old, of_new, old_undosed, new_undosed = of_step
            return old_undosed * undosed + is_new * new_undosed, of_old * undosed + is_new * of_new

        by_step = of_old, of_new, steps.old_undosed, steps.new_undosed
        inputs = sources[1:], *(jnp.moveaxis(series, 2, 0)[:, :, :, None] for series in by_step)
        start = jnp.broadcast_to(sources[0], (*self.shape, stride + 1, numbers.size))
        undosed, weights = jax.lax.scan(step_on, start, inputs)
        weights = jnp.moveaxis(weights, 0, 2)[..., back:] / stride
        return Escapes(
            windows(undosed[:, :, :-1], undosed[:, :, -1:], past)[..., back - 1 :],
            steps.of_before[:, :, :1, back:] / stride,
            weights[:, :, :, -1],
            weights[:, :, :, :-1],
        )

    def _smoothed(self, first: Array, strides: int, past: int) -> Escapes:
        """With no saw-tooth, a stride's mean is that of its two ends."""
        ends = first + self.step * self.stride * np.arange(strides + 1.0)
        lags = self.step * np.arange(0.5, past * self.stride)[:, None]
        undosed = self.effects.escape_between(ends[None] - lags, ends[None])
        undosed = jnp.broadcast_to(undosed, self.shape + undosed.shape[2:])
        return Escapes(undosed, jnp.full((1, 1, 1, 1), 0.5), None, None)

    def charges(
        self, dog_counts: Float[Array, "group band"], times: Array
    ) -> dict[str | None, Array]:
        """The charges for so many dogs, in each of the steps that begin at these times."""
        used: dict[str | None, Array] = {}
        for _, treated, _, due, effect in self.rounds(times):
            dogs = jnp.tensordot(dog_counts, treated, 2)
            charges = {effect.use: dogs, "rounds": due * jnp.asarray(effect.does_anything, float)}
            if effect.use == "doses":
                # The extra price of one more dog grows as the fourth power of the share reached.
                charges["hard_doses"] = dogs * effect.coverage**4 / 5
            used |= {name: used.get(name, 0.0) + amount for name, amount in charges.items()}
        return used
