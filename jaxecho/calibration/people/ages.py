"""How people are spread over ages, on the grid of ages and delays that their records use."""

import numpy as np
from jaxtyping import Float

from jaxecho.surveys.people_records import OLDEST
from jaxecho.transmission.scenario.people import AGE_BAND, AGE_BANDS

WIDTH = 0.25
EDGES = np.arange(0, OLDEST + WIDTH, WIDTH)
MIDDLES = EDGES[1:] - WIDTH / 2

_USUAL = np.maximum(1 - (AGE_BAND * (MIDDLES // AGE_BAND + 0.5) / 90) ** 2, 0.02)
USUAL = _USUAL / _USUAL.sum()
"""A made-up population with a mean age of 34, for what the records do not say."""


def within(low: float, high: float) -> Float[np.ndarray, " age"]:
    """The share of the usual population that is of each age and in this band. NaN is every age."""
    if np.isnan(low):
        return USUAL
    low = min(low, OLDEST - WIDTH)
    inside = np.minimum(EDGES[1:], max(high, low + 1e-6)) - np.maximum(EDGES[:-1], low)
    return USUAL * np.maximum(inside, 0) / WIDTH


def spread(low: float, high: float) -> Float[np.ndarray, " age"]:
    """The share of a band's people that is of each age."""
    return (shares := within(low, high)) / shares.sum()


def in_bands(shares: Float[np.ndarray, " age"]) -> list[float]:
    """As a scenario's `people.age_shares`."""
    return shares.reshape(AGE_BANDS, -1).sum(axis=1).round(6).tolist()


def older(shares: Float[np.ndarray, " age"]) -> Float[np.ndarray, " age"]:
    """The share of people who were alive each of `MIDDLES` years ago."""
    return shares[::-1].cumsum()[::-1] - shares / 2
