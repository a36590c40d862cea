"""The likelihood of hosts that each have their own parameters.

A model's schemes score one point at a time under `vmap`, which still shares all the work that no
formula touches.
"""

from typing import NamedTuple, cast

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float, Int, PyTree

from jaxecho.inference.likelihood import ranges
from jaxecho.inference.likelihood.layout import FEWEST_CELLS, Likelihood, constants_of, gather
from jaxecho.models.base import Model
from jaxecho.models.regression import Regression
from jaxecho.models.schemes import Block, Scheme, Scores, Separable
from jaxecho.numerics.batching import entry, pad, padded_size, snug_size
from jaxecho.surveys.cells import Cells

NodeScores = tuple[Float[Array, "node cell"], Bool[Array, "node cell"]]

_ONLY = np.zeros(1, np.int32)


class HostProfiles(NamedTuple):
    """Each different combination of what is known about hosts. A cell's `group` names its row."""

    matrix: Float[np.ndarray, "profile column"]
    offsets: Float[np.ndarray, "profile formula"]
    flock: Int[np.ndarray, " profile"]
    weight: Float[np.ndarray, " profile"]
    effort: Float[np.ndarray, " profile"] | None
    """The effort, if the law has a formula for thinning."""
    share_seen: Float[np.ndarray, " profile"] | None
    """The effort, if the true counts must be summed over."""


class PaddedSizes(NamedTuple):
    """The least sizes of a layout, so that several surveys can share one program."""

    cells: int = 0
    terms: int = 0
    parts: tuple[tuple[Scheme, int, int], ...] = ()
    """Each scheme, with its points and its distinct counts."""


class Points(eqx.Module):
    age: np.ndarray
    count: np.ndarray
    column: np.ndarray
    """Its count's position in what the scheme has prepared."""
    flock: np.ndarray
    effort: np.ndarray | None


class PointStack(eqx.Module):
    """Points that one scheme scores, in chunks of one size."""

    scheme: Scheme = eqx.field(static=True)
    points: Points
    matrix: np.ndarray
    offsets: np.ndarray
    prepared: PyTree
    constants: PyTree

    def score(self, model: Regression, flock_scores: Float[Array, "node flock"]) -> NodeScores:
        def score_point(point: Points, shifts: dict[str, Array], flock_score: Array) -> Scores:
            law = model.law_of_host(shifts, flock_score, point.effort)
            prepared = jax.tree.map(lambda stack: stack[..., point.column, None], self.prepared)
            block = Block(point.age[None], point.count[None], _ONLY, _ONLY)
            log_prob, exact = self.scheme.score(law, block, self.constants, prepared)
            return log_prob[0], exact[0]

        def score_chunk(chunk: tuple[Points, dict[str, Array]]) -> NodeScores:
            effects = flock_scores.at[:, chunk[0].flock].get(mode="promise_in_bounds")
            return jax.vmap(jax.vmap(score_point), (None, None, 0))(*chunk, effects)

        shifts = model.shifts(self.matrix, self.offsets)
        chunks = self.points, jax.tree.map(lambda x: x.reshape(self.points.age.shape), shifts)
        if len(self.points.age) == 1:
            return score_chunk(entry(chunks, 0))
        # Recomputing in the backward pass keeps memory to that of one chunk.
        is_light = model.law.scores_sparingly and not self.scheme.tabulates
        scores = jax.lax.map(score_chunk if is_light else jax.checkpoint(score_chunk), chunks)
        return jax.tree.map(lambda x: x.swapaxes(0, 1).reshape(len(flock_scores), -1), scores)


class ByHost(Likelihood):
    """A likelihood without flocks. A cell's score is its log-probability × its sampling weight."""

    parts: tuple[PointStack, ...]
    position: np.ndarray
    sums: ranges.RangeSums | None
    weight: np.ndarray
    padding: PaddedSizes = eqx.field(static=True)

    @property
    def size(self) -> int:
        return len(self.weight)

    def at_nodes(self, model: Model, flock_scores: Float[Array, "node flock"]) -> NodeScores:
        """Each cell's log-probability, given each row of effects for the flocks."""
        scores = [part.score(cast(Regression, model), flock_scores) for part in self.parts]
        log_prob, exact = gather(scores, self.position)
        if self.sums is None:
            return log_prob, exact
        return jax.vmap(self.sums.combine)(log_prob, exact)

    def score(self, model: Model) -> Scores:
        log_prob, exact = self.at_nodes(model, jnp.zeros((1, 1)))
        return self.weight * log_prob[0], exact[0]


