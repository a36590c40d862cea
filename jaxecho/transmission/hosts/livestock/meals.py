"""From infective carcasses to infections of dogs."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float, Int

from jaxecho.numerics import binomial, counters
from jaxecho.transmission.hosts.dogs.numbering import split_events
from jaxecho.transmission.hosts.events import Buffer, Clock, Stream, rank
from jaxecho.transmission.hosts.places import PlaceView


class Carcasses(NamedTuple):
    """The infective carcasses that reach any dog in one step."""

    number: Float[Array, " herd"]
    dogs_reached: Float[Array, " herd"]
    """By each: the whole part of this, and perhaps one more, all in one place."""


def infections_of_dogs(
    carcasses: Carcasses, clock: Clock, here: PlaceView, buffer: Buffer
) -> tuple[Int[Array, " place"], Array]:
    """The infections in every place, and the room that the buffer needed."""
    herds = carcasses.number.size
    if here.trade is None:
        whole, fraction = jnp.divmod(carcasses.dogs_reached, 1)
        herd = here.number * herds + jnp.arange(herds, dtype=jnp.int32)
        levels = counters.uniform(clock.stream(Stream.MEAL), herd)
        fed = carcasses.number * whole + binomial.quantile(levels, carcasses.number, fraction)
        return here.of_all(fed.sum().astype(jnp.int32)), jnp.int32(0)

    counts, dogs_reached = jax.tree.map(lambda by_herd: here.of_all(by_herd).ravel(), carcasses)
    counts, trade_cdf = counts.astype(jnp.int32), jnp.cumsum(here.trade, axis=1)[:, :-1]

    def trade(events: Array, is_real: Array, infections: Array) -> Array:
        herd, number = split_events(events, counts)
        meal_level, trade_level = (
            counters.uniform(counters.bits(clock.stream(kind), herd), number)
            for kind in (Stream.MEAL, Stream.TRADE)
        )
        whole, fraction = jnp.divmod(dogs_reached[herd], 1)
        fed = whole.astype(jnp.int32) + (meal_level < fraction).astype(jnp.int32)
        buyer = rank(trade_cdf, trade_level, herd // herds)
        return infections.at[buyer].add(jnp.where(is_real, fed, 0))

    total = counts.sum(dtype=jnp.int32)
    return buffer.run(total, trade, jnp.zeros(len(trade_cdf), jnp.int32)), total
