"""Binomial draws by inversion, at a fixed cost, whatever the number of trials."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from jaxecho.numerics import counters
from jaxecho.numerics.batching import on_flat_arrays
from jaxecho.numerics.special import any_event, log_ratio

_SUMMED_BELOW = 20.0
_TERMS = 56
"""With a mean below 20, a larger count has a chance under 1e-11."""
_TERMS_AT_ONCE = 8


class _Sum(NamedTuple):
    successes: Array
    term: Array
    excess: Array
    """How far P(X > successes) is above the tail that is sought."""


def quantile(level: Float[Array, "*shape"], trials: Array, chance: Array) -> Float[Array, "*shape"]:
    """The least count whose distribution function reaches `level`.

    It is exact where successes or failures have a mean below 20. Otherwise it is the Cornish–Fisher
    expansion, whose distribution function is within 1e-4 of the true one.
    """
    return on_flat_arrays(_quantile)(level, trials, chance)


@jax.jit
def _quantile(level: Array, trials: Array, chance: Array) -> Array:
    is_flipped = chance > 0.5
    chance, tail = (
        jnp.where(is_flipped, 1 - chance, chance),
        jnp.where(is_flipped, level, 1 - level),
    )
    mean, trial_variance = trials * chance, chance * (1 - chance)
    is_small = mean < _SUMMED_BELOW

    z = -counters.normal_quantile(tail)
    sd = jnp.sqrt(jnp.maximum(trials * trial_variance, 1.0))
    skew, excess = 1 - 2 * chance, 1 - 6 * trial_variance
    cubic, linear = excess / 24 - skew**2 / 18, 5 * skew**2 / 36 - excess / 8 - 1 / 24
    expanded = mean + sd * z + skew * (z**2 - 1) / 6 + z * (cubic * z**2 + linear) / sd

    summed = _by_summing(tail, trials, jnp.where(is_small, chance, 0.0))
    count = jnp.clip(jnp.where(is_small, summed, jnp.floor(expanded + 0.5)), 0.0, trials)
    # This divides by 1. XLA would copy all the above into each use, but never copies a division.
    return jnp.where(is_flipped, trials - count, count) / jnp.sign(sd)


def _by_summing(tail: Array, trials: Array, chance: Array) -> Array:
    """How many k have P(X > k) above `tail`."""
    odds = chance / (1 - chance)
    hazard = -trials * log_ratio(1 - chance, -chance)
    # Rounding would leave a sliver beyond the last term, and so now and then give a huge count.
    sliver = 2 * jnp.finfo(tail.dtype).eps * (1 + hazard)
    excess = any_event(hazard) * (1 - sliver) - tail

    start = _Sum(jnp.zeros_like(excess), jnp.exp(-hazard), excess), (trials + 1) * odds, odds
    return jax.lax.platform_dependent(*start, cpu=_until_settled, default=_all_terms)


def _with_terms(so_far: _Sum, inverses: Array, slope: Array, odds: Array) -> _Sum:
    """Term k is the one before it times slope / k − odds. `inverses` are those of the next k."""

    def next_term(so_far: _Sum, inverse: Array) -> tuple[_Sum, None]:
        count, term, excess = so_far
        term *= slope * inverse - odds
        return _Sum(jnp.where(excess > 0, count + 1, count), term, excess - term), None

    return jax.lax.scan(next_term, so_far, inverses, unroll=True)[0]


def _inverses() -> Array:
    return jnp.asarray(1 / np.arange(1.0, _TERMS + 1))


def _all_terms(start: _Sum, slope: Array, odds: Array) -> Array:
    """One kernel, for a GPU."""
    return _with_terms(start, _inverses(), slope, odds).successes


def _until_settled(start: _Sum, slope: Array, odds: Array) -> Array:
    inverses = _inverses().reshape(-1, _TERMS_AT_ONCE)

    def is_unsettled(state: tuple[Array, _Sum]) -> Array:
        return (state[0] < len(inverses)) & (state[1].excess > 0).any()

    def more(state: tuple[Array, _Sum]) -> tuple[Array, _Sum]:
        return state[0] + 1, _with_terms(state[1], inverses[state[0]], slope, odds)

    return jax.lax.while_loop(is_unsettled, more, (jnp.zeros((), int), start))[1].successes


def splits(weights: Float[Array, " cell"]) -> Float[Array, " node"]:
    """The first child's share at each inner node of a binary heap whose leaves are the cells."""
    nodes = weights.size - 1

    def add_children(_: Array, totals: Array) -> Array:
        return jnp.concatenate([totals[1::2] + totals[2::2], weights])

    totals = jax.lax.fori_loop(0, nodes.bit_length(), add_children, jnp.pad(weights, (nodes, 0)))
    return jnp.where(totals[:nodes] > 0, totals[1::2] / totals[:nodes], 0.0)


def multinomial(
    stream: counters.Word, trials: Array, shares: Float[Array, " node"], in_turn: bool = False
) -> Float[Array, " cell"]:
    """Divide `trials` among cells by repeated splitting, with the `splits` of their weights.

    All the nodes are split at once, as often as the heap is deep. `in_turn` gives the same draw
    with less arithmetic, in as many turns as there are nodes.
    """
    nodes = shares.size

    def children(node: Array, count: Array, share: Array) -> Array:
        first = quantile(counters.uniform(stream, node), count, share)
        return jnp.stack([first, count - first], axis=-1).ravel()

    def split_one(node: Array, counts: Array) -> Array:
        pair = children(node, counts[node], shares[node])
        return jax.lax.dynamic_update_slice_in_dim(counts, pair, 2 * node + 1, 0)

    def split_all(_: Array, counts: Array) -> Array:
        return jnp.append(trials, children(jnp.arange(nodes), counts[:nodes], shares))

    counts = jnp.full(2 * nodes + 1, trials)
    if nodes == 0:
        return counts
    turns, split = (nodes, split_one) if in_turn else (nodes.bit_length(), split_all)
    return jax.lax.fori_loop(0, turns, split, counts)[nodes:]
