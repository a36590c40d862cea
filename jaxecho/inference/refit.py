"""Refit a model to many data sets like the one that it was fitted to."""

import dataclasses
from collections.abc import Mapping

import numpy as np

from jaxecho.inference.fit import Fit, require_maximum
from jaxecho.inference.head_start import HeadStart
from jaxecho.inference.problem import Problem
from jaxecho.inference.search import descend, rough_covariance
from jaxecho.inference.verdict import at_edge, limits, without_infection
from jaxecho.replicates import hardware
from jaxecho.replicates.checkpoints import Results
from jaxecho.surveys.cells import Cells

STATUSES = ("converged", "boundary", "unidentified", "failed")
CONVERGED, BOUNDARY, UNIDENTIFIED, FAILED = range(4)
_MANY_RESAMPLES = 200
_LONGEST_CHUNK, _CHUNKS_FOR_A_THREAD = 1024, 4


class Refitter:
    """Starts each search at the fit's estimate and at any rival maximum, with the fit's curvature.

    Results hold `status`, `log_likelihood`, `quantities` (as the search left them), `draws` (with
    limiting values where a limit was reached, and NaN where there is no estimate) and the data
    set's own `prevalence`.
    """

    def __init__(self, fit: Fit, *, resamples: int = 0) -> None:
        """`resamples` is how many rows `reweighted` will be given in all."""
        maximum = require_maximum(fit)
        repaid = resamples >= _MANY_RESAMPLES and fit.status == "converged"
        self.head_start = HeadStart.around(fit._problem, maximum) if repaid else None
        self.problem, self.resamples = fit._problem, resamples
        self.start = np.array([maximum.landing.position, *maximum.rivals])
        self.covariance = maximum.covariance_guess
        self.level = maximum.level
        template = self.problem.template
        self.fallback_starts = self.problem.coordinates(
            template.starting_values(self.problem.cells)
        )

    @property
    def chunk(self) -> int:
        """How many rows `reweighted` is best given at a time."""
        batch = self.problem.batch_size * len(hardware.devices())
        if self.head_start is None:
            return batch
        # Much of the work is then NumPy's, and only over long arrays do threads overlap in it.
        longest = hardware.batch_size(_LONGEST_CHUNK, self.head_start.bytes_each)
        share = self.resamples // (_CHUNKS_FOR_A_THREAD * hardware.threads())
        return batch * max(min(longest, share) // batch, 1)

    def reweighted(self, hosts: np.ndarray) -> Results:
        """Refit to the same cells, with one row of host numbers for each data set."""
        if self.head_start is None:
            return self._refit(self.problem, hosts, self.start)
        starts = np.tile(self.start, (len(hosts), 1, 1))
        covariances = np.tile(self.covariance, (*starts.shape[:2], 1, 1))
        starts[:, 0], covariances[:, 0] = self.head_start.starts(hosts)
        return self._refit(self.problem, hosts, self.start, (starts, covariances))

    def to_cells(self, cells: Cells, also_from: Mapping[str, float] | None = None) -> Results:
        """Refit to one new data set."""
        extra = [] if also_from is None else [self.problem.coordinates([also_from])]
        problem = dataclasses.replace(self.problem, cells=cells)
        return self._refit(problem, cells.hosts[None], np.concatenate([self.start, *extra]))

    def _refit(
        self,
        problem: Problem,
        hosts: np.ndarray,
        starts: np.ndarray,
        first_try: tuple[np.ndarray, np.ndarray] | None = None,
    ) -> Results:
        optima = descend(problem, self.level, *(first_try or (starts, self.covariance)), hosts)
        landing = optima.landing
        if (rows := np.flatnonzero(~landing.converged)).size:
            starts = np.concatenate([starts, self.fallback_starts])
            again = descend(problem, self.level, starts, rough_covariance(problem), hosts[rows])
            optima.replace_rows(rows, again, again.landing.cost < landing.cost[rows] + 1e-4)

        names = problem.template.quantity_names
        status = np.where(at_edge(problem, landing.position).any(axis=1), BOUNDARY, CONVERGED)
        draws = landing.quantities.copy()
        for limit in limits(problem, problem.model(landing.quantities)):
            reached = limit.reached
            status[reached] = np.maximum(status[reached], STATUSES.index(limit.status))
            for name, value in limit.values.items():
                draws[reached, names.index(name)] = value
        status[~landing.converged], draws[~landing.converged] = FAILED, np.nan
        log_likelihood = np.where(landing.converged, -landing.cost, np.nan)
        infected = hosts[:, problem.cells.count > 0].sum(axis=1)
        if (
            empty := infected == 0
        ).any() and problem.template.traits.zero_without_infection is not None:
            status[empty], log_likelihood[empty] = BOUNDARY, 0.0
            draws[empty] = list(without_infection(problem.template).lost.values())
        draws[:, np.flatnonzero(~problem.free)] = problem.fixed_values[~problem.free]
        return {
            "status": status.astype(np.int8),
            "log_likelihood": log_likelihood,
            "quantities": landing.quantities,
            "draws": draws,
            "prevalence": infected / hosts.sum(axis=1),
        }


def stacked(results: list[Results]) -> Results:
    return {name: np.concatenate([each[name] for each in results]) for name in results[0]}
