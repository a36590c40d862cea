"""Simulated surveys, reduced to cells on the device, and laid out there for scoring.

All have the real survey's strata, which are its distinct ages or bands within each group. Small
counts are tallied, a host with a large count is a cell by itself, and recorded ranges are fixed.
"""

import dataclasses
from typing import Any, NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float, Int

from jaxecho.inference.likelihood import ranges
from jaxecho.inference.likelihood.layout import Likelihood, Part, Parts, constants_of, lay_out
from jaxecho.models.base import Model
from jaxecho.models.schemes import Block, Scheme, Scores
from jaxecho.numerics.batching import pad, padded_size
from jaxecho.surveys.cells import Cells

SMALL_COUNTS = 129
"""0 to 128, which every scheme scores."""


class Tally(NamedTuple):
    """One survey, or a stack of them. Each field has an axis of groups, and is padded with 0."""

    small_cell: Any
    """SMALL_COUNTS × stratum + count."""
    small_hosts: Any
    large_stratum: Any
    large_count: Any
    ranged_hosts: Any
    """By stratum and range."""


class Room(NamedTuple):
    """What a group of one survey needs, or what a layout offers it."""

    small_cells: Any
    small_counts: Any
    large_hosts: Any


def _first(chosen: Bool[Array, " n"], size: int, *columns: Array) -> list[Array]:
    """The chosen entries of each column, moved to the front."""
    place = jnp.where(chosen, jnp.cumsum(chosen, dtype=jnp.int32) - 1, size)
    return [jnp.zeros(size, c.dtype).at[place].set(c, mode="drop") for c in columns]


def tally(
    stratum: Int[Array, " host"],
    count: Float[Array, " host"],
    recorded_as: Int[Array, " host"],
    strata: int,
    range_count: int,
) -> tuple[Tally, Room]:
    """For one group. `recorded_as` is a host's range, or −1; padding has the stratum `strata`."""
    is_exact = (recorded_as < 0) & (stratum < strata)
    is_small, size = count < SMALL_COUNTS, strata * SMALL_COUNTS
    cell = jnp.where(is_exact & is_small, stratum * SMALL_COUNTS + count.astype(jnp.int32), size)
    table = jnp.zeros(size, jnp.int32).at[cell].add(1, mode="drop")
    small = _first(table > 0, min(size, count.size), jnp.arange(size, dtype=jnp.int32), table)
    large = _first(is_exact & ~is_small, count.size, stratum, count)
    ranged = jnp.zeros((strata, range_count), jnp.int32)
    if range_count:
        ranged = ranged.at[stratum, recorded_as].add(recorded_as >= 0, mode="drop")
    in_use = (table > 0).reshape(strata, SMALL_COUNTS)
    return Tally._make([*small, *large, ranged]), Room(
        in_use.sum(), in_use.any(axis=0).sum(), jnp.sum(large[1] > 0)
    )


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
    both: tuple[Likelihood, Likelihood]

    @property
    def size(self) -> int:
        return sum(each.size for each in self.both)

    def score(self, model: Model) -> Scores:
        log_prob, exact = zip(*(each.score(model) for each in self.both), strict=True)
        return jnp.concatenate(log_prob), jnp.concatenate(exact)


