"""Where each dog stands in the engine's arrays: by place, and within that by group."""

from collections.abc import Sequence

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike, Float, Int, Int16

from jaxecho.transmission.hosts.events import rank

_NARROWEST_ROW, _WIDEST_ROW = 8, 256
_LANES, _MOST_FOLDS = 32, 12
LARGEST_TERM = 2048


def group_sizes(shares: ArrayLike, dogs: Sequence[int]) -> Int[Array, "place group"]:
    ends = jnp.round(jnp.cumsum(shares)[None] * np.array(dogs, float)[:, None]).astype(jnp.int32)
    return jnp.diff(ends, prepend=0)


def pick(values: ArrayLike, *positions: Array) -> Array:
    """values[positions], with no search along an axis of length 1."""
    values = jnp.asarray(values)
    return values[tuple(0 if n == 1 else at for n, at in zip(values.shape, positions, strict=True))]


class Numbering:
    """Each place fills whole rows, so that sums by place are quick. Spare slots stay empty."""

    def __init__(self, shares: ArrayLike, dogs: Sequence[int]) -> None:
        self.dogs = np.array(dogs, np.int32)
        self.places = len(dogs)
        row_width = np.clip(2 ** int(np.log2(self.dogs.mean()) - 2), _NARROWEST_ROW, _WIDEST_ROW)
        width = int(row_width if self.places > 1 else dogs[0])
        self.folds = min(max(width // (2 * _LANES), 1), _MOST_FOLDS)
        self.width = width + -width % (_LANES * self.folds if self.folds > 1 else 1)
        rows = -(-self.dogs // self.width)
        self.place_of_row = np.arange(self.places, dtype=np.int32).repeat(rows)
        self.slots = int(rows.sum()) * self.width
        self.sizes = group_sizes(shares, dogs)
        starts = (self.width * (np.cumsum(rows) - rows)).astype(np.int32)
        self.ends = starts[:, None] + jnp.cumsum(self.sizes, axis=1)
        """One past the last dog of each group in each place."""

    def everyone(self) -> tuple[Array, Array]:
        """Each slot's number and place."""
        return jnp.arange(self.slots, dtype=jnp.int32), jnp.repeat(self.place_of_row, self.width)

    def group_of(self, dog: Array, place: Array) -> Array:
        is_past_group = ((dog >= pick(end, place)).astype(jnp.int32) for end in self.ends.T[:-1])
        return sum(is_past_group, jnp.zeros(dog.shape, jnp.int32))

    def sum_over_dogs(self, values: Int16[Array, " slot"]) -> Float[Array, " place"]:
        """Of values up to `LARGEST_TERM`. Adding slices first is quicker than XLA's own sum."""
        first, *others = jnp.split(values.reshape(-1, self.width), self.folds, axis=1)
        total = jnp.int32 if self.width * LARGEST_TERM < 2**31 else float
        rows = sum(others, first).sum(axis=1, dtype=total).astype(float)
        if self.places == 1:
            return rows
        return jax.ops.segment_sum(rows, self.place_of_row, self.places, indices_are_sorted=True)

    def sum_over_events(self, values: Array, place: Array) -> Array:
        if self.places == 1:
            return values.sum()[None]
        return jax.ops.segment_sum(values, place, self.places)


def split_events(events: Array, counts: Int[Array, " batch"]) -> tuple[Array, Array]:
    """For batches of events laid end to end: each one's batch, and its number within that."""
    cumulative = jnp.cumsum(counts, dtype=jnp.int32)
    batch = rank(cumulative[:-1], events)
    return batch, events - pick(cumulative - counts, batch)
