"""One step of the life cycle in very large populations, in one place of any that are linked."""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float

from jaxecho.transmission.effects.combined import years_under_way
from jaxecho.transmission.effects.kinds import CHARGES
from jaxecho.transmission.hosts.dogs.mean import INFECTED, SHEDDING, DogState, MeanDogs
from jaxecho.transmission.hosts.livestock.mean import HerdState, MeanHerd, Slaughter, steady_meals
from jaxecho.transmission.scenario.parts import memory_of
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


class FromOutside(NamedTuple):
    """What other places add in one step."""

    meals: Array
    shedding: Array


class Flows(NamedTuple):
    """What happened in one step."""

    slaughter: Slaughter
    exposure: Float[Array, " herd"]
    used: Float[Array, " charge"]
    from_outside: FromOutside
    contamination: Array
    """Its mean."""


class MeanField:
    """Its time 0 is the end of the burn-in. `tapered` makes the stop of rounds differentiable."""

    def __init__(self, scenario: Scenario, tapered: bool = False) -> None:
        cycle, step, memory = life_cycle(scenario), scenario.run.step, memory_of(scenario)
        self.scenario, self.step, self.pasture = scenario, step, cycle.pasture
        self.here, self.effects, self.tapered = cycle.here, cycle.effects, tapered
        self.dogs = MeanDogs(cycle.dogs, step, memory.dogs, tapered)
        self.herds = jax.vmap(lambda herd: MeanHerd.of(herd, step, memory.sheep))(cycle.herds)

    @property
    def has_room(self) -> Array:
        """Traced parameters can outgrow the histories, whose lengths are fixed."""
        oldest = self.herds.herd.animals.slaughter_ages.max()
        return (oldest <= memory_of(self.scenario).sheep) & (self.dogs.forgotten <= 1e-5)

    def lean(self, step: Callable[..., Any]) -> Callable[..., Any]:
        """Among places, a gradient computes each step again, as it could not hold them all."""
        return step if self.here.is_alone else jax.checkpoint(step)

    def start(self, shedding: Array) -> State:
        """After this share of the place's dogs has shed for ever, with no control."""
        here, uncontrolled = self.here, life_cycle(timeless(self.scenario)).herds
        pasture = here.mean(here.roaming, shedding)
        meals = jax.vmap(lambda herd: steady_meals(herd, pasture))(uncontrolled).sum()
        herds = jax.vmap(lambda herd: herd.start(pasture))(self.herds)
        rate = here.sent(here.trade, meals) / self.dogs.population.count
        return State(self.dogs.start(rate), herds, pasture)

    def dog_prevalence(self, state: State) -> Array:
        return self.dogs.overall(state.dogs.shares[INFECTED])

    def herd_prevalences(self, state: State, time: Array) -> Float[Array, " herd"]:
        return jax.vmap(lambda herd, own: herd.prevalence(own, time))(self.herds, state.herds)

    def contamination(self, state: State) -> Array:
        here, shedding = self.here, self.dogs.overall(state.dogs.shares[SHEDDING])
        return self.pasture.contamination(state.pasture, here.mean(here.roaming, shedding))

    def advance(self, state: State, time: Array) -> tuple[State, Flows]:
        here, so_far = self.here, self.contamination(state)
        slaughter = jax.vmap(lambda herd, own: herd.slaughter(own, time, so_far))(
            self.herds, state.herds
        )
        meals = here.sent(here.trade, slaughter.meals.sum())
        rate = meals / (self.step * self.dogs.population.count)
        dogs, own_shedding, on_dogs = self.dogs.advance(state.dogs, time, rate)
        shedding = here.mean(here.roaming, own_shedding)
        pasture, contamination = self.pasture.advance(state.pasture, shedding, self.step)
        herds, gained, on_herds = jax.vmap(MeanHerd.advance, (0, 0, None, 0, None))(
            self.herds, state.herds, time, slaughter, contamination
        )
        years = years_under_way(self.effects, time, self.step, self.tapered)
        charges: dict[Any, Array] = {**on_dogs, **on_herds, "years": years}
        used = jnp.stack([jnp.sum(jnp.asarray(charges.get(name, 0.0))) for name in CHARGES])
        from_outside = FromOutside(
            meals - here.staying(here.trade) * slaughter.meals.sum(),
            shedding - here.staying(here.roaming) * own_shedding,
        )
        flows = Flows(slaughter, gained, used, from_outside, contamination)
        return State(dogs, herds, pasture), flows
