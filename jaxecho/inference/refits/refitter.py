"""Refit a model to many data sets like the one that it was fitted to."""

import functools
from typing import cast

import numpy as np
from jaxtyping import Array

from jaxecho.inference.likelihood.tallies import Capacity, Layout, Tallied
from jaxecho.inference.refits.head_start import HeadStart, head_start
from jaxecho.inference.refits.simulated_surveys import DrawnBatch, Simulator
from jaxecho.inference.regression.problem import RegressionProblem
from jaxecho.inference.regression.simulation import Counts, HostSimulator
from jaxecho.inference.result import Fit, require_maximum
from jaxecho.inference.search.descent import PieceOptima, descend
from jaxecho.inference.search.kernel import LocalSolution, Surveys, take
from jaxecho.inference.search.maximum import rough_covariance
from jaxecho.inference.search.optimisers import Optimiser
from jaxecho.inference.verdict import at_edge, open_degeneracies, without_infection
from jaxecho.replicates.checkpoints import ReplicateRows

STATUSES = ("converged", "boundary", "unidentified", "failed")
CONVERGED, BOUNDARY, UNIDENTIFIED, FAILED = range(4)
_MANY_RESAMPLES = 200


class Refitter:
    """Starts each search at the fit's estimate and at any rival maximum, with the fit's curvature.

    Results hold `status`, `log_likelihood`, the survey's `prevalence`, `parameters` (as the search
    left them; NaN if it failed) and `draws` (every quantity, with its limit at a degeneracy, and
    NaN where there is no estimate).
    """

    def __init__(self, fit: Fit, *, resamples: int = 0, optimiser: Optimiser | None = None) -> None:
        """`resamples` is how many surveys `reweighted` will be given in all.

        A user's `optimiser` goes the whole way itself, with no head start and no race of pieces.
        """
        maximum = require_maximum(fit)
        self.problem = problem = fit._problem.searched_by(optimiser)
        repays = resamples >= _MANY_RESAMPLES and fit.status == "converged" and optimiser is None
        self.head_start = HeadStart.around(problem, maximum) if repays else None
        self.covariance = maximum.covariance_guess
        self.start = np.array([maximum.solution.position, *maximum.rivals])
        self.fallback_starts = problem.coordinates(problem.template.starting_values(problem.cells))
        self.level = self.fitted_level = maximum.level
        self.pieces = None
        if len(problem.edges) == 1 and optimiser is None:
            self.pieces = PieceOptima.of(problem, self.level, self.start[0], self.covariance)
        if self.level and problem.schemes[self.level - 1].is_shortcut:
            self.level -= problem.schemes[self.level - 1].holds_for(fit.model, problem.cells)
        self._layouts: dict[tuple[int, Capacity], Layout] = {}

    def reweighted(self, hosts: Array | np.ndarray, count: int) -> ReplicateRows:
        """Refit to the same cells. `hosts` is a padded stack of their numbers, `count` in use."""
        problem = self.problem
        surveys = problem.reweighted(hosts, count)
        starts = np.tile(self.start, (count, 1, 1))
        covariances = np.tile(self.covariance, (*starts.shape[:2], 1, 1))
        if self.head_start is not None:
            starts[:, 0], covariances[:, 0] = head_start.gathered(
                self.head_start, hosts, rows=surveys.numbers, size=surveys.size
            )
        copies = np.asarray(hosts)[:count, : problem.copies.size]
        solution = self._search(surveys, self.level, starts, covariances, copies)
        by_cell = problem.hosts_given(copies)
        # A matrix product would wake the threads of BLAS, which then spin on the other cores.
        infected = np.einsum("sc,c->s", by_cell, 1.0 * (problem.cells.count > 0))
        results = self._results(solution, infected / np.maximum(by_cell.sum(axis=1), 1))
        lost = problem.inestimable(by_cell)
        results["draws"][lost] = np.nan
        results["status"][lost.any(axis=1) & solution.converged] = UNIDENTIFIED
        return results

    def simulated(
        self,
        simulator: Simulator | HostSimulator,
        drawn: DrawnBatch | Counts,
        rows: np.ndarray | None = None,
        also_from: np.ndarray | None = None,
    ) -> ReplicateRows:
        """Refit to the surveys of a batch, or to some `rows`, each with a further start."""
        size = len(drawn.needs if isinstance(drawn, DrawnBatch) else drawn)
        rows = np.arange(size) if rows is None else rows
        starts = np.tile(self.start, (len(rows), 1, 1))
        if also_from is not None:
            starts = np.hstack([starts, np.broadcast_to(also_from, starts[:, 0].shape)[:, None]])
        if not isinstance(drawn, DrawnBatch):
            # Hosts with their own parameters share no table, so each survey has its own layout.
            problem = cast(RegressionProblem, self.problem)
            surveys = problem.separate([problem.with_counts(*ends) for ends in drawn[rows]])
            solution = self._search(surveys, self.fitted_level, starts, self.covariance)
            return self._results(solution, np.mean(drawn[rows, 0] > 0, axis=1))

        simulator = cast(Simulator, simulator)
        template, frame = self.problem.template, simulator.frame

        def stack(capacity: Capacity, level: int) -> Tallied:
            if (level, capacity) not in self._layouts:
                self._layouts[level, capacity] = Layout.of(template, frame, level, capacity)
            return Tallied(template, self._layouts[level, capacity], drawn.tallies)

        solutions, order = [], []
        for capacity, fitting in simulator.by_capacity(drawn.needs[rows]):
            surveys = Surveys(rows[fitting], functools.partial(stack, capacity), simulator.size)
            level = self.fitted_level if capacity.large_hosts else self.level
            solutions.append(self._search(surveys, level, starts[fitting], self.covariance))
            order.append(fitting)
        solution = take(LocalSolution.joined(solutions), np.argsort(np.concatenate(order)))
        return self._results(solution, drawn.infected[rows] / simulator.hosts)

    def _search(
        self,
        surveys: Surveys,
        level: int,
        starts: np.ndarray,
        covariance: np.ndarray,
        hosts: np.ndarray | None = None,
    ) -> LocalSolution:
        """A survey whose searches fail joins a second batch, from the model's own starts too."""
        problem = self.problem
        if self.pieces is not None and starts.shape[1] == 1:
            optima = self.pieces.descend(surveys, hosts)
        else:
            covariance = self.covariance if problem.edges else covariance
            optima = descend(problem, level, starts, covariance, surveys)
        solution = optima.solution
        if (rows := np.flatnonzero(~solution.converged)).size:
            common = np.tile(np.concatenate([self.start, self.fallback_starts]), (rows.size, 1, 1))
            starts = np.hstack([common, starts[rows, len(self.start) :]])
            retried = descend(problem, level, starts, rough_covariance(problem), surveys[rows])
            optima.replace_rows(rows, retried, retried.solution.cost < solution.cost[rows] + 1e-4)
        return solution

    def _results(self, solution: LocalSolution, prevalence: np.ndarray) -> ReplicateRows:
        problem = self.problem
        status = np.where(at_edge(problem, solution.position).any(axis=1), BOUNDARY, CONVERGED)
        draws = solution.quantities.copy()
        for case in open_degeneracies(problem, problem.model(solution.quantities)):
            status[case.reached] = np.maximum(status[case.reached], STATUSES.index(case.status))
            for name, value in case.values.items():
                draws[case.reached, problem.template.quantity_names.index(name)] = value
        status[~solution.converged] = FAILED
        draws[~solution.converged] = np.nan
        log_likelihood = np.where(solution.converged, -solution.cost, np.nan)
        empty = prevalence == 0
        if empty.any() and problem.template.traits.zero_without_infection is not None:
            status[empty] = BOUNDARY
            log_likelihood[empty] = 0.0
            draws[empty] = list(without_infection(problem.template).lost.values())
        draws[:, np.flatnonzero(~problem.free)] = problem.fixed_values[~problem.free]
        parameters = solution.quantities[:, : problem.free.size]
        return {
            "status": status.astype(np.int8),
            "log_likelihood": log_likelihood,
            "parameters": np.where(status[:, None] == FAILED, np.nan, parameters),
            "draws": draws,
            "prevalence": prevalence,
        }
