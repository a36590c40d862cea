"""The law of the time to extinction: exact, and in its Gumbel approximation."""

import functools
import math
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike, Float

from jaxecho.errors import InputError
from jaxecho.extinction import survival
from jaxecho.extinction.process import BranchingProcess, Population, descendants, may_be_positive
from jaxecho.messages import Message
from jaxecho.numerics.batching import padded_size
from jaxecho.numerics.compiling import program
from jaxecho.numerics.precision import in_float64, is_traced
from jaxecho.summary import Summarised

LEVELS = np.array([0.025, 0.25, 0.5, 0.75, 0.975])

_GRID = 128
_NEWTON_STEPS = 6
_CRITICAL_WITHIN = 1e-12


@program
def _evaluate(process: BranchingProcess, decay: Array, times: Array) -> tuple[Array, Array, Array]:
    """log P(T ≤ t), its slope in t, and the solver's states."""
    frozen = jax.lax.stop_gradient(times)
    states = survival.solve(process, decay, frozen)

    def at(scaled: Array, time: Array) -> tuple[Array, Array]:
        alive = scaled * jnp.exp(-decay * time)
        change = survival.slope(process, alive, jnp.ones(()))
        return jax.jvp(lambda q: survival.log_extinct(process, q), (alive,), (change,))

    log_cdf, log_slope = jax.vmap(at)(states[:, :-1], frozen)
    return log_cdf + log_slope * (times - frozen), log_slope, states


class ExtinctionLaw(Summarised):
    """P(T ≤ t) = Π (1 − q_i(t))^(start_i). Everything is differentiable in the rates.

    What belongs to the Gumbel approximation raises InputError where that does not apply, or is
    NaN under a trace.
    """

    def __init__(self, population: Population) -> None:
        self.population = population
        self._process = process = population.branching()
        reach = descendants(process)
        self.irreducible = bool(reach.all())
        self._reached = np.flatnonzero(reach[may_be_positive(process.start)].any(axis=0))
        self._matrix = jnp.asarray(process.mean_matrix())

    @functools.cached_property
    @in_float64
    def _growth_rates(self) -> Array:
        """The real parts of B's eigenvalues, highest first, among the types that can arise."""
        eigenvalues = jnp.linalg.eigvals(self._matrix[np.ix_(self._reached, self._reached)])
        return -jnp.sort(-eigenvalues.real)

    @property
    @in_float64
    def decay_rate(self) -> Array:
        """r: minus the leading eigenvalue. It is negative for a growing process."""
        return -self._growth_rates[0]

    @property
    @in_float64
    def spectral_gap(self) -> Array:
        """From the leading eigenvalue to the next real part; ∞ for one type."""
        return self._growth_rates[0] - jnp.append(self._growth_rates, -jnp.inf)[1]

    @functools.cached_property
    @in_float64
    def _sign(self) -> Array:
        """1 if subcritical, 0 if critical to within rounding, and −1 if supercritical."""
        decay, scale = jax.lax.stop_gradient((self.decay_rate, self._process.rates.max()))
        return jnp.where(jnp.abs(decay) <= _CRITICAL_WITHIN * scale, 0.0, jnp.sign(decay))

    @property
    def regime(self) -> str:
        return {1: "subcritical", 0: "critical", -1: "supercritical"}[int(self._sign)]

    @property
    def gumbel_applies(self) -> bool:
        return self.irreducible and self.regime == "subcritical"

    @property
    def statement(self) -> str:
        if self.gumbel_applies:
            return Message("extinction.gumbel_applies")
        if self.regime == "subcritical":
            return Message("extinction.reducible")
        return Message(f"extinction.regime_{self.regime}", probability=float(self.probability))

    def _solved(self, times: Array) -> tuple[Array, ...]:
        # Only the reachable types' rate is known, so another type's w could overflow.
        scaled = (self._sign > 0) & (self._reached.size == len(self._process.types))
        decay = jnp.where(scaled, jax.lax.stop_gradient(self.decay_rate), 0.0)
        padded = jnp.pad(times.ravel(), (0, padded_size(times.size, _GRID) - times.size))
        results = _evaluate(self._process, decay, jnp.clip(padded, 0.0, self._horizon))
        if not is_traced(results) and np.isnan(results[2]).any():
            raise InputError(Message("extinction.unsolved"))
        return tuple(rows[: times.size].reshape(times.shape + rows.shape[1:]) for rows in results)

    @functools.cached_property
    @in_float64
    def _horizon(self) -> Array:
        """A time after which nothing changes, to within the solver's tolerance."""
        process = jax.lax.stop_gradient(self._process)
        e_folds = jnp.log(process.start.sum()) + 40 + 3 * len(process.types)
        slowest = jnp.where(process.rates > 0, process.rates, 1e30).min()
        decay = jax.lax.stop_gradient(self.decay_rate)
        return jnp.where(self._sign > 0, e_folds / decay, 1e10 / slowest)

    @functools.cached_property
    @in_float64
    def _at_horizon(self) -> tuple[Array, ...]:
        return self._solved(self._horizon)

    @property
    @in_float64
    def probability(self) -> Array:
        """The chance of ever dying out."""
        log_cdf, _, state = self._at_horizon
        # A critical line is still alive at the horizon with a chance of about 1e-10.
        certain = (self._sign > 0) | ((self._sign == 0) & (state[self._reached].max() < 1e-4))
        return jnp.where(certain, 1.0, jnp.exp(log_cdf))

    @property
    @in_float64
    def mean(self) -> Array:
        return jnp.where(self._sign > 0, self._at_horizon[2][-1], jnp.inf)

    @in_float64
    def cdf(self, time: ArrayLike) -> Array:
        time = _in_range("time", time, -math.inf, math.inf)
        return jnp.where(time > 0, jnp.exp(self._solved(time)[0]), 0.0)

    @in_float64
    def density(self, time: ArrayLike) -> Array:
        time = _in_range("time", time, -math.inf, math.inf)
        # At 0 itself, P(T ≤ t) has no logarithm; just after, the density is the same.
        log_cdf, log_slope, _ = self._solved(jnp.maximum(time, 1e-9 / self._process.rates.max()))
        return jnp.where(time >= 0, jnp.maximum(jnp.exp(log_cdf) * log_slope, 0.0), 0.0)

    @in_float64
    def quantile(self, level: ArrayLike) -> Array:
        """∞ at levels that the chance of extinction does not reach."""
        level = _in_range("level", level, 0, 1)
        reached = (level > 0) & (level < self.probability)
        target = jnp.log(-jnp.log(jnp.where(reached, level, 0.5)))
        earliest = 1e-10 / self._process.rates.max()
        grid = jax.lax.stop_gradient(jnp.geomspace(earliest, self._horizon, _GRID))
        # log(−log P) falls with t, and nearly in a straight line.
        heights = jnp.log(jnp.maximum(-jax.lax.stop_gradient(self._solved(grid)[0]), 1e-300))
        heights = jnp.expand_dims(heights, range(level.ndim))
        above = jnp.clip(jnp.sum(heights > target[..., None], axis=-1), 1, _GRID - 1)
        time = low = grid[above - 1]
        for _ in range(_NEWTON_STEPS):
            time = jax.lax.stop_gradient(jnp.clip(time, low, grid[above]))
            log_cdf, log_slope, _ = self._solved(time)
            log_cdf, log_slope = jnp.minimum(log_cdf, -1e-300), jnp.maximum(log_slope, 1e-100)
            time = time - (jnp.log(-log_cdf) - target) * jax.lax.stop_gradient(log_cdf / log_slope)
        return jnp.where(reached, time, jnp.where(level > 0, jnp.inf, 0.0))

    def _eigenvector(self, matrix: Array) -> Float[Array, " type"]:
        if not self.irreducible:
            raise InputError(Message("extinction.no_eigenvector"))
        ones = jnp.ones((len(matrix), 1))
        singular = matrix + self.decay_rate * jnp.eye(len(matrix))
        bordered = jnp.block([[singular, ones], [ones.T, jnp.zeros((1, 1))]])
        return jnp.linalg.solve(bordered, jnp.eye(len(bordered))[-1])[:-1]

    @property
    @in_float64
    def left_eigenvector(self) -> Float[Array, " type"]:
        """f, which sums to 1: the shares of the types in the long run."""
        return self._eigenvector(self._matrix.T)

    @property
    @in_float64
    def right_eigenvector(self) -> Float[Array, " type"]:
        """b, with f·b = 1: each type's contribution to the long run."""
        vector = self._eigenvector(self._matrix)
        return vector / (vector @ self.left_eigenvector)

    @property
    @in_float64
    def constants(self) -> Float[Array, " type"]:
        """c, such that q_i(t) ≈ c_i e^(−rt)."""
        if not is_traced(self._sign) and not self.gumbel_applies:
            raise InputError(self.statement)
        decay = jnp.where((self._sign > 0) & self.irreducible, self.decay_rate, jnp.nan)
        # The solver scaled by a constant r, so restore what a change in r would do.
        drift = jnp.exp((decay - jax.lax.stop_gradient(decay)) * self._horizon)
        return drift * (self._at_horizon[2][:-1] @ self.left_eigenvector) * self.right_eigenvector

    @property
    @in_float64
    def gumbel(self) -> "Gumbel":
        """T ≈ (log Σ start_i c_i + G)/r, for a standard Gumbel variable G."""
        location = jnp.log(self.constants @ self._process.start) / self.decay_rate
        return Gumbel(location, 1 / self.decay_rate)


