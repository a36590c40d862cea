"""Which of the animals that die in a step infect dogs, at a cost that follows those that do."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, Bool, Float

from jaxecho.numerics import counters
from jaxecho.transmission.hosts.events import Clock, Stream, count, rank


class Meals(NamedTuple):
    meals: Array
    """The infections of dogs. With trade, there is a number for each place that they go to."""
    from_cohort: Bool[Array, " cohort"]


def draw_meals(
    clock: Clock,
    lengths: Float[Array, " cohort"],
    each: Float[Array, " cohort"],
    dogs_reached: Array,
    buffer: int,
    trade_through: Float[Array, " place"] | None = None,
) -> Meals:
    """From cohorts laid end to end, in which an animal has the length `each`.

    An animal infects dogs if a point of a unit Poisson process falls on it, and so does so with
    chance 1 − e^(−each). The work is in the points, however many the animals. A carcass reaches
    the whole part of `dogs_reached`, and perhaps one more, all in one place. `trade_through` has
    the cumulative chances of those places.
    """
    ends, whole = jnp.cumsum(lengths), jnp.floor(dogs_reached)

    def next_points(carry: tuple[Array, Array, Meals]) -> tuple[Array, Array, Meals]:
        events, reached, (meals, from_cohort) = carry
        gaps = counters.exponential(clock.stream(Stream.CARCASS), events)
        points = reached + jnp.cumsum(gaps)
        cohort = rank(ends[:-1], points)
        into, length = points - (ends - lengths)[cohort], jnp.maximum(each[cohort], 1e-100)
        is_first = gaps > jnp.minimum(into - length * jnp.floor(into / length), length)
        hit = (is_first | (events == 0)) & (points < ends[-1])
        more = counters.uniform(clock.stream(Stream.MEAL), events) < dogs_reached - whole
        if trade_through is None:
            meals += whole.astype(jnp.int32) * count(hit) + count(hit & more)
        else:
            place = rank(trade_through[:-1], counters.uniform(clock.stream(Stream.TRADE), events))
            meals = meals.at[place].add(hit * (whole.astype(jnp.int32) + more))
        return events + buffer, points[-1], Meals(meals, from_cohort.at[cohort].max(hit))

    places = () if trade_through is None else trade_through.shape
    none = Meals(jnp.zeros(places, jnp.int32), jnp.zeros(lengths.size, bool))
    start = jnp.arange(buffer), jnp.zeros(()), none
    return jax.lax.while_loop(lambda carry: carry[1] < ends[-1], next_points, start)[2]
