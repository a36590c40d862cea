"""Integrals over the time since a clump arrived, of functions of log h, for any curve h.

Panels end at fixed times and where log h passes fixed levels, so that neither changes much within
one. Spare edges then go to the corners and steps. An edge at a level moves with the curve's
parameters, which gives the derivatives in the place of a step.
"""

from collections.abc import Callable, Sequence
from typing import TYPE_CHECKING

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float, PyTree

if TYPE_CHECKING:
    from jaxecho.models.shot_noise.decay import Decay

SOONEST, LATEST = 1e-14, 1e6
"""The times, in years, between which a curve is searched."""
LEVELS = -np.concatenate(
    [
        [1e-12, 1e-4, 3e-3, 0.03, 0.15, 0.5],
        1.25 * np.arange(1, 17),
        [22, 25, 28, 32, 37, 44, 54, 70],
    ]
)
"""Their spacing resolves the narrowest lognormal clumps that a model takes."""
TIMES = np.append(3.0 ** np.arange(-3, 7), [1e4, 1e5, LATEST])

_OLDEST = 729.0
_LOWEST = -200.0
_NODES = 8
_SPARE_EDGES = 32
_TARGET_ERROR, _LARGEST_ERROR = 1e-10, 1e-6
_INSIDE = 1e-12


class Quadrature(eqx.Module):
    curve: "Decay"
    edges: Float[Array, " edge"]
    """The times at which panels end, rising from 0."""

    def _nodes(
        self, start: Array, end: Array, x: np.ndarray, weights: np.ndarray
    ) -> tuple[Float[Array, "panel node"], Float[Array, "panel node"]]:
        """log h and the weights, for a rule on [−1, 1] in the fourth root of time.

        That smooths a curve that starts as a power of time.
        """
        start, end = start[:, None], end[:, None]
        first_root = jax.lax.stop_gradient(start / jnp.maximum(end, 1e-300)) ** 0.25
        share = (x[None] + 1) / 2
        root = first_root + (1 - first_root) * share
        scale = (end - start) / ((1 + first_root) * (1 + first_root**2))
        elapsed = start + scale * share * (root + first_root) * (root**2 + first_root**2)
        log_h = self.curve.log_remaining(jnp.maximum(elapsed, SOONEST).ravel())
        log_h = jnp.where(log_h < _LOWEST, _LOWEST, log_h).reshape(elapsed.shape)
        return log_h, 2 * scale * root**3 * weights[None]

    def _gauss(self, start: Array, end: Array, nodes: int = _NODES) -> tuple[Array, Array]:
        return self._nodes(start, end, *np.polynomial.legendre.leggauss(nodes))

    def _split(self, ages: Array) -> tuple[Bool[Array, "age panel"], Float[Array, " age"]]:
        """The panels that end before each age, and where the rest of that age starts."""
        is_whole = self.edges[None, 1:] < ages[:, None]
        return is_whole, self.edges[is_whole.sum(axis=1)]

    def integrals(
        self, function: Callable[[Array], Sequence[Array]], ages: Float[Array, " age"]
    ) -> list[Float[Array, "age column"]]:
        """Integrate from 0 to each age the arrays that `function` makes from a column of log h."""
        is_whole, last_start = self._split(ages)
        log_h, weight = self._gauss(self.edges[:-1], self.edges[1:])
        last_log_h, last_weight = self._gauss(last_start, ages)
        pieces = zip(function(log_h[..., None]), function(last_log_h[..., None]), strict=True)
        return [
            is_whole.astype(float) @ jnp.sum(weight[..., None] * whole, axis=1)
            + jnp.sum(last_weight[..., None] * last, axis=1)
            for whole, last in pieces
        ]

    def whole_integral(self, function: Callable[[Array], Array]) -> Array:
        """Integrate over all time. Beyond the last edge, the integrand is a power of time."""
        log_h, weight = self._gauss(self.edges[:-1], self.edges[1:])
        within = jnp.sum(weight * function(log_h))
        before, last = function(self.curve.log_remaining(jnp.array([LATEST / 2, LATEST])))
        has_tail = last * LATEST > 1e-12 * within
        power = jnp.log2(jnp.where(has_tail, before, 4.0) / jnp.where(has_tail, last, 1.0))
        converges = power > 1.001
        tail = last * LATEST / jnp.where(converges, power - 1, 1.0)
        return jnp.where(converges, within + tail, jnp.inf)

    def rule(self, age: Array, nodes: int) -> tuple[Float[Array, " node"], Float[Array, " node"]]:
        """log h and the weights, from 0 to one age."""
        is_whole, last_start = self._split(age[None])
        log_h, weight = self._gauss(self.edges[:-1], self.edges[1:], nodes)
        last_log_h, last_weight = self._gauss(last_start, age[None], nodes)
        weight *= is_whole.T.astype(float)
        return jnp.append(log_h, last_log_h), jnp.append(weight, last_weight)

    def errors(self) -> Float[Array, " panel"]:
        """Each panel's error, relative to the integral up to its end.

        Lobatto's rule is the check, as its end points see a step that Gauss's nodes would miss.
        """
        basis = np.polynomial.Legendre.basis(_NODES)
        x = np.concatenate([[-1.0], basis.deriv().roots(), [1.0]])
        start, end = self.edges[:-1] * (1 + _INSIDE), self.edges[1:] * (1 - _INSIDE)
        lobatto = self._nodes(start, end, x, 2 / (_NODES * (_NODES + 1) * basis(x) ** 2))
        by_gauss, by_lobatto = (
            jnp.sum(weight * jnp.exp(log_h / 4) * jax.nn.sigmoid(log_h + 12), axis=1)
            for log_h, weight in (self._gauss(start, end), lobatto)
        )
        errors = jnp.abs(by_gauss - by_lobatto) / jnp.maximum(jnp.cumsum(by_gauss), 1e-12)
        return jnp.where((start < end) & (end <= _OLDEST), errors, 0.0)

    def is_accurate(self) -> Bool[Array, ""]:
        return jax.lax.stop_gradient(self).errors().max() < _LARGEST_ERROR


