"""Dogs in very large populations: one step, and their steady state."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike, Float

from jaxecho.numerics.special import any_event
from jaxecho.transmission.effects.combined import Round
from jaxecho.transmission.hosts.dogs.biology import DogPopulation
from jaxecho.transmission.hosts.histories import pushed

INFECTED, SHEDDING = 0, -1

_AGE_NODES = 256
_LIFESPANS = 40
_SHORT = 128
_GRID = np.linspace(0, 1, 1537) ** 2


class DogState(NamedTuple):
    """A band is the dogs of a group that the same rounds reach."""

    infection_rate: Float[Array, " past"]
    """For a dog of average access to offal."""
    shares: Float[Array, "stage group band"]
    """Infected, and shedding."""
    undosed: Float[Array, "group band past"]
    """The chance that an infection from each past step has escaped every round."""


class MeanDogs:
    """The dogs' constants for steps of one length, and one such step."""

    def __init__(
        self, population: DogPopulation, step: float, memory: float, tapered: bool
    ) -> None:
        dogs = population.dogs
        self.population, self.step, self.tapered = population, step, tapered
        self.effects = population.effects.in_bands()
        self.weights = jnp.outer(population.shares, self.effects.band_shares)
        self.edges = step * np.arange(0.0, memory / step + 1)
        delays = [0.0] if dogs.prepatent is None else [0.0, dogs.prepatent]
        times = jnp.concatenate([self.edges, jnp.asarray([self.edges[-1] + step, *delays])])
        lasted, beyond, delayed = jnp.split(
            dogs.time_infected(times), self.edges.size + np.arange(2)
        )
        self.lasting = jnp.diff(jnp.maximum(lasted[None], delayed[:, None]))
        self.alive = jnp.exp(-(self.edges[1:] - step / 2) / population.mean_lifespans[:, None])
        still_alive = jnp.exp(-self.edges[-1] / population.mean_lifespans.max())
        self.forgotten = (beyond[0] - lasted[-1]) * still_alive / step
        """The chance that an infection outlasts the history, whose length is fixed."""

    def start(self, infection_rate: Array) -> DogState:
        rates = jnp.full(self.edges.size - 1, infection_rate)
        shares = jnp.sum(self.alive * self._latest_infection(rates), axis=-1, keepdims=True)
        return self.in_bands(DogState(rates, shares, jnp.ones((len(self.alive), 1, rates.size))))

    def in_bands(self, state: DogState) -> DogState:
        """A state that no round has touched, with this population's bands."""
        bands = self.weights.shape[1]
        return state._replace(
            shares=state.shares[..., :1].repeat(bands, -1),
            undosed=state.undosed[:, :1].repeat(bands, 1),
        )

    def overall(self, shares: Float[Array, "group band"]) -> Array:
        return jnp.sum(shares * self.weights)

    def infected_by_group(self, state: DogState) -> Float[Array, " group"]:
        return jnp.sum(state.shares[INFECTED] * self.effects.band_shares, axis=-1)

    def infected_by_age(self, state: DogState, ages: ArrayLike) -> Float[Array, "group age"]:
        old_enough = jnp.clip((ages - self.edges[:-1, None]) / self.step, 0.0, 1.0)
        undosed = jnp.sum(state.undosed * self.effects.band_shares[:, None], axis=1)
        return (self._latest_infection(state.infection_rate)[INFECTED] * undosed) @ old_enough

    def _latest_infection(self, infection_rate: Array) -> Float[Array, "stage group past"]:
        """P(an old dog's latest lasting infection dates from each step), were there no rounds."""
        lasting, size = infection_rate * self.lasting, infection_rate.size
        # XLA's cumulative sum is slow, and a short history's is a small product of matrices.
        since = lasting @ np.triu(np.ones((size, size))) if size <= _SHORT else lasting.cumsum(1)
        infected = any_event(self.population.access[:, None] * since[:, None])
        return infected - pushed(infected, 0.0)

    def advance(
        self, state: DogState, time: Array, rate: Array
    ) -> tuple[DogState, Array, dict[str | None, Array]]:
        """The dogs a step later, the mean share shedding meanwhile, and what was used on them."""
        infection_rate, earlier = pushed(state.infection_rate, rate), state.undosed[..., :-1]
        latest = (self.alive * self._latest_infection(infection_rate))[:, :, None]
        new, old = latest[..., 0], jnp.sum(latest[..., 1:] * earlier, axis=-1)
        before, after = state.shares, new + old
        mean, used = (before + after) / 2, dict[str | None, Array]()
        new_undosed = old_undosed = jnp.ones(self.weights.shape)
        for each in self.effects.rounds(time, self.step, self.tapered):
            cleared, part = each.cleared, each.part
            new_undosed, old_undosed = (
                new_undosed * (1 - cleared * part),
                old_undosed * (1 - cleared),
            )
            dosed = new * new_undosed + old * old_undosed
            mean -= (1 - part) * (cleared * (before + part * (after - before)) + after - dosed) / 2
            before, after = before * (1 - cleared), dosed
            for name, amount in self._charges(each).items():
                used[name] = used.get(name, 0.0) + amount
        shedding = jnp.maximum(self.overall(mean[SHEDDING]), 0.0)
        undosed = jnp.concatenate([new_undosed[..., None], earlier * old_undosed[..., None]], -1)
        return DogState(infection_rate, after, undosed), shedding, used

    def _charges(self, each: Round) -> dict[str | None, Array]:
        effect, dogs = each.effect, self.population.count * self.overall(each.treated)
        charges = {effect.use: dogs, "rounds": each.due * effect.does_anything}
        if effect.use == "doses":
            # The extra price of one more dog grows as the fourth power of the share reached.
            charges["hard_doses"] = dogs * effect.coverage**4 / 5
        return charges


