"""Padded shapes and bounded-memory maps, so that few programs are compiled and all fit."""

from collections.abc import Callable, Sequence

import jax
import jax.numpy as jnp
import numpy as np
from jax.flatten_util import ravel_pytree
from jaxtyping import Array, PyTree


def padded_size(size: int, smallest: int) -> int:
    """The first of smallest, 2·smallest, 4·smallest, … that holds `size`."""
    return smallest << max(0, (size - 1) // smallest).bit_length()


def snug_size(size: int, smallest: int) -> int:
    """Like `padded_size`, with sizes halfway too, for when padding costs more than compiling."""
    padded = padded_size(size, smallest)
    return 3 * padded // 4 if size <= 3 * padded // 4 and padded > smallest else padded


def pad(values: np.ndarray, size: int, fill: float | None = None) -> np.ndarray:
    """Lengthen the first axis to `size`, with `fill` or else with copies of the first entry."""
    padded = np.empty((size, *values.shape[1:]), values.dtype)
    padded[: len(values)] = values
    padded[len(values) :] = values[0] if fill is None else fill
    return padded


def stacked(trees: Sequence[PyTree]) -> PyTree:
    """Trees of one shape as a single tree of NumPy arrays, with a new first axis."""
    return jax.tree.map(lambda *leaves: np.stack(leaves), *trees)


def map_in_blocks(function: Callable[..., PyTree], *arrays: Array, block: int) -> PyTree:
    """Apply a function of equal-length vectors to broadcast arrays, `block` entries at a time."""
    shape = jnp.broadcast_shapes(*(array.shape for array in arrays))
    flat = [jnp.broadcast_to(array, shape).ravel() for array in arrays]
    size = flat[0].size
    if size > block:
        blocks = [jnp.pad(x, (0, -size % block), mode="edge").reshape(-1, block) for x in flat]
        # Recomputing in the backward pass keeps a gradient's memory to one block as well.
        result = jax.lax.map(jax.checkpoint(lambda xs: function(*xs)), blocks)
    else:
        result = function(*flat)
    return jax.tree.map(lambda x: x.ravel()[:size].reshape(shape), result)


def entry(stacked: PyTree, index: int | slice | np.ndarray | Array) -> PyTree:
    """Index the first axis of every array."""
    return jax.tree.map(lambda leaf: leaf[index], stacked)


def packed_scan(step: Callable[..., PyTree], carry: PyTree, inputs: PyTree) -> PyTree:
    """`lax.scan`, with a step's outputs in one row of floats, which a GPU stores in one kernel.

    Integers among the outputs must be small enough for a float to hold.
    """
    unpackers = []

    def packed(carry: PyTree, of_step: PyTree) -> tuple[PyTree, Array]:
        carry, outputs = step(carry, of_step)
        dtypes = jax.tree.map(lambda leaf: leaf.dtype, outputs)
        row, unravel = ravel_pytree(jax.tree.map(lambda leaf: leaf.astype(float), outputs))
        unpackers.append(lambda row: jax.tree.map(jnp.astype, unravel(row), dtypes))
        return carry, row

    carry, rows = jax.lax.scan(packed, carry, inputs)
    return carry, jax.vmap(unpackers[-1])(rows)


def on_flat_arrays(elementwise: Callable[..., Array]) -> Callable[..., Array]:
    """Call it on vectors, even under `vmap`. XLA vectorises only the last axis, if that is long."""

    def flattened(*arrays: Array) -> Array:
        shaped = jnp.broadcast_arrays(*arrays)
        return of_vectors(*(array.ravel() for array in shaped)).reshape(shaped[0].shape)

    of_vectors = jax.custom_batching.custom_vmap(elementwise)

    @of_vectors.def_vmap
    def over_a_batch(size: int, is_batched: list[bool], *vectors: Array) -> tuple[Array, bool]:
        return flattened(*map(jnp.atleast_2d, vectors)), True

    return flattened


@jax.custom_batching.custom_vmap
def largest_in_batch(count: Array) -> Array:
    """Under `vmap`, one count or flag for the whole batch, so that a loop or branch stays one."""
    return count


@largest_in_batch.def_vmap
def _over_the_batch(size: int, is_batched: list[bool], count: Array) -> tuple[Array, bool]:
    return largest_in_batch(count.max(axis=0) if is_batched[0] else count), False
