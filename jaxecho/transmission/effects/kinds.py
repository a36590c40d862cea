"""The kinds of effect. Each takes its dates and its hosts from the measure that has it."""

import dataclasses
from typing import Any, ClassVar

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike

from jaxecho.messages import Message

NEVER = 1e12
USES = {
    "doses": "dose",
    "vaccinated": "vaccination",
    "culled": "cull",
    "disposed": "disposal",
    "removed": "removal",
}
"""What control uses up, and the price of each."""
CHARGES = (*USES, "rounds", "years", "hard_doses")
"""All that is paid for. A hard dose counts the extra effort of reaching the last dogs."""

_TICK = 1e-9

Scalar = Array | float
Objection = tuple[str, Message] | None
"""The key that is at fault, and the rest of a sentence that starts with it."""


def overlap(start: Scalar, stop: Scalar, time: ArrayLike, length: float) -> Array:
    """The share of the interval that begins at `time` which lies between `start` and `stop`."""
    begun, ended = (jnp.clip((end - time) / length, 0, 1) for end in (start, stop))
    return jnp.where(ended - begun > _TICK, ended - begun, 0.0)


class Effect(eqx.Module):
    """`start` and `stop`, in years, narrow its measure's dates; `hosts` replaces its hosts."""

    start: Any = eqx.field(default=None, kw_only=True)
    stop: Any = eqx.field(default=None, kw_only=True)
    hosts: tuple[str, ...] | None = eqx.field(static=True, default=None, kw_only=True)

    use: ClassVar[str | None] = None
    """A key of `USES`, or None for what happens to a programme and is not part of one."""

    @property
    def reach(self) -> Scalar:
        """The share of its hosts whose owners meet it in a year, and so may change their habits."""
        return 0.0

    @property
    def does_anything(self) -> Array | bool:
        return True

    def under_way(self, time: Array, step: float, tapered: bool) -> Array:
        """The share of a step for which a programme is kept up, for the sake of this effect."""
        return self.share_of(time, step)

    def in_force(self, time: ArrayLike) -> Array:
        return (self.start <= time + _TICK) & (time <= self.stop + _TICK)

    def share_of(self, time: ArrayLike, length: float) -> Array:
        return overlap(self.start, self.stop, time, length)

    def objection(self, lifespans: np.ndarray) -> Objection:
        """Why the effect cannot apply to a herd with these ages at slaughter, or None."""
        return None

    def in_a_place(self, share: Array) -> "Effect":
        """The effect in one of its places, which has this share of those places' dogs."""
        return self


class DogEffect(Effect):
    """Rounds at start, start + every, … up to `stop`, each of which leaves some dogs uninfected."""

    every: Scalar
    coverage: Scalar

    @property
    def cleared(self) -> Scalar:
        """The chance that one round clears a dog that can be reached."""
        return self.coverage

    @property
    def out_of_reach(self) -> Scalar | None:
        """The share of dogs that every round misses, or None if it reaches all."""
        return None

    @property
    def reach(self) -> Scalar:
        """Rounds within a year reach much the same owners."""
        reachable = 1.0 if self.out_of_reach is None else 1 - self.out_of_reach
        return reachable * self.coverage / jnp.maximum(self.every, 1.0)

    @property
    def does_anything(self) -> Array | bool:
        return self.coverage > 0

    def under_way(self, time: Array, step: float, tapered: bool) -> Array:
        """The last round counts until the next would be due, or to the end of its own year."""
        rounds = jnp.floor((self.stop + _TICK - self.start) / self.every)
        last_round = self.start + rounds * self.every
        end = jnp.minimum(last_round + self.every, jnp.floor(last_round + _TICK) + 1)
        end = self.stop + self.every if tapered else end
        # A round before the present belongs to the history.
        return jnp.where(last_round > -_TICK, overlap(self.start, end, time, step), 0.0)

    def round_in(self, time: Array, step: float, tapered: bool = False) -> tuple[Array, Array]:
        """1 if a round falls in the step that begins at `time`, and how far into the step.

        If `tapered`, the round after `stop` counts in part, which makes `stop` differentiable.
        """
        # The nudge puts a round that falls on the grid in the step it begins, and in that one only.
        since_start = (t - 1e-6 * step - self.start for t in (time, time + step))
        next_round, next_after_step = (jnp.ceil(t / self.every).clip(0.0) for t in since_start)
        round_time = self.start + next_round * self.every
        if tapered:
            due = jnp.clip((self.stop - round_time) / self.every + 1, 0.0, 1.0)
        else:
            due = (round_time <= self.stop + _TICK).astype(float)
        return jnp.where(next_after_step > next_round, due, 0.0), round_time - time

    def round_after(self, time: Array, skipped: Array, step: float) -> Array:
        """When the first round from `time` on falls, once so many are skipped; ∞ if none does."""
        # The nudge puts a round that falls on the grid in the step that it begins.
        is_coarse = time.dtype == np.float32
        nudge = 1e-6 * (jnp.abs(time) + 1 if is_coarse else step)
        number = jnp.ceil((time - nudge - self.start) / self.every).clip(0.0) + skipped
        elapsed = number * self.every
        # In float32 a date of our era is known to about an hour.
        is_held = elapsed <= self.stop - self.start + (3e-4 if is_coarse else _TICK)
        return jnp.where(is_held, self.start + elapsed + nudge, jnp.inf)

    def escape(self, elapsed: Array) -> Array:
        """The chance that a reachable dog's infection outlasts the rounds, at a random phase."""
        rounds, fraction = jnp.divmod(elapsed / self.every, 1)
        missed = 1 - self.cleared
        # The floor must not take away the slope at full coverage.
        missed += jax.lax.stop_gradient(jnp.maximum(missed, 1e-100) - missed)
        return missed**rounds * (1 - self.cleared * fraction)


