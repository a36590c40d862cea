"""One step of the life cycle in very large populations."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float

from jaxecho.transmission.effects.kinds import USES
from jaxecho.transmission.hosts.dogs.mean import INFECTED, SHEDDING, DogState, MeanDogs
from jaxecho.transmission.hosts.livestock.mean import HerdState, MeanHerd, Slaughter, steady_meals
from jaxecho.transmission.scenario.scenario import Scenario
from jaxecho.transmission.scenario.variations import timeless
from jaxecho.transmission.solvers.cycle import life_cycle


class State(NamedTuple):
    dogs: DogState
    herds: HerdState
    pasture: Array

    @classmethod
    def of_leaves(cls, leaves: list[Array]) -> "State":
        """A stored program can return only plain lists."""
        return cls(DogState(*leaves[:3]), HerdState(*leaves[3:5]), leaves[5])


class Flows(NamedTuple):
    """What happened in one step."""

    slaughter: Slaughter
    exposure: Float[Array, " herd"]
    used: Float[Array, " use"]


class MeanField:
    """Its time 0 is the end of the burn-in. `tapered` makes the stop of rounds differentiable."""

    def __init__(self, scenario: Scenario, tapered: bool = False) -> None:
        cycle, step, memory = life_cycle(scenario), scenario.run.step, scenario._memory
        self.scenario, self.step, self.pasture = scenario, step, cycle.pasture
        self.dogs = MeanDogs(cycle.dogs, step, memory.dogs, tapered)
        self.herds = jax.vmap(lambda herd: MeanHerd.of(herd, step, memory.sheep))(cycle.herds)

    @property
    def has_room(self) -> Array:
        """Traced parameters can outgrow the histories, whose lengths are fixed."""
        oldest = self.herds.herd.animals.slaughter_ages.max()
        return (oldest <= self.scenario._memory.sheep) & (self.dogs.forgotten <= 1e-5)

    def start(self, shedding: Array) -> State:
        """After this share of dogs has shed for ever, with no control."""
        uncontrolled = life_cycle(timeless(self.scenario)).herds
        meals = jax.vmap(lambda herd: steady_meals(herd, shedding))(uncontrolled).sum()
        herds = jax.vmap(lambda herd: herd.start(shedding))(self.herds)
        return State(self.dogs.start(meals / self.scenario.dogs.count), herds, shedding)

    def dog_prevalence(self, state: State) -> Array:
        return self.dogs.overall(state.dogs.shares[INFECTED])

    def herd_prevalences(self, state: State, time: Array) -> Float[Array, " herd"]:
        return jax.vmap(lambda herd, own: herd.prevalence(own, time))(self.herds, state.herds)

    def advance(self, state: State, time: Array) -> tuple[State, Flows]:
        shedding = self.dogs.overall(state.dogs.shares[SHEDDING])
        so_far = self.pasture.contamination(state.pasture, shedding)
        slaughter = jax.vmap(lambda herd, own: herd.slaughter(own, time, so_far))(
            self.herds, state.herds
        )
        rate = slaughter.meals.sum() / (self.step * self.scenario.dogs.count)
        dogs, shedding, on_dogs = self.dogs.advance(state.dogs, time, rate)
        pasture, contamination = self.pasture.advance(state.pasture, shedding, self.step)
        herds, gained, on_herds = jax.vmap(MeanHerd.advance, (0, 0, None, 0, None))(
            self.herds, state.herds, time, slaughter, contamination
        )
        used = [jnp.sum(on_dogs.get(use, 0.0) + on_herds.get(use, 0.0)) for use in USES]
        return State(dogs, herds, pasture), Flows(slaughter, gained, jnp.stack(used))