class Gumbel(NamedTuple):
    location: Array
    scale: Array

    @property
    @in_float64
    def mean(self) -> Array:
        return self.location + np.euler_gamma * self.scale

    @in_float64
    def cdf(self, time: ArrayLike) -> Array:
        return jnp.exp(-jnp.exp((self.location - jnp.asarray(time, float)) / self.scale))

    @in_float64
    def density(self, time: ArrayLike) -> Array:
        z = (self.location - jnp.asarray(time, float)) / self.scale
        return jnp.exp(z - jnp.exp(z)) / self.scale

    @in_float64
    def quantile(self, level: ArrayLike) -> Array:
        return self.location - self.scale * jnp.log(-jnp.log(_in_range("level", level, 0, 1)))


def _in_range(key: str, values: ArrayLike, lowest: float, highest: float) -> Array:
    array = jnp.asarray(values, float)
    if is_traced(array) or np.all((np.asarray(array) >= lowest) & (np.asarray(array) <= highest)):
        return array
    raise InputError(Message("extinction.out_of_range", key=key, lowest=lowest, highest=highest))


@in_float64
def extinction_law(process: Population) -> ExtinctionLaw:
    """The law of the time to extinction, P(T ≤ t) = Π (1 − qᵢ(t))^(startᵢ).

    Here qᵢ(t) is the chance that one individual of type i has descendants at time t.

    Args:
        process: A `BranchingProcess`, or a `DogSheepChain`, whose branching approximation is used.

    Returns:
        The exact law, with its Gumbel approximation where there is one. Times are in the unit of
        the rates.
    """
    return ExtinctionLaw(process)
