"""Percentile intervals from refits to resampled or simulated surveys."""

import dataclasses
import functools
from collections.abc import Mapping

import numpy as np
import optax

from jaxecho.errors import InputError, require_choice
from jaxecho.estimate import Estimate
from jaxecho.inference.intervals import domains, from_draws
from jaxecho.inference.refits.refitter import STATUSES, Refitter
from jaxecho.inference.refits.region import Region
from jaxecho.inference.refits.resampled_surveys import Resampling, resample
from jaxecho.inference.refits.simulated_surveys import simulator_for
from jaxecho.inference.result import Fit, definition_of_fit, inputs_of
from jaxecho.inference.search.optimisers import Optimiser
from jaxecho.inference.search.problem import Problem
from jaxecho.messages import Message
from jaxecho.numerics.precision import in_float64
from jaxecho.replicates.checkpoints import ReplicateRows
from jaxecho.replicates.hardware import chunk_size, placed
from jaxecho.replicates.runner import check_request, run_replicates
from jaxecho.replicates.streams import Streams
from jaxecho.summary import Summarised
from jaxecho.surveys.survey import Survey, is_synthetic

METHODS = ("resample", "simulate", "cluster")


@dataclasses.dataclass(frozen=True, eq=False, repr=False)
class Bootstrap(Summarised):
    """The refits of a bootstrap, none left out.

    Attributes:
        fit: The fit to the survey itself.
        method: "resample", "simulate" or "cluster".
        seed: The seed of its draws.
    """

    fit: Fit
    method: str
    seed: int
    draws: Mapping[str, np.ndarray]
    """Each quantity in each replicate: 0 or ∞ at a degeneracy, and NaN where it has no estimate."""
    _status: np.ndarray
    _parameters: np.ndarray
    """Finite even at a degeneracy, so that each row makes a model. NaN where a refit failed."""
    _prevalence: np.ndarray

    @property
    def replicates(self) -> int:
        """The number of refits."""
        return self._status.size

    @property
    def statuses(self) -> np.ndarray:
        """Each replicate's status."""
        return np.array(STATUSES, object)[self._status]

    @property
    def status_counts(self) -> dict[str, int]:
        """How many refits ended with each status."""
        counts = np.bincount(self._status, minlength=len(STATUSES))
        return dict(zip(STATUSES, counts.tolist(), strict=True))

    @functools.cached_property
    def estimates(self) -> dict[str, Estimate]:
        """The fit's estimates with 95% percentile intervals."""
        estimates = {}
        for name, domain in domains(self.fit._problem.template).items():
            value = self.fit.estimates[name].estimate
            defined = self.draws[name][~np.isnan(self.draws[name])]
            # The model, or what is fixed in it, may leave a derived quantity only one value.
            is_constant = name not in self.fit.parameters and name not in self.fit._verdict.lost
            is_constant &= np.isnan(self.fit.estimates[name].lower)
            is_constant &= np.allclose(defined, value, 1e-9, 0)
            # Along a flat ridge every refit stays where it started, which would look precise.
            is_unidentified = np.isnan(self.fit._verdict.lost.get(name, 0))
            if name in self.fit.fixed or is_constant or is_unidentified:
                estimates[name] = Estimate(value)
            else:
                estimates[name] = from_draws(value, self.draws[name], domain)
        return estimates

    def region(self, first: str, second: str) -> Region:
        """The joint 95% region of two parameters or derived quantities.

        Args:
            first: The name of one.
            second: The name of the other.

        Returns:
            The region's `boundary`, and the `correlation` of the two.

        Raises:
            InputError: If a name is unknown, or has no interval.
        """
        for name in (first, second):
            require_choice(Message("refits.quantity"), name, self.draws)
        draws = np.stack([self.draws[first], self.draws[second]], axis=1)
        complete = draws[~np.isnan(draws).any(axis=1)]
        for name, column in zip((first, second), complete.T, strict=True):
            if np.unique(column).size < 2 or np.isnan(self.estimates[name].lower):
                raise InputError(Message("refits.no_region", name=name))
        return Region.around((first, second), draws, is_synthetic(self.fit.survey))


