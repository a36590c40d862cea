"""A joint 95% region for two quantities, from their bootstrap draws."""

import dataclasses

import numpy as np

from jaxecho.summary import Summarised

_BOUNDARY_POINTS = 120


@dataclasses.dataclass(frozen=True, eq=False, repr=False)
class Region(Summarised):
    """An ellipse in the draws' normal scores, so it follows their skew and their limits."""

    names: tuple[str, str]
    boundary: np.ndarray
    """Points around the edge, one to a row. They are infinite where the region is open."""
    correlation: float
    """The correlation of the two quantities' normal scores."""
    _draws: np.ndarray
    _radius: float
    _is_synthetic: bool = False

    @classmethod
    def around(cls, names: tuple[str, str], draws: np.ndarray, is_synthetic: bool) -> "Region":
        """`draws` has two columns. A row with NaN counts as outside the region."""
        from scipy.special import ndtr

        complete = draws[~np.isnan(draws).any(axis=1)]
        ordered = np.sort(complete, axis=0)
        scores = _normal_scores(ordered, complete)
        correlation = float(np.clip(np.corrcoef(scores.T)[0, 1], -1 + 1e-9, 1 - 1e-9))
        distances = np.append(np.sort(_distance(scores, correlation)), np.inf)
        radius = float(distances[min(int(np.ceil(0.95 * len(draws))) - 1, len(complete))])
        angle = np.linspace(0, 2 * np.pi, _BOUNDARY_POINTS + 1)[:, None]
        edge = ndtr(min(radius, 40) * np.cos(angle + np.array([0, np.arccos(correlation)])))
        ranks = np.minimum((edge * len(complete)).astype(int), len(complete) - 1)
        boundary = np.take_along_axis(ordered, ranks, 0)
        return cls(names, boundary, correlation, complete, radius, is_synthetic)

    def contains(self, first: float, second: float) -> bool:
        scores = _normal_scores(np.sort(self._draws, axis=0), np.array([[first, second]]))
        return bool(_distance(scores, self.correlation)[0] <= self._radius)


def _normal_scores(ordered: np.ndarray, points: np.ndarray) -> np.ndarray:
    from scipy.special import ndtri

    ranks = [
        [np.searchsorted(ordered[:, i], points[:, i], side) for side in ("left", "right")]
        for i in range(2)
    ]
    return ndtri((np.mean(ranks, axis=1).T + 0.5) / (len(ordered) + 1))


def _distance(scores: np.ndarray, correlation: float) -> np.ndarray:
    first, second = scores.T
    return np.sqrt(first**2 + (second - correlation * first) ** 2 / (1 - correlation**2))
