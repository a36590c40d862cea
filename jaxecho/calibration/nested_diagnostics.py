"""Diagnostics for many short chains, which compare chains and need no autocorrelations.

The chains are in superchains: equal groups of neighbours that started at one point. Nested R-hat
is that of Margossian and others (2024), on ranks as in Vehtari and others (2021).
"""

import numpy as np
from jaxtyping import Float
from scipy import special, stats

Draws = Float[np.ndarray, "iteration chain parameter"]
ByParameter = Float[np.ndarray, " parameter"]


def _normal_scores(draws: Draws) -> Draws:
    ranks = stats.rankdata(draws.reshape(-1, draws.shape[-1]), axis=0)
    return special.ndtri((ranks - 3 / 8) / (len(ranks) + 1 / 4)).reshape(draws.shape)


def _ratio(above: np.ndarray, below: np.ndarray) -> np.ndarray:
    """Infinite where nothing varies, so that chains that never moved cannot pass."""
    return np.divide(above, below, out=np.full(above.shape, np.inf), where=below > 0)


def nested_r_hat(draws: Draws, superchains: int) -> ByParameter:
    """The greater of those for the draws and for their distances from the median."""

    def of(values: Draws) -> ByParameter:
        nested = _normal_scores(values).reshape(len(values), superchains, -1, values.shape[-1])
        chain_means = nested.mean(axis=0)
        within = chain_means.var(axis=1, ddof=1) + nested.var(axis=0, ddof=1).mean(axis=1)
        between = chain_means.mean(axis=1).var(axis=0, ddof=1)
        return np.sqrt(1 + _ratio(between, within.mean(axis=0)))

    return np.maximum(of(draws), of(np.abs(draws - np.median(draws, axis=(0, 1)))))


def effective_size(draws: Draws) -> ByParameter:
    """The least of those in the bulk and at the 5% and 95% points, and no more than the draws.

    Chains that have forgotten their starts are independent, so the variance of their means gives
    the error of the overall mean, however short they are. Nested R-hat says whether they have.
    """
    iterations, chains, _ = draws.shape
    tails = (draws <= point for point in np.quantile(draws, [0.05, 0.95], axis=(0, 1)))
    sizes = []
    for values in (_normal_scores(draws), *tails):
        of_means = values.mean(axis=0).var(axis=0, ddof=1)
        variance = values.var(axis=(0, 1), ddof=1)
        sizes.append(np.where(variance > 0, chains * _ratio(variance, of_means), 0.0))
    return np.minimum(np.min(sizes, axis=0), iterations * chains)
