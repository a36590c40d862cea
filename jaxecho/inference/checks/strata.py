"""Strata of counts within age classes, and how far observed numbers are from expected ones."""

import dataclasses
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike, Float

from jaxecho.inference.checks.probabilities import LOG_NEGLIGIBLE, Probabilities
from jaxecho.inference.likelihood.layout import Likelihood
from jaxecho.inference.likelihood.tallies import SMALL_COUNTS, Tally
from jaxecho.inference.refits.simulated_surveys import Simulator
from jaxecho.inference.regression.simulation import Counts, HostSimulator
from jaxecho.inference.result import Fit
from jaxecho.inference.row_maps import row_map
from jaxecho.models.base import Model
from jaxecho.models.parameters import with_leaves
from jaxecho.numerics.batching import pad, padded_size
from jaxecho.replicates.streams import Streams
from jaxecho.surveys.age_classes import AgeClasses
from jaxecho.surveys.cells import Cells

FEWEST_EXPECTED = 10

_SINGLE_COUNTS = 128
_GROWTH = 1.1
_HOSTS_FOR_EXPECTED = 30_000


Table = Float[np.ndarray, "survey age_class bin"]


@row_map
def _expect(
    template: Model, likelihood: Likelihood, slot: Array, hosts: Array, blank: Array, values: Array
) -> tuple[Array, Array]:
    """The hosts expected in each slot under one set of parameters, and whether that is accurate."""
    log_prob, exact = likelihood.score(with_leaves(template, values))
    expected = blank.at[slot].add(jnp.where(hosts > 0, hosts * jnp.exp(log_prob), 0.0))
    return expected, jnp.all(exact | (log_prob < LOG_NEGLIGIBLE) | (hosts == 0))


@row_map
def _observe(
    tallies: Tally, age_class: Array, lowest: Array, bins: Array, blank: Array, number: Array
) -> Array:
    """One simulated survey's hosts by class and bin, then its infected and sum of log counts."""
    tally: Tally = jax.tree.map(lambda stack: stack[number], tallies)
    stratum, count = jnp.divmod(tally.small_cell, SMALL_COUNTS)
    small = jnp.zeros((len(blank), SMALL_COUNTS))
    small_class = jnp.take_along_axis(age_class, stratum, 1)
    small = small.at[small_class, count].add(tally.small_hosts.astype(float))

    def add(table: Array, classes: ArrayLike, count: Array | np.ndarray, hosts: Array) -> Array:
        where = jnp.searchsorted(bins, count, "right", method="compare_all") - 1
        table = table.at[classes, where].add(hosts)
        infected = jnp.where(count > 0, hosts, 0.0)
        sums = jnp.stack([infected, hosts * jnp.log(jnp.maximum(count, 1.0))], axis=-1)
        return table.at[jnp.broadcast_to(classes, hosts.shape), -2:].add(sums)

    def add_large(table: Array) -> Array:
        classes = jnp.take_along_axis(age_class, tally.large_stratum, 1)
        return add(table, classes, tally.large_count, (tally.large_count > 0).astype(float))

    table = add(blank, np.arange(len(blank))[:, None], np.arange(float(SMALL_COUNTS))[None], small)
    table = add(table, age_class[..., None], lowest[None, None], tally.ranged_hosts.astype(float))
    return jax.lax.cond(tally.large_count[:, 0].any(), add_large, lambda table: table, table)


class _Bins:
    """Ranges of counts, each up to the start of the next. The last is open and takes the rest."""

    def __init__(
        self, fit: Fit, simulator: Simulator, classes: AgeClasses, starts: np.ndarray
    ) -> None:
        self.simulator, self.classes, self.starts = simulator, classes, starts
        ages = simulator.strata
        closed = starts.size - 1
        repeated = ages.where(np.arange(len(ages)).repeat(closed))
        ends = np.tile(starts[:-1], len(ages)), np.tile(starts[1:] - 1, len(ages))
        self.problem = Probabilities(fit, repeated, *ends).problem
        self.level = self.problem.first_level([fit.model])
        self.class_sizes = np.bincount(classes.of(ages.age), ages.hosts)
        self.shape = padded_size(len(classes), 8), padded_size(starts.size + 2, 64)
        slot = classes.of(repeated.age) * self.shape[1] + np.tile(np.arange(closed), len(ages))
        size = self.problem.padded_cells
        self.slots = pad(slot, size), pad(repeated.hosts, size, 0.0), np.zeros(self.shape).ravel()

    def expected(self, parameters: Float[np.ndarray, "survey p"]) -> Table:
        problem = self.problem
        rows = np.arange(len(parameters))
        table = np.zeros((len(rows), *self.shape))
        for level in range(self.level, len(problem.schemes)):
            shared = problem.template, problem.likelihood(level), *self.slots
            size = min(self.simulator.size, problem.batch_size)
            expected, exact = _expect.gathered(*shared, rows=parameters[rows], size=size)
            table[rows] = expected.reshape(-1, *self.shape)
            if (rows := rows[~exact]).size == 0:
                break
        table = table[:, : len(self.classes), : self.starts.size]
        table[..., -1] = np.maximum(self.class_sizes - table.sum(axis=-1), 0)
        return table

    def in_survey(self, cells: Cells) -> tuple[Table, np.ndarray]:
        """The hosts by class and bin, and each class's infected and sum of log counts."""
        table = np.zeros((len(self.classes), self.starts.size))
        classes = self.classes.of(cells.age)
        bins = np.searchsorted(self.starts, cells.count, "right") - 1
        np.add.at(table, (classes, bins), cells.hosts)
        values = cells.count > 0, np.log(np.maximum(cells.count, 1))
        sums = np.column_stack([np.bincount(classes, cells.hosts * x, len(table)) for x in values])
        return table[None], sums[None]

    def in_simulated(self, drawn: Any) -> tuple[Table, np.ndarray]:
        frame = self.simulator.frame
        classes = self.classes.of((frame.age_lower + frame.age_upper) / 2)
        bins = pad(self.starts, self.shape[1], np.inf)
        shared = drawn.tallies, classes, frame.ranges[:, 0], bins, np.zeros(self.shape)
        rows = np.arange(len(drawn.needs))
        table = _observe.gathered(*shared, rows=rows, size=self.simulator.size)
        table = table[:, : len(self.classes)]
        return table[..., : self.starts.size], table[..., -2:]


