"""Simulated surveys, reduced to cells on the device, and laid out there for scoring.

All have the real survey's strata, which are its distinct ages or bands within each group. Small
counts are tallied, a host with a large count is a cell by itself, and recorded ranges are fixed.
"""

import dataclasses
from typing import NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float, Int, PyTree

from jaxecho.inference.likelihood import ranges
from jaxecho.inference.likelihood.layout import (
    BlockStack,
    ByCell,
    Likelihood,
    constants_of,
    lay_out,
)
from jaxecho.models.base import Model
from jaxecho.models.schemes import Block, Scheme, Scores
from jaxecho.numerics.batching import pad, padded_size
from jaxecho.surveys.cells import Cells

SMALL_COUNTS = 129
"""0 to 128, which every scheme scores."""


class Tally(NamedTuple):
    """One survey, or a stack of them. Each field has an axis of groups, and is padded with 0."""

    small_cell: Array
    """SMALL_COUNTS × stratum + count."""
    small_hosts: Array
    large_stratum: Array
    large_count: Array
    ranged_hosts: Array
    """By stratum and range."""


class Capacity(NamedTuple):
    """The sizes that one group of a tallied survey needs, or that a layout can hold."""

    small_cells: int
    small_counts: int
    large_hosts: int


def _compress(is_chosen: Bool[Array, " n"], size: int, *columns: Array) -> list[Array]:
    """The chosen entries of each column, moved to the front."""
    place = jnp.where(is_chosen, jnp.cumsum(is_chosen, dtype=jnp.int32) - 1, size)
    return [jnp.zeros(size, x.dtype).at[place].set(x, mode="drop") for x in columns]


def tally(
    stratum: Int[Array, " host"],
    count: Float[Array, " host"],
    recorded_as: Int[Array, " host"],
    strata: int,
    range_count: int,
) -> tuple[Tally, Int[Array, "3"]]:
    """One group's tally, and the fields of the Capacity that it needs.

    `recorded_as` is a host's range, or −1. Padding has the stratum `strata`.
    """
    is_exact = (recorded_as < 0) & (stratum < strata)
    is_small = count < SMALL_COUNTS
    size = strata * SMALL_COUNTS
    cell = jnp.where(is_exact & is_small, stratum * SMALL_COUNTS + count.astype(jnp.int32), size)
    table = jnp.zeros(size, jnp.int32).at[cell].add(1, mode="drop")
    small = _compress(table > 0, min(size, count.size), jnp.arange(size, dtype=jnp.int32), table)
    large = _compress(is_exact & ~is_small, count.size, stratum, count)
    ranged = jnp.zeros((strata, range_count), jnp.int32)
    if range_count:
        is_ranged = (recorded_as >= 0).astype(jnp.int32)
        ranged = ranged.at[stratum, recorded_as].add(is_ranged, mode="drop")
    in_use = (table > 0).reshape(strata, SMALL_COUNTS)
    needs = jnp.stack([in_use.sum(), in_use.any(axis=0).sum(), jnp.sum(large[1] > 0)])
    return Tally._make([*small, *large, ranged]), needs


@dataclasses.dataclass(frozen=True, eq=False)
class Frame:
    """What the surveys share. Ages are by group and stratum, and padded with copies."""

    groups: tuple[int, ...]
    age_lower: np.ndarray
    age_upper: np.ndarray
    ranges: np.ndarray
    """The lowest and highest count of each."""

    def cells(self, counts: np.ndarray, uppers: np.ndarray) -> Cells:
        """Every group, stratum and count, in that order."""
        group = np.array(self.groups)[:, None, None]
        ages = self.age_lower[..., None], self.age_upper[..., None]
        return Cells(*(x.ravel() for x in np.broadcast_arrays(*ages, counts, uppers, group, 1.0)))


class _Joined(Likelihood):
    halves: tuple[Likelihood, Likelihood]

    @property
    def size(self) -> int:
        return sum(half.size for half in self.halves)

    def score(self, model: Model) -> Scores:
        log_prob, exact = zip(*(half.score(model) for half in self.halves), strict=True)
        return jnp.concatenate(log_prob), jnp.concatenate(exact)


