"""Each flock's likelihood, with its normal effect integrated out by adaptive quadrature.

The Gauss–Hermite nodes are centred on the mode of the flock's effect and scaled by the curvature
there. Gradients hold the nodes still, which errs only by as much as the rule itself.
"""

import functools
from typing import Any, NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from jaxecho.inference.likelihood import Likelihood
from jaxecho.inference.regression.likelihood import ByHost
from jaxecho.models.schemes import Scores
from jaxecho.numerics.compiling import program

Flocks = Float[Array, " flock"]
Nodes = Float[Array, "node flock"]

_MOST_STEPS, _SETTLED = 40, 0.3
_AROUND = np.array([[-0.1], [0.0], [0.1]])
"""Where the curvature is measured, in standard deviations from the centre."""


@functools.cache
def normal_rule(nodes: int) -> tuple[np.ndarray, np.ndarray]:
    """Points and weights that average over a standard normal."""
    points, weights = np.polynomial.hermite_e.hermegauss(nodes)
    return points, weights / weights.sum()


class FlockPosterior(NamedTuple):
    """Each flock's log-likelihood, and the mean and spread of its effect in standard deviations."""

    log_likelihood: Any
    mean: Any
    spread: Any


class ByFlock(Likelihood):
    """Its independent terms are flocks. A score is a flock's log-likelihood times its weight."""

    nodes: int = eqx.field(static=True)
    cells: ByHost
    flock_of_cell: Any
    hosts: Any
    """In each cell, times their weight within the flock."""
    weight: Any

    @property
    def size(self) -> int:
        return len(self.weight)

    def _heights(self, model: Any, z: Nodes) -> tuple[Nodes, Array]:
        """The log of the integrand, and whether that is accurate."""
        log_prob, exact = self.cells.at_nodes(model, z)

        def by_flock(values: Array) -> Nodes:
            values = jnp.where(self.hosts[None] > 0, values, 0.0)
            return (
                jnp.zeros(z.shape).at[:, self.flock_of_cell].add(values, mode="promise_in_bounds")
            )

        height = by_flock(self.hosts[None] * jnp.maximum(log_prob, -1e200)) - z**2 / 2
        rough = jax.lax.cond(exact.all(), lambda: 0 * z, lambda: by_flock(1.0 - exact))
        return height, rough == 0

    def _mode(self, model: Any) -> tuple[Flocks, Flocks]:
        """The mode and the spread there, by Newton's method. An overshoot halves the reach."""

        def improve(state: Any) -> Any:
            centre, spread, reach, before, _, steps = state
            below, at, above = self._heights(model, centre[None] + _AROUND * spread[None])[0]
            width = _AROUND[-1, 0] * spread
            bend = jnp.maximum(jnp.nan_to_num((2 * at - below - above) / width**2), 0.5)
            step = jnp.nan_to_num((above - below) / (2 * width * bend))
            reach = jnp.where(step * before < 0, reach / 2, reach)
            is_moving = jnp.abs(step) * jnp.sqrt(bend) > _SETTLED
            step = jnp.clip(step, -reach, reach)
            return centre + step, jax.lax.rsqrt(bend), reach, step, is_moving.any(), steps + 1

        zero, sd = jnp.zeros(self.size), jnp.maximum(model.flock_sd[0], 0.5)
        start = zero, zero + 0.25 / sd, zero + 1.5 / sd, zero, jnp.array(True), 0
        return jax.lax.while_loop(lambda s: s[-2] & (s[-1] < _MOST_STEPS), improve, start)[:2]

    def _integral(self, model: Any) -> tuple[Flocks, Nodes, Nodes, Array]:
        """Each flock's log-likelihood; and its nodes, their shares and their accuracy."""
        centre, spread = jax.lax.stop_gradient(self._mode(jax.lax.stop_gradient(model)))
        points, weights = normal_rule(self.nodes)
        z = centre[None] + points[:, None] * spread[None]
        height, exact = self._heights(model, z)
        height += (np.log(weights) + points**2 / 2)[:, None]
        peak = jax.lax.stop_gradient(height.max(axis=0))
        terms = jnp.exp(height - peak[None])
        total = terms.sum(axis=0)
        return peak + jnp.log(total * spread), z, terms / total[None], exact

    def score(self, model: Any) -> Scores:
        log_likelihood, _, share, exact = self._integral(model)
        log_likelihood = jnp.where(log_likelihood < -1e100, -jnp.inf, log_likelihood)
        return self.weight * log_likelihood, jnp.sum(jnp.where(exact, 0.0, share), axis=0) < 1e-6


@program
def posterior(likelihood: ByFlock, model: Any) -> tuple[Flocks, Flocks, Flocks]:
    """The fields of a FlockPosterior."""
    log_likelihood, z, share, _ = likelihood._integral(model)
    mean = jnp.sum(share * z, axis=0)
    return log_likelihood, mean, jnp.sqrt(jnp.sum(share * (z - mean[None]) ** 2, axis=0))
