"""Static parts of a scenario that follow from its numbers, and must not stop it from stacking.

JAX compares static data for two purposes. `jit` must see that two scenarios need arrays of
different sizes, or it would run one in the program of the other. `jax.tree.map` must accept them,
and its result needs room for both. So these parts are merged by `jax.tree.map`, and are compared
exactly by everything else.
"""

import inspect
from typing import Self

import jax


class Mergeable:
    """Immutable static data, as a pytree without leaves."""

    def __init_subclass__(cls) -> None:
        jax.tree_util.register_pytree_node(
            cls, lambda part: ((), _NodeData(part)), lambda data, _: data.part
        )

    def merged(self, other: Self) -> Self:
        """What serves the scenarios of both."""
        raise NotImplementedError


class _NodeData:
    """Every flattening makes a new one, so a merge reaches the result of that map alone."""

    def __init__(self, part: Mergeable) -> None:
        self.part = part

    def __eq__(self, other: object) -> bool:
        if not isinstance(other, _NodeData):
            return False
        if self.part != other.part and _is_compared_by_tree_map():
            self.part = other.part = self.part.merged(other.part)
        return self.part == other.part

    def __hash__(self) -> int:
        return hash(self.part)

    def __repr__(self) -> str:
        return repr(self.part)


def _is_compared_by_tree_map() -> bool:
    frame = inspect.currentframe()
    # Before Python 3.12, a list comprehension has a frame of its own.
    while frame and (frame.f_globals is globals() or frame.f_code.co_name == "<listcomp>"):
        frame = frame.f_back
    return frame is not None and frame.f_code is jax.tree_util.tree_map.__code__
