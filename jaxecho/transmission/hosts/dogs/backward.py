"""The dogs' step backwards in time: each infection's chance of leaving a descendant at the end.

A value is that chance, times the chance that the infection has lasted until now.
"""

import jax.numpy as jnp
from jaxtyping import Array, Float

from jaxecho.transmission.hosts.dogs.mean import INFECTED, SHEDDING, MeanDogs
from jaxecho.transmission.hosts.histories import aged

InfectionValues = Float[Array, "group band past"]
Rounds = tuple[Float[Array, "group band"], Array]
"""The chance of escaping a step's rounds, and the share of the step that has gone by at them."""


class BackwardDogs:
    def __init__(self, mean: MeanDogs) -> None:
        self.mean = mean
        self.count = mean.population.count
        self.infected = (mean.lasting[INFECTED][None] * mean.alive)[:, None]
        self.shedding = (mean.lasting[SHEDDING][None] * mean.alive)[:, None]
        self.fed = mean.shares * mean.population.access[:, None]
        """The share of carcasses that goes to each band."""

    def at_the_end(self) -> InfectionValues:
        return self.infected * jnp.ones(self.fed.shape)[..., None]

    def total(
        self, values: InfectionValues, undosed: InfectionValues, rates: Float[Array, " past"]
    ) -> Array:
        return self.count * jnp.sum(self.fed * ((undosed * values) @ rates))

    def rounds(self, time: Array) -> Rounds:
        undosed, phase = jnp.ones(self.fed.shape), jnp.zeros(())
        for dosing in self.mean.dosing.rounds(time):
            undosed *= 1 - dosing.cleared
            phase = jnp.maximum(phase, dosing.phase)
        return undosed, phase

    def of_a_meal(self, later: InfectionValues, rounds: Rounds, shedding: Array) -> Array:
        """The value of an infection in this step. `shedding` is that of all dogs doing so in it."""
        undosed, phase = rounds
        infected, sheds = self.infected[..., 0], self.shedding[..., 0]
        # It sheds for half of the step, unless it is dosed.
        at_once = -jnp.expm1(-shedding / self.count * (0.5 - (1 - undosed) * phase * (1 - phase)))
        at_once *= sheds / (infected + 1e-100)
        going_on = (1 - (1 - undosed) * phase) * later[..., 0]
        return jnp.sum(self.fed * (at_once * infected + (1 - at_once) * going_on)) / self.mean.step

    def earlier(self, later: InfectionValues, rounds: Rounds, shedding: Array) -> InfectionValues:
        undosed, phase = rounds
        sheds, infected = ((x + aged(x)) / 2 for x in (self.shedding, self.infected))
        values = aged(later)
        for share, escaping in ((1 - phase, undosed[..., None]), (phase, 1.0)):
            by_shedding = -jnp.expm1(-shedding / self.count * share) * sheds
            values = escaping * (by_shedding + (1 - by_shedding / (infected + 1e-100)) * values)
        return values
