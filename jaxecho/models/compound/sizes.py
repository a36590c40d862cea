"""Sums and draws over every size of a clump, from its probabilities at a few thousand of them.

Small sizes are taken one by one. Larger ones lie in panels, each with a rule at whole numbers that
is exact for polynomials. Beyond the last panel, the terms go on as the power law of the last two.
"""

import functools
from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, PRNGKeyArray

from jaxecho.numerics.precision import is_float32, unshared
from jaxecho.numerics.samplers import open_uniform, until_accepted

ONE_BY_ONE = 2048
_NODES = 12
_LAST_OCTAVE = 32
_DIVERGENT = 0.999
"""The ratio of one octave's sum to that of the last at which a series has no finite sum."""


class Rule(NamedTuple):
    sizes: Float[np.ndarray, " size"]
    weights: Float[np.ndarray, "panel node"]
    edges: Float[np.ndarray, " edge"]
    """The first size of each panel, and the first beyond them."""


def rule() -> Rule:
    return unshared(_rule())


@functools.cache
def _rule() -> Rule:
    powers = np.append(np.arange(11, 17, 1 / 8), np.arange(17, _LAST_OCTAVE + 1))
    edges = np.round(2.0**powers) + 1
    legendre = np.polynomial.legendre
    sizes = [np.arange(1.0, ONE_BY_ONE + 1)]
    weights = []
    for first, width in zip(edges, np.diff(edges), strict=False):
        centre = first + (width - 1) / 2
        nodes = np.round(centre + legendre.leggauss(_NODES)[0] * width / 2)
        sums = np.eye(_NODES)[0] * width
        if width < 2**17:  # in wider panels a sum is its integral, to 1e-10
            scaled_sizes = (first + np.arange(width) - centre) * 2 / width
            sums = legendre.legvander(scaled_sizes, _NODES - 1).sum(axis=0)
        basis = legendre.legvander((nodes - centre) * 2 / width, _NODES - 1)
        sizes.append(nodes)
        weights.append(np.linalg.solve(basis.T, sums))
    return Rule(np.concatenate(sizes), np.array(weights), edges)


def _panel_sums(terms: Float[Array, "... size"]) -> Float[Array, "... panel"]:
    weights = rule().weights
    at_nodes = terms[..., ONE_BY_ONE:].reshape(*terms.shape[:-1], *weights.shape)
    return jnp.sum(at_nodes * np.expand_dims(weights, tuple(range(terms.ndim - 1))), -1)


def _tail_sum(panels: Float[Array, "... panel"]) -> tuple[Array, Array]:
    """The sum past the last panel, and the ratio of each octave to the one before."""
    has_tail = panels[..., -2] > 1e-50
    ratio = jnp.where(has_tail, panels[..., -1], 0.0) / jnp.where(has_tail, panels[..., -2], 1.0)
    converges = ratio < _DIVERGENT
    tail = panels[..., -1] * ratio / jnp.where(converges, 1 - ratio, 1.0)
    return jnp.where(converges, tail, jnp.inf), ratio


def total(terms: Float[Array, "... size"], bounded_by: Array | None = None) -> Array:
    """The sum over every size, given the terms at `rule().sizes`. It may be infinite.

    `bounded_by` are terms, nowhere smaller, whose sum is finite.
    """
    panels = _panel_sums(terms)
    tail = _tail_sum(panels)[0]
    if bounded_by is not None:
        tail = jnp.minimum(tail, _tail_sum(_panel_sums(bounded_by))[0])
    return terms[..., :ONE_BY_ONE].sum(axis=-1) + panels.sum(axis=-1) + tail


def _in_whole_parts(masses: Array) -> Array:
    """Integers, whose running sum is exact. A rounded one would give impossible sizes a chance."""
    is_a_law = jnp.abs(masses.sum() - 1) < 0.01
    return jnp.round(jnp.where(is_a_law, masses, 0.0) * 2**30).astype(int)


def sampler(
    probability: Callable[[Array], Array],
) -> Callable[[PRNGKeyArray, tuple[int, ...]], Array]:
    """Draws a small size or a panel by inversion, and a size within the panel by rejection."""
    sizes, weights, edges = rule()
    terms = probability(jnp.asarray(sizes))
    panels = jnp.maximum(_panel_sums(terms), 0.0)
    tail, ratio = _tail_sum(panels)
    masses = jnp.concatenate([terms[:ONE_BY_ONE], panels, tail[None]])
    cumulative = jnp.cumsum(_in_whole_parts(masses) if is_float32() else masses)
    at_edges = probability(jnp.asarray(np.stack([edges[:-1], edges[1:] - 1], axis=1)))
    heights = jnp.hstack([terms[ONE_BY_ONE:].reshape(weights.shape), at_edges])
    ceilings = 1.5 * heights.max(axis=1)

    def draw(key: PRNGKeyArray, shape: tuple[int, ...]) -> Array:
        position_key, panel_key = jax.random.split(key)
        if is_float32():
            level_key, tail_key = jax.random.split(position_key)
            level = 1 + jax.random.randint(level_key, shape, 0, cumulative[-1])
            v = open_uniform(tail_key, shape)
        else:
            u, v = open_uniform(position_key, (2, *shape))
            level = u * cumulative[-1]
        position = jnp.searchsorted(cumulative, level)
        panel = jnp.clip(position - ONE_BY_ONE, 0, len(weights) - 1)
        first, width = jnp.asarray(edges)[panel], jnp.asarray(np.diff(edges))[panel]

        def propose(key: PRNGKeyArray) -> tuple[Array, Array]:
            fraction, height = jax.random.uniform(key, (2, *shape))
            size = first + jnp.floor(fraction * width)
            return size, ~(height * ceilings[panel] > probability(size))

        is_small, is_beyond = position < ONE_BY_ONE, position >= cumulative.size - 1
        size_in_panel = until_accepted(panel_key, propose, ~is_small & ~is_beyond)
        pareto = jnp.floor(edges[-1] * v ** (1 / jnp.log2(ratio)))
        small = position.astype(float) + 1
        return jnp.select([is_small, is_beyond], [small, pareto], size_in_panel)

    return draw