def quadrature_with_edges(curve: "Decay", *times: Array) -> Quadrature:
    edges = jnp.concatenate([np.zeros(1), TIMES, *times])
    return Quadrature(curve, jnp.sort(jnp.where(edges < LATEST, edges, LATEST)))


def adaptive_quadrature(curve: "Decay") -> Quadrature:
    """Splits the worst panel until all are accurate, or no spare edge is left."""
    frozen = jax.lax.stop_gradient(curve)
    at_levels = frozen.time_until(LEVELS)

    def worst_panel(times: Array) -> tuple[Array, Array]:
        quadrature = quadrature_with_edges(frozen, at_levels, times)
        errors = quadrature.errors()
        return errors.max(), quadrature.edges[errors.argmax() + np.arange(2)]

    def split(state: PyTree) -> PyTree:
        used, times, levels, _, ends = state
        time, level = _place_to_split(frozen, ends)
        times = times.at[used].set(time)
        return used + 1, times, levels.at[used].set(level), *worst_panel(times)

    def goes_on(state: PyTree) -> Array:
        return (state[0] < _SPARE_EDGES) & (state[3] > _TARGET_ERROR)

    times = jnp.full(_SPARE_EDGES, LATEST)
    start = 0, times, jnp.zeros(_SPARE_EDGES), *worst_panel(times)
    _, times, levels, *_ = jax.lax.while_loop(goes_on, split, start)
    moving = curve.time_until(jnp.append(LEVELS, levels))
    spare = jnp.where(levels < 0, moving[LEVELS.size :], times)
    return quadrature_with_edges(curve, moving[: LEVELS.size], spare)


def _place_to_split(curve: "Decay", ends: Float[Array, "2"]) -> tuple[Array, Array]:
    """A time, and a level within the step that is there, or 0 if there is no step.

    Without a step it is where the tangents at the ends meet, which closes in on a corner.
    """
    ends = jnp.maximum(ends * np.array([1 + _INSIDE, 1 - _INSIDE]), SOONEST)
    share, slope = jax.jvp(lambda u: jnp.exp(curve.log_remaining(u)), (ends,), (jnp.ones(2),))
    level = jnp.log(share.mean())
    halfway = curve.time_until(level[None])[0]
    before, after = curve.log_remaining(halfway * np.array([1 - _INSIDE, 1 + _INSIDE]))
    is_step = before - after > 1e-8
    width = ends[1] - ends[0]
    meeting = (share[1] - share[0] - slope[1] * width) / ((slope[0] - slope[1]) * width)
    time = ends[0] + width * jnp.where(jnp.abs(meeting - 0.5) < 0.5 - 1e-7, meeting, 0.5)
    return jnp.where(is_step, halfway, time), jnp.where(is_step, level, 0.0)
