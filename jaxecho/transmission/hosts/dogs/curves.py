"""Dogs whose worms die away along any curve.

An infection of size U has Poisson(U h(t)) worms left after a time t, so it has lasted with chance
S(t) = E[1 − exp(−U h(t))]. The solvers need ∫ S and the inverse of h many times, so both are
tabulated once.
"""

import dataclasses
from typing import NamedTuple, Self

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike, Float

from jaxecho.models.shot_noise.decay import Decay, GammaLives
from jaxecho.numerics.compiling import brief_program
from jaxecho.numerics.precision import is_traced
from jaxecho.transmission.hosts.dogs.biology import NORMAL_NODES, NORMAL_WEIGHTS, Dogs

_LONGEST_INFECTION = 5000.0
"""In years. It stands for an infection that ends only with its dog."""
_FINEST_SCALE = 0.02
_TIMES = np.linspace(0, 1, 129)
_FEW_FALLS, _FALLS = np.linspace(0, 1, 65) ** 2, np.linspace(0, 1, 257) ** 2
_GAUSS_NODES = (np.polynomial.legendre.leggauss(3)[0] + 1) / 2
_TO_INTEGRAL = np.linalg.inv(np.vander(_GAUSS_NODES, increasing=True)).T / np.arange(1, 4)


class CurveTable(NamedTuple):
    """Every entry is in years, so a change of speed scales them all."""

    edges: Float[Array, " cell+1"]
    cubics: Float[Array, "cell 4"]
    """∫ S from 0, in powers of the share of the cell that has gone by."""
    lengths: Float[Array, " fall"]
    """When log h has fallen by each of `_FALLS`, as shares of the deepest fall."""


def _years_to_fall(curve: Decay, fall: ArrayLike) -> Array:
    return jnp.minimum(curve.time_until(-jnp.asarray(fall)), _LONGEST_INFECTION)


_years_to_fall_compiled = brief_program(_years_to_fall)


class CurveDogs(Dogs):
    """Poisson(U) worms, each of which outlives a time t with chance `curve.remaining(t)`."""

    curve: Decay
    _table: CurveTable | None = eqx.field(default=None, kw_only=True, repr=False)

    @property
    def model(self) -> str:  # type: ignore[override]
        return "GL" if type(self.curve) is GammaLives else self.curve.name

    @property
    def decay(self) -> Array:
        """Only the model GL has this, and `stages`."""
        return self.curve.decay  # type: ignore[attr-defined]

    @property
    def stages(self) -> Array:
        return self.curve.stages  # type: ignore[attr-defined]

    def table(self) -> CurveTable:
        return _tabulate(self) if self._table is None else self._table

    def tabulated(self) -> Self:
        return dataclasses.replace(self, _table=self.table())

    def _time_of(self, fall: ArrayLike) -> Array:
        if is_traced((self.curve, fall)):
            return _years_to_fall(self.curve, fall)
        # This sets the sizes of arrays, so it must stay concrete under another's trace.
        with jax.core.eval_context(), jax.enable_x64(True):
            return np.asarray(_years_to_fall_compiled(self.curve, np.asarray(fall, float)))  # type: ignore[return-value]

    def horizon(self) -> Array:
        return self._time_of(self.deepest_fall) if self._table is None else self._table.edges[-1]

    def usual_horizon(self) -> float:
        return float(self._time_of(self.usual_fall))

    def time_infected(self, elapsed: Array) -> Array:
        edges, cubics, _ = self.table()
        elapsed = jnp.where(elapsed < edges[-1], elapsed, edges[-1])
        cell = jnp.clip(jnp.searchsorted(edges, elapsed) - 1, 0, len(cubics) - 1)
        width = edges[cell + 1] - edges[cell]
        share = (elapsed - edges[cell]) / jnp.where(width > 0, width, 1.0)
        return jnp.polyval(cubics[cell].T[::-1], share)

    def published_length(self) -> Array:
        return self._time_of(np.euler_gamma + self.log_mean)

    def length(self, log_size: Array, threshold: Array) -> Array:
        lengths = self.table().lengths
        falls = jnp.asarray(_FALLS)
        fall = jnp.clip((log_size - jnp.log(threshold)) / self.deepest_fall, 0.0, 1.0)
        cell = jnp.minimum(jnp.sqrt(fall) * (falls.size - 1), falls.size - 2).astype(jnp.int32)
        share = (fall - falls[cell]) / (falls[cell + 1] - falls[cell])
        return lengths[cell] + share * (lengths[cell + 1] - lengths[cell])

    def load(self, log_size: Array, threshold: Array, elapsed: Array) -> tuple[Array, Array]:
        log_remaining = log_size + self.curve.log_remaining(jnp.maximum(elapsed, 0.0))
        return jnp.ones_like(log_size), jnp.exp(log_remaining) - threshold


@jax.jit
def _tabulate(dogs: CurveDogs) -> CurveTable:
    # Edges at given falls of h land on any steps in it, and carry the derivatives of their places.
    is_smooth = type(dogs.curve) is GammaLives
    moving = jax.lax.stop_gradient(dogs.curve) if is_smooth else dogs.curve
    at_falls = _years_to_fall(moving, jax.lax.stop_gradient(dogs.deepest_fall) * _FEW_FALLS)
    at_times = _FINEST_SCALE * jnp.expm1(jnp.log1p(at_falls[-1] / _FINEST_SCALE) * _TIMES[1:-1])
    edges = jnp.sort(jnp.concatenate([at_falls, at_times]))
    widths = jnp.diff(edges)[:, None]

    remaining = jnp.exp(dogs.curve.log_remaining(edges[:-1, None] + widths * _GAUSS_NODES[None]))
    sizes = jnp.exp(dogs.log_mean + dogs.log_sd * NORMAL_NODES)
    lasting = -jnp.expm1(-remaining[..., None] * sizes[None, None]) @ NORMAL_WEIGHTS
    within = widths * (lasting @ _TO_INTEGRAL)
    before = jnp.append(0.0, jnp.cumsum(within.sum(axis=1))[:-1])
    lengths = _years_to_fall(*jax.lax.stop_gradient((dogs.curve, dogs.deepest_fall * _FALLS)))
    return CurveTable(edges, jnp.column_stack([before, within]), lengths)
