"""New counts for a survey's hosts, drawn from a fit and tallied on the device."""

import dataclasses
import functools
from collections.abc import Iterator
from typing import NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, Int, PyTree, UInt64

from jaxecho.inference.checks.probabilities import Probabilities
from jaxecho.inference.likelihood.ranges import BAND_NODES
from jaxecho.inference.likelihood.tallies import SMALL_COUNTS, Capacity, Frame, Tally, tally
from jaxecho.inference.regression.simulation import HostSimulator
from jaxecho.inference.result import Fit
from jaxecho.inference.row_maps import row_map
from jaxecho.models.base import Model
from jaxecho.numerics import counters
from jaxecho.numerics.batching import pad, padded_size, snug_size
from jaxecho.replicates import hardware
from jaxecho.replicates.streams import Streams
from jaxecho.surveys.cells import Cells

_LARGEST_TABLE = 1 << 18
_LEFT_OUT_OF_A_TABLE = 1e-9
_MOST_SURVEYS = 128
_PILOTS = 32


class _Source(eqx.Module):
    model: Model
    groups: tuple[int, ...] = eqx.field(static=True)
    age_lower: Float[Array, "group stratum"]
    age_upper: Float[Array, "group stratum"]
    stratum: Int[Array, "group host"]
    ranges: Float[Array, "range 3"]
    below: Float[Array, "group stratum count"] | None
    """P(X < count) for inverse-CDF sampling, or None to use the model's own sampler."""

    def counts(self, g: int, stream: UInt64[Array, ""]) -> Float[Array, " host"]:
        stratum = jnp.minimum(self.stratum[g], self.age_lower.shape[1] - 1)
        u = counters.uniform(stream, np.arange(stratum.size) + 1)
        if self.below is None:
            lower, upper = self.age_lower[g][stratum], self.age_upper[g][stratum]
            member = self.model.member(self.groups[g])
            drawn = member.sample_hosts(counters.key(stream, 0), upper - (upper - lower) * u)
            return jnp.minimum(drawn, 2.0**62).astype(float)
        length = self.below.shape[-1]
        below = self.below[g].ravel()

        def bisect(i: Array, at: Array) -> Array:
            further = at + (length >> (i + 1)).astype(jnp.int32)
            chance = below.at[further].get(mode="promise_in_bounds", wrap_negative_indices=False)
            return jnp.where(chance <= u, further, at)

        first = stratum * length
        return (jax.lax.fori_loop(0, length.bit_length() - 1, bisect, first) - first).astype(float)

    def recorded_as(self, count: Array, stream: UInt64[Array, ""]) -> Int[Array, " host"]:
        """For each host, the index of the range that its count is recorded as, or −1 if exact."""

        def record(r: Array, recorded: Array) -> Array:
            low, high, chance = self.ranges[r]
            is_coarse = counters.uniform(counters.bits(stream, r), np.arange(count.size)) < chance
            is_in_range = (recorded < 0) & (count >= low) & (count <= high)
            return jnp.where(is_in_range & is_coarse, r, recorded)

        exact = jnp.full(count.size, -1)
        return jax.lax.fori_loop(0, len(self.ranges), record, exact) if self.ranges.size else exact


@row_map
def _draw(source: _Source, stream: UInt64[Array, ""]) -> PyTree:
    """The fields of a Tally, the capacity that it needs, and the number of infected hosts."""
    by_group = []
    for g in range(len(source.groups)):
        count = source.counts(g, counters.bits(stream, 2 * g))
        recorded_as = source.recorded_as(count, counters.bits(stream, 2 * g + 1))
        sizes = source.age_lower.shape[1], len(source.ranges)
        by_group.append(tally(source.stratum[g], count, recorded_as, *sizes))
    tallies, needs = jax.tree.map(lambda *arrays: jnp.stack(arrays), *by_group)
    infected = jnp.sum(tallies.small_hosts, where=tallies.small_cell % SMALL_COUNTS > 0)
    infected += jnp.sum(tallies.ranged_hosts.sum(axis=(0, 1)), where=source.ranges[:, 0] > 0)
    infected += needs[:, 2].sum()  # Capacity.large_hosts
    return tuple(tallies), needs.max(axis=0), infected


class DrawnBatch(NamedTuple):
    """A batch of simulated surveys. The tallies stay on the device."""

    tallies: Tally
    needs: Int[np.ndarray, "survey 3"]
    infected: Float[np.ndarray, " survey"]