class _HostBins(_Bins):
    """Where each host has its own law, the expected numbers are means over simulated surveys.

    Every survey's use the same random numbers, so their error leaves the test's size unchanged.
    """

    def __init__(self, fit: Fit, simulator: Any, classes: AgeClasses, starts: np.ndarray) -> None:
        self.source: HostSimulator = simulator
        self.classes, self.starts = classes, starts
        self.problem = fit._problem
        self.of_host = classes.of(simulator.hosts.age)
        self.class_sizes = np.bincount(self.of_host, minlength=len(classes))
        surveys = int(np.clip(_HOSTS_FOR_EXPECTED // self.of_host.size, 8, 200))
        self.streams = Streams(0, "expected counts", range(surveys))

    def expected(self, parameters: Float[np.ndarray, "survey p"]) -> Table:
        drawn = (self.source.draw(self.streams, self.problem.model(row)) for row in parameters)
        return np.array([self.in_simulated(counts)[0].mean(axis=0) for counts in drawn])

    def in_simulated(self, drawn: Counts) -> tuple[Table, np.ndarray]:
        hosts = dataclasses.replace(self.source.hosts, hosts=np.ones(self.of_host.size))
        by_survey = (self.in_survey(dataclasses.replace(hosts, count=row)) for row in drawn[:, 0])
        table, sums = map(np.concatenate, zip(*by_survey, strict=True))
        return table, sums


class Strata:
    """As many strata as the fit allows, each expecting at least ten hosts.

    Above a count of 128 they are built from ranges that grow by a tenth. No stratum splits a
    range that the survey recorded.
    """

    def __init__(self, fit: Fit, simulator: Any, classes: AgeClasses) -> None:
        candidates = _candidate_starts(fit._problem.cells)
        bins = _HostBins if isinstance(simulator, HostSimulator) else _Bins
        self.bins = bins(fit, simulator, classes, candidates)
        expected = self.bins.expected(np.array([list(fit.parameters.values())]))[0]
        self.starts = [candidates[_merge(row)] for row in expected]
        # Few candidates cost less to keep than a second program costs to compile.
        if candidates.size > _SINGLE_COUNTS + 1:
            starts = np.unique(np.concatenate([[0.0, candidates[1]], *self.starts]))
            self.bins = bins(fit, simulator, classes, starts)

    def misfit(self, observed: Table, parameters: Float[np.ndarray, "survey p"]) -> np.ndarray:
        """χ² and L for each class, and then their sums. A class with one stratum gets NaN."""
        expected = self.bins.expected(parameters)
        misfit = np.full((len(observed), len(self.starts) + 1, 2), np.nan)
        for c, starts in enumerate(self.starts):
            if starts.size > 1:
                bins = np.searchsorted(self.bins.starts, starts)
                seen, due = (np.add.reduceat(x[:, c], bins, axis=1) for x in (observed, expected))
                misfit[:, c, 0] = np.sum((seen - due) ** 2 / np.maximum(due, 1e-12), axis=1)
                misfit[:, c, 1] = np.abs(seen - due).sum(axis=1) / self.bins.class_sizes[c]
        if any(starts.size > 1 for starts in self.starts):
            misfit[:, -1] = np.nansum(misfit, axis=1)
        return misfit


def _candidate_starts(cells: Cells) -> np.ndarray:
    top = cells.count.max()
    steps = max(int(np.log(top / _SINGLE_COUNTS) / np.log(_GROWTH)), 0)
    wide = np.round(_SINGLE_COUNTS * _GROWTH ** np.arange(1, steps + 1))
    starts = np.concatenate([np.arange(min(top, _SINGLE_COUNTS) + 1), wide])
    ranged = cells.count_upper > cells.count
    spans = set(zip(cells.count[ranged], cells.count_upper[ranged], strict=True))
    ends = [end for low, high in spans for end in (low, high + 1) if end <= top]
    starts = np.union1d(starts, ends)
    for low, high in spans:
        starts = starts[(starts <= low) | (starts > high)]
    return starts if starts.size > 1 else np.array([0.0, cells.count_upper.max() + 1])


def _merge(expected: np.ndarray) -> list[int]:
    """Where each stratum starts. Closing each as early as possible gives the most strata."""
    starts = [0]
    gathered, left = 0.0, expected.sum()
    for position, hosts in enumerate(expected[:-1]):
        gathered, left = gathered + hosts, left - hosts
        if gathered >= FEWEST_EXPECTED and left >= FEWEST_EXPECTED:
            starts.append(position + 1)
            gathered = 0.0
    return starts
