"""One iteration of generalised Hamiltonian Monte Carlo: the one program that holds the gradient.

Only part of the momentum is redrawn between iterations (Horowitz, 1991), so a chain keeps going
along a long, flat ridge where it would otherwise walk at random.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from jaxecho.calibration.likelihood import Posterior
from jaxecho.numerics.compiling import program

_PERSISTENCE = 0.7
_DIVERGENT_ENERGY = 1000.0


class Chains(NamedTuple):
    position: Float[np.ndarray, "chain parameter"]
    log_density: Float[np.ndarray, " chain"]
    gradient: Float[np.ndarray, "chain parameter"]
    momentum: Float[np.ndarray, "chain parameter"]
    """Standard normal, whatever the metric."""


class Randomness(NamedTuple):
    """All that is random in an iteration."""

    noise: Float[np.ndarray, "*iteration chain parameter"]
    step: Float[np.ndarray, "*iteration chain"]
    allowance: Float[np.ndarray, "*iteration chain"]
    """The largest rise in energy that is accepted, which is exponential."""


@program
def _iterate(
    posterior: Posterior,
    chains: tuple[Array, ...],
    randomness: tuple[Array, ...],
    metric_root: Float[Array, "parameter parameter"],
    leaps: Array,
) -> tuple[Array, ...]:
    def advance(chain: tuple[Array, ...], randomness: tuple[Array, ...]) -> tuple[Array, ...]:
        position, log_density, gradient, momentum = chain
        noise, step, allowance = randomness
        momentum = _PERSISTENCE * momentum + math.sqrt(1 - _PERSISTENCE**2) * noise

        def leapfrog(_: int, state: tuple[Array, ...]) -> tuple[Array, ...]:
            position, log_density, gradient, momentum = state
            momentum += step / 2 * gradient @ metric_root
            position += step * metric_root @ momentum
            log_density, gradient = jax.value_and_grad(posterior.log_density)(position)
            return position, log_density, gradient, momentum + step / 2 * gradient @ metric_root

        end = jax.lax.fori_loop(0, leaps, leapfrog, (position, log_density, gradient, momentum))
        rise = log_density - end[1] + (end[3] @ end[3] - momentum @ momentum) / 2
        rise = jnp.where(jnp.isnan(rise), jnp.inf, rise)
        turned_back = position, log_density, gradient, -momentum
        after = (jnp.where(rise < allowance, *pair) for pair in zip(end, turned_back, strict=True))
        return *after, jnp.exp(-jnp.maximum(rise, 0.0)), rise > _DIVERGENT_ENERGY

    return jax.vmap(advance)(chains, randomness)


class HamiltonianKernel:
    """The compiled iteration, which takes `lanes` chains at once."""

    def __init__(self, posterior: Posterior, lanes: int) -> None:
        self.model = posterior.model
        self.lanes = lanes
        self._iterate = _iterate.bound(posterior)

    def iterate(
        self,
        chains: Sequence[np.ndarray],
        randomness: Sequence[np.ndarray],
        metric_root: np.ndarray,
        leaps: int,
    ) -> list[np.ndarray]:
        """The fields of `Chains`, each chain's chance of acceptance, and whether it diverged."""
        outcome = self._iterate(tuple(chains), tuple(randomness), metric_root, np.int32(leaps))
        return list(map(np.asarray, outcome))

    def evaluate(self, points: np.ndarray) -> Chains:
        """The log density and gradient at each point, with no second program to compile."""
        count, size = points.shape
        lanes = self.lanes
        batches = []
        # A step of no length from a density of 0 is always accepted, and so scores its point.
        zeros = np.zeros((lanes, size))
        standing_still = Randomness(zeros, np.zeros(lanes), np.zeros(lanes))
        for first in range(0, count, lanes):
            batch = points[(first + np.arange(lanes)) % count]
            nowhere = Chains(batch, np.full(lanes, -np.inf), zeros, zeros)
            batches.append(self.iterate(nowhere, standing_still, np.eye(size), 1)[:4])
        return Chains(*(np.concatenate(field)[:count] for field in zip(*batches, strict=True)))
