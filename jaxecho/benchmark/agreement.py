"""How far one device's answer is from the CPU's. An answer has a row for each replicate."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np


class Criterion(NamedTuple):
    unit: str
    tolerance: float
    distance: Callable[[np.ndarray, np.ndarray], float]


def _largest(differences: np.ndarray, scales: np.ndarray) -> float:
    """A NaN anywhere is an infinite distance, so that no failure can pass for agreement."""
    with np.errstate(divide="ignore", invalid="ignore"):
        ratios = np.where(differences == 0, 0.0, np.abs(differences) / scales)
    return float(np.where(np.isnan(ratios), np.inf, ratios).max())


def _relative(reference: np.ndarray, answer: np.ndarray) -> float:
    # A slope that should be 0 is only rounding, so it is judged beside the others of its row.
    return _largest(answer - reference, np.abs(reference).max(axis=1, keepdims=True))


def _in_standard_deviations(reference: np.ndarray, answer: np.ndarray) -> float:
    return _largest(answer - reference, reference.std(axis=0))


def _between_means(reference: np.ndarray, answer: np.ndarray) -> float:
    variance = sum(rows.var(axis=0) / len(rows) for rows in (reference, answer))
    return _largest(answer.mean(axis=0) - reference.mean(axis=0), np.sqrt(variance))


SAME_BUT_FOR_ROUNDING = Criterion("relative", 1e-8, _relative)
SAME_OPTIMA = Criterion("standard_deviations", 0.05, _in_standard_deviations)
SAME_LAW = Criterion("standard_errors", 5, _between_means)
"""One rounding can send a run on another course, so only the means need agree."""
SAME_PLAN = Criterion("relative", 0.15, _relative)
"""Plans are rounded, and confirmed by simulation, so their costs vary from seed to seed."""
