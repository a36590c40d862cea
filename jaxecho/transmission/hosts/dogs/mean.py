"""Dogs in very large populations: through time, and in their steady state.

A dog is infected if its latest lasting infection came after its birth and its last dose. The first
depends on past rates of infection alone, and the second on the rounds alone. So a prevalence is a
weighted sum over the past, whose weights are computed for all times at once.
"""

import math
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike, Float

from jaxecho.numerics.special import any_event
from jaxecho.numerics.sums import short_sum
from jaxecho.transmission.hosts.dogs.biology import DogPopulation
from jaxecho.transmission.hosts.dogs.rounds import Dosing, Timing
from jaxecho.transmission.hosts.histories import pushed

INFECTED, SHEDDING = 0, -1

_AGE_NODES = 128
_LIFESPANS = 40
_SHORT = 128
_GRID = np.linspace(0, 1, 1537) ** 2
_TAIL = 2 * np.linspace(0, 1, 17) ** 2
_ROUNDING = 1e-12


class DogWeights(NamedTuple):
    """For each stride, the weight of a latest lasting infection that dates from each past one."""

    during: Float[Array, "group past time"]
    """In the mean share of the group that sheds."""
    carried: Float[Array, "group past time"]
    """The same, of those a stride earlier."""
    at_start: Float[Array, "group past time"]
    """Of those a stride earlier, in the share that sheds at its start."""
    infected: Float[Array, "group past time"]
    """In the share that is infected at its end."""


