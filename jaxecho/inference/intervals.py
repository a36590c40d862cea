"""Estimates with intervals, from the curvature at a maximum or from bootstrap draws."""

import math
from collections.abc import Mapping

import numpy as np

from jaxecho.estimate import Estimate
from jaxecho.inference.search.maximum import Maximum
from jaxecho.inference.search.problem import Problem
from jaxecho.models.base import Model
from jaxecho.models.parameters import Domain

Z_95 = 1.959963984540054


def domains(template: Model) -> dict[str, Domain]:
    """The range of each parameter and derived quantity."""
    declared = {name: entry.domain for name, entry in template.declarations.items()}
    return {name: declared.get(name, Domain.NON_NEGATIVE) for name in template.quantity_names}


def from_curvature(
    problem: Problem, maximum: Maximum, lost: Mapping[str, float]
) -> dict[str, Estimate]:
    """Wald intervals, on a scale that keeps each inside its range."""
    values = dict(zip(problem.template.quantity_names, maximum.solution.quantities, strict=True))
    errors = np.full(len(values), np.nan)
    if np.isfinite(maximum.information).all():
        with np.errstate(invalid="ignore", over="ignore"):
            errors = np.sqrt(np.sum(maximum.loadings() ** 2, axis=1))
    estimates = {}
    for (name, domain), error in zip(domains(problem.template).items(), errors, strict=True):
        value = float(values[name])
        has_interval = name not in lost and error > 1e-9 * abs(value)
        estimates[name] = wald(value, float(error), domain) if has_interval else Estimate(value)
    return estimates


def wald(value: float, error: float, domain: Domain) -> Estimate:
    reach = Z_95 * error * np.array([-1.0, 1.0])
    with np.errstate(over="ignore"):
        if domain is Domain.REAL or value <= 0:
            ends = value + reach
        elif domain is Domain.PROBABILITY:
            ends = 1 / (1 + (1 - value) / value * np.exp(-reach / (value * (1 - value))))
        else:
            ends = value * np.exp(reach / value)
    return Estimate(value, error, float(ends[0]), float(ends[1]))


def from_draws(value: float, draws: np.ndarray, domain: Domain) -> Estimate:
    """The percentile interval. A draw of NaN might have been anything, so it widens both ends."""
    least = -np.inf if domain is Domain.REAL else 0.0
    most = 1.0 if domain is Domain.PROBABILITY else np.inf
    unknown = np.isnan(draws)
    rank = math.ceil(0.025 * (draws.size + 1) - 1e-9) - 1
    lower = np.sort(np.where(unknown, least, draws))[rank]
    upper = np.sort(np.where(unknown, most, draws))[-1 - rank]
    spread = np.std(draws, ddof=1) if draws.size > 1 and np.isfinite(draws).all() else np.nan
    return Estimate(value, float(spread), float(lower), float(upper))
