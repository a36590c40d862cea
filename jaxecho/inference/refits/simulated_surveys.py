"""New counts for a survey's hosts, drawn from a fit and tallied on the device."""

import dataclasses
import functools
from collections.abc import Iterator
from typing import Any, NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, Int, UInt64

from jaxecho.inference.checks.probabilities import Probabilities
from jaxecho.inference.likelihood.ranges import BAND_NODES
from jaxecho.inference.likelihood.tallies import SMALL_COUNTS, Frame, Room, Tally, tally
from jaxecho.inference.regression.simulation import HostSimulator
from jaxecho.inference.result import Fit
from jaxecho.models.base import Model
from jaxecho.numerics import counters
from jaxecho.numerics.batching import pad, padded_size, snug_size
from jaxecho.replicates import hardware
from jaxecho.replicates.batches import ForEach
from jaxecho.replicates.streams import Streams
from jaxecho.surveys.cells import Cells

_LARGEST_TABLE, _LEFT_OUT_OF_A_TABLE = 1 << 18, 1e-9
_MOST_SURVEYS, _PILOTS = 128, 32


class _Source(eqx.Module):
    model: Model
    groups: tuple[int, ...] = eqx.field(static=True)
    age_lower: Float[Array, "group stratum"]
    age_upper: Float[Array, "group stratum"]
    stratum: Int[Array, "group host"]
    ranges: Float[Array, "range 3"]
    below: Float[Array, "group stratum count"] | None
    """The chance of a lower count, where a table holds all that matters."""

    def counts(self, g: int, stream: UInt64[Array, ""]) -> Float[Array, " host"]:
        stratum = jnp.minimum(self.stratum[g], self.age_lower.shape[1] - 1)
        u = counters.uniform(stream, np.arange(stratum.size) + 1)
        if self.below is None:
            lower, upper = self.age_lower[g][stratum], self.age_upper[g][stratum]
            member = self.model.member(self.groups[g])
            drawn = member.sample_hosts(counters.key(stream, 0), upper - (upper - lower) * u)
            return jnp.minimum(drawn, 2.0**62).astype(float)
        length, below = self.below.shape[-1], self.below[g].ravel()

        def narrow(i: Array, at: Array) -> Array:
            further = at + (length >> (i + 1)).astype(jnp.int32)
            chance = below.at[further].get(mode="promise_in_bounds", wrap_negative_indices=False)
            return jnp.where(chance <= u, further, at)

        first = stratum * length
        return (jax.lax.fori_loop(0, length.bit_length() - 1, narrow, first) - first).astype(float)

    def recorded_as(self, count: Array, stream: UInt64[Array, ""]) -> Int[Array, " host"]:
        def record(r: Array, recorded: Array) -> Array:
            low, high, share = self.ranges[r]
            chosen = counters.uniform(counters.bits(stream, r), np.arange(count.size)) < share
            return jnp.where(
                (recorded < 0) & (count >= low) & (count <= high) & chosen, r, recorded
            )

        exact = jnp.full(count.size, -1)
        return jax.lax.fori_loop(0, len(self.ranges), record, exact) if self.ranges.size else exact


@ForEach
def _draw(source: _Source, stream: UInt64[Array, ""]) -> tuple[Any, ...]:
    """The fields of a Tally, the room that it needs, and the number of infected hosts."""
    by_group = []
    for g in range(len(source.groups)):
        count = source.counts(g, counters.bits(stream, 2 * g))
        recorded_as = source.recorded_as(count, counters.bits(stream, 2 * g + 1))
        sizes = source.age_lower.shape[1], len(source.ranges)
        by_group.append(tally(source.stratum[g], count, recorded_as, *sizes))
    own, room = jax.tree.map(lambda *arrays: jnp.stack(arrays), *by_group)
    infected = (
        jnp.sum(own.small_hosts, where=own.small_cell % SMALL_COUNTS > 0)
        + room.large_hosts.sum()
        + jnp.sum(own.ranged_hosts.sum(axis=(0, 1)), where=source.ranges[:, 0] > 0)
    )
    return tuple(own), jnp.stack(room).max(axis=1), infected


class Drawn(NamedTuple):
    """A batch of simulated surveys. The tallies stay on the device."""

    tallies: Tally
    needs: Int[np.ndarray, "survey 3"]
    infected: Float[np.ndarray, " survey"]