class Layout(eqx.Module):
    """How to score any survey that fits in `capacity`, by one scheme."""

    scheme: Scheme = eqx.field(static=True)
    capacity: Capacity = eqx.field(static=True)
    groups: tuple[int, ...] = eqx.field(static=True)
    ages: Float[Array, "group age"]
    rows: Int[Array, "group stratum node"]
    log_weights: Float[Array, "group stratum node"]
    constants: PyTree
    ranged: Likelihood | None

    @classmethod
    def of(cls, template: Model, frame: Frame, level: int, capacity: Capacity) -> "Layout":
        nodes = ranges.BAND_NODES if (frame.age_upper > frame.age_lower).any() else 1
        node_ages, weights = np.zeros((2, *frame.age_lower.shape, nodes))
        for index, lower in np.ndenumerate(frame.age_lower):
            upper = float(frame.age_upper[index])
            node_ages[index], band_weights = ranges.age_nodes(lower, upper)
            weights[index][: band_weights.size] = band_weights
        ages, rows = zip(*(np.unique(x, return_inverse=True) for x in node_ages), strict=True)
        size = padded_size(max(map(len, ages)), 16)
        schemes = template.schemes()
        scheme = schemes[min(level, len(schemes) - 1)]
        if scheme.tabulates and size > 4 * scheme.most_ages:
            scheme = Scheme()
        ranged = None
        if frame.ranges.size:
            ranged = lay_out(template, frame.cells(*frame.ranges.T), level)
        with np.errstate(divide="ignore"):
            log_weights = np.log(weights)
        padded_ages = np.stack([pad(group_ages, size) for group_ages in ages])
        node_rows = np.stack(rows).reshape(weights.shape).astype(np.int32)
        fields: PyTree = padded_ages, node_rows, log_weights, constants_of(scheme), ranged
        return jax.device_put(cls(scheme, capacity, frame.groups, *fields))

    def survey(self, template: Model, tallied: Tally) -> tuple[Likelihood, Float[Array, " cell"]]:
        """One tallied survey's likelihood, and the hosts in each of its cells."""
        cells, counts, large = self.capacity
        parts, used = [], []
        hosts, log_weights = [], []
        for g in range(len(self.groups)):
            stratum, count = jnp.divmod(tallied.small_cell[g, :cells], SMALL_COUNTS)
            occurs = jnp.zeros(SMALL_COUNTS, bool).at[count].set(True)
            (small,) = _compress(occurs, counts, jnp.arange(float(SMALL_COUNTS)))
            column = jnp.cumsum(occurs, dtype=jnp.int32)[count] - 1
            big_stratum, big = tallied.large_stratum[g, :large], tallied.large_count[g, :large]
            order = np.arange(large, dtype=np.int32)
            sets: list[PyTree]
            if large and self.scheme.largest_count < np.inf:
                sets = [(self.scheme, stratum, small, column), (Scheme(), big_stratum, big, order)]
            else:
                pairs: PyTree = (stratum, big_stratum), (small, big), (column, counts + order)
                sets = [(self.scheme, *map(jnp.concatenate, pairs))]
            for scheme, strata, *columns in sets:
                parts.append(self._stack(template, g, scheme, strata, *columns))
                log_weights.append(self.log_weights[g][strata].ravel())
                used.append(np.arange(parts[-1].blocks.row.size) < log_weights[-1].size)
            hosts += [tallied.small_hosts[g, :cells].astype(float), (big > 0).astype(float)]

        weights = jnp.concatenate(hosts)
        sums = None
        if (nodes := self.rows.shape[-1]) > 1:
            owner = 2 * np.arange(weights.size).repeat(nodes)
            is_open = np.zeros(weights.size, bool)
            sums = ranges.RangeSums(owner, jnp.concatenate(log_weights), is_open, np.array(False))
        exact = ByCell(tuple(parts), np.flatnonzero(np.concatenate(used)), sums)
        if self.ranged is None:
            return exact, weights
        in_ranges = tallied.ranged_hosts.ravel().astype(float)
        padding = jnp.zeros(self.ranged.size - in_ranges.size)
        return _Joined((exact, self.ranged)), jnp.concatenate([weights, in_ranges, padding])

    def _stack(
        self, template: Model, g: int, scheme: Scheme, stratum: Array, counts: Array, column: Array
    ) -> BlockStack:
        row, column = self.rows[g][stratum].ravel(), jnp.repeat(column, self.rows.shape[-1])
        block = Block(self.ages[g], counts, row, column)
        group = self.groups[g]
        if scheme.tabulates:
            prepared = scheme.prepare(template.member(group), counts)
            blocks, prepared = jax.tree.map(lambda array: array[None], (block, prepared))
            index = np.zeros(1, np.int32)
            return BlockStack(scheme, group, blocks, index, prepared, self.constants)
        length = min(row.size, template.traits.block_size)
        age, count = (
            jnp.pad(x, (0, -x.size % length), mode="edge").reshape(-1, length)
            for x in (block.age, block.count)
        )
        rows = np.tile(np.arange(length, dtype=np.int32), (len(age), 1))
        blocks = Block(age, count, rows, rows)
        index = np.zeros(len(age), np.int32)
        return BlockStack(scheme, group, blocks, index, None, constants_of(scheme))


class Tallied(eqx.Module):
    """A stack of simulated surveys, as the search takes them."""

    template: Model
    layout: Layout
    tallies: Tally

    def survey(self, number: Array) -> tuple[Likelihood, Float[Array, " cell"]]:
        return self.layout.survey(self.template, jax.tree.map(lambda x: x[number], self.tallies))
