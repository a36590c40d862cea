"""One iteration of BlackJAX's Hamiltonian Monte Carlo: the one program that holds the gradient."""

from typing import Any, NamedTuple

import jax
import numpy as np
from jaxtyping import Array, Float

from jaxecho.calibration.likelihood import Posterior
from jaxecho.numerics.compiling import program


class Chains(NamedTuple):
    position: Float[Any, "chain parameter"]
    log_density: Float[Any, " chain"]
    gradient: Float[Any, "chain parameter"]


@program
def _iterate(
    posterior: Posterior, chains: Any, keys: Array, steps: Array, metric: Array, leaps: Array
) -> tuple[Any, ...]:
    import blackjax

    def advance(chain: Any, key: Array, step: Array) -> tuple[Any, ...]:
        key = jax.random.wrap_key_data(key, impl="threefry2x32")
        state, info = blackjax.hmc.build_kernel()(
            key, blackjax.mcmc.hmc.HMCState(*chain), posterior.log_density, step, metric, leaps
        )
        return *state, info.acceptance_rate, info.is_divergent

    return jax.vmap(advance)(chains, keys, steps)


class Kernel:
    """It takes `lanes` chains at once."""

    def __init__(self, posterior: Posterior, lanes: int) -> None:
        self.model, self.lanes, self._iterate = posterior.model, lanes, _iterate.bound(posterior)

    def iterate(
        self, chains: Any, keys: np.ndarray, steps: np.ndarray, metric: np.ndarray, leaps: int
    ) -> list[np.ndarray]:
        """The fields of `Chains`, each chain's chance of acceptance, and whether it diverged."""
        outcome = self._iterate(tuple(chains), keys, steps, metric, np.int32(leaps))
        return list(map(np.asarray, outcome))

    def evaluate(self, points: np.ndarray) -> Chains:
        """A step of no length from a density of 0 is always accepted, and so scores its point."""
        batches, (count, size), lanes = [], points.shape, self.lanes
        for first in range(0, count, lanes):
            batch = points[(first + np.arange(lanes)) % count]
            nowhere = batch, np.full(lanes, -np.inf), np.zeros_like(batch)
            keys = np.zeros((lanes, 2), np.uint32)
            batches.append(self.iterate(nowhere, keys, np.zeros(lanes), np.eye(size), 1)[:3])
        return Chains(*(np.concatenate(field)[:count] for field in zip(*batches, strict=True)))
