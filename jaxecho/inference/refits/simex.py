"""Correct a fit for errors in recorded ages, by SIMEX (Cook and Stefanski, 1994)."""

import dataclasses
import math
from collections.abc import Mapping, Sequence

import numpy as np

from jaxecho.errors import InputError, require_choice
from jaxecho.estimate import Estimate
from jaxecho.inference.fit import conclude
from jaxecho.inference.intervals import Z_95, domains
from jaxecho.inference.result import Fit, definition_of_fit, has_maximum, inputs_of, require_maximum
from jaxecho.inference.search.descent import descend
from jaxecho.inference.search.maximum import examine_all, maximise
from jaxecho.inference.search.problem import Problem
from jaxecho.inference.search.separate import SeparateSurveys
from jaxecho.messages import Message
from jaxecho.models.parameters import Domain
from jaxecho.numerics.precision import in_float64
from jaxecho.replicates import hardware
from jaxecho.replicates.checkpoints import ReplicateRows
from jaxecho.replicates.runner import check_request, run_replicates
from jaxecho.replicates.streams import Streams
from jaxecho.summary import Summarised
from jaxecho.surveys.cells import Cells

LEVELS = np.array([0.0, 0.5, 1.0, 1.5, 2.0])
"""The variance added to the ages, in multiples of their own."""

KINDS = ("relative", "years")
_TO_NO_ERROR = np.array([1.0, -1.0, 1.0]) @ np.linalg.pinv(np.vander(LEVELS, 3))
"""Weights that evaluate the least-squares parabola through the levels at −1."""


@dataclasses.dataclass(frozen=True, eq=False, repr=False)
class Simex(Summarised):
    fit: Fit
    age_error: float
    kind: str
    estimates: Mapping[str, Estimate]
    """Extrapolated to exact ages. NaN where the fit or over a tenth of its refits gave none."""
    trend: Mapping[str, np.ndarray]
    """Each quantity's mean with 0, 0.5, 1, 1.5 and 2 times the ages' variance added."""
    replicates: int
    failed: int
    seed: int


