"""Programs that do the same to each row of a batch, in the way that suits the hardware."""

import functools
from collections.abc import Callable

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, PyTree

from jaxecho.numerics.batching import entry, pad
from jaxecho.numerics.compiling import Program, program
from jaxecho.replicates import hardware
from jaxecho.replicates.sharding import bytes_on_a_device, on_all_devices


class RowMap:
    """Maps `function(*shared, row)` over rows. It returns arrays in plain tuples.

    Both programs take `(*shared, (rows, is_active))`. An inactive row gives no useful result.
    On a card, a batch whose compiled program would not fit is split. So a caller's `size` need
    allow only for the rows and their results, and not for the program's working memory.
    """

    def __init__(self, function: Callable[..., PyTree]) -> None:
        of_one_row = jax.jit(function, inline=True)

        def at_once(*arguments: PyTree) -> PyTree:
            *shared, (rows, _) = arguments
            return jax.vmap(functools.partial(of_one_row, *shared))(rows)

        def in_turn(*arguments: PyTree) -> PyTree:
            *shared, (rows, is_active) = arguments
            return _in_turn(functools.partial(of_one_row, *shared), rows, is_active)

        for form in (at_once, in_turn):
            form.__name__ = form.__qualname__ = f"{function.__name__}_{form.__name__}"
            form.__module__ = function.__module__
        self.at_once, self.in_turn = program(at_once), program(in_turn)

    @property
    def program(self) -> Program:
        """Side by side on a GPU. On a CPU, that would make every row wait for the slowest."""
        return self.at_once if hardware.is_wide() or hardware.is_on_cards() else self.in_turn

    def __call__(self, *shared: PyTree, rows: PyTree, size: int) -> PyTree:
        """The results for up to `size` rows on each device. The stacks are padded at the end.

        They stay on the device if there is only one, unless the rows had to be split to fit it.
        """
        devices = len(hardware.devices())
        if (fitting := self._size_that_fits(shared, rows, size)) < size:
            in_parts = self.gathered(*shared, rows=rows, size=fitting)
            return jax.tree.map(lambda stack: pad(stack, size * devices), in_parts)
        results = on_all_devices(self.program)(*shared, _batch(rows, size * devices))
        return results if devices == 1 else jax.tree.map(np.asarray, results)

    def gathered(self, *shared: PyTree, rows: PyTree, size: int) -> PyTree:
        """The results for any number of rows, as NumPy arrays."""
        count = len(jax.tree.leaves(rows)[0])
        step = size * len(hardware.devices())
        batches = [
            self(*shared, rows=entry(rows, slice(i, i + step)), size=size)
            for i in range(0, count, step)
        ]
        return jax.tree.map(lambda *stacks: np.concatenate(stacks)[:count], *batches)

    def _size_that_fits(self, shared: PyTree, rows: PyTree, size: int) -> int:
        def measure(size: int) -> int:
            total = size * len(hardware.devices())
            stacks = jax.tree.map(lambda x: np.empty((total, *x.shape[1:]), x.dtype), rows)
            return bytes_on_a_device(self.program, *shared, (stacks, np.empty(total, bool)))

        return hardware.size_that_fits(size, measure)


def _batch(rows: PyTree, size: int) -> tuple[PyTree, Bool[np.ndarray, " row"]]:
    count = len(jax.tree.leaves(rows)[0])
    return jax.tree.map(lambda stack: pad(stack, size), rows), np.arange(size) < count


def _in_turn(
    function: Callable[..., PyTree], rows: PyTree, is_active: Bool[Array, " row"]
) -> PyTree:
    def row(i: Array | int) -> PyTree:
        return jax.tree.map(lambda stack: jax.lax.dynamic_index_in_dim(stack, i, 0, False), rows)

    def next_active(i: Array | int) -> Array:
        index = np.arange(is_active.size, dtype=np.int32)
        return jnp.where(is_active & (index > i), index, is_active.size).min()

    def run(state: tuple[Array, PyTree]) -> tuple[Array, PyTree]:
        i, stacks = state
        put = functools.partial(jax.lax.dynamic_update_index_in_dim, index=i, axis=0)
        return next_active(i), jax.tree.map(put, stacks, function(row(i)))

    shapes = jax.eval_shape(lambda: function(row(0)))
    blank = jax.tree.map(lambda x: jnp.zeros((is_active.size, *x.shape), x.dtype), shapes)
    return jax.lax.while_loop(lambda s: s[0] < is_active.size, run, (next_active(-1), blank))[1]