class SteadyDogs:
    """With no control, the share of dogs that hold an infection older than `delay`."""

    def __init__(self, population: DogPopulation, delay: ArrayLike) -> None:
        dogs, (nodes, weights) = population.dogs, np.polynomial.legendre.leggauss(_AGE_NODES)

        def of_group(mean_lifespan: Array) -> tuple[Array, Array]:
            # A dog older than the horizon is like one of that age.
            span = jnp.clip(dogs.horizon() - delay, 0.0, _LIFESPANS * mean_lifespan)
            ages = delay + span * np.concatenate([[0.0], (nodes + 1) / 2, [1.0]])
            widths = jnp.append(span / mean_lifespan * weights / 2, 1.0)
            lasted = dogs.time_infected(jnp.asarray(ages))
            return jnp.exp(-ages[1:] / mean_lifespan) * widths, lasted[1:] - lasted[0]

        self.age_shares, time_infected = jax.vmap(of_group)(population.mean_lifespans)
        self.shares, self.time_infected = (
            population.shares,
            population.access[:, None] * time_infected,
        )

    def by_group(self, infection_rate: Array) -> Float[Array, " group"]:
        return jnp.sum(self.age_shares * any_event(infection_rate * self.time_infected), axis=1)

    def __call__(self, infection_rate: Array) -> Array:
        return self.shares @ self.by_group(infection_rate)


def years_shedding(population: DogPopulation) -> Array:
    """Of one infection in a dog that has no other, under effects that are kept up for ever."""
    dogs, effects, lives = population.dogs, population.effects.in_bands(), population.mean_lifespans
    delay = 0.0 if dogs.prepatent is None else dogs.prepatent
    edges = delay + jnp.clip(dogs.horizon() - delay, 0.0, _LIFESPANS * lives.max()) * _GRID
    middles = (edges[1:] + edges[:-1]) / 2
    lasting = jnp.diff(dogs.time_infected(edges)) * jnp.exp(-middles / lives[:, None])
    by_band = jnp.sum(effects.escape(middles) * lasting[:, None], axis=-1)
    return (population.shares * population.access) @ by_band @ effects.band_shares
