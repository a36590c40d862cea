"""Dogs in very large populations: through time, and in their steady state.

A dog is infected if its latest lasting infection came after its birth and its last dose. The first
depends on past rates of infection alone, and the second on the rounds alone. So a prevalence is a
weighted sum over the past, whose weights are computed for all times at once.
"""

import math
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax.lax import broadcast_to_rank
from jaxtyping import Array, Float

from jaxecho.numerics.precision import unshared
from jaxecho.numerics.special import any_event
from jaxecho.numerics.sums import short_sum
from jaxecho.transmission.effects.kinds import Scalar
from jaxecho.transmission.hosts.dogs.biology import DogPopulation, Dogs
from jaxecho.transmission.hosts.dogs.rounds import Dosing, RoundTiming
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
    """For the group's mean share shedding during the stride."""
    carried: Float[Array, "group past time"]
    """For that mean too, applied to the infections held a stride earlier."""
    at_start: Float[Array, "group past time"]
    """For the share shedding at its start, applied to the infections held a stride earlier."""
    infected: Float[Array, "group past time"]
    """For the share that is infected at its end."""


class MeanDogs:
    """The dogs' constants, for rounds at every step and infections at every stride of steps.

    `memory` is in years. What an infection lasts beyond it is counted at its last step.
    """

    def __init__(
        self,
        population: DogPopulation,
        step: float,
        stride: int,
        memory: float,
        timing: RoundTiming,
    ) -> None:
        dogs, effects, lives = population.dogs, population.effects, population.mean_lifespans
        self.population = population
        self.step, self.stride = step, stride
        is_dosed = sum(map(effects.applies_to, effects.effects), np.zeros(lives.size)) > 0
        self.dosing = Dosing(effects.in_bands(), is_dosed, step, stride, timing)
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
        alive = jnp.exp(-(times[1:] + times[:-1])[None] / 2 / lives[:, None])
        tail = jnp.maximum(lasting[INFECTED, last:], _ROUNDING)

        def with_tail(by_lag: Array, beyond: Array) -> Array:
            return jnp.pad(jnp.column_stack([by_lag[:, :last], beyond]), ((0, 0), (0, stride - 1)))

        self.lasting = with_tail(lasting, lasting[:, last:].sum(axis=1))
        self.alive = with_tail(alive, alive[:, last:] @ tail / tail.sum())
        # By step within a stride, and then by step back from that stride's end.
        lags = np.arange(self.past * stride) - np.arange(stride)[::-1, None]

        def from_steps(by_lag: Array) -> Array:
            by_step = by_lag[..., np.maximum(lags, 0)]
            return jnp.where(broadcast_to_rank(lags >= 0, by_step.ndim), by_step, 0.0)

        sheds, infected = (jnp.maximum(self.lasting[n], _ROUNDING) for n in (SHEDDING, INFECTED))
        self._shedding = self._by_stride(from_steps(self.lasting[SHEDDING]).mean(axis=0))
        self._infected = self._by_stride(self.lasting[INFECTED])
        stride_totals = self._by_stride(from_steps(sheds).mean(axis=0)).repeat(stride)
        self._sheds_from = from_steps(sheds[None] * self.alive) / stride_totals[None, None]
        stride_totals = self._by_stride(infected).repeat(stride)
        self._infected_from = infected[None] * self.alive / stride_totals[None]

    def _by_stride(self, by_step: Float[Array, " lag"]) -> Float[Array, " past"]:
        return by_step.reshape(-1, self.stride).sum(axis=1)

    def outlasts(self, years: float) -> Array:
        """The chance that an infection, and its dog, last for so long."""
        lasted = self.population.dogs.time_infected(years + jnp.array([0.0, self.step]))
        alive = jnp.exp(-years / self.population.mean_lifespans.max())
        return jnp.diff(lasted)[0] / self.step * alive

    def _any_since(self, lasting: Float[Array, "*time past"]) -> Float[Array, "*time group past"]:
        """P(an old, undosed dog has a lasting infection from no further back than each entry)."""
        size = lasting.shape[-1]
        # XLA's cumulative sum is slow, and a short history's is a small product of matrices.
        since = lasting @ np.triu(np.ones((size, size))) if size <= _SHORT else lasting.cumsum(-1)
        access = broadcast_to_rank(self.population.access[:, None], since.ndim + 1)
        return any_event(access * since[..., None, :])

    def shedding(self, rates: Float[Array, "*time past"]) -> Float[Array, "*time group past"]:
        """What the weights of shedding apply to. The rates are for a dog of average access."""
        return self._any_since(rates * broadcast_to_rank(self._shedding, rates.ndim))

    def infected(self, rates: Float[Array, "time past"]) -> Float[Array, "time group past"]:
        return self._any_since(rates * self._infected[None])

    def weights(self, first: Array, strides: int, is_first: bool) -> DogWeights:
        """For these strides, from the time `first`. If it `is_first`, no round came before."""
        is_dosed = self.dosing.is_dosed
        reached = self.dosing.in_reach()
        undosed = self._weights(self.dosing.without_rounds(), slice(None), first, 1, True)
        if not is_dosed.any():
            return DogWeights(*(weights.repeat(strides, axis=-1) for weights in undosed))
        unreached = (1 - is_dosed.astype(float) * reached.effects.band_shares.sum())[:, None, None]
        position = np.cumsum(is_dosed) - 1
        dosed = self._weights(reached, is_dosed, first, strides, is_first)

        def combined(of_unreached: Array, of_reached: Array) -> Array:
            by_group = [of_reached[n] * float(is_dosed[group]) for group, n in enumerate(position)]
            return unreached * of_unreached + jnp.stack(by_group)

        return jax.tree.map(combined, undosed, dosed)

    def _weights(
        self, dosing: Dosing, groups: np.ndarray | slice, first: Array, strides: int, is_first: bool
    ) -> DogWeights:
        def summed(by_lag: Float[Array, "group band lag time"]) -> Float[Array, "group past time"]:
            by_lag = short_sum(dosing.effects.band_shares[None, :, None, None] * by_lag, 1)
            by_stride = short_sum(by_lag.reshape(len(by_lag), self.past, self.stride, -1), 2)
            # Summation by parts: they weigh any infection since, and not the latest.
            return -jnp.diff(by_stride, axis=1, append=0.0)

        escapes = dosing.escapes(first, strides, self.past, is_first)
        sheds = self._sheds_from[groups]
        at_start = sheds[:, None, -1, :, None] * escapes.undosed[..., :-1]
        infected = self._infected_from[groups][:, None, :, None] * escapes.undosed[..., 1:]
        by_lag = escapes.during(sheds), escapes.carried * at_start, at_start, infected
        return DogWeights(*map(summed, by_lag))

    def infected_by_age(
        self, time: Array, rates: Float[Array, " lag"], ages: Float[Array | np.ndarray, " age"]
    ) -> Float[Array, "group 1+age"]:
        """The share infected at a step's end, given past rates: overall, then at each of `ages`."""
        infected = self._any_since(rates * self.lasting[INFECTED])
        by_band = self.dosing.undosed_at(time, rates.size) * self.band_shares[None, :, None]
        latest = (infected - pushed(infected, 0.0)) * by_band.sum(axis=1)
        old_enough = jnp.clip((ages[None] - self.edges[:-1, None]) / self.step, 0.0, 1.0)
        return jnp.column_stack([jnp.sum(latest * self.alive, axis=1), latest @ old_enough])


