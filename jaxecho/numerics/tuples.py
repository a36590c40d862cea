"""Named tuples that can gain results without breaking the programs that unpack them."""

from typing import ClassVar, Self

import jax
from jaxtyping import PyTree


class WithExtras:
    """Mixed in before a named tuple. `_extras` are attributes and pytree leaves, but not items."""

    _extras: ClassVar[tuple[str, ...]]

    def __init_subclass__(cls) -> None:
        def flatten(instance: PyTree) -> tuple[PyTree, None]:
            return (*instance, *(getattr(instance, name) for name in cls._extras)), None

        def unflatten(_: None, children: PyTree) -> PyTree:
            fields = len(children) - len(cls._extras)
            return cls(*children[:fields], **dict(zip(cls._extras, children[fields:], strict=True)))

        jax.tree_util.register_pytree_node(cls, flatten, unflatten)

    def __new__(cls, *items: object, **named: object) -> Self:
        extras = {name: named.pop(name, None) for name in cls._extras}
        instance = super().__new__(cls, *items, **named)
        vars(instance).update(extras)
        return instance

    def _replace(self: PyTree, **changes: object) -> PyTree:
        return type(self)(**self._asdict() | vars(self) | changes)
