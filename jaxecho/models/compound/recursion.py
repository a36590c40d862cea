"""Panjer's recursion, for clumps of any law f:

    P(y) = Σ_k (a (y − k) + b k)/y · f(k) P(y − k),   k = 1…y.

Every term is positive and is summed in log space, so the far tails keep their digits. The loops
run only as far as the counts ask, even traced ones, at a cost that grows as their square. Such
loops cannot be run backwards, so derivatives in the few parameters are taken forwards.
"""

import functools
from collections.abc import Callable

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, PyTreeDef

from jaxecho.models.compound.clumps import Clumps
from jaxecho.models.compound.incidence import Incidence
from jaxecho.models.law import Hosts
from jaxecho.numerics.precision import nan_unless

LARGEST_COUNT = 20_000
_CHUNK, _LONG_CHUNK = 128, 1024
_IMPOSSIBLE = -1e30

Arrays = tuple[Array, ...]
Rows = Float[Array, "host number"]
"""For each host, the clumps' parameters and then a and b."""


def log_recursion(incidence: Incidence, clumps: Clumps, count: Hosts, age: Hosts) -> Hosts:
    """log P(count | age); NaN above `LARGEST_COUNT`, or if the clumps' law does not sum to 1."""
    numbers = *jax.tree.leaves(clumps), *incidence.recursion_weights(age)
    rows = jnp.stack([jnp.broadcast_to(number, age.shape) for number in numbers], axis=1)
    is_within = count <= LARGEST_COUNT
    whole_count = jnp.where(is_within, count, 0.0).astype(jnp.int32)
    (log_ratio,) = _derivatives(jax.tree.structure(clumps), 0, rows, whole_count)
    log_prob = jnp.where(log_ratio < _IMPOSSIBLE / 2, -jnp.inf, log_ratio + incidence.log_zero(age))
    return nan_unless(is_within, log_prob)


@functools.partial(jax.custom_jvp, nondiff_argnums=(0, 1))
def _derivatives(structure: PyTreeDef, order: int, rows: Rows, count: Array) -> Arrays:
    """Each host's log P(count)/P(0), and its derivatives in the host's row up to this order."""
    return _compiled(structure, order)(rows, count)


@_derivatives.defjvp
def _derivatives_jvp(
    structure: PyTreeDef, order: int, primals: Arrays, tangents: Arrays
) -> tuple[Arrays, Arrays]:
    derivatives = _derivatives(structure, order + 1, *primals)
    changes = (jnp.einsum("h...n,hn->h...", slopes, tangents[0]) for slopes in derivatives[1:])
    return derivatives[:-1], tuple(changes)


@functools.lru_cache(maxsize=64)
def _compiled(structure: PyTreeDef, order: int) -> Callable[[Rows, Array], Arrays]:
    def up_to_order(order: int, shift: Array, rows: Rows, count: Array) -> Arrays:
        if order == 0:
            return (_log_ratios(structure, rows + shift[None], count),)
        slopes, values = jax.jacfwd(
            lambda x: (up_to_order(order - 1, x, rows, count),) * 2, has_aux=True
        )(shift)
        return *values, slopes[-1]

    @jax.custom_batching.custom_vmap
    def derivatives(rows: Rows, count: Array) -> Arrays:
        return up_to_order(order, jnp.zeros(rows.shape[1]), rows, count)

    @derivatives.def_vmap
    def as_more_hosts(
        size: int, is_batched: list[bool], *arrays: Array
    ) -> tuple[Arrays, tuple[bool, ...]]:
        # Batched loops would each carry their own tables, and all run as long as the longest.
        rows, count = (
            array if batched else jnp.broadcast_to(array, (size, *array.shape))
            for array, batched in zip(arrays, is_batched, strict=True)
        )
        flat = derivatives(rows.reshape(count.size, rows.shape[-1]), count.ravel())
        return tuple(x.reshape(*count.shape, *x.shape[1:]) for x in flat), (True,) * len(flat)

    return jax.jit(derivatives)