class MeanDogs:
    """The dogs' constants, for rounds at every step and infections at every stride of steps.

    `memory` is in years. What an infection lasts beyond it is counted at its last step.
    """

    def __init__(
        self, population: DogPopulation, step: float, stride: int, memory: float, timing: Timing
    ) -> None:
        dogs, lives = population.dogs, population.mean_lifespans
        self.population, self.step, self.stride = population, step, stride
        effects = population.effects
        named = sum(map(effects.named, effects.effects), np.zeros(lives.size)) > 0
        self.dosing = Dosing(effects.in_bands(), named, step, stride, timing)
        self.band_shares = self.dosing.effects.band_shares
        self.shares = jnp.outer(population.shares, self.band_shares)
        """Of all dogs, by group and band."""
        self.past = max(math.ceil(memory / (step * stride)), 2) + (stride > 1)
        self.edges = step * np.arange(self.past * stride + 1.0)
        last = (self.past - 1) * stride
        times = np.concatenate([self.edges[:last], self.edges[last] + memory * _TAIL])
        delays = jnp.array([0.0] if dogs.prepatent is None else [0.0, dogs.prepatent])
        lasted, delayed = jnp.split(dogs.time_infected(jnp.append(times, delays)), [times.size])
        lasting = jnp.diff(jnp.maximum(lasted[None], delayed[:, None]))
        alive = jnp.exp(-(times[1:] + times[:-1]) / 2 / lives[:, None])
        tail = jnp.maximum(lasting[INFECTED, last:], _ROUNDING)
        self.lasting, self.alive = (
            jnp.pad(jnp.column_stack([by_lag[:, :last], beyond]), ((0, 0), (0, stride - 1)))
            for by_lag, beyond in (
                (lasting, lasting[:, last:].sum(axis=1)),
                (alive, alive[:, last:] @ tail / tail.sum()),
            )
        )

        # By step within a stride, and then by step back from that stride's end.
        lags = np.arange(self.past * stride) - np.arange(stride)[::-1, None]

        def seen(by_lag: Array) -> Array:
            return jnp.where(lags >= 0, by_lag[..., np.maximum(lags, 0)], 0.0)

        sheds, infected = (jnp.maximum(self.lasting[n], _ROUNDING) for n in (SHEDDING, INFECTED))
        self._shedding = self._by_stride(seen(self.lasting[SHEDDING]).mean(axis=0))
        self._infected = self._by_stride(self.lasting[INFECTED])
        self._sheds_from = seen(sheds * self.alive) / self._spread(seen(sheds).mean(axis=0))
        self._infected_from = infected * self.alive / self._spread(infected)

    def _by_stride(self, by_step: Float[Array, " lag"]) -> Float[Array, " past"]:
        return by_step.reshape(-1, self.stride).sum(axis=1)

    def _spread(self, by_step: Float[Array, " lag"]) -> Float[Array, " lag"]:
        return self._by_stride(by_step).repeat(self.stride)

    def outlasts(self, years: float) -> Array:
        """The chance that an infection, and its dog, last for so long."""
        lasted = self.population.dogs.time_infected(years + jnp.array([0.0, self.step]))
        return (
            jnp.diff(lasted)[0] / self.step * jnp.exp(-years / self.population.mean_lifespans.max())
        )

    def _any_since(self, lasting: Float[Array, "*time past"]) -> Float[Array, "*time group past"]:
        """P(an old, undosed dog has a lasting infection from no further back than each entry)."""
        size = lasting.shape[-1]
        # XLA's cumulative sum is slow, and a short history's is a small product of matrices.
        since = lasting @ np.triu(np.ones((size, size))) if size <= _SHORT else lasting.cumsum(-1)
        return any_event(self.population.access[:, None] * since[..., None, :])

    def shedding(self, rates: Float[Array, "*time past"]) -> Float[Array, "*time group past"]:
        """What the weights of shedding apply to. The rates are for a dog of average access."""
        return self._any_since(rates * self._shedding)

    def infected(self, rates: Float[Array, "time past"]) -> Float[Array, "time group past"]:
        return self._any_since(rates * self._infected)

    def weights(self, first: Array, strides: int, is_first: bool) -> DogWeights:
        """For these strides, from the time `first`. If it `is_first`, no round came before."""
        named, reached = self.dosing.named, self.dosing.in_reach()
        undosed = self._weights(self.dosing.without_rounds(), slice(None), first, 1, True)
        if not named.any():
            return DogWeights(*(weights.repeat(strides, axis=-1) for weights in undosed))
        rest = (1 - named * reached.effects.band_shares.sum())[:, None, None]
        position = np.cumsum(named) - 1

        def together(without: Array, dosed: Array) -> Array:
            by_group = [
                dosed[n] * bool(is_named) for n, is_named in zip(position, named, strict=True)
            ]
            return rest * without + jnp.stack(by_group)

        return jax.tree.map(
            together, undosed, self._weights(reached, named, first, strides, is_first)
        )

    def _weights(
        self, dosing: Dosing, groups: Any, first: Array, strides: int, is_first: bool
    ) -> DogWeights:
        def summed(by_lag: Float[Array, "group band lag time"]) -> Float[Array, "group past time"]:
            by_lag = short_sum(dosing.effects.band_shares[:, None, None] * by_lag, 1)
            by_stride = short_sum(by_lag.reshape(len(by_lag), self.past, self.stride, -1), 2)
            # Summation by parts: they weigh any infection since, and not the latest.
            return -jnp.diff(by_stride, axis=1, append=0.0)

        escapes, sheds = (
            dosing.escapes(first, strides, self.past, is_first),
            self._sheds_from[groups],
        )
        at_start = sheds[:, None, -1, :, None] * escapes.undosed[..., :-1]
        infected = self._infected_from[groups][:, None, :, None] * escapes.undosed[..., 1:]
        by_lag = escapes.during(sheds), escapes.carried * at_start, at_start, infected
        return DogWeights(*map(summed, by_lag))

    def infected_by_age(
        self, time: Array, rates: Float[Array, " lag"], ages: Float[Any, " age"]
    ) -> Float[Array, "group 1+age"]:
        """At the end of a step, from the rates in each step before: of every age, and of these."""
        infected = self._any_since(rates * self.lasting[INFECTED])
        undosed = jnp.sum(self.dosing.undosed_at(time, rates.size) * self.band_shares[:, None], 1)
        latest = (infected - pushed(infected, 0.0)) * undosed
        old_enough = jnp.clip((ages - self.edges[:-1, None]) / self.step, 0.0, 1.0)
        return jnp.column_stack([jnp.sum(latest * self.alive, axis=1), latest @ old_enough])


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