def lay_out(
    model: Regression,
    cells: Cells,
    profiles: HostProfiles,
    scheme: Scheme,
    with_tails: bool,
    nodes: int = 1,
    band_nodes: int = ranges.BAND_NODES,
    padding: PaddedSizes = PaddedSizes(),  # noqa: B008 (a tuple)
) -> ByHost:
    size = max(snug_size(len(cells), FEWEST_CELLS), padding.cells)
    age, count, profile = cells.age_lower, cells.count, cells.group
    sums = None
    terms = size
    if ranges.has_ranges(cells) or profiles.share_seen is not None or padding.terms:
        seen = None if profiles.share_seen is None else profiles.share_seen[cells.group]
        age, count, owner, log_weight = ranges.expand(cells, with_tails, band_nodes, seen)
        profile = cells.group[owner // 2]
        terms = max(snug_size(owner.size, FEWEST_CELLS), size, padding.terms)
        is_open = pad(np.isinf(cells.count_upper), size, False)
        owner, log_weight = pad(owner, terms), pad(log_weight, terms, -np.inf)
        sums = ranges.RangeSums(owner, log_weight, is_open, np.array(with_tails))

    for_zeros = model.law.scheme_for_zeros()
    is_zero, is_small = (count == 0) & (for_zeros is not None), count <= scheme.largest_count
    points_by_scheme = {for_zeros: is_zero, scheme: is_small & ~is_zero}
    points_by_scheme[Scheme()] = points_by_scheme.get(Scheme(), False) | ~is_small
    least = {part_scheme: sizes for part_scheme, *sizes in padding.parts}
    parts: list[PointStack] = []
    part_sizes = []
    position = np.empty(age.size, np.int32)
    for part_scheme, is_chosen in points_by_scheme.items():
        if part_scheme is not None and (is_chosen.any() or part_scheme in least):
            rows = np.flatnonzero(is_chosen)
            points = age[rows], count[rows], profile[rows]
            if not rows.size:  # only for its shape
                points = age[:1], np.ones(1) * (part_scheme is not for_zeros), profile[:1]
            fewest = least.get(part_scheme, (0, 0))
            part, counts = _stack(model, part_scheme, *points, profiles, nodes, *fewest)
            position[rows] = np.arange(rows.size) + sum(p.points.age.size for p in parts)
            parts.append(part)
            part_sizes.append((part_scheme, part.points.age.size, counts))
    weight = pad(profiles.weight[cells.group], size)
    padding = PaddedSizes(size, 0 if sums is None else terms, tuple(part_sizes))
    return ByHost(tuple(parts), pad(position, terms), sums, weight, padding)


def _stack(
    model: Regression,
    scheme: Scheme,
    age: np.ndarray,
    count: np.ndarray,
    profile: np.ndarray,
    profiles: HostProfiles,
    nodes: int,
    least_points: int,
    least_counts: int,
) -> tuple[PointStack, int]:
    """The points in chunks, and the number of counts that the scheme has prepared."""
    at_once = scheme.points_at_once if scheme.tabulates else max(model.law.block_size, 512)
    if isinstance(scheme, Separable) and not model.law.scores_sparingly:
        at_once = min(at_once, model.law.block_size)
    widest = padded_size(at_once // nodes, 16)
    size = max(snug_size(age.size, min(widest, 64)), least_points)
    width = size if size <= widest else widest // 2
    size += -size % width
    counts, column = np.unique(count, return_inverse=True)
    counts = pad(counts, max(padded_size(counts.size, 128), least_counts))
    prepared = scheme.prepare(model.law, counts)
    effort = None if profiles.effort is None else profiles.effort[profile]
    columns = age, count, column.astype(np.int32), profiles.flock[profile].astype(np.int32), effort
    points = jax.tree.map(lambda x: pad(x, size).reshape(-1, width), Points(*columns))
    matrix, offsets = (pad(x[profile], size) for x in (profiles.matrix, profiles.offsets))
    stack = PointStack(scheme, points, matrix, offsets, prepared, constants_of(scheme))
    return stack, 0 if prepared is None else counts.size