def _log_ratios(structure: PyTreeDef, rows: Rows, count: Array) -> Hosts:
    """log P(count)/P(0). Hosts are sorted, so that those with equal rows share one recursion."""
    order = jnp.lexsort((count, *jax.lax.stop_gradient(rows).T[::-1]))
    rows, count = rows[order], count[order]
    differs = (rows != jnp.roll(rows, 1, axis=0)).at[:1].set(True)

    def score_host(state: Arrays, host: Arrays) -> tuple[Arrays, Array]:
        log_sizes, chunks_done, log_ratios, last_count, is_proper = state
        row, count, is_new_law, is_new_row = host
        clumps = jax.tree.unflatten(structure, list(row[:-2]))
        is_proper = jax.lax.cond(is_new_law, lambda: clumps.is_proper(), lambda: is_proper)
        count = jnp.where(is_proper, count, 0)

        def add_sizes(chunk: Array, log_sizes: Array) -> Array:
            size = (chunk * _CHUNK).astype(float) + np.arange(1.0, _CHUNK + 1)
            log_prob = jnp.broadcast_to(clumps.log_prob(size), size.shape).astype(float)
            log_prob = jnp.where(log_prob < _IMPOSSIBLE, _IMPOSSIBLE, log_prob)
            return jax.lax.dynamic_update_slice(log_sizes, log_prob, [(chunk + 1) * _CHUNK])

        def add_count(y: Array, log_ratios: Array) -> Array:
            log_ratio = _next_log_ratio(y, row[-2], row[-1], log_sizes, log_ratios)
            return jax.lax.dynamic_update_slice(log_ratios, log_ratio[None], [y])

        chunks_done = jnp.where(is_new_law, 0, chunks_done)
        chunks_needed = jnp.maximum(chunks_done, -(-count // _CHUNK))
        log_sizes = jax.lax.fori_loop(chunks_done, chunks_needed, add_sizes, log_sizes)
        first = jnp.where(is_new_row, 0, last_count) + 1
        log_ratios = jax.lax.fori_loop(first, count + 1, add_count, log_ratios)
        state = log_sizes, chunks_needed, log_ratios, count, is_proper
        return state, nan_unless(is_proper, log_ratios[count])

    empty_table = jnp.zeros(LARGEST_COUNT + 2 * _CHUNK)
    zero = jnp.zeros((), jnp.int32)
    is_new_law = differs[:, :-2].any(axis=1).at[:1].set(True)
    hosts = rows, count, is_new_law, differs.any(axis=1)
    initial: Arrays = empty_table, zero, empty_table, zero, jnp.array(True)
    _, scores = jax.lax.scan(score_host, initial, hosts)
    return scores[jnp.argsort(order)]


def _next_log_ratio(y: Array, a: Array, b: Array, log_sizes: Array, log_ratios: Array) -> Array:
    """log P(y)/P(0), from `log_ratios` below y. `log_sizes` has log f(k) at k − 1 + `_CHUNK`."""
    count = y.astype(float)

    def add_terms(length: int, chunk: Array, running: Arrays) -> tuple[Array, Array]:
        peak, total = running
        start = chunk * length
        earlier = start.astype(float) + np.arange(float(length))
        log_terms = jax.lax.dynamic_slice(log_sizes, [y - start - length + _CHUNK], [length])[::-1]
        log_terms += jax.lax.dynamic_slice(log_ratios, [start], [length])
        log_terms = jnp.where(earlier < count, log_terms, 3 * _IMPOSSIBLE)
        new_peak = jnp.maximum(peak, jax.lax.stop_gradient(log_terms).max())
        terms = (a * earlier + b * (count - earlier)) * jnp.exp(log_terms - new_peak)
        return new_peak, total * jnp.exp(peak - new_peak) + terms.sum()

    running = (jnp.array(2 * _IMPOSSIBLE, float), jnp.zeros(()))
    long_chunks = y // _LONG_CHUNK
    running = jax.lax.fori_loop(0, long_chunks, functools.partial(add_terms, _LONG_CHUNK), running)
    ends = long_chunks * (_LONG_CHUNK // _CHUNK), -(-y // _CHUNK)
    peak, total = jax.lax.fori_loop(*ends, functools.partial(add_terms, _CHUNK), running)
    return jnp.where(peak < _IMPOSSIBLE / 2, _IMPOSSIBLE, peak + jnp.log(total / count))
