"""Small counts for every age at once, as two matrix products.

k truncated Poisson(ν) clumps sum to m with probability k! S(m,k)/m! · ν^m/(e^ν − 1)^k, and m
logarithmic pieces sum to y with probability m! |s(y,m)|/y! · r^y/L^m, where S and s are Stirling
numbers, L = log(1 + ζ) and r = ζ/(1 + ζ). A truncated negative binomial clump is a truncated
Poisson number of logarithmic pieces, so the second law follows the first. Every term is
positive, and the powers split into a scaling of rows and a scaling of columns.
"""

import dataclasses
import functools
import math
from typing import ClassVar

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike, PyTree

from jaxecho.models.base import Model
from jaxecho.models.compound.closed_forms import GammaMixed, Logarithmic, Truncated
from jaxecho.models.schemes import Block, Scheme, Scores
from jaxecho.surveys.cells import Cells

LARGEST_COUNT = 128

# ν^m and L^m would overflow, so each table is stored at several scales and the nearest is used.
_LOG_SCALES = math.log(100) * np.arange(-3.0, 2.0)
_SMALLEST_TRUSTED = 1e-150


@functools.cache
def _log_stirling(first_kind: bool) -> np.ndarray:
    """log(k! · Stirling(n, k)/n!), indexed [k − 1, n − 1]."""
    table = np.full((LARGEST_COUNT + 1, LARGEST_COUNT + 1), -np.inf)
    table[0, 0] = 0.0
    k = np.arange(1, LARGEST_COUNT + 1)
    with np.errstate(divide="ignore"):
        for n in k:
            stay = np.log(n - 1 if first_kind else k) + table[1:, n - 1]
            table[1:, n] = np.logaddexp(stay, np.log(k) + table[:-1, n - 1]) - np.log(n)
    return table[1:, 1:]


@functools.cache
def _scaled_stirling(first_kind: bool, rows: int) -> np.ndarray:
    """The table times scale^(n − k), indexed [scale, k − 1, n − 1]."""
    gap = np.arange(LARGEST_COUNT) - np.arange(rows)[:, None]
    return np.exp(_log_stirling(first_kind)[:rows] + _LOG_SCALES[:, None, None] * gap)


def _nearest_scale(value: Array) -> tuple[Array, Array]:
    """The index of the nearest stored scale, and the logarithm of that scale."""
    spacing = _LOG_SCALES[1] - _LOG_SCALES[0]
    position = (jnp.log(jax.lax.stop_gradient(value)) - _LOG_SCALES[0]) / spacing
    index = jnp.clip(jnp.round(position), 0, _LOG_SCALES.size - 1)
    return index.astype(jnp.int32), _LOG_SCALES[0] + spacing * index


def _series_terms(log_step: Array, log_rising: Array) -> Array:
    """exp(k × `log_step` + `log_rising`)/k!, by age and by k = 1, 2, …"""
    k = np.arange(1.0, log_rising.size + 1)
    return jnp.exp(log_step[:, None] * k[None] + (log_rising - np.cumsum(np.log(k)))[None])