def age_quadrature(
    dogs: Dogs, mean_lifespan: Array, delay: Scalar, size: int
) -> tuple[Array, Array]:
    """Ages from `delay` on, and the share of dogs that each after the first stands for."""
    nodes, weights = np.polynomial.legendre.leggauss(size)
    # A dog older than the horizon is like one of that age.
    span = jnp.clip(dogs.horizon() - delay, 0.0, _LIFESPANS * mean_lifespan)
    ages = delay + span * np.concatenate([[0.0], (nodes + 1) / 2, [1.0]])
    widths = jnp.append(span / mean_lifespan * weights / 2, 1.0)
    return ages, jnp.exp(-ages[1:] / mean_lifespan) * widths


class SteadyDogs:
    """With no control, the share of dogs that hold an infection older than `delay`."""

    def __init__(self, population: DogPopulation, delay: Scalar) -> None:
        def of_group(mean_lifespan: Array) -> tuple[Array, Array]:
            ages, age_shares = age_quadrature(population.dogs, mean_lifespan, delay, _AGE_NODES)
            lasted = population.dogs.time_infected(ages)
            return age_shares, lasted[1:] - lasted[0]

        self.age_shares, time_infected = jax.vmap(of_group)(population.mean_lifespans)
        self.time_infected = population.access[:, None] * time_infected
        self.shares = population.shares

    def by_group(self, infection_rate: Array) -> Float[Array, " group"]:
        return jnp.sum(self.age_shares * any_event(infection_rate * self.time_infected), axis=1)

    def __call__(self, infection_rate: Array) -> Array:
        return self.shares @ self.by_group(infection_rate)


def shedding_by_interval(population: DogPopulation) -> tuple[Array, Array, Array]:
    """Intervals of a lone infection's age: their edges, middles, and years shedding by group."""
    dogs, lives = population.dogs, population.mean_lifespans
    delay = 0.0 if dogs.prepatent is None else dogs.prepatent
    span = jnp.clip(dogs.horizon() - delay, 0.0, _LIFESPANS * lives.max())
    edges = delay + span * unshared(_GRID)
    middles = (edges[1:] + edges[:-1]) / 2
    lasting = jnp.diff(dogs.time_infected(edges))[None] * jnp.exp(-middles[None] / lives[:, None])
    return edges, middles, lasting


def years_shedding(population: DogPopulation) -> Array:
    """The mean years that a lone infection sheds, under permanent effects."""
    effects = population.effects.in_bands()
    _, middles, lasting = shedding_by_interval(population)
    by_band = jnp.sum(effects.escape(middles) * lasting[:, None], axis=-1)
    return (population.shares * population.access) @ by_band @ effects.band_shares
