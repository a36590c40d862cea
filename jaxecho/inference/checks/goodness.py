"""Goodness of fit by age class, against surveys simulated from the fit and fitted again.

The tests follow Heinzmann, Barbour and Torgerson (2009, section 4.3), and the predictive checks
their 2010 paper (section 4.1).
"""

import dataclasses
import math
from collections.abc import Mapping, Sequence

import numpy as np

from jaxecho.estimate import Estimate
from jaxecho.inference.checks.ratio_test import monte_carlo_p_value
from jaxecho.inference.checks.strata import Strata
from jaxecho.inference.refits.refitter import Refitter
from jaxecho.inference.refits.simulated_surveys import simulator_for
from jaxecho.inference.result import Fit, definition_of_fit, inputs_of
from jaxecho.numerics.precision import in_float64
from jaxecho.replicates.checkpoints import ReplicateRows
from jaxecho.replicates.hardware import chunk_size, placed
from jaxecho.replicates.runner import check_request, run_replicates
from jaxecho.replicates.streams import Streams
from jaxecho.summary import Summarised
from jaxecho.surveys.age_classes import AgeClasses


@dataclasses.dataclass(frozen=True, eq=False)
class Check:
    """A statistic of the survey, and its values in the simulated surveys."""

    observed: float
    simulated: np.ndarray

    @property
    def p_value(self) -> float:
        """The chance of a value at least this large."""
        if math.isnan(self.observed):
            return math.nan
        return monte_carlo_p_value(self.observed, self.simulated)

    @property
    def predicted(self) -> Estimate:
        """The mean and the central 95% of the simulated values, where they are defined."""
        values = self.simulated[~np.isnan(self.simulated)]
        if values.size == 0:
            return Estimate(math.nan)
        lower, upper = np.quantile(values, [0.025, 0.975]).tolist()
        return Estimate(float(values.mean()), float(values.std()), lower, upper)


@dataclasses.dataclass(frozen=True, eq=False)
class ClassChecks:
    hosts: int
    strata: np.ndarray
    """The lowest count of each stratum."""
    chi_square: Check
    absolute_error: Check
    """The papers' L: the sum over strata of |expected share − observed share|."""
    prevalence: Check
    mean_log_burden: Check


@dataclasses.dataclass(frozen=True, eq=False, repr=False)
class GoodnessOfFit(Summarised):
    fit: Fit
    classes: Mapping[str, ClassChecks]
    """By age class, and then "all", whose χ² and L are sums over the classes."""
    replicates: int
    failed: int
    seed: int

    @property
    def p_value(self) -> float:
        """Of χ² summed over the age classes. A small value rejects the model."""
        return self.classes["all"].chi_square.p_value


@in_float64
def goodness_of_fit(
    fit: Fit,
    *,
    replicates: int = 1000,
    seed: int = 0,
    age_classes: Sequence[float] | None = None,
    progress: bool = False,
) -> GoodnessOfFit:
    """Compare a survey with its fit in each age class, against simulated and refitted surveys.

    Args:
        fit: From `fit`.
        replicates: The number of simulated surveys.
        seed: The same seed gives the same draws, however the work is divided.
        age_classes: The ages at which to cut, in years. By default they are chosen from the survey.
        progress: Whether to show it on standard error.

    Returns:
        The `p_value` of χ² over all ages, which rejects the model if it is small; and the tests and
        predictive checks in each of the `classes`.

    Raises:
        InputError: If the fit has no estimates, has sampling weights, or is by the published
            scheme.
    """
    check_request(replicates, seed)
    refitter = Refitter(fit)
    cells = fit._problem.cells
    classes = AgeClasses.for_ages(cells.age.repeat(cells.hosts.astype(int)), age_classes)

    def statistics(table: np.ndarray, sums: np.ndarray, parameters: np.ndarray) -> np.ndarray:
        misfit = np.full((len(table), len(classes) + 1, 2), np.nan)
        if (usable := ~np.isnan(parameters[:, 0])).any():
            misfit[usable] = strata.misfit(table[usable], parameters[usable])
        return np.concatenate([misfit, _burdens(table, sums)], axis=-1)

    def check_batch(streams: Streams) -> ReplicateRows:
        drawn = simulator.draw(streams)
        refits = refitter.simulated(simulator, drawn)
        values = statistics(*strata.bins.in_simulated(drawn), refits["parameters"])
        return {"values": values, "failed": np.isnan(refits["log_likelihood"])}

    with placed("refits", replicates):
        simulator = simulator_for(fit)
        strata = Strata(fit, simulator, classes)
        results = run_replicates(
            check_batch,
            purpose="goodness of fit",
            inputs=[inputs_of(fit), classes.cuts],
            definition=lambda: definition_of_fit(fit),
            replicates=replicates,
            seed=seed,
            chunk=chunk_size(simulator.size, replicates),
            progress=progress,
        )
        estimate = np.array([[*fit.parameters.values()]])
        observed = statistics(*strata.bins.in_survey(cells), estimate)[0]
    simulated = results["values"]
    hosts = np.bincount(classes.of(cells.age), cells.hosts)
    sizes, starts = [*hosts, hosts.sum()], [*strata.starts, np.zeros(0)]
    checks = {
        label: ClassChecks(int(sizes[c]), starts[c], *map(Check, observed[c], simulated[:, c].T))
        for c, label in enumerate([*classes.labels, "all"])
    }
    return GoodnessOfFit(fit, checks, replicates, int(results["failed"].sum()), seed)


def _burdens(table: np.ndarray, sums: np.ndarray) -> np.ndarray:
    """Prevalence and the mean log of positive counts, for each survey, by class and overall."""
    sums = np.concatenate([table.sum(axis=-1, keepdims=True), sums], axis=-1)
    sums = np.concatenate([sums, sums.sum(axis=1, keepdims=True)], axis=1)
    with np.errstate(invalid="ignore"):
        return sums[..., 1:] / sums[..., :-1]