@in_float64
def simex(
    fit: Fit,
    *,
    age_error: float,
    kind: str = "relative",
    replicates: int = 50,
    seed: int = 0,
    progress: bool = False,
) -> Simex:
    """Correct for errors in age: add more noise, refit, and extrapolate back to none.

    Args:
        fit: From `fit`.
        age_error: The standard deviation of the errors.
        kind: "relative" if that is of log(recorded age), or "years" if it is of the age itself.
        replicates: The refits at each level of added noise.
        seed: The same seed gives the same draws, however the work is divided.
        progress: Whether to show it on standard error.

    Returns:
        The corrected `estimates`, with 95% intervals.

    Raises:
        InputError: If the fit has no estimates or has formulas, or the error is out of range.
    """
    require_choice(Message("refits.kind_of_age_error"), kind, KINDS)
    check_request(replicates, seed, fewest=2)
    maximum = require_maximum(fit)
    if fit._problem.design:
        raise InputError(Message("refits.simex_with_formulas"))
    if not 0 < age_error <= (1 if kind == "relative" else 20):
        raise InputError(Message("refits.age_error_range", key="age_error"))
    cells = fit._problem.cells
    hosts = cells.where(np.arange(len(cells)).repeat(cells.hosts.astype(int)))

    added = LEVELS[1:]

    def blurred(streams: Streams) -> list[Problem]:
        noises = (age_error * rng.standard_normal(len(hosts)) for rng in streams.generators())
        surveys = (_blur(hosts, noise * level**0.5, kind) for noise in noises for level in added)
        return [dataclasses.replace(fit._problem, cells=cells) for cells in surveys]

    def refit_batch(streams: Streams) -> ReplicateRows:
        refits = np.array([*map(_values_and_errors, _refit(fit, blurred(streams)))])
        return {"refits": refits.reshape(len(streams), added.size, *refits.shape[1:])}

    with hardware.placed("refits", replicates * added.size):
        # Noise multiplies the cells, so the fitted survey is no guide to the memory that is needed.
        noisiest = blurred(Streams(0, "", range(1)))[-1]
        size = SeparateSurveys.batch_size(noisiest, maximum.level)
        refits = run_replicates(
            refit_batch,
            purpose="SIMEX",
            inputs=[inputs_of(fit), age_error, kind],
            definition=lambda: definition_of_fit(fit),
            replicates=replicates,
            seed=seed,
            chunk=max(size * len(hardware.devices()) // added.size, 1),
            progress=progress,
        )["refits"]
    unblurred = np.broadcast_to(_values_and_errors(fit), (replicates, 1, *refits.shape[2:]))
    values, errors = np.moveaxis(np.concatenate([unblurred, refits], axis=1), 2, 0)
    estimates, trend = {}, {}
    for i, (name, domain) in enumerate(domains(fit._problem.template).items()):
        estimates[name], trend[name] = _extrapolate(values[..., i], errors[..., i], domain)
    failed = int(np.isnan(refits[:, :, 0]).all(axis=-1).sum())
    return Simex(fit, age_error, kind, estimates, trend, replicates, failed, int(seed))


def _blur(hosts: Cells, noise: np.ndarray, kind: str) -> Cells:
    """Ages are rounded to within 1%, which adds no error to speak of and keeps the cells few."""
    middle = np.maximum(hosts.age, 1e-3)
    moved = middle * np.exp(noise) if kind == "relative" else np.abs(middle + noise)
    factor = np.exp(0.02 * np.round(np.log(np.maximum(moved, 1e-3)) / 0.02)) / middle
    ages = (np.round(end * factor, 9) for end in (hosts.age_lower, hosts.age_upper))
    return Cells.tally(*ages, hosts.count, hosts.count_upper, hosts.group)[0]


def _refit(fit: Fit, problems: Sequence[Problem]) -> list[Fit]:
    """Fit them in one batch, from the estimate and its rivals. One that fails is tried alone."""
    fitted, maximum = fit._problem, require_maximum(fit)
    starts = np.array([maximum.solution.position, *maximum.rivals])
    if fit.status != "converged":  # a search may be unable to leave a degeneracy
        usual = fitted.template.starting_values(fitted.cells)[:2]
        starts = np.vstack([starts, fitted.coordinates(usual)])
    surveys = fitted.separate(problems)
    optima = descend(fitted, maximum.level, starts, maximum.covariance_guess, surveys)
    maxima = examine_all(fitted, optima, surveys)
    refits = (conclude(fit.survey, *pair) for pair in zip(problems, maxima, strict=True))
    return [refit if has_maximum(refit) else _refit_alone(fit, refit._problem) for refit in refits]


def _refit_alone(fit: Fit, problem: Problem) -> Fit:
    starts = [fit.parameters, *problem.template.starting_values(problem.cells)[:2]]
    with hardware.on_host():
        return conclude(fit.survey, problem, maximise(problem, starts))


def _values_and_errors(fit: Fit) -> np.ndarray:
    lost = fit._verdict.lost
    pairs = [(lost.get(name, e.estimate), e.standard_error) for name, e in fit.estimates.items()]
    return np.array(pairs).T if has_maximum(fit) else np.full((2, len(pairs)), np.nan)


def _extrapolate(
    values: np.ndarray, errors: np.ndarray, domain: Domain
) -> tuple[Estimate, np.ndarray]:
    """Extrapolate values by replicate and level, with Stefanski and Cook's (1995) variance."""
    is_finite = np.isfinite(values)
    if is_finite.mean(axis=0).min() < 0.9:
        return Estimate(math.nan), np.full(LEVELS.size, np.nan)
    in_logs = domain is not Domain.REAL and bool((values[is_finite] > 0).all())
    if in_logs:
        values, errors = np.log(values), errors / values
    values = np.where(is_finite, values, np.nan)
    means = np.nanmean(values, axis=0)
    variance = math.nan
    if np.isfinite(errors).mean(axis=0).min() >= 0.9:
        variance = _TO_NO_ERROR @ (np.nanmean(errors**2, axis=0) - np.nanvar(values, 0, ddof=1))
    error = math.sqrt(variance) if variance > 0 else math.nan
    ends = _TO_NO_ERROR @ means + Z_95 * np.array([0, -error, error])
    if in_logs:
        ends, means = np.exp(ends), np.exp(means)
        error *= ends[0]
    if domain is not Domain.REAL:
        ends = np.clip(ends, 0, 1 if domain is Domain.PROBABILITY else np.inf)
    return Estimate(float(ends[0]), float(error), float(ends[1]), float(ends[2])), means
