"""Which of the animals that die in a step infect dogs, at a cost that follows those that do."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, Bool, Float

from jaxecho.numerics import counters
from jaxecho.transmission.hosts.events import Clock, Stream, rank


class Meals(NamedTuple):
    meals: Array
    """The infections of dogs. With trade, there is a number for each place that they go to."""
    from_cohort: Bool[Array, " cohort"]


def draw_meals(
    clock: Clock,
    lengths: Float[Array, " cohort"],
    hazards: Float[Array, " cohort"],
    dogs_reached: Array,
    buffer: int,
    trade_cdf: Float[Array, " place"] | None = None,
) -> Meals:
    """Draw infective carcasses from cohorts laid end to end, each animal as long as its hazard.

    An animal infects dogs if a point of a unit Poisson process falls on it, and so does so with
    chance 1 − e^(−hazard). The work is in the points, however many the animals. A carcass reaches
    the whole part of `dogs_reached`, and perhaps one more, all in one place. `trade_cdf` has
    the cumulative chances of those places.
    """
    ends = jnp.cumsum(lengths)
    whole = jnp.floor(dogs_reached)

    def next_points(carry: tuple[Array, Array, Meals]) -> tuple[Array, Array, Meals]:
        events, last_point, (meals, from_cohort) = carry
        gaps = counters.exponential(clock.stream(Stream.CARCASS), events)
        points = last_point + jnp.cumsum(gaps)
        cohort = rank(ends[:-1], points)
        offset = points - (ends - lengths)[cohort]
        length = jnp.maximum(hazards[cohort], 1e-100)
        is_first = gaps > jnp.minimum(offset - length * jnp.floor(offset / length), length)
        hit = (is_first | (events == 0)) & (points < ends[-1])
        feeds_another = counters.uniform(clock.stream(Stream.MEAL), events) < dogs_reached - whole
        dogs_fed = jnp.where(hit, whole.astype(jnp.int32) + feeds_another.astype(jnp.int32), 0)
        if trade_cdf is None:
            meals += dogs_fed.sum(dtype=jnp.int32)
        else:
            levels = counters.uniform(clock.stream(Stream.TRADE), events)
            meals = meals.at[rank(trade_cdf[:-1], levels)].add(dogs_fed)
        return events + buffer, points[-1], Meals(meals, from_cohort.at[cohort].max(hit))

    places = () if trade_cdf is None else trade_cdf.shape
    no_meals = Meals(jnp.zeros(places, jnp.int32), jnp.zeros(lengths.size, bool))
    start = jnp.arange(buffer), jnp.zeros(()), no_meals
    return jax.lax.while_loop(lambda carry: carry[1] < ends[-1], next_points, start)[2]