class ClearDogs(DogEffect):
    """Dose dogs in rounds. Each dog that is dosed uses one dose.

    Args:
        every: The years between rounds.
        coverage: The share of the dogs within reach that is dosed in each round.
        efficacy: The chance that a dose clears all of a dog's worms.
        unreached: The share of dogs that every round misses, or None.
    """

    efficacy: Scalar = 1.0
    unreached: Scalar | None = None

    use: ClassVar[str] = "doses"

    @property
    def cleared(self) -> Scalar:
        return self.coverage * self.efficacy

    @property
    def out_of_reach(self) -> Scalar | None:
        return self.unreached


class ReplaceDogs(DogEffect):
    """Remove dogs in rounds. Uninfected dogs take their places.

    Args:
        every: The years between rounds.
        coverage: The share of dogs that is removed in each round.
    """

    use: ClassVar[str] = "removed"

    @property
    def reach(self) -> Scalar:
        return jnp.minimum(self.coverage / self.every, 1.0)


class Protect(Effect):
    """Protect animals from new cysts, as they reach an age.

    Args:
        age: In years, when an animal is offered its first dose.
        coverage: The share of animals that get the first dose.
        efficacy: The chance that each new cyst of a protected animal is prevented.
        lasts: The years of protection after the last dose; for life by default.
        doses: In the course. Only animals that complete it are protected.
        interval: The years between doses.
        follow_up: The share of those given a dose that also get the next.
        complete: The share of the protected that get no cyst at all, or None. The others have
            `efficacy` against each.
    """

    age: Scalar
    coverage: Scalar
    efficacy: Scalar = 1.0
    lasts: Scalar = NEVER
    doses: Scalar = 1.0
    interval: Scalar = 0.0
    follow_up: Scalar = 1.0
    complete: Scalar | None = None

    use: ClassVar[str] = "vaccinated"
    most_doses: ClassVar[int] = 6

    @property
    def reach(self) -> Scalar:
        return self.coverage

    @property
    def does_anything(self) -> Array | bool:
        return self.coverage > 0

    @property
    def protected_from(self) -> Scalar:
        return self.age + (self.doses - 1) * self.interval

    def _dose_coverages(self) -> tuple[Array, Array]:
        """The share of animals that would get each dose, and whether the course has that dose."""
        shares = jnp.stack([self.coverage * self.follow_up**n for n in range(self.most_doses)])
        return shares, jnp.arange(float(self.most_doses)) < self.doses - 0.5

    @property
    def completed(self) -> Array:
        """The share of animals that get every dose."""
        shares, is_in_course = self._dose_coverages()
        return shares[is_in_course.sum() - 1]

    @property
    def doses_per_animal(self) -> Array:
        shares, is_in_course = self._dose_coverages()
        return jnp.where(is_in_course, shares, 0.0).sum()

    def objection(self, lifespans: np.ndarray) -> Objection:
        if self.doses not in range(1, self.most_doses + 1):
            return "doses", Message("effect.doses_out_of_range", highest=self.most_doses)
        if self.age >= lifespans.max():
            return "age", Message("effect.age_never_reached")
        if self.protected_from >= lifespans.max():
            return "interval", Message("effect.course_never_ends")
        return None


class RemoveOld(Effect):
    """Replace old animals by newborns, and destroy their offal.

    Args:
        age: In years, beyond which no animal is kept.
    """

    age: Scalar

    use: ClassVar[str] = "culled"

    def objection(self, lifespans: np.ndarray) -> Objection:
        if self.age < lifespans.min():
            return "age", Message("effect.cull_too_young", youngest=float(lifespans.min()))
        return None


class KeepOffal(Effect):
    """Keep carcasses from dogs.

    Args:
        share: Of the carcasses that would have reached dogs.
    """

    share: Scalar

    use: ClassVar[str] = "disposed"

    @property
    def reach(self) -> Scalar:
        return self.share

    @property
    def does_anything(self) -> Array | bool:
        return self.share > 0


class BringIn(Effect):
    """Bring in infected animals, which are slaughtered at once.

    Args:
        number: Of infected animals a year. Its places share them in proportion to their dogs.
        infective: The share of them that hold a fertile cyst.
    """

    number: Scalar
    infective: Scalar

    def in_a_place(self, share: Array) -> Effect:
        return dataclasses.replace(self, number=self.number * share)
