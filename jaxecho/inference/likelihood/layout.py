"""A survey's cells, laid out in padded blocks for one way of scoring them.

Shapes are padded to a few sizes, so that surveys of similar size share compiled programs.
"""

import abc
import dataclasses
import functools
from collections.abc import Iterator, Sequence

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float, PyTree

from jaxecho.inference.likelihood import ranges
from jaxecho.models.base import Model
from jaxecho.models.schemes import Block, Scheme, Scores
from jaxecho.numerics.batching import entry, pad, padded_size, snug_size
from jaxecho.surveys.cells import Cells

FEWEST_CELLS = 256
_BLOCK_COUNTS = 256


class BlockStack(eqx.Module):
    """Blocks of one shape, scored by one scheme. Blocks that share counts share `prepared`."""

    scheme: Scheme = eqx.field(static=True)
    group: int = eqx.field(static=True)
    blocks: Block
    prepared_index: np.ndarray
    """−1 for a block that is only padding."""
    prepared: PyTree
    constants: PyTree

    def score(self, model: Model) -> Scores:
        member = model.member(self.group)

        def score_block(block: Block, index: int | Array) -> Scores:
            prepared = jax.tree.map(lambda stack: stack[index], self.prepared)
            return self.scheme.score(member, block, self.constants, prepared)

        if len(self.prepared_index) == 1:
            return score_block(entry(self.blocks, 0), 0)

        def if_used(pair: tuple[Block, Array]) -> Scores:
            blank = jnp.zeros(pair[0].row.shape), jnp.ones(pair[0].row.shape, bool)
            return jax.lax.cond(pair[1] < 0, lambda *_: blank, score_block, *pair)

        # Recomputing in the backward pass keeps memory to that of one block.
        checkpointed = jax.checkpoint(lambda pair: score_block(*pair))
        score_pair = if_used if member.scores_sparingly else checkpointed
        log_prob, exact = jax.lax.map(score_pair, (self.blocks, self.prepared_index))
        return log_prob.ravel(), exact.ravel()


class Likelihood(eqx.Module):
    @property
    @abc.abstractmethod
    def size(self) -> int:
        """The padded number of cells."""

    @abc.abstractmethod
    def score(self, model: Model) -> Scores:
        """Each cell's log-probability, and whether that is fully accurate."""

    def total(
        self, model: Model, hosts: Float[Array, " cell"]
    ) -> tuple[Float[Array, ""], Bool[Array, ""], Float[Array, " cell"]]:
        """The log-likelihood, whether all of it is fully accurate, and each cell's score."""
        log_prob, exact = self.score(model)
        log_prob = jnp.where(hosts > 0, log_prob, 0.0)
        return jnp.sum(hosts * log_prob), jnp.all(exact | (hosts == 0)), log_prob


class ByCell(Likelihood):
    parts: tuple[BlockStack, ...]
    position: np.ndarray
    """Where each cell's score is among those of the parts; or each term's, given `sums`."""
    sums: ranges.RangeSums | None

    @property
    def size(self) -> int:
        return len(self.position if self.sums is None else self.sums.is_open)

    def score(self, model: Model) -> Scores:
        log_prob, exact = gather([part.score(model) for part in self.parts], self.position)
        return (log_prob, exact) if self.sums is None else self.sums.combine(log_prob, exact)


def gather(scores: Sequence[tuple[Array, Array]], position: np.ndarray) -> Iterator[Array]:
    """Join the parts' log-probabilities, and then their flags, in the order of `position`."""
    for pieces in zip(*scores, strict=True):
        joined = jnp.concatenate(pieces, axis=-1)
        yield joined.at[..., position].get(mode="promise_in_bounds", wrap_negative_indices=False)


