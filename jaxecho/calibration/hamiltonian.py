"""Iterations of generalised Hamiltonian Monte Carlo, with one program that holds the gradient.

Only part of the momentum is redrawn between iterations (Horowitz, 1991), so a chain keeps going
along a long, flat ridge where it would otherwise walk at random.
"""

import abc
import functools
import math
from collections.abc import Sequence
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, PyTree

from jaxecho.calibration.likelihood import Posterior
from jaxecho.numerics.batching import entry
from jaxecho.numerics.compiling import brief_program, program
from jaxecho.numerics.pruning import pruned
from jaxecho.replicates import hardware
from jaxecho.replicates.threads import in_threads

_PERSISTENCE = 0.7
_DIVERGENT_ENERGY = 1000.0

State = tuple[Array, ...]
"""The fields of `Chains`, as a plain tuple that a stored program can return."""
Root = Float[Array, "parameter parameter"]
"""The Cholesky factor of the metric."""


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


def _refreshed(state: State, noise: Array) -> State:
    return *state[:3], _PERSISTENCE * state[3] + math.sqrt(1 - _PERSISTENCE**2) * noise


def _leapfrog(posterior: Posterior, root: Root, state: State, step: Array) -> State:
    position, log_density, gradient, momentum = state
    momentum += step / 2 * gradient @ root
    position += step * root @ momentum
    log_density, gradient = jax.value_and_grad(pruned(posterior.log_density))(position)
    return position, log_density, gradient, momentum + step / 2 * gradient @ root


def _metropolis(start: State, end: State, allowance: Array) -> tuple[Array, ...]:
    """The next state, the chance of acceptance, and whether the path diverged."""
    rise = start[1] - end[1] + (end[3] @ end[3] - start[3] @ start[3]) / 2
    rise = jnp.where(jnp.isnan(rise), jnp.inf, rise)
    turned_back = *start[:3], -start[3]
    after = (jnp.where(rise < allowance, *pair) for pair in zip(end, turned_back, strict=True))
    return *after, jnp.exp(-jnp.maximum(rise, 0.0)), rise > _DIVERGENT_ENERGY


@functools.partial(program, as_one_kernel="loops")
def _iterate(
    posterior: Posterior, chains: State, randomness: tuple[Array, ...], root: Root, leaps: Array
) -> tuple[Array, ...]:
    """For a single chain. All of it as one kernel would take three times as long to compile."""
    state, (noise, step, allowance) = entry((chains, randomness), 0)
    start = _refreshed(state, noise)
    end = jax.lax.fori_loop(0, leaps, lambda _, at: _leapfrog(posterior, root, at, step), start)
    return tuple(field[None] for field in _metropolis(start, end, allowance))


@brief_program
def _refresh_all(chains: State, noise: Array) -> State:
    return _refreshed(chains, noise)


@program
def leap_all(posterior: Posterior, root: Root, chains: State, steps: Array) -> State:
    return jax.vmap(functools.partial(_leapfrog, posterior, root))(chains, steps)


@brief_program
def _accept_all(starts: State, ends: State, allowances: Array) -> tuple[Array, ...]:
    return jax.vmap(_metropolis)(starts, ends, allowances)


class HamiltonianKernel(abc.ABC):
    """The compiled iteration, which takes `lanes` chains at once."""

    def __init__(self, posterior: Posterior, lanes: int) -> None:
        self.model = posterior.model
        self.lanes = lanes

    @abc.abstractmethod
    def iterate(
        self, chains: Sequence[PyTree], randomness: Sequence[PyTree], root: PyTree, leaps: int
    ) -> Sequence[PyTree]:
        """The fields of `Chains`, each chain's chance of acceptance, and whether it diverged."""

    def run(
        self, chains: Chains, randomness: Randomness, root: np.ndarray, leaps: int
    ) -> list[np.ndarray]:
        """What `iterate` gives, by iteration and chain, for any multiple of `lanes` chains."""

        def advance(first: int) -> list[np.ndarray]:
            lanes = slice(first, first + self.lanes)
            rows: list[Sequence[PyTree]] = [[field[lanes] for field in chains]]
            for of_iteration in zip(*(field[:, lanes] for field in randomness), strict=True):
                rows.append(self.iterate(rows[-1][:4], of_iteration, root, leaps))
            return [np.array(field) for field in zip(*jax.device_get(rows[1:]), strict=True)]

        by_lanes = in_threads(advance, range(0, len(chains.position), self.lanes))
        return [np.concatenate(field, axis=1) for field in zip(*by_lanes, strict=True)]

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


class NarrowKernel(HamiltonianKernel):
    """One chain at a time: on a CPU, chains side by side are no quicker, and share fewer cores."""

    def __init__(self, posterior: Posterior) -> None:
        super().__init__(posterior, 1)
        self._iterate = _iterate.bound(posterior)

    def iterate(
        self, chains: Sequence[PyTree], randomness: Sequence[PyTree], root: PyTree, leaps: int
    ) -> Sequence[PyTree]:
        outcome = self._iterate(tuple(chains), tuple(randomness), root, np.int32(leaps))
        return list(map(np.asarray, outcome))


class WideKernel(HamiltonianKernel):
    """Many chains at once, whose state stays on the device.

    The host queues the leaps and waits for none of them. In a compiled loop of tuned length, a card
    would have to ask the host after each leap whether to go on.
    """

    def __init__(self, posterior: Posterior, chains: int) -> None:
        """`chains` is a power of two. If they would not all fit on the card, they take turns."""

        def bytes_needed(lanes: int) -> int:
            size = posterior.model.size
            vectors, numbers = np.zeros((lanes, size)), np.zeros(lanes)
            state = vectors, numbers, vectors, vectors
            return leap_all.bytes_needed(posterior, np.eye(size), state, numbers)

        super().__init__(posterior, hardware.size_that_fits(chains, bytes_needed))
        self._leap = leap_all.bound(posterior)

    def iterate(
        self, chains: Sequence[PyTree], randomness: Sequence[PyTree], root: PyTree, leaps: int
    ) -> Sequence[PyTree]:
        noise, steps, allowances, root = jax.device_put((*randomness, root))
        start = end = _refresh_all(tuple(chains), noise)
        for _ in range(leaps):
            end = self._leap(root, end, steps)
        return _accept_all(start, end, allowances)
