"""Cells whose age is a band or whose count is a range, as weighted sums over exact points."""

import functools
import math
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from jaxecho.numerics.precision import is_float32
from jaxecho.surveys.cells import Cells

BAND_NODES, ROUGH_BAND_NODES = 24, 4
_PANEL_NODES = 10
_TAIL_REACH = 1e9
_SMALLEST_COMPLEMENT, _SMALLEST_FLOAT32_COMPLEMENT = 1e-5, 0.02


class RangeSums(NamedTuple):
    """Each term adds weight × P(point) to a sum. Cell c owns sum 2c, and 2c + 1 for a tail.

    An open range is one less the sum below it, until that loses its digits to cancellation.
    The tail itself is then summed, if `has_tail`.
    """

    owner: np.ndarray
    log_weight: np.ndarray | Array
    is_open: np.ndarray
    has_tail: np.ndarray

    def combine(self, log_prob: Array, exact: Array) -> tuple[Array, Array]:
        """Sum the terms' probabilities into each cell's log-probability and its accuracy."""
        size = 2 * self.is_open.size
        lowest = -1e30 if is_float32() else -1e300
        height = jnp.maximum(log_prob + self.log_weight, lowest)
        peak = jax.lax.stop_gradient(jax.ops.segment_max(height, self.owner, size))
        share = jnp.exp(height - peak[self.owner])
        total = jax.ops.segment_sum(share, self.owner, size)
        total = jnp.where(total > 0, total, 1.0)
        doubtful = jax.ops.segment_sum(jnp.where(exact, 0.0, share), self.owner, size)
        log_sum = (jnp.maximum(peak, lowest) + jnp.log(total)).reshape(-1, 2)
        sound = (doubtful < 1e-6 * total).reshape(-1, 2)

        complement = -jnp.expm1(log_sum[:, 0])
        smallest = _SMALLEST_FLOAT32_COMPLEMENT if is_float32() else _SMALLEST_COMPLEMENT
        in_tail = self.is_open & (complement < smallest)
        log_complement = jnp.log(jnp.maximum(complement, 1e-15))
        plain = jnp.where(self.is_open, log_complement, log_sum[:, 0])
        is_exact = jnp.where(in_tail, self.has_tail & sound[:, 1], sound[:, 0])
        if is_float32():  # so large a tail may hold a peak that falls between its nodes
            is_exact &= ~in_tail | (jnp.abs(jnp.exp(log_sum[:, 1]) - complement) < 2e-6)
        return jnp.where(in_tail & self.has_tail, log_sum[:, 1], plain), is_exact


def has_ranges(cells: Cells) -> bool:
    return bool(np.any((cells.age_upper > cells.age_lower) | (cells.count_upper > cells.count)))


def age_nodes(lower: float, upper: float, order: int = BAND_NODES) -> tuple[np.ndarray, np.ndarray]:
    """Ages and weights that average over a band."""
    if lower == upper:
        return np.array([lower]), np.ones(1)
    nodes, weights = _legendre(order)
    return lower + (upper - lower) * nodes, weights


def scored_ages(cells: Cells, band_nodes: int = BAND_NODES) -> np.ndarray:
    """Every distinct age at which these cells are scored, in order."""
    banded = cells.age_upper > cells.age_lower
    bands = set(zip(cells.age_lower[banded], cells.age_upper[banded], strict=True))
    within = (age_nodes(lower, upper, band_nodes)[0] for lower, upper in bands)
    return np.unique(np.concatenate([cells.age_lower[~banded], *within]))