@dataclasses.dataclass(frozen=True)
class StirlingTables(Scheme):
    """`terms` bounds the clumps and pieces in one host; the last term shows if that is enough."""

    terms: int = LARGEST_COUNT

    largest_count: ClassVar[float] = LARGEST_COUNT
    tabulates: ClassVar[bool] = True
    most_ages: ClassVar[int] = 4096
    points_at_once: ClassVar[int] = 4096
    needs_constant = "clump_intensity", "clump_shape", "clump_scale", "clump_share"

    @property
    def margin(self) -> float:
        return math.inf if self.is_shortcut else super().margin

    @property
    def is_shortcut(self) -> bool:
        return self.terms < LARGEST_COUNT

    def holds_for(self, model: Model, cells: Cells) -> bool:
        """Whether the largest count needs far fewer pieces than there are terms."""
        count = cells.count[cells.count <= LARGEST_COUNT].max(initial=0)
        scale = min(float(member.clump_scale) for member in model.members())
        return bool(count <= self.terms or count * math.log1p(scale) / scale < 0.6 * self.terms)

    def constants(self) -> np.ndarray:
        return np.ascontiguousarray(_scaled_stirling(False, self.terms)[..., : self.terms])

    def prepare(self, model: Model, counts: Array | np.ndarray) -> PyTree:
        if not isinstance(model.clumps, GammaMixed):
            return None
        xp = counts.__array_namespace__()
        position = xp.clip(counts - 1, 0, LARGEST_COUNT - 1).astype(int)
        return xp.take(_scaled_stirling(True, self.terms), position, axis=-1)

    def score(self, model: Model, block: Block, constants: Array, prepared: Array | None) -> Scores:
        if isinstance(model.clumps, Logarithmic):
            return self._score_pieces(model, block, prepared)
        clumps: Truncated = model.clumps
        index, log_scale = _nearest_scale(clumps.intensity)
        log_odds, log_rising = model.incidence.log_factors(block.ages, self.terms)
        log_step = log_scale - clumps.intensity - jnp.log(clumps.share_not_empty())
        by_clumps = _series_terms(log_odds + log_step, log_rising)
        to_pieces = constants[index]
        count = block.count
        log_gain = jnp.log(clumps.intensity) - log_scale
        has_more_ages = block.ages.size > block.counts.size

        if prepared is None:
            position = jnp.maximum(block.counts - 1, 0).astype(jnp.int32)
            scaled = block.pick_from_product(by_clumps, to_pieces[:, position])
            log_factor = count * log_gain
            is_complete = jnp.array(True)
        else:
            zeta = model.clumps.clump_scale
            index, log_scale = _nearest_scale(jnp.minimum(zeta / (1 + zeta), 1.0))
            k = np.arange(1.0, self.terms + 1)
            gain = jnp.exp(k * (log_gain + log_scale - jnp.log(jnp.log1p(zeta))))
            by_counts = prepared[index]
            if has_more_ages:
                scaled = block.pick_from_product(by_clumps, to_pieces @ (gain[:, None] * by_counts))
                last_piece = by_clumps @ to_pieces[:, -1] * gain[-1]
            else:
                by_pieces = by_clumps @ to_pieces * gain[None]
                scaled, last_piece = block.pick(by_pieces @ by_counts), by_pieces[:, -1]
            log_factor = count * (jnp.log(zeta / (1 + zeta)) - log_scale)
            last_term = last_piece[block.row] * by_counts[-1, block.column]
            is_complete = (count <= self.terms) | (last_term < 1e-9 * scaled)

        return _scores(model, block, scaled, log_factor, is_complete)

    def _score_pieces(self, model: Model, block: Block, prepared: PyTree) -> Scores:
        """A logarithmic clump is a single piece, so the second table is enough."""
        share = model.clumps.clump_share
        index, log_scale = _nearest_scale(share)
        log_odds, log_rising = model.incidence.log_factors(block.ages, self.terms)
        by_clumps = _series_terms(log_odds + log_scale - jnp.log(-jnp.log1p(-share)), log_rising)
        scaled = block.pick_from_product(by_clumps, prepared[index])
        return _scores(model, block, scaled, block.count * (jnp.log(share) - log_scale), True)


def _scores(
    model: Model, block: Block, scaled: Array, log_factor: Array, is_complete: ArrayLike
) -> Scores:
    """The scores, given that P(count)/P(0) is `scaled` × exp(`log_factor`)."""
    infected = block.count > 0
    log_ratio = jnp.log(jnp.where(infected, jnp.maximum(scaled, 1e-300), 1.0)) + log_factor
    is_exact = ~infected | (is_complete & (scaled > _SMALLEST_TRUSTED))
    return model.incidence.log_zero(block.ages)[block.row] + log_ratio, is_exact
