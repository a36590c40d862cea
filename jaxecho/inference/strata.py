"""Strata of counts within age classes, and how far observed numbers are from expected ones."""

import numpy as np

from jaxecho.inference.fit import Fit
from jaxecho.inference.probabilities import Probabilities
from jaxecho.models.base import Model
from jaxecho.surveys.age_classes import AgeClasses
from jaxecho.surveys.cells import Cells

FEWEST_EXPECTED = 10

_SINGLE_COUNTS = 128
_GROWTH = 1.1


class Strata:
    """As many strata as the fit allows, each expecting at least ten hosts.

    Above a count of 128 they are built from ranges that grow by a tenth. No stratum splits a
    range that the survey recorded.
    """

    def __init__(self, fit: Fit, hosts_by_age: Cells, classes: AgeClasses) -> None:
        self.fit, self.hosts_by_age, self.classes = fit, hosts_by_age, classes
        self.class_sizes = np.bincount(classes.of(hosts_by_age.age), hosts_by_age.hosts)
        candidates = _candidate_starts(fit._problem.cells)
        expected = self._expected(self._probabilities(candidates), fit.model)
        self.starts = [candidates[_merge(row)] for row in expected]
        self.bins = np.unique(np.concatenate([[0.0, candidates[1]], *self.starts]))
        self.probabilities = self._probabilities(self.bins)

    def _probabilities(self, starts: np.ndarray) -> Probabilities:
        """For every age and every bin but the last, which is open and takes the rest."""
        ages, bins = len(self.hosts_by_age), starts.size - 1
        repeated = self.hosts_by_age.where(np.arange(ages).repeat(bins))
        return Probabilities(
            self.fit, repeated, np.tile(starts[:-1], ages), np.tile(starts[1:] - 1, ages)
        )

    def _expected(self, probabilities: Probabilities, model: Model) -> np.ndarray:
        ages = self.hosts_by_age
        closed = probabilities.under(model).reshape(len(ages), -1)
        every = np.hstack([closed, np.maximum(1 - closed.sum(axis=1, keepdims=True), 0)])
        expected = np.zeros((len(self.classes), every.shape[1]))
        np.add.at(expected, self.classes.of(ages.age), ages.hosts[:, None] * every)
        return expected

    def misfit(self, cells: Cells, model: Model) -> np.ndarray:
        """χ² and L for each class, and then their sums. A class with one stratum gets NaN."""
        expected = self._expected(self.probabilities, model)
        observed = np.zeros_like(expected)
        bins = np.searchsorted(self.bins, cells.count, "right") - 1
        np.add.at(observed, (self.classes.of(cells.age), bins), cells.hosts)
        misfit = np.full((len(self.classes) + 1, 2), np.nan)
        for c, starts in enumerate(self.starts):
            if starts.size > 1:
                at = np.searchsorted(self.bins, starts)
                seen, due = np.add.reduceat(observed[c], at), np.add.reduceat(expected[c], at)
                chi_square = np.sum((seen - due) ** 2 / np.maximum(due, 1e-12))
                misfit[c] = chi_square, np.abs(seen - due).sum() / self.class_sizes[c]
        if not np.isnan(misfit).all():
            misfit[-1] = np.nansum(misfit, axis=0)
        return misfit


def _candidate_starts(cells: Cells) -> np.ndarray:
    top = cells.count.max()
    steps = max(int(np.log(top / _SINGLE_COUNTS) / np.log(_GROWTH)), 0)
    wide = np.round(_SINGLE_COUNTS * _GROWTH ** np.arange(1, steps + 1))
    starts = np.concatenate([np.arange(min(top, _SINGLE_COUNTS) + 1), wide])
    ranged = cells.count_upper > cells.count
    spans = set(zip(cells.count[ranged], cells.count_upper[ranged], strict=True))
    starts = np.union1d(
        starts, [end for low, high in spans for end in (low, high + 1) if end <= top]
    )
    for low, high in spans:
        starts = starts[(starts <= low) | (starts > high)]
    return starts if starts.size > 1 else np.array([0.0, cells.count_upper.max() + 1])


def _merge(expected: np.ndarray) -> list[int]:
    """Where each stratum starts. Closing each as early as possible gives the most strata."""
    starts, gathered, left = [0], 0.0, expected.sum()
    for position, hosts in enumerate(expected[:-1]):
        gathered, left = gathered + hosts, left - hosts
        if gathered >= FEWEST_EXPECTED and left >= FEWEST_EXPECTED:
            starts.append(position + 1)
            gathered = 0.0
    return starts
