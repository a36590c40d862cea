"""The mode of a posterior and its curvature, from which the chains start."""

import numpy as np
from scipy import optimize

from jaxecho.calibration.hamiltonian import Chains, HamiltonianKernel
from jaxecho.calibration.places import SD
from jaxecho.errors import InputError
from jaxecho.messages import Message
from jaxecho.replicates.threads import in_threads
from jaxecho.transmission.scenario.fields import place_names_of

_MOST_ROUNDS = 80
_REMEMBERED = 20
_LEAST_GAIN = 1e-3
_NEARLY_AS_HIGH = 3.0


def _from_the_prior(
    kernel: HamiltonianKernel, generator: np.random.Generator, count: int
) -> tuple[Chains, list[int]]:
    """Points to climb from, and how far from 0 each score may go."""
    names = kernel.model.names
    size = kernel.model.size
    # At a joint mode the spread between places would be far too wide, so it stays at its median.
    ranges = [0 if name.startswith(SD) else 6 for name in names] + [6] * (size - len(names))
    points = np.vstack([np.zeros(len(names)), generator.normal(size=(count - 1, len(names)))])
    points = np.pad(points, ((0, 0), (0, size - len(names)))) * np.sign(ranges)
    tried = kernel.evaluate(points)
    if not np.isfinite(tried.log_density).any():
        raise InputError(Message("calibration.impossible_records"))
    return tried, ranges


def laplace_fit(
    kernel: HamiltonianKernel, generator: np.random.Generator
) -> tuple[np.ndarray, np.ndarray]:
    """The higher of the modes from two starts, and the covariance that its curvature gives."""
    tried, ranges = _from_the_prior(kernel, generator, 64)

    def cost(point: np.ndarray) -> tuple[float, np.ndarray]:
        evaluated = kernel.evaluate(point[None])
        return min(-evaluated.log_density[0], 1e30), -np.nan_to_num(evaluated.gradient[0])

    def climb(start: np.ndarray) -> optimize.OptimizeResult:
        options = {"maxfun": 150, "ftol": 1e-6}
        bounds = [(-bound, bound) for bound in ranges]
        return optimize.minimize(cost, start, jac=True, bounds=bounds, options=options)

    starts = list(tried.position[np.argsort(-tried.log_density)[:2]])
    mode = min(in_threads(climb, starts), key=lambda result: result.fun).x
    return mode, covariance_at(kernel, mode[None])


def wide_laplace_fit(
    kernel: HamiltonianKernel, generator: np.random.Generator, starts: int, lengths: int
) -> tuple[np.ndarray, np.ndarray]:
    """Where the climbs from many starts end, the highest first, and the covariance there.

    Each round is one step of L-BFGS for all of them, with all `lengths` of step tried at once.
    Ends that are well below the highest are left out.
    """
    tried, ranges = _from_the_prior(kernel, generator, starts * lengths)
    best = np.argsort(-tried.log_density)[:starts]
    position, height, gradient = (np.array(field[best]) for field in tried[:3])
    bound = np.array(ranges, float)
    steps = np.geomspace(1e-4, 4.0, lengths)[None, :, None]
    history: list[tuple[np.ndarray, np.ndarray]] = []
    for _ in range(_MOST_ROUNDS):
        slope = np.where(np.isfinite(gradient) & (bound > 0), gradient, 0.0)
        direction = _quasi_newton(slope, history)
        direction /= np.maximum(np.abs(direction).max(axis=1, keepdims=True), 1.0)
        points = np.clip(position[:, None] + steps * direction[:, None], -bound, bound)
        tried = kernel.evaluate(points.reshape(-1, bound.size))
        best = tried.log_density.reshape(starts, -1).argmax(axis=1) + lengths * np.arange(starts)
        rises = tried.log_density[best] > height + _LEAST_GAIN
        if not rises.any():
            break
        before = position.copy()
        for field, at_trials in zip((position, height, gradient), tried, strict=False):
            field[rises] = at_trials[best[rises]]
        change = np.where(np.isfinite(gradient) & (bound > 0), slope - gradient, 0.0)
        history = [*history[-_REMEMBERED:], (position - before, change)]
    order = np.argsort(-height)
    modes = position[order[height[order] >= height.max() - _NEARLY_AS_HIGH]]
    return modes, covariance_at(kernel, modes[:1])


def _quasi_newton(slope: np.ndarray, history: list[tuple[np.ndarray, np.ndarray]]) -> np.ndarray:
    """The two-loop recursion, by row, from past moves and the falls in slope along them.

    It starts from the prior's curvature, which is 1. A move with no curvature is passed over.
    """

    def dot(left: np.ndarray, right: np.ndarray) -> np.ndarray:
        return np.sum(left * right, axis=1, keepdims=True)

    curvatures = [np.where(dot(*pair) > 1e-12, dot(*pair), np.inf) for pair in history]
    direction = slope
    weights = []
    for (move, fall), curvature in zip(history[::-1], curvatures[::-1], strict=True):
        weights.append(dot(move, direction) / curvature)
        direction = direction - weights[-1] * fall
    for (move, fall), curvature, weight in zip(history, curvatures, weights[::-1], strict=True):
        direction = direction + (weight - dot(fall, direction) / curvature) * move
    return direction


def covariance_at(kernel: HamiltonianKernel, points: np.ndarray) -> np.ndarray:
    """The inverse of the mean curvature at these points, by differences of gradients.

    A place's effects hardly bear on another's, so all places are moved at once, and the number of
    gradients does not grow with them.
    """
    model = kernel.model
    common = len(model.names)
    places = len(place_names_of(model.scenario))
    effect = np.arange(len(model.place_effects)).repeat(places)
    moved_by = np.concatenate([np.arange(common), common + effect])
    # The priors are interpolated, so the curvature is taken over several of their knots.
    shifts = 0.05 * (moved_by == np.unique(moved_by)[:, None])

    def changes(point: np.ndarray) -> np.ndarray:
        gradients = kernel.evaluate(point + np.vstack([shifts, -shifts])).gradient
        above, below = np.split(gradients, 2)
        return np.nan_to_num(below - above) / 0.1

    curvature = np.mean(list(in_threads(changes, list(points))), axis=0)[moved_by]
    place = np.tile(np.arange(places), len(model.place_effects))
    curvature[common:, common:] *= place == place[:, None]
    curvature[common:, :common] = curvature[:common, common:].T
    values, vectors = np.linalg.eigh((curvature + curvature.T) / 2)
    return vectors / np.maximum(values, 0.7) @ vectors.T
