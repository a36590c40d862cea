"""Sets the records against those that the fitted model would give, and the posterior against the
priors."""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np
from scipy import special

from jaxecho.surveys.records import Records

_FEWEST_AGES = 3


def lower_tail(simulated: np.ndarray, observed: np.ndarray) -> np.ndarray:
    """The share of simulations below each value, with ties counted as half. NaN stays NaN."""
    share = np.mean((simulated < observed) + (simulated == observed) / 2, axis=0)
    return np.where(np.isnan(observed), np.nan, share)


class AgeTrend(NamedTuple):
    """Of one host in one year: how the logit of prevalence rises with the log of age."""

    rows: np.ndarray
    slope: float
    lower_tail: float


def age_trends(records: Records, positives: np.ndarray, fitted: np.ndarray) -> list[AgeTrend]:
    """The trend in each survey of several ages, against those in the simulated `positives`."""
    ages = (records.age + records.age_upper) / 2
    trends = []
    usable = fitted & (ages > 0) & ~np.isnan(records.positive)
    surveys = list(zip(records.year, records.host, records.test, records.place, strict=True))
    for survey in dict.fromkeys(surveys):
        rows = np.flatnonzero(usable & np.array([other == survey for other in surveys]))
        if np.unique(ages[rows]).size >= _FEWEST_AGES:
            tested = records.tested[rows]
            # A survey's own effect caps what even a very large one can weigh.
            weights = np.minimum(tested, 200)
            spread = np.log(ages[rows]) - np.average(np.log(ages[rows]), weights=weights)
            contrast = weights * spread / (weights @ spread**2)
            slope, simulated = (
                special.logit((counts + 0.5) / (tested + 1)) @ contrast
                for counts in (records.positive[rows], positives[:, rows])
            )
            trends.append(AgeTrend(rows, float(slope), float(lower_tail(simulated, slope))))
    return trends


def prior_shares(scores: np.ndarray, answers: Mapping[str, np.ndarray]) -> dict[str, np.ndarray]:
    """For each answer, the share of its posterior variance that each prior accounts for.

    An answer's covariance with a standard normal score is how far its mean would move if that prior
    moved by one standard deviation. Where the posterior is normal, the squares of these and the
    records' part add up to the variance. Answers are taken by rank, so their scale does not matter.
    """
    shares = {}
    for name, values in answers.items():
        normal = special.ndtri((values.argsort().argsort() + 0.5) / values.size)
        moves = (normal @ (scores - scores.mean(axis=0)) / values.size) ** 2 * (np.ptp(values) > 0)
        shares[name] = moves / max(moves.sum(), 1.0)
    return shares