class Layout(eqx.Module):
    """How to score any survey that fits in `room`, by one scheme."""

    scheme: Scheme = eqx.field(static=True)
    room: Room = eqx.field(static=True)
    groups: tuple[int, ...] = eqx.field(static=True)
    ages: Float[Array, "group age"]
    rows: Int[Array, "group stratum node"]
    log_weights: Float[Array, "group stratum node"]
    constants: Any
    ranged: Likelihood | None

    @classmethod
    def of(cls, template: Model, frame: Frame, level: int, room: Room) -> "Layout":
        bands = np.stack([frame.age_lower, frame.age_upper], axis=-1)
        nodes = ranges.BAND_NODES if (frame.age_upper > frame.age_lower).any() else 1
        node_ages, weights = np.zeros((2, *frame.age_lower.shape, nodes))
        for at in np.ndindex(frame.age_lower.shape):
            node_ages[at], own = ranges.age_nodes(*bands[at])
            weights[at][: own.size] = own
        ages, rows = zip(*(np.unique(own, return_inverse=True) for own in node_ages), strict=True)
        size = padded_size(max(map(len, ages)), 16)
        schemes = template.schemes()
        scheme = schemes[min(level, len(schemes) - 1)]
        if scheme.tabulates and size > 4 * scheme.most_ages:
            scheme = Scheme()
        ranged = (
            lay_out(template, frame.cells(*frame.ranges.T), level) if frame.ranges.size else None
        )
        with np.errstate(divide="ignore"):
            arrays: Any = (
                np.stack([pad(own, size) for own in ages]),
                np.stack(rows).reshape(weights.shape).astype(np.int32),
                np.log(weights),
            )
        layout = cls(scheme, room, frame.groups, *arrays, constants_of(scheme), ranged)  # type: ignore[call-arg]
        return jax.device_put(layout)

    def survey(self, template: Model, tallied: Tally) -> tuple[Likelihood, Float[Array, " cell"]]:
        cells, counts, large = self.room
        parts, used, hosts, log_weights = [], [], [], []
        for g in range(len(self.groups)):
            stratum, count = jnp.divmod(tallied.small_cell[g, :cells], SMALL_COUNTS)
            occurs = jnp.zeros(SMALL_COUNTS, bool).at[count].set(True)
            (small,) = _first(occurs, counts, jnp.arange(float(SMALL_COUNTS)))
            column = jnp.cumsum(occurs, dtype=jnp.int32)[count] - 1
            big_stratum, big = tallied.large_stratum[g, :large], tallied.large_count[g, :large]
            own = np.arange(large, dtype=np.int32)
            sets: list[Any]
            if large and self.scheme.largest_count < np.inf:
                sets = [(self.scheme, stratum, small, column), (Scheme(), big_stratum, big, own)]
            else:
                pairs = (stratum, big_stratum), (small, big), (column, counts + own)
                sets = [(self.scheme, *map(jnp.concatenate, pairs))]
            for scheme, strata, *columns in sets:
                parts.append(self._part(template, g, scheme, strata, *columns))
                log_weights.append(self.log_weights[g][strata].ravel())
                used.append(np.arange(parts[-1].blocks.row.size) < log_weights[-1].size)
            hosts += [tallied.small_hosts[g, :cells].astype(float), (big > 0).astype(float)]

        weights, sums = jnp.concatenate(hosts), None
        if (nodes := self.rows.shape[-1]) > 1:
            owner, none = 2 * np.arange(weights.size).repeat(nodes), np.zeros(weights.size, bool)
            sums = ranges.Sums(owner, jnp.concatenate(log_weights), none, np.array(False))  # type: ignore[arg-type]
        exact = Parts(tuple(parts), np.flatnonzero(np.concatenate(used)), sums)
        if self.ranged is None:
            return exact, weights
        in_ranges = tallied.ranged_hosts.ravel().astype(float)
        padding = jnp.zeros(self.ranged.size - in_ranges.size)
        return _Joined((exact, self.ranged)), jnp.concatenate([weights, in_ranges, padding])

    def _part(
        self, template: Model, g: int, scheme: Scheme, stratum: Array, counts: Array, column: Any
    ) -> Part:
        row, column = self.rows[g][stratum].ravel(), jnp.repeat(column, self.rows.shape[-1])
        block, group = Block(self.ages[g], counts, row, column), self.groups[g]
        if scheme.tabulates:
            prepared = scheme.prepare(template.member(group), counts)
            blocks, prepared = jax.tree.map(lambda array: array[None], (block, prepared))
            return Part(scheme, group, blocks, np.zeros(1, np.int32), prepared, self.constants)
        length = min(row.size, template.traits.block_size)
        age, count = (
            jnp.pad(x, (0, -x.size % length), mode="edge").reshape(-1, length)
            for x in (block.age, block.count)
        )
        own = np.tile(np.arange(length, dtype=np.int32), (len(age), 1))
        blocks, index = Block(age, count, own, own), np.zeros(len(age), np.int32)
        return Part(scheme, group, blocks, index, None, constants_of(scheme))


class Tallied(eqx.Module):
    """A stack of simulated surveys, as the search takes them."""

    template: Model
    layout: Layout
    tallies: Tally

    def survey(self, number: Array) -> tuple[Likelihood, Float[Array, " cell"]]:
        return self.layout.survey(self.template, jax.tree.map(lambda x: x[number], self.tallies))
