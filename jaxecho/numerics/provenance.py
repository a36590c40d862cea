"""Whether a program is made of this package's code alone, and what tells it from any other.

A stored trace is keyed by our source and by this description. Other code can be edited without
changing either, so whatever is not known to be ours, or plain data, has no description.
"""

import dataclasses
import enum
import functools
import hashlib
import sys
import types
from pathlib import Path

import jax
import numpy as np

from jaxecho.messages import Message
from jaxecho.numerics.release import LIBRARIES

_PACKAGE = Path(__file__).parents[1]
_PLAIN = types.NoneType, bool, int, float, complex, str, Message, bytes, range
_CONTAINERS = tuple, list, dict, set, frozenset, types.MappingProxyType
_JITTED = type(jax.jit(lambda: None))


class _Foreign(Exception):
    pass


def description_of(*components: object) -> str | None:
    """Text that covers the objects' classes, static fields and closures; None if any is foreign."""
    try:
        return _describe(components, ())
    except _Foreign:
        return None


def _describe(value: object, enclosing: tuple[int, ...]) -> str:
    if type(value) in _PLAIN:
        return repr(value)
    if id(value) in enclosing:  # a function that calls itself
        return f"<{enclosing.index(id(value))}>"
    name, components = _name_and_components(value)
    texts = [_describe(component, (*enclosing, id(value))) for component in components]
    return f"{name}({','.join(sorted(texts) if isinstance(value, set | frozenset) else texts)})"


def _name_and_components(value: object) -> tuple[str, list[object]]:
    if isinstance(value, type):
        return _class_name(value), []
    if isinstance(value, jax.tree_util.PyTreeDef):
        return "tree", [value.node_data(), *value.children()]
    if isinstance(value, types.FunctionType):
        return _function_name_and_components(value)
    if isinstance(value, types.MethodType):
        return "method", [value.__func__, value.__self__]
    if type(value) is functools.partial:
        return "partial", [value.func, value.args, value.keywords]
    if isinstance(value, np.ndarray | np.generic | jax.Array):
        if not isinstance(value.dtype, np.dtype) or value.dtype.hasobject:
            raise _Foreign
        return f"{value.dtype}{value.shape}{hashlib.sha256(value.tobytes()).hexdigest()}", []
    if type(value) is _JITTED:
        return "jit", [getattr(value, "__wrapped__")]  # noqa: B009
    if _package_of(type(value)) == "equinox" and getattr(value, "__dict__", None) == {}:
        return type(value).__qualname__, []  # its mark for an absent field
    return _class_name(type(value)), _contents(value)


def _contents(value: object) -> list[object]:
    if isinstance(value, dict | types.MappingProxyType):
        return [*value.items()]
    if isinstance(value, tuple | list | set | frozenset):
        return [*value]
    if isinstance(value, enum.Enum):
        return [value.name]
    if dataclasses.is_dataclass(value):
        return [getattr(value, field.name) for field in dataclasses.fields(value)]
    if not hasattr(value, "__dict__") or isinstance(value, _PLAIN):
        raise _Foreign
    return [value.__wrapped__ if hasattr(value, "__wrapped__") else vars(value)]


def _package_of(cls: type) -> str:
    return cls.__module__.partition(".")[0]


def _class_name(cls: type) -> str:
    if cls in _PLAIN + _CONTAINERS:
        return cls.__name__
    is_library_tuple = _package_of(cls) in LIBRARIES and issubclass(cls, tuple)
    # A class that is made while running may hold anyone's methods, whichever module it names.
    module = sys.modules.get(cls.__module__)
    is_in_source = getattr(module, cls.__qualname__, None) is cls
    if not is_in_source or not (_package_of(cls) == _PACKAGE.name or is_library_tuple):
        raise _Foreign
    return f"{cls.__module__}.{cls.__qualname__}"


def _function_name_and_components(function: types.FunctionType) -> tuple[str, list[object]]:
    # A wrapper copies `__module__` from what it wraps, so only the code says whose it is.
    code = function.__code__
    if not (file := Path(code.co_filename)).is_relative_to(_PACKAGE):
        raise _Foreign
    name = f"{file.relative_to(_PACKAGE)}:{code.co_qualname}:{code.co_firstlineno}"
    try:
        closure = [cell.cell_contents for cell in function.__closure__ or ()]
    except ValueError:  # a variable that has no value yet
        raise _Foreign from None
    positions = [*code.co_positions()] if code.co_name == "<lambda>" else None  # two on one line
    return name, [positions, closure, function.__defaults__, function.__kwdefaults__]
