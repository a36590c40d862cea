"""Births, slaughter and culling. Infection changes none, so an output interval is drawn at once."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float, Int

from jaxecho.numerics import binomial, counters
from jaxecho.numerics.batching import largest_in_batch
from jaxecho.transmission.effects.combined import HerdEffects
from jaxecho.transmission.hosts.events import (
    Clock,
    Stream,
    rank,
    steps_ago_in_ring,
)


class Cohorts(NamedTuple):
    """A herd by the step of birth, in ring buffers."""

    births: Int[Array, "ring lifespan"]
    alive: Int[Array, " ring"]
    culled_through: Array
    """The latest step whose animals have been culled."""


class Culled(NamedTuple):
    """For each slot of the ring."""

    born: Int[Array, " ring"]
    step: Int[Array, " ring"]
    """Within the interval. It is the interval's length for cohorts that are not culled then."""
    animals: Int[Array, " ring"]


class Turnover(NamedTuple):
    cohorts: Cohorts
    """At the end of the interval."""
    slaughtered: Int[Array, "step lifespan"]
    vacancies: Int[Array, " step"]
    culled: Culled | None


def _in_steps(age: Array | float, step: float, most: int) -> Array:
    return jnp.clip(jnp.round(age / step), 1, most).astype(jnp.int32)


class Demography(NamedTuple):
    life_steps: Int[Array, " lifespan"]
    life_splits: Float[Array, " node"]
    """The lifespans' shares, as `binomial.splits` gives them."""
    effects: HerdEffects

    def passes(self, steps: int, step: float) -> Array:
        """Each pass settles the births of as many more steps as the shortest life has."""
        shortest = self.life_steps.min()
        for cull in self.effects.culls:
            shortest = jnp.minimum(shortest, _in_steps(cull.age, step, steps))
        return -(-steps // jnp.maximum(shortest, 1))

    def turnover(self, cohorts: Cohorts, clock: Clock, steps: int, is_repeated: bool) -> Turnover:
        """Of the steps from the clock's on. Unless `is_repeated`, it is right only for one pass."""
        ring, lifespans = cohorts.births.shape
        numbers = clock.number + jnp.arange(steps, dtype=jnp.int32)
        born, slot = numbers[:, None] - self.life_steps[None], clock.number % ring
        through, culled = jnp.full(steps + 1, cohorts.culled_through), None
        if self.effects.culls:
            through, culled = self._culling(cohorts, clock.at(numbers))

        def with_newborn(alive: Array, newborn: Array) -> Array:
            return alive + jax.lax.dynamic_update_slice_in_dim(0 * alive, newborn, slot, 0)

        def with_lifespans(stream: counters.Word, newborn: Array) -> Array:
            trials, splits = newborn.astype(float), self.life_splits
            return binomial.multinomial(stream, trials, splits, is_repeated).astype(jnp.int32)

        def next_pass(_: Array | int, last: Turnover) -> Turnover:
            births, culled = last.cohorts.births, last.culled
            due = births[born % ring, jnp.arange(lifespans, dtype=jnp.int32)[None]]
            due = jnp.where(born > through[:-1, None], due, 0)
            alive = cohorts.alive.at[born % ring].subtract(due)
            vacancies = due.sum(axis=1, dtype=jnp.int32)
            if culled is not None:
                animals = jnp.where(culled.step < steps, with_newborn(alive, last.vacancies), 0)
                culled, alive = culled._replace(animals=animals), alive - animals
                vacancies += jax.ops.segment_sum(animals, culled.step, steps)
            streams = clock.at(numbers).stream(Stream.LIFESPAN)
            newborn = jax.vmap(with_lifespans)(streams, vacancies)
            births = jax.lax.dynamic_update_slice_in_dim(births, newborn, slot, 0)
            after = Cohorts(births, with_newborn(alive, vacancies), through[-1])
            return Turnover(after, due, vacancies, culled)

        first = Turnover(cohorts, jnp.zeros_like(born), jnp.zeros_like(numbers), culled)
        if not is_repeated:
            return next_pass(0, first)
        return jax.lax.fori_loop(
            jnp.int32(0), largest_in_batch(self.passes(steps, clock.step)), next_pass, first
        )

    def _culling(self, cohorts: Cohorts, steps: Clock) -> tuple[Array, Culled]:
        """`culled_through` before each step and after the last; and when each cohort is culled."""
        ring = cohorts.alive.size
        oldest = jax.vmap(self.effects.oldest)(steps.time + steps.step / 2)
        latest = steps.number - _in_steps(oldest, steps.step, ring)
        through = jax.lax.cummax(jnp.append(cohorts.culled_through, latest))
        end = steps.number[-1] + 1
        born = end - steps_ago_in_ring(end, ring)
        step = jnp.where(born > through[0], rank(through[1:], born - 1), latest.size)
        return through, Culled(born, step, jnp.zeros_like(born))
