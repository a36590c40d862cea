"""The components of a model, such as its incidence, its clumps or its curve of decay."""

import dataclasses
from collections.abc import Iterable
from typing import Self, TypeVar

import equinox as eqx
import jax
import jax.numpy as jnp
from jaxtyping import Array

from jaxecho.errors import InputError
from jaxecho.messages import Message
from jaxecho.models.parameters import (
    BOUNDS,
    Degeneracy,
    checked_value,
    walk_parameters,
    with_leaves,
)
from jaxecho.numerics.compiling import under_a_trace

Node = TypeVar("Node", bound="Component")
Bounds = tuple[tuple[float, float], ...]
"""The lowest and highest value of each coordinate of a search."""


class Component(eqx.Module):
    """A component of a model. Its leaves are its parameters, and it says how a fit searches."""

    @property
    def name(self) -> str:
        """The class's name, unless a class attribute gives another."""
        return type(self).__name__

    def check(self) -> None:
        """Refuse concrete parameters at which this is not a law, or cannot be computed."""

    def is_proper(self) -> Array:
        """Whether `check` would pass, for parameters that may be traced."""
        return jnp.array(True)

    def search_bounds(self) -> Bounds:
        return tuple(BOUNDS[declaration.domain] for _, declaration, _ in walk_parameters(self))

    def coordinates(self) -> list[Array]:
        return [declaration.to_coordinate(value) for _, declaration, value in walk_parameters(self)]

    def at(self, coordinates: Array) -> Self:
        declarations = enumerate(declaration for _, declaration, _ in walk_parameters(self))
        values = (declaration.from_coordinate(coordinates[i]) for i, declaration in declarations)
        return with_leaves(self, values)

    def degeneracies(self) -> list[Degeneracy]:
        return []

    def simplest_name(self) -> str:
        return self.name


def with_values(part: Component) -> str:
    """Its class and its concrete parameters, for a message."""
    values = ", ".join(f"{name}={float(value):.6g}" for name, _, value in walk_parameters(part))
    return f"{type(part).__name__}({values})"


def checked_component(part: Node, kind: type[Component], taken: Iterable[str]) -> Node:
    """`part` with float64 parameters, or an error. `taken` are the names that the model uses."""
    if not isinstance(part, kind):
        is_class = isinstance(part, type) and issubclass(part, kind)
        remedy = Message("model.call_class") if is_class else Message("model.subclass")
        raise InputError(
            Message("model.needs_instance", kind=kind.__name__, value=repr(part), remedy=remedy)
        )
    law = type(part).__name__
    names = [name for name, _, _ in walk_parameters(part)]
    for name in names:
        if name in taken or names.count(name) > 1 or hasattr(kind, name):
            raise InputError(Message("parameter.name_taken", law=law, name=name))
    values = [
        checked_value(name, value, declared.domain)
        for name, declared, value in walk_parameters(part)
    ]
    for field in dataclasses.fields(part):
        value = getattr(part, field.name)
        is_leaf = not field.metadata.get("static") and not isinstance(value, eqx.Module)
        if is_leaf and "parameter" not in field.metadata and jax.tree.leaves(value):
            raise InputError(Message("parameter.undeclared", law=law, name=field.name))
    part = with_leaves(part, values)
    if not under_a_trace():
        part.check()
    return part
