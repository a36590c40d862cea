"""Named tuples that can gain results without breaking the programs that unpack them."""

from typing import Any, ClassVar, Self

import jax


class WithExtras:
    """Mixed in before a named tuple. `_extras` are attributes and pytree leaves, but not items."""

    _extras: ClassVar[tuple[str, ...]]

    def __init_subclass__(cls) -> None:
        def flatten(instance: Any) -> tuple[Any, None]:
            return (*instance, *(getattr(instance, name) for name in cls._extras)), None

        def unflatten(_: None, parts: Any) -> Any:
            items = len(parts) - len(cls._extras)
            return cls(*parts[:items], **dict(zip(cls._extras, parts[items:], strict=True)))

        jax.tree_util.register_pytree_node(cls, flatten, unflatten)

    def __new__(cls, *items: Any, **named: Any) -> Self:
        extras = {name: named.pop(name, None) for name in cls._extras}
        made = super().__new__(cls, *items, **named)
        vars(made).update(extras)
        return made

    def _replace(self: Any, **changes: Any) -> Any:
        return type(self)(**self._asdict() | vars(self) | changes)
