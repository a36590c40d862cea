"""The mode of a posterior and its curvature, from which the chains start."""

import numpy as np
from scipy import optimize

from jaxecho.calibration.hamiltonian import HamiltonianKernel
from jaxecho.calibration.places import SD
from jaxecho.errors import InputError
from jaxecho.messages import Message
from jaxecho.replicates.threads import in_threads
from jaxecho.transmission.scenario.fields import place_names_of


def laplace_fit(
    kernel: HamiltonianKernel, generator: np.random.Generator
) -> tuple[np.ndarray, np.ndarray]:
    """The higher of the modes from two starts, and the covariance that its curvature gives."""
    names = kernel.model.names
    size = kernel.model.size
    # At a joint mode the spread between places would be far too wide, so it stays at its median.
    ranges = [0 if name.startswith(SD) else 6 for name in names] + [6] * (size - len(names))
    points = np.vstack([np.zeros(len(names)), generator.normal(size=(63, len(names)))])
    points = np.pad(points, ((0, 0), (0, size - len(names)))) * np.sign(ranges)
    tried = kernel.evaluate(points)
    if not np.isfinite(tried.log_density).any():
        raise InputError(Message("calibration.impossible_records"))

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
