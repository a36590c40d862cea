"""Draws from a posterior, by BlackJAX's Hamiltonian Monte Carlo, started from the Laplace fit."""

import dataclasses
import math
from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float
from scipy import optimize

from jaxecho.calibration.likelihood import Posterior
from jaxecho.calibration.places import SD
from jaxecho.numerics.compiling import brief_program, program
from jaxecho.replicates.progress import progress_bar
from jaxecho.replicates.streams import Streams
from jaxecho.replicates.threads import in_threads
from jaxecho.transmission.scenario.parts import place_names_of

CHAINS = 8
FEWEST_DRAWS, USUAL_DRAWS, MOST_DRAWS = 400, 1600, 100_000
ENOUGH_EFFECTIVE, LARGEST_R_HAT = 400, 1.02

_LANES = 4
_ITERATIONS_AT_ONCE = 10
_WARM_UP = (1, 1, 2, 2, 4)
"""Batches of iterations, after each of which the steps and the metric are tuned again."""
_MOST_DOUBLINGS = 3
_PATH, _ACCEPTANCE, _MOST_LEAPS = 1.6, 0.85, 48


class Chains(NamedTuple):
    position: Float[Any, "chain parameter"]
    log_density: Float[Any, " chain"]
    gradient: Float[Any, "chain parameter"]


@dataclasses.dataclass(frozen=True, eq=False)
class Sample:
    scores: Float[np.ndarray, "draw parameter"]
    """Iteration by iteration, so that any first part holds every chain."""
    effective: Float[np.ndarray, " parameter"]
    """The lesser of the effective sample sizes in the bulk and in the tails."""
    r_hat: Float[np.ndarray, " parameter"]
    divergent: int

    @property
    def has_converged(self) -> bool:
        return bool(self.effective.min() >= ENOUGH_EFFECTIVE and self.r_hat.max() <= LARGEST_R_HAT)


@program
def _iterate(
    posterior: Posterior, chains: Any, keys: Array, steps: Array, metric: Array, leaps: Array
) -> tuple[Any, ...]:
    """One iteration of each chain. It is the one program that holds the gradient."""
    import blackjax

    def advance(chain: Any, key: Array, step: Array) -> tuple[Any, ...]:
        key = jax.random.wrap_key_data(key, impl="threefry2x32")
        state, info = blackjax.hmc.build_kernel()(
            key, blackjax.mcmc.hmc.HMCState(*chain), posterior.log_density, step, metric, leaps
        )
        return tuple(state), info.acceptance_rate, info.is_divergent

    return jax.vmap(advance)(chains, keys, steps)


@brief_program
def _diagnostics(scores: Float[Array, "chain iteration parameter"]) -> tuple[Array, Array]:
    from blackjax import diagnostics

    effective = jnp.minimum(diagnostics.ess_bulk(scores), diagnostics.ess_tail(scores))
    return effective, diagnostics.rhat(scores)


def _evaluate(posterior: Posterior, points: np.ndarray) -> Chains:
    """A step of no length from a density of 0 is always accepted, and so scores its point."""
    batches, (count, size) = [], points.shape
    for first in range(0, count, _LANES):
        lanes = points[(first + np.arange(_LANES)) % count]
        nowhere = lanes, np.full(_LANES, -np.inf), np.zeros_like(lanes)
        keys = np.zeros((_LANES, 2), np.uint32)
        batches.append(
            _iterate(posterior, nowhere, keys, np.zeros(_LANES), np.eye(size), np.int32(1))[0]
        )
    return Chains(*(np.concatenate(each)[:count] for each in zip(*batches, strict=True)))


def _laplace(
    posterior: Posterior, generator: np.random.Generator
) -> tuple[np.ndarray, np.ndarray] | None:
    """The highest mode that is found, and the covariance that its curvature gives."""
    names, size = posterior.model.names, posterior.model.size
    # At a joint mode the spread between places would be far too wide, so it stays at its median.
    limits = [0 if name.startswith(SD) else 6 for name in names] + [6] * (size - len(names))
    points = np.vstack([np.zeros(len(names)), generator.normal(size=(63, len(names)))])
    points = np.pad(points, ((0, 0), (0, size - len(names)))) * np.sign(limits)
    tried = _evaluate(posterior, points)
    if not np.isfinite(tried.log_density).any():
        return None

    def cost(point: np.ndarray) -> tuple[float, np.ndarray]:
        evaluated = _evaluate(posterior, point[None])
        return min(-evaluated.log_density[0], 1e30), -np.nan_to_num(evaluated.gradient[0])

    def climb(start: np.ndarray) -> Any:
        options = {"maxfun": 150, "ftol": 1e-6}
        bounds = [(-limit, limit) for limit in limits]
        return optimize.minimize(cost, start, jac=True, bounds=bounds, options=options)

    starts = list(tried.position[np.argsort(-tried.log_density)[:2]])
    mode = min(in_threads(climb, starts), key=lambda evaluated: evaluated.fun).x
    return mode, _covariance(posterior, mode[None])