def lay_out(model: Model, cells: Cells, level: int, full: ByCell | None = None) -> ByCell:
    """The likelihood of `cells` under the model's scheme at position `level`.

    Given the `full` likelihood, it makes a rough one with few ages in each band. That has the same
    shapes, so it shares the compiled programs.
    """
    band_nodes = ranges.BAND_NODES if full is None else ranges.ROUGH_BAND_NODES
    schemes = model.schemes()
    size = padded_size(len(cells), FEWEST_CELLS)
    points = cells
    sums = None
    if ranges.has_ranges(cells):
        with_tails = level >= len(schemes)
        age, count, owner, log_weight = ranges.expand(cells, with_tails, band_nodes)
        points, point_of_term = Cells.tally(age, age, count, count, cells.group[owner // 2])
        terms = _size(owner.size, FEWEST_CELLS) if full is None else len(full.position)
        is_open = pad(np.isinf(cells.count_upper), size, False)
        owner, log_weight = pad(owner, terms), pad(log_weight, terms, -np.inf)
        sums = ranges.RangeSums(owner, log_weight, is_open, np.array(with_tails))
        size = terms
    else:
        point_of_term = np.arange(len(cells))

    scheme = schemes[min(level, len(schemes) - 1)]
    parts: list[BlockStack] = []
    position = np.empty(len(points), np.int32)
    is_small = points.count <= scheme.largest_count
    for group in np.unique(points.group).tolist():
        for is_chosen, part_scheme in ((is_small, scheme), (~is_small, Scheme())):
            if (rows := np.flatnonzero(is_chosen & (points.group == group))).size:
                like = None if full is None else full.parts[len(parts)]
                part, place = _stack(model, group, part_scheme, points.where(rows), like)
                position[rows] = sum(earlier.blocks.row.size for earlier in parts) + place
                parts.append(part)
    return ByCell(tuple(parts), pad(position[point_of_term], size), sums)


def levels(schemes: Sequence[Scheme], cells: Cells) -> int:
    """How many layouts there are. Open ranges add a last one that sums their tails."""
    return len(schemes) + bool(np.isinf(cells.count_upper).any())


def _size(size: int, smallest: int) -> int:
    return (snug_size if size > 2 * smallest else padded_size)(size, smallest)


@dataclasses.dataclass
class _Draft:
    points: np.ndarray
    block: Block
    prepared_index: int


def _stack(
    model: Model, group: int, scheme: Scheme, points: Cells, like: BlockStack | None
) -> tuple[BlockStack, np.ndarray]:
    """Blocks of these points, no smaller than those of `like`, and each point's place in them."""
    age, count = points.age_lower, points.count
    if scheme.tabulates:
        drafts = _tables(age, count, scheme.most_ages)
        smallest = (16, 64, FEWEST_CELLS)
    else:
        drafts = _runs(age, count, model.traits.block_size)
        smallest = (min(FEWEST_CELLS, model.traits.block_size // 16),) * 3
    longest = np.max([[len(field) for field in draft.block[:3]] for draft in drafts], axis=0)
    sizes = [_size(int(size), fewest) for size, fewest in zip(longest, smallest, strict=True)]
    if like is not None:
        sizes = np.maximum(sizes, [field.shape[1] for field in like.blocks[:3]]).tolist()
        unused = _Draft(np.zeros(0, int), drafts[0].block, -1)
        drafts += [unused] * (len(like.blocks.row) - len(drafts))
    padded = (map(pad, draft.block, (*sizes, sizes[-1])) for draft in drafts)
    blocks = Block(*map(np.stack, zip(*padded, strict=True)))
    place = np.empty(age.size, int)
    for number, draft in enumerate(drafts):
        place[draft.points] = number * sizes[-1] + np.arange(draft.points.size)
    index = np.array([draft.prepared_index for draft in drafts], np.int32)
    first_blocks = np.unique(index[index >= 0], return_index=True)[1]
    member = model.member(group)
    prepared_by_strip = [scheme.prepare(member, blocks.counts[first]) for first in first_blocks]
    prepared = jax.tree.map(lambda *arrays: np.stack(arrays), *prepared_by_strip)
    return BlockStack(scheme, group, blocks, index, prepared, constants_of(scheme)), place


@functools.cache
def constants_of(scheme: Scheme) -> PyTree:
    return jax.device_put(scheme.constants())


def _runs(age: np.ndarray, count: np.ndarray, length: int) -> list[_Draft]:
    """Cut the points into blocks of consecutive ones, for a scheme that shares no work."""
    drafts = []
    for start in range(0, age.size, length):
        points = np.arange(start, min(start + length, age.size))
        rows = (points - start).astype(np.int32)
        drafts.append(_Draft(points, Block(age[points], count[points], rows, rows), 0))
    return drafts


def _tables(age: np.ndarray, count: np.ndarray, most_ages: int) -> list[_Draft]:
    """Cut the distinct counts into strips, and each strip's distinct ages into blocks."""
    counts, column = np.unique(count, return_inverse=True)
    strip, column = np.divmod(column.astype(np.int32), _BLOCK_COUNTS)
    order = np.lexsort((age, strip))
    drafts = []
    for number, points in enumerate(np.split(order, np.flatnonzero(np.diff(strip[order])) + 1)):
        ages, row = np.unique(age[points], return_inverse=True)
        strip_counts = counts[number * _BLOCK_COUNTS : (number + 1) * _BLOCK_COUNTS]
        for first in range(0, ages.size, most_ages):
            span = slice(*np.searchsorted(row, [first, first + most_ages]))
            rows = (row[span] - first).astype(np.int32)
            block = Block(ages[first : first + most_ages], strip_counts, rows, column[points[span]])
            drafts.append(_Draft(points[span], block, number))
    return drafts