class Simulator:
    """Draws a new count for each host from a fit, recorded as coarsely as the survey's own."""

    def __init__(self, fit: Fit) -> None:
        cells = fit._problem.cells
        self.strata, self.hosts = cells.by_age()[0], cells.hosts.sum()
        groups = np.unique(self.strata.group)
        ranges = cells.recorded_ranges()
        group_strata = [self.strata.where(self.strata.group == group) for group in groups]
        strata = snug_size(max(map(len, group_strata)), 8)
        hosts = snug_size(int(max(x.hosts.sum() for x in group_strata)), 64)
        lower = np.stack([pad(x.age_lower, strata) for x in group_strata])
        upper = np.stack([pad(x.age_upper, strata) for x in group_strata])
        host_strata = (np.arange(len(x)).repeat(x.hosts.astype(int)) for x in group_strata)
        # Padding hosts get the out-of-range stratum `strata`, which `tally` ignores.
        stratum = np.stack([pad(x, hosts, strata) for x in host_strata]).astype(np.int32)
        self.frame = Frame(tuple(groups.tolist()), lower, upper, ranges[:, :2])
        with hardware.on_host():
            arrays: PyTree = lower, upper, stratum, ranges, _table(fit, self.frame)
        self.source = jax.device_put(_Source(fit.model, self.frame.groups, *arrays))
        self._max_capacity = Capacity(min(strata * SMALL_COUNTS, hosts), SMALL_COUNTS, hosts)
        survey_bytes = groups.size * (64 * hosts + 16 * strata * SMALL_COUNTS)
        most = hardware.batch_size(_MOST_SURVEYS, survey_bytes * (8 if hardware.is_wide() else 1))
        self.size = min(most, fit._problem.batch_size)
        """How many surveys one device is given at a time."""

    def draw(self, streams: Streams) -> DrawnBatch:
        tallies, *totals = _draw(self.source, rows=streams.counters(), size=self.size)
        return DrawnBatch(Tally(*tallies), *(np.asarray(x)[: len(streams)] for x in totals))

    def _batches(self, streams: Streams) -> Iterator[DrawnBatch]:
        for first in range(0, len(streams), self.size):
            indices = streams.indices[first : first + self.size]
            yield self.draw(dataclasses.replace(streams, indices=indices))

    def cells(self, streams: Streams) -> Iterator[Cells]:
        """Draw a survey for each stream, as cells in NumPy arrays."""
        for drawn in self._batches(streams):
            stacks = [np.asarray(stack)[: len(drawn.needs)] for stack in drawn.tallies]
            yield from (self._cells_of(*tallies) for tallies in zip(*stacks, strict=True))

    def _cells_of(self, *tallies: np.ndarray) -> Cells:
        small_cell, small_hosts, large_stratum, large_count, ranged_hosts = tallies
        frame = self.frame
        stratum, count = np.divmod(small_cell, SMALL_COUNTS)
        stratum = np.hstack([stratum, large_stratum])
        count = np.hstack([count, large_count])
        ages = (np.take_along_axis(end, stratum, 1) for end in (frame.age_lower, frame.age_upper))
        hosts = np.hstack([small_hosts, large_count > 0])
        exact = *ages, count, count, np.repeat(frame.groups, stratum.shape[1]), hosts
        ranged = *dataclasses.astuple(frame.cells(*frame.ranges.T))[:-1], ranged_hosts
        cells = Cells(*map(np.append, exact, ranged))
        return cells.where(cells.hosts > 0)

    @functools.cached_property
    def _usual_capacity(self) -> Capacity:
        """The 90th percentile of what fixed-seed pilot surveys need, with room to spare."""
        needs = np.vstack([drawn.needs for drawn in self._batches(Streams(0, "", range(_PILOTS)))])
        cells, counts, large = np.quantile(needs, 0.9, axis=0, method="higher").tolist()
        large = snug_size(int(1.1 * large) + 2, 8) if np.median(needs[:, 2]) else 0
        return Capacity(snug_size(int(1.1 * cells) + 4, 32), snug_size(counts + 6, 16), large)

    def by_capacity(self, needs: np.ndarray) -> Iterator[tuple[Capacity, np.ndarray]]:
        """Group the surveys by the capacity that they need, so that a rare one slows no other."""
        capacity = self._usual_capacity
        is_left = np.ones(len(needs), bool)
        while is_left.any():
            capacity = Capacity(*np.minimum(capacity, self._max_capacity).tolist())
            if (fitting := is_left & (needs <= capacity).all(axis=1)).any():
                yield capacity, np.flatnonzero(fitting)
            is_left &= ~fitting
            cells, counts, large = capacity
            capacity = Capacity(2 * cells, 2 * counts, max(3 * large, 8))


def simulator_for(fit: Fit) -> Simulator | HostSimulator:
    return fit._problem.simulator(fit)


def _table(fit: Fit, frame: Frame) -> np.ndarray | None:
    """Inverting a table is many times quicker than a model's own sampler, if its tail is light."""
    nodes = BAND_NODES if (frame.age_upper > frame.age_lower).any() else 1
    if not fit.model.traits.light_tailed:
        return None
    length = padded_size(8 * int(fit._problem.cells.count.max()), 128)
    while frame.age_lower.size * nodes * length <= _LARGEST_TABLE:
        counts = np.arange(float(length))
        cells = frame.cells(counts, counts)
        law = Probabilities(fit, cells, cells.count, cells.count).under(fit.model, floor=-30)
        law = law.reshape(*frame.age_lower.shape, length)
        if np.abs(law.sum(axis=-1) - 1).max() < _LEFT_OUT_OF_A_TABLE:
            return law.cumsum(axis=-1) - law
        length *= 4
    return None
