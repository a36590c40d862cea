"""Eggs on pasture. Its contamination E follows dE/dt = (δ − E)/lifetime.

δ is the share of dogs shedding. Without a lifetime, E is δ. Eggs are so many that the random step
is the mean step, given the dogs.
"""

import equinox as eqx
import jax.numpy as jnp
from jaxtyping import Array

from jaxecho.numerics.special import mean_decay
from jaxecho.transmission.declarations import declare


class Eggs(eqx.Module):
    lifetime: Array = declare(
        "years", "their mean on pasture", highest=10, prior="lognormal(-2.3, 1.3)", usual=0.0
    )
    """A lifetime of 0 is the same as no eggs, and lets both share a compiled program."""


class Pasture(eqx.Module):
    eggs: Eggs | None

    @property
    def lifetime(self) -> Array:
        return jnp.zeros(()) if self.eggs is None else self.eggs.lifetime

    def _left(self, step: float) -> tuple[Array, Array]:
        """The share of eggs that is left after a step, and on average during it."""
        if self.eggs is None:
            return jnp.zeros(()), jnp.zeros(())
        lasts = self.eggs.lifetime > 0
        lifetimes = step / jnp.where(lasts, self.eggs.lifetime, 1.0)
        return jnp.where(lasts, jnp.exp(-lifetimes), 0), jnp.where(lasts, mean_decay(lifetimes), 0)

    def contamination(self, held: Array, shedding: Array) -> Array:
        """E now, from what the last step left and the share of dogs now shedding."""
        return shedding if self.eggs is None else jnp.where(self.lifetime > 0, held, shedding)

    def advance(self, held: Array, shedding: Array, step: float) -> tuple[Array, Array]:
        """E a step later and its mean meanwhile, from the step's mean share of dogs shedding."""
        if self.eggs is None:
            return shedding, shedding
        after, during = self._left(step)
        return shedding + after * (held - shedding), shedding + during * (held - shedding)

    def responses(self, steps: int, step: float) -> tuple[Array, Array]:
        """`advance` over several steps, as matrices that take E and each step's share shedding."""
        held, *shedding = jnp.eye(steps + 1)
        ends, means = [], []
        for source in shedding:
            held, mean = self.advance(held, source, step)
            ends.append(held)
            means.append(mean)
        return jnp.stack(ends), jnp.stack(means)

    def earlier(self, later: Array, grazing: Array, step: float) -> tuple[Array, Array]:
        """The reproductive values of a unit of E at a step's start, and of a unit of δ during it.

        `later` is that of a unit of E at its end, and `grazing` of a unit of E held through it.
        """
        after, during = self._left(step)
        return after * later + during * grazing, (1 - after) * later + (1 - during) * grazing
