"""The likelihood of hosts that each have their own parameters.

A model's schemes score one point at a time under `vmap`, which still shares all the work that no
formula touches.
"""

from typing import Any, NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float, Int

from jaxecho.inference.likelihood import ranges
from jaxecho.inference.likelihood.layout import FEWEST_CELLS, Likelihood, constants_of
from jaxecho.models.regression import Regression
from jaxecho.models.schemes import Block, Scheme, Scores, Separable
from jaxecho.numerics.batching import pad, padded_size, snug_size
from jaxecho.surveys.cells import Cells

NodeScores = tuple[Float[Array, "node cell"], Bool[Array, "node cell"]]

_ONLY = np.zeros(1, np.int32)


class Profiles(NamedTuple):
    """Each different combination of what is known about hosts. A cell's `group` names its row."""

    matrix: Float[np.ndarray, "profile column"]
    offsets: Float[np.ndarray, "profile formula"]
    flock: Int[np.ndarray, " profile"]
    weight: Float[np.ndarray, " profile"]
    effort: Float[np.ndarray, " profile"] | None
    """The effort, if the law has a formula for thinning."""
    share_seen: Float[np.ndarray, " profile"] | None
    """The effort, if the true counts must be summed over."""


class Room(NamedTuple):
    """The least sizes of a layout, so that several surveys can share one program."""

    cells: int = 0
    terms: int = 0
    parts: tuple[tuple[Scheme, int, int], ...] = ()
    """Each scheme, with its points and its distinct counts."""


class Points(eqx.Module):
    age: Any
    count: Any
    column: Any
    """Its count's position in what the scheme has prepared."""
    flock: Any
    effort: Any


class Part(eqx.Module):
    """Points that one scheme scores, in chunks of one size."""

    scheme: Scheme = eqx.field(static=True)
    points: Points
    matrix: Any
    offsets: Any
    prepared: Any
    constants: Any

    def score(self, model: Regression, flock_scores: Float[Array, "node flock"]) -> NodeScores:
        def one(point: Points, shifts: Any, flock_score: Array) -> Scores:
            law = model.law_of_host(shifts, flock_score, point.effort)
            prepared = jax.tree.map(lambda stack: stack[..., point.column, None], self.prepared)
            block = Block(point.age[None], point.count[None], _ONLY, _ONLY)
            log_prob, exact = self.scheme.score(law, block, self.constants, prepared)
            return log_prob[0], exact[0]

        def chunk(own: tuple[Points, Any]) -> NodeScores:
            at_node = jax.vmap(jax.vmap(one), (None, None, 0))
            return at_node(*own, flock_scores.at[:, own[0].flock].get(mode="promise_in_bounds"))

        shifts = model.shifts(self.matrix, self.offsets)
        chunks = self.points, jax.tree.map(lambda x: x.reshape(self.points.age.shape), shifts)
        if len(self.points.age) == 1:
            return chunk(jax.tree.map(lambda stack: stack[0], chunks))
        # Recomputing in the backward pass keeps memory to that of one chunk.
        each = (
            chunk
            if model.law.scores_sparingly and not self.scheme.tabulates
            else jax.checkpoint(chunk)
        )
        scores = jax.lax.map(each, chunks)
        return jax.tree.map(lambda x: x.swapaxes(0, 1).reshape(len(flock_scores), -1), scores)


class ByHost(Likelihood):
    """Without flocks. A cell's score is its log-probability times its sampling weight."""

    parts: tuple[Part, ...]
    position: Any
    sums: ranges.Sums | None
    weight: Any
    room: Room = eqx.field(static=True)

    @property
    def size(self) -> int:
        return len(self.weight)

    def at_nodes(self, model: Any, flock_scores: Float[Array, "node flock"]) -> NodeScores:
        """Each cell's log-probability, given each row of effects for the flocks."""
        scores = zip(*(part.score(model, flock_scores) for part in self.parts), strict=True)
        log_prob, exact = (
            jnp.concatenate(pieces, axis=1)
            .at[:, self.position]
            .get(mode="promise_in_bounds", wrap_negative_indices=False)
            for pieces in scores
        )
        if self.sums is None:
            return log_prob, exact
        return jax.vmap(self.sums.combine)(log_prob, exact)

    def score(self, model: Any) -> Scores:
        log_prob, exact = self.at_nodes(model, jnp.zeros((1, 1)))
        return self.weight * log_prob[0], exact[0]


