"""Programs that do the same to each row of a batch, in the way that suits the hardware."""

import functools
from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool

from jaxecho.numerics.batching import pad
from jaxecho.numerics.compiling import Program, program
from jaxecho.replicates import hardware
from jaxecho.replicates.sharding import on_all_devices


class ForEach:
    """Maps `function(*shared, row)` over rows. It returns arrays in plain tuples.

    Both programs take `(*shared, (rows, wanted))`. Rows that are not wanted give no useful result.
    """

    def __init__(self, function: Callable[..., Any]) -> None:
        one = jax.jit(function, inline=True)

        def at_once(*arguments: Any) -> Any:
            *shared, (rows, _) = arguments
            return jax.vmap(functools.partial(one, *shared))(rows)

        def in_turn(*arguments: Any) -> Any:
            *shared, (rows, wanted) = arguments
            return _in_turn(functools.partial(one, *shared), rows, wanted)

        for form in (at_once, in_turn):
            form.__name__ = form.__qualname__ = f"{function.__name__}_{form.__name__}"
            form.__module__ = function.__module__
        self.at_once, self.in_turn = program(at_once), program(in_turn)

    @property
    def program(self) -> Program:
        """Side by side on a GPU. On a CPU, that would make every row wait for the slowest."""
        return self.at_once if hardware.is_wide() else self.in_turn

    def __call__(self, *shared: Any, rows: Any, size: int) -> Any:
        """The results for up to `size` rows on each device. The stacks are padded at the end.

        They stay on the device if there is only one.
        """
        count, devices = len(jax.tree.leaves(rows)[0]), len(hardware.devices())
        size *= devices
        padded = jax.tree.map(lambda stack: pad(stack, size), rows)
        results = on_all_devices(self.program)(*shared, (padded, np.arange(size) < count))
        return results if devices == 1 else jax.tree.map(np.asarray, results)

    def gathered(self, *shared: Any, rows: Any, size: int) -> Any:
        """The results for any number of rows, as NumPy arrays."""
        count, step = len(jax.tree.leaves(rows)[0]), size * len(hardware.devices())
        batches = [
            self(*shared, rows=jax.tree.map(lambda x, i=i: x[i : i + step], rows), size=size)
            for i in range(0, count, step)
        ]
        return jax.tree.map(lambda *stacks: np.concatenate(stacks)[:count], *batches)


def _in_turn(function: Callable[[Any], Any], rows: Any, wanted: Bool[Array, " row"]) -> Any:
    def row(i: Any) -> Any:
        return jax.tree.map(lambda stack: jax.lax.dynamic_index_in_dim(stack, i, 0, False), rows)

    def wanted_after(i: Any) -> Array:
        index = np.arange(wanted.size, dtype=np.int32)
        return jnp.where(wanted & (index > i), index, wanted.size).min()

    def run(state: tuple[Array, Any]) -> tuple[Array, Any]:
        i, stacks = state
        put = functools.partial(jax.lax.dynamic_update_index_in_dim, index=i, axis=0)
        return wanted_after(i), jax.tree.map(put, stacks, function(row(i)))

    shapes = jax.eval_shape(lambda: function(row(0)))
    blank = jax.tree.map(lambda x: jnp.zeros((wanted.size, *x.shape), x.dtype), shapes)
    return jax.lax.while_loop(lambda s: s[0] < wanted.size, run, (wanted_after(-1), blank))[1]
