"""Preposterior analysis: what data that are yet to be collected would do to a posterior's draws.

Few draws of high weight look narrow, and their mean wanders, even if the data say nothing. So each
answer is set against those of shifted copies of the weights, which are as uneven but tell nothing.
"""

import math

import numpy as np
from jaxtyping import Float
from scipy import special

from jaxecho.estimate import Estimate

_LOWER_END = np.linspace(0.01, 0.04, 13)
"""A mean of the quantiles about 2.5% is steadier than that one, and lets the jackknife work."""
_SHIFTS = 19
_BLOCKS = 16
_NORMAL_QUANTILE = 1.96


def _mean_width(values: Float[np.ndarray, " draw"], weights: np.ndarray) -> float:
    """Of the central 95% interval, over the rows of `weights`."""
    order = values.argsort()
    weights = weights[:, order]
    totals = weights.cumsum(axis=1)
    levels = (totals - weights / 2) / np.maximum(totals[:, -1:], 1e-300)
    ends, ordered = np.stack([_LOWER_END, 1 - _LOWER_END]), values[order]
    lower, upper = np.mean([np.interp(ends, row, ordered) for row in levels], axis=(0, 2))
    return float(upper - lower)


def _narrowings(values: np.ndarray, weights: np.ndarray, null: np.ndarray) -> np.ndarray:
    before, after = np.array([[_mean_width(v, w) for v in values.T] for w in (null, weights)])
    return (before - after) / np.maximum(before, 1e-300)


def effective_draws(log_likelihood: Float[np.ndarray, "outcome draw"]) -> float:
    """Kish's effective sample size, which nine outcomes in ten reach."""
    weights = special.softmax(log_likelihood, axis=1)
    return float(np.quantile(1 / np.sum(weights**2, axis=1), 0.1))


class Reweighting:
    """Takes the log-likelihood of each of some equally likely outcomes, under each draw.

    The draws of a Markov chain should be in its order, so that shifts and blocks keep its
    autocorrelation.
    """

    def __init__(self, log_likelihood: Float[np.ndarray, "outcome draw"]) -> None:
        self.weights = special.softmax(log_likelihood, axis=1)
        draws = self.weights.shape[1]
        shifts = np.arange(1, _SHIFTS + 1) * draws // (_SHIFTS + 1)
        self.shifted = np.stack([np.roll(self.weights, shift, axis=1) for shift in shifts])

    def narrowing(self, values: Float[np.ndarray, "draw quantity"]) -> tuple[Estimate, list[float]]:
        """The share of a 95% interval's width that is expected to go: the mean, and by quantity.

        The mean's Monte Carlo error is from a jackknife over blocks of draws.
        """
        by_quantity = _narrowings(values, self.weights, np.concatenate(self.shifted))
        blocks = np.arange(len(values)) * _BLOCKS // len(values)
        without = [
            _narrowings(values[kept], self.weights[:, kept], np.ones((1, kept.sum()))).mean()
            for kept in blocks[None] != np.arange(_BLOCKS)[:, None]
        ]
        error = math.sqrt((_BLOCKS - 1) * np.var(without))
        mean, margin = float(by_quantity.mean()), _NORMAL_QUANTILE * error
        return Estimate(mean, error, mean - margin, mean + margin), by_quantity.tolist()

    def means(
        self, values: Float[np.ndarray, "draw column"]
    ) -> Float[np.ndarray, "outcome column"]:
        """The mean after each outcome, shrunk to take the variance of the noise out of its moves.

        A mean stays where it is unless it moves more than under every shifted copy. Otherwise noise
        alone would carry a mean that lies beside a threshold across it half the time.
        """
        before = values.mean(axis=0)
        moves = self.weights @ (values - before)
        seen = np.mean(moves**2, axis=0)
        noise = np.mean((self.shifted @ (values - before)) ** 2, axis=1)
        real = np.where(seen > noise.max(axis=0) + 1e-20, seen - noise.mean(axis=0), 0.0)
        return before + moves * np.sqrt(real / np.maximum(seen, 1e-20))