def lay_out(
    model: Regression,
    cells: Cells,
    profiles: Profiles,
    scheme: Scheme,
    *,
    with_tails: bool,
    nodes: int = 1,
    band_nodes: int = ranges.BAND_NODES,
    room: Room = Room(),  # noqa: B008 (a tuple)
) -> ByHost:
    size = max(snug_size(len(cells), FEWEST_CELLS), room.cells)
    age, count, profile, sums, terms = cells.age_lower, cells.count, cells.group, None, size
    if ranges.has_ranges(cells) or profiles.share_seen is not None or room.terms:
        seen = None if profiles.share_seen is None else profiles.share_seen[cells.group]
        age, count, owner, log_weight = ranges.expand(cells, with_tails, band_nodes, seen)
        profile, terms = cells.group[owner // 2], snug_size(owner.size, FEWEST_CELLS)
        terms = max(terms, size, room.terms)
        is_open = pad(np.isinf(cells.count_upper), size, False)
        owner, log_weight = pad(owner, terms), pad(log_weight, terms, -np.inf)
        sums = ranges.Sums(owner, log_weight, is_open, np.array(with_tails))

    for_zeros = model.law.scheme_for_zeros()
    is_zero, is_small = (count == 0) & (for_zeros is not None), count <= scheme.largest_count
    chosen = {for_zeros: is_zero, scheme: is_small & ~is_zero}
    chosen[Scheme()] = chosen.get(Scheme(), False) | ~is_small
    least = {own: sizes for own, *sizes in room.parts}
    parts, taken, position, offset = [], [], np.empty(age.size, np.int32), 0
    for own, is_chosen in chosen.items():
        if own is not None and (is_chosen.any() or own in least):
            here = np.flatnonzero(is_chosen)
            points = age[here], count[here], profile[here]
            if not here.size:  # only for its shape
                points = age[:1], np.ones(1) * (own is not for_zeros), profile[:1]
            part, counts = _part(model, own, *points, profiles, nodes, *least.get(own, (0, 0)))
            position[here] = offset + np.arange(here.size)
            offset += part.points.age.size
            parts.append(part)
            taken.append((own, part.points.age.size, counts))
    weight = pad(profiles.weight[cells.group], size)
    room = Room(size, 0 if sums is None else terms, tuple(taken))
    return ByHost(tuple(parts), pad(position, terms), sums, weight, room)


def _part(
    model: Regression,
    scheme: Scheme,
    age: np.ndarray,
    count: np.ndarray,
    profile: np.ndarray,
    profiles: Profiles,
    nodes: int,
    least_points: int,
    least_counts: int,
) -> tuple[Part, int]:
    """It comes with the number of counts that it has prepared."""
    at_once = scheme.points_at_once if scheme.tabulates else max(model.law.block_size, 512)
    if isinstance(scheme, Separable) and not model.law.scores_sparingly:
        at_once = min(at_once, model.law.block_size)
    most = padded_size(at_once // nodes, 16)
    size = max(snug_size(age.size, min(most, 64)), least_points)
    width = size if size <= most else most // 2
    size += -size % width
    counts, column = np.unique(count, return_inverse=True)
    counts = pad(counts, max(padded_size(counts.size, 128), least_counts))
    prepared = scheme.prepare(model.law, counts)
    effort = None if profiles.effort is None else profiles.effort[profile]
    columns = age, count, column.astype(np.int32), profiles.flock[profile].astype(np.int32), effort
    points = jax.tree.map(lambda x: pad(x, size).reshape(-1, width), Points(*columns))
    matrix, offsets = (pad(x[profile], size) for x in (profiles.matrix, profiles.offsets))
    return Part(scheme, points, matrix, offsets, prepared, constants_of(scheme)), counts.size * (
        prepared is not None
    )
