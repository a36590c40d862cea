"""One step of the life cycle, as a pure function."""

import jax.numpy as jnp
from jaxtyping import Array

from jaxecho.transmission.hosts.dogs.stochastic import Pack, infect_dogs
from jaxecho.transmission.hosts.events import Clock, World
from jaxecho.transmission.hosts.livestock.stochastic import Flock, Tally, turn_over


def step(
    world: World, clock: Clock, flock: Flock, pack: Pack, forced: Array
) -> tuple[Flock, Pack, Tally]:
    """Unless `forced` is NaN, sheep meet that share of shedding dogs, with no season."""
    sheep, length, is_free = world.scenario.sheep, world.scenario.run.step, jnp.isnan(forced)
    contact = length * jnp.where(is_free, sheep.mean_season(clock.number * length, length), 1.0)
    midway = flock.exposure + contact * jnp.where(is_free, pack.shedding, forced) / 2
    flock, tally, infections = turn_over(world, clock, flock, midway)
    pack, shedding = infect_dogs(world, clock, pack, infections)
    exposure = flock.exposure + contact * jnp.where(is_free, shedding, forced)
    return flock._replace(exposure=exposure), pack, tally
