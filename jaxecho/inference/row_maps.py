"""Batched programs whose rows are each many small operations."""

from collections.abc import Callable

from jaxtyping import PyTree

from jaxecho.replicates.batches import RowMap


def row_map(function: Callable[..., PyTree]) -> RowMap:
    """A `RowMap` that a CPU runs as one kernel, so that batches on several cores share nothing."""
    mapped = RowMap(function)
    mapped.in_turn.as_one_kernel = True
    return mapped