@in_float64
def bootstrap(
    fit: Fit,
    *,
    replicates: int = 1000,
    seed: int = 0,
    method: str | None = None,
    progress: bool = False,
    optimiser: optax.GradientTransformation | None = None,
) -> Bootstrap:
    """Refit a model to many surveys like its own, for 95% percentile intervals.

    No refit is dropped. One that fails counts against both ends of every interval.

    Args:
        fit: From `fit`.
        replicates: The number of surveys. Use 1,000 or more for intervals that you publish.
        seed: The same seed gives the same draws, however the work is divided.
        method: "resample" draws hosts with replacement, "cluster" draws whole clusters or flocks,
            and "simulate" draws new counts from the fit. The default is "cluster" if there are any,
            and otherwise "resample".
        progress: Whether to show it on standard error.
        optimiser: An optax transformation to make each refit, in place of our BFGS. A refit in
            which it stops short has failed. The fit's own optimiser is not carried over.

    Returns:
        The `estimates` with their intervals, and each refit's `draws` and status.

    Raises:
        InputError: If the fit has no estimates, or the method does not suit the survey.

    Examples:
        >>> import jaxecho as je
        >>> fit = je.fit(je.read_survey("example:sheep"), "MP/1")
        >>> je.bootstrap(fit, replicates=100, seed=0).status_counts["converged"]
        100
    """
    has_clusters = fit.survey.cluster is not None or fit._problem.has_flocks
    method = method or ("cluster" if has_clusters else "resample")
    require_choice(Message("refits.bootstrap_method"), method, METHODS)
    check_request(replicates, seed)
    problem = fit._problem
    user_optimiser = Optimiser.of(optimiser, problem.free.size)
    if method == "simulate":
        refitter = Refitter(fit, optimiser=user_optimiser)
    else:
        plan = _resampling(problem, fit.survey, method == "cluster")
        refitter = Refitter(fit, resamples=replicates, optimiser=user_optimiser)

    def refit(streams: Streams) -> ReplicateRows:
        if method == "simulate":
            results = refitter.simulated(simulator, simulator.draw(streams))
        else:
            hosts = resample(plan, rows=streams.counters(), size=size)
            results = refitter.reweighted(hosts, len(streams))
        return {name: results[name] for name in ("status", "draws", "prevalence", "parameters")}

    inputs = [inputs_of(fit), method, *([user_optimiser.digest] if user_optimiser else [])]
    if problem.design and problem.by_group:  # its formulas alone do not say so
        inputs.append("within groups")
    with placed("refits", replicates):
        if method == "simulate":
            simulator = simulator_for(fit)
        size = simulator.size if method == "simulate" else problem.batch_size
        results = run_replicates(
            refit,
            purpose="bootstrap",
            inputs=inputs,
            definition=lambda: definition_of_fit(fit),
            replicates=replicates,
            seed=seed,
            chunk=chunk_size(size, replicates),
            progress=progress,
        )
    draws = dict(zip(problem.template.quantity_names, results["draws"].T, strict=True))
    by_refit = results["status"], results["parameters"], results["prevalence"]
    return Bootstrap(fit, method, int(seed), draws, *by_refit)


def _resampling(problem: Problem, survey: Survey, by_cluster: bool) -> Resampling:
    term_of_unit, cluster = problem.sampling_units(survey)
    if not by_cluster:
        if problem.has_flocks:
            raise InputError(Message("refits.hosts_in_flocks"))
        stratum = survey._groups[1] if problem.by_group else np.zeros_like(term_of_unit)
        return Resampling.of_hosts(term_of_unit, problem.padded_terms, stratum)
    if cluster is None:
        if not problem.has_flocks:
            raise InputError(Message("refits.no_clusters"))
        cluster = term_of_unit
    return Resampling.of_clusters(term_of_unit, problem.padded_terms, cluster)