def expand(
    cells: Cells, with_tails: bool, band_nodes: int, seen: np.ndarray | None = None
) -> tuple[np.ndarray, ...]:
    """The age, count, owner and log weight of every term.

    `seen` is the chance that each of a cell's parasites was counted.
    """
    seen = np.ones(len(cells)) if seen is None else seen
    single = (cells.age_upper == cells.age_lower) & (cells.count_upper == cells.count) & (seen == 1)
    owner = 2 * np.flatnonzero(single)
    terms = [(cells.age_lower[single], cells.count[single], owner, np.zeros(owner.size))]
    for cell in np.flatnonzero(~single):
        ages, age_weights = age_nodes(cells.age_lower[cell], cells.age_upper[cell], band_nodes)
        low, high = cells.count[cell], cells.count_upper[cell]
        spans = [(low, high)]
        if math.isinf(high):
            spans = [(0, low - 1), (low, low + _TAIL_REACH)][: 1 + with_tails]
        for position, span in enumerate(spans):
            nodes = count_nodes if seen[cell] == 1 else functools.partial(thinned_nodes, seen[cell])
            counts, weights = nodes(*span, is_tail=position == 1)
            log_weight = np.log(np.outer(age_weights, weights)).ravel()
            owner = np.full(log_weight.size, 2 * cell + position)
            terms.append((ages.repeat(counts.size), np.tile(counts, ages.size), owner, log_weight))
    return tuple(np.concatenate(column) for column in zip(*terms, strict=True))


@functools.lru_cache(maxsize=1024)
def count_nodes(low: float, high: float, *, is_tail: bool) -> tuple[np.ndarray, np.ndarray]:
    """Whole counts and weights that sum a law from `low` to `high`.

    Panels double in width away from each end, where a tail may be steep. Outside a tail they
    stay narrow enough to resolve a Poisson peak at any count that a compound model accepts.
    """
    counts, weights = [np.zeros(0)], [np.zeros(0)]
    start = low
    while start <= high:
        width = start - low + 1
        if not is_tail:
            peak_width = 4 * math.sqrt(start) if start <= 1e5 else start / 8
            width = min(width, (high - start) / 2, peak_width)
        size = int(min(max(width, 16), high - start + 1))
        nodes, panel_weights = _panel(size)
        counts.append(start + nodes)
        weights.append(panel_weights)
        start += size
    return np.concatenate(counts), np.concatenate(weights)


@functools.lru_cache(maxsize=1024)
def thinned_nodes(
    seen: float, low: float, high: float, *, is_tail: bool
) -> tuple[np.ndarray, np.ndarray]:
    """As `count_nodes`, for the true counts of which from `low` to `high` were seen."""
    from scipy.stats import binom

    # The chance of that rises and falls near these true counts, each within about its spread.
    edges = [(y / seen, math.sqrt((y + 1) * (1 - seen)) / seen) for y in (low, high)]
    top = edges[1][0] + 10 * edges[1][1] + 30 / -math.log1p(-seen)
    counts, weights = [], []
    start = low
    while start <= top:
        widths = [
            start - low + 1,
            *(max(2 * spread, abs(start - mid) / 4) for mid, spread in edges),
        ]
        if not is_tail:
            widths.append(3 * math.sqrt(start) if start <= 1e5 else start / 8)
        nodes, panel_weights = _panel(size := int(max(min(widths), 16)))
        counts.append(start + nodes)
        weights.append(panel_weights)
        start += size
    true_counts = np.concatenate(counts)
    law = binom(true_counts, seen)
    chance = np.where(
        true_counts * seen < low, law.sf(low - 1) - law.sf(high), law.cdf(high) - law.cdf(low - 1)
    )
    return true_counts[chance > 1e-290], (np.concatenate(weights) * chance)[chance > 1e-290]


def _panel(size: int) -> tuple[np.ndarray, np.ndarray]:
    """Whole nodes in 0 … size − 1 whose weighted sum is exact for low polynomials."""
    if size <= 4 * _PANEL_NODES:
        return np.arange(size, dtype=float), np.ones(size)
    # Gauss's rule for a discrete uniform law, then moved to whole numbers and weighted again.
    k = np.arange(1.0, _PANEL_NODES)
    steps = np.sqrt(k**2 * (1 - (k / size) ** 2) / (4 * k**2 - 1))
    gauss, vectors = np.linalg.eigh(np.diag(steps, 1), "U")
    nodes = np.round((size - 1) / 2 + gauss * size / 2)
    basis = functools.partial(np.polynomial.legendre.legvander, deg=_PANEL_NODES - 1)
    moments = size * vectors[0] ** 2 @ basis(gauss)
    return nodes, np.linalg.solve(basis((2 * nodes - size + 1) / size).T, moments)


@functools.cache
def _legendre(order: int) -> tuple[np.ndarray, np.ndarray]:
    nodes, weights = np.polynomial.legendre.leggauss(order)
    return (nodes + 1) / 2, weights / 2