class Simulator:
    """Draws a new count for each host from a fit, recorded as coarsely as the survey's own."""

    def __init__(self, fit: Fit) -> None:
        cells = fit._problem.cells
        self.strata, self.hosts = cells.by_age()[0], cells.hosts.sum()
        groups, ranges = np.unique(self.strata.group), cells.recorded_ranges()
        members = [self.strata.where(self.strata.group == group) for group in groups]
        strata = snug_size(max(map(len, members)), 8)
        hosts = snug_size(int(max(own.hosts.sum() for own in members)), 64)
        lower = np.stack([pad(own.age_lower, strata) for own in members])
        upper = np.stack([pad(own.age_upper, strata) for own in members])
        of_host = (np.arange(len(own)).repeat(own.hosts.astype(int)) for own in members)
        stratum = np.stack([pad(own, hosts, strata) for own in of_host]).astype(np.int32)
        self.frame = Frame(tuple(groups.tolist()), lower, upper, ranges[:, :2])
        arrays: Any = lower, upper, stratum, ranges, _table(fit, self.frame)
        self.source = jax.device_put(_Source(fit.model, self.frame.groups, *arrays))
        self.whole = Room(min(strata * SMALL_COUNTS, hosts), SMALL_COUNTS, hosts)
        bytes_each = groups.size * (64 * hosts + 16 * strata * SMALL_COUNTS)
        most = hardware.batch_size(_MOST_SURVEYS, bytes_each * (8 if hardware.is_wide() else 1))
        self.size = min(most, fit._problem.batch_size)
        """How many surveys one device is given at a time."""

    def draw(self, streams: Streams) -> Drawn:
        tallies, *totals = _draw(self.source, rows=streams.counters(), size=self.size)
        return Drawn(Tally(*tallies), *(np.asarray(x)[: len(streams)] for x in totals))

    def _batches(self, streams: Streams) -> Iterator[Drawn]:
        for first in range(0, len(streams), self.size):
            indices = streams.indices[first : first + self.size]
            yield self.draw(dataclasses.replace(streams, indices=indices))

    def cells(self, streams: Streams) -> Iterator[Cells]:
        """Each survey, brought to the host."""
        frame = self.frame
        for drawn in self._batches(streams):
            stacks = [np.asarray(stack) for stack in drawn.tallies]
            for own in map(Tally._make, zip(*(s[: len(drawn.needs)] for s in stacks), strict=True)):
                stratum, count = np.divmod(own.small_cell, SMALL_COUNTS)
                stratum = np.hstack([stratum, own.large_stratum])
                count = np.hstack([count, own.large_count]).ravel()
                ages = (
                    np.take_along_axis(a, stratum, 1).ravel()
                    for a in (frame.age_lower, frame.age_upper)
                )
                hosts = np.hstack([own.small_hosts, own.large_count > 0]).ravel()
                exact = *ages, count, count, np.repeat(frame.groups, stratum.shape[1]), hosts
                ranged = (
                    *dataclasses.astuple(frame.cells(*frame.ranges.T))[:-1],
                    own.ranged_hosts.ravel(),
                )
                every = Cells(*map(np.concatenate, zip(exact, ranged, strict=True)))
                yield every.where(every.hosts > 0)

    @functools.cached_property
    def _usual_room(self) -> Room:
        """Enough for most surveys. The trial draws are the same whatever the seed."""
        needs = np.vstack([drawn.needs for drawn in self._batches(Streams(0, "", range(_PILOTS)))])
        cells, counts, large = np.quantile(needs, 0.9, axis=0, method="higher").tolist()
        large = snug_size(int(1.1 * large) + 2, 8) if np.median(needs[:, 2]) else 0
        return Room(snug_size(int(1.1 * cells) + 4, 32), snug_size(counts + 6, 16), large)

    def rooms(self, needs: Int[np.ndarray, "survey 3"]) -> Iterator[tuple[Room, np.ndarray]]:
        """The surveys, sorted by the room that they need, so that a rare one slows no other."""
        room, left = self._usual_room, np.ones(len(needs), bool)
        while left.any():
            room = Room(*np.minimum(room, self.whole).tolist())
            if (fitting := left & (needs <= room).all(axis=1)).any():
                yield room, np.flatnonzero(fitting)
            left &= ~fitting
            room = Room(2 * room.small_cells, 2 * room.small_counts, max(3 * room.large_hosts, 8))


def simulator_for(fit: Fit) -> Simulator | HostSimulator:
    return fit._problem.simulator(fit)


def _table(fit: Fit, frame: Frame) -> np.ndarray | None:
    """Inverting a table is many times quicker than a model's own sampler, if its tail is light."""
    cells, nodes = (
        fit._problem.cells,
        BAND_NODES if (frame.age_upper > frame.age_lower).any() else 1,
    )
    if not fit.model.traits.light_tailed:
        return None
    length = padded_size(8 * int(cells.count.max()), 128)
    while frame.age_lower.size * nodes * length <= _LARGEST_TABLE:
        counts = np.arange(float(length))
        cells = frame.cells(counts, counts)
        law = Probabilities(fit, cells, cells.count, cells.count).under(fit.model, floor=-30)
        law = law.reshape(*frame.age_lower.shape, length)
        if np.abs(law.sum(axis=-1) - 1).max() < _LEFT_OUT_OF_A_TABLE:
            return law.cumsum(axis=-1) - law
        length *= 4
    return None