def _covariance(posterior: Posterior, points: np.ndarray) -> np.ndarray:
    """What the mean curvature at these points gives.

    A place's effects hardly bear on another's, so all places are moved at once, and the number of
    gradients does not grow with them.
    """
    model = posterior.model
    common, places = len(model.names), len(place_names_of(model.scenario))
    effect = np.arange(len(model.place_effects)).repeat(places)
    moved_by = np.concatenate([np.arange(common), common + effect])
    # The priors are interpolated, so the curvature is taken over several of their knots.
    shifts = 0.05 * (moved_by == np.unique(moved_by)[:, None])

    def changes(point: np.ndarray) -> np.ndarray:
        gradients = _evaluate(posterior, point + np.vstack([shifts, -shifts])).gradient
        above, below = np.split(gradients, 2)
        return np.nan_to_num(below - above) / 0.1

    curvature = np.mean(list(in_threads(changes, list(points))), axis=0)[moved_by]
    place = np.tile(np.arange(places), len(model.place_effects))
    curvature[common:, common:] *= place == place[:, None]
    curvature[common:, :common] = curvature[:common, common:].T
    values, vectors = np.linalg.eigh((curvature + curvature.T) / 2)
    return vectors / np.maximum(values, 0.7) @ vectors.T


class _Sampler:
    def __init__(self, posterior: Posterior, chains: Chains, metric: np.ndarray, generator: Any):
        self.posterior, self.chains, self.generator = posterior, chains, generator
        self.metric, self.step = metric, 0.4

    def run(self, batches: int, advance: Callable[[int], None]) -> list[np.ndarray]:
        """Positions, chances of acceptance and divergences, by iteration and chain."""
        chunks = []
        for _ in range(batches):
            chunks.append(self._batch())
            advance(1)
        return [np.concatenate(each) for each in zip(*chunks, strict=True)]

    def _batch(self) -> list[np.ndarray]:
        shape = _ITERATIONS_AT_ONCE, CHAINS
        keys = self.generator.integers(2**32, size=(*shape, 2), dtype=np.uint32)
        # Steps of varied length keep a chain from circling, and let it into narrow places.
        steps = self.step * self.generator.uniform(0.5, 1.5, shape)
        leaps = np.int32(min(math.ceil(_PATH / self.step), _MOST_LEAPS))

        def lanes(own: slice) -> tuple[Any, ...]:
            state, rows = tuple(each[own] for each in self.chains), []
            for key, step in zip(keys[:, own], steps[:, own], strict=True):
                state, *outcome = _iterate(self.posterior, state, key, step, self.metric, leaps)
                state = tuple(map(np.asarray, state))
                rows.append((state[0], *outcome))
            return state, [np.array(each) for each in zip(*rows, strict=True)]

        parts = [slice(first, first + _LANES) for first in range(0, CHAINS, _LANES)]
        states, rows = zip(*in_threads(lanes, parts), strict=True)
        self.chains = Chains(*map(np.concatenate, zip(*states, strict=True)))
        return [np.concatenate(each, axis=1) for each in zip(*rows, strict=True)]

    def tune(self, positions: np.ndarray, acceptance: np.ndarray, refit: bool) -> None:
        # The chance of rejection grows as the square of the step.
        rejected = max(1 - float(acceptance.mean()), 0.02)
        self.step = min(self.step * np.clip(math.sqrt((1 - _ACCEPTANCE) / rejected), 0.3, 1.5), 0.8)
        if refit and self.posterior.model.place_effects:
            # There are too few draws for a covariance of so many scores.
            self.metric = _covariance(self.posterior, self.chains.position)
        if refit:
            draws = positions.reshape(-1, positions.shape[-1])
            weight = len(draws) / (len(draws) + 10 * draws.shape[1])
            self.metric = weight * np.atleast_2d(np.cov(draws.T)) + (1 - weight) * self.metric


def sample(posterior: Posterior, draws: int, seed: int, progress: bool) -> Sample | None:
    """At least so many draws, and more if they have not converged. None if nothing is possible."""
    generator = next(Streams(seed, "posterior", range(1)).generators())
    if (laplace := _laplace(posterior, generator)) is None:
        return None
    mode, covariance = laplace
    starts = _evaluate(posterior, generator.multivariate_normal(mode, covariance, 2 * CHAINS))
    # A draw far down a cliff would take the whole warm-up to come back.
    best = np.argsort(-starts.log_density)[:CHAINS]
    sampler = _Sampler(posterior, Chains(*(each[best] for each in starts)), covariance, generator)

    batches = math.ceil(draws / (CHAINS * _ITERATIONS_AT_ONCE))
    with progress_bar("sampling the posterior", sum(_WARM_UP) + batches, progress) as advance:
        for length in _WARM_UP:
            positions, acceptance, _ = sampler.run(length, advance)
            sampler.tune(positions, acceptance, refit=length > 1)
        kept = sampler.run(batches, advance)
    for doubling in range(_MOST_DOUBLINGS + 1):
        positions, acceptance, divergent = kept
        effective, r_hat = (np.asarray(each) for each in _diagnostics(positions.swapaxes(0, 1)))
        scores = positions.reshape(-1, mode.size)
        sampled = Sample(
            scores, np.nan_to_num(effective), np.nan_to_num(r_hat, nan=np.inf), int(divergent.sum())
        )
        if sampled.has_converged or doubling == _MOST_DOUBLINGS:
            break
        sampler.tune(positions, acceptance, refit=True)
        with progress_bar("sampling further", batches << doubling, progress) as advance:
            more = sampler.run(batches << doubling, advance)
        kept = [np.concatenate(pair) for pair in zip(kept, more, strict=True)]
    return sampled
