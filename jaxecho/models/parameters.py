"""Parameters: each is declared once, with its range and its symbol in the papers."""

import dataclasses
import enum
import math
from collections.abc import Iterable, Iterator, Mapping
from typing import Any, TypeVar

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike

from jaxecho.errors import InputError
from jaxecho.messages import Message
from jaxecho.numerics.precision import nan_unless, numpy_for

NEAR_ZERO = 1e-6
"""How close a search comes to a limit at zero; gradients turn to noise much below this."""
AT_ZERO = 1e-10
"""Where a search that ends at NEAR_ZERO is reported."""

Values = TypeVar("Values", Array, np.ndarray)
Node = TypeVar("Node", bound=eqx.Module)


class Domain(enum.Enum):
    """A parameter's range, and the coordinate in which it is searched by default."""

    # Their English is hashed into each model's `definition`, so it cannot change.
    POSITIVE = Message("parameter.positive")
    NON_NEGATIVE = Message("parameter.non_negative")
    PROBABILITY = Message("parameter.probability")
    REAL = Message("parameter.real")


BOUNDS = {
    Domain.POSITIVE: (math.log(1e-12), math.log(1e12)),
    Domain.NON_NEGATIVE: (NEAR_ZERO, math.log(1e8)),
    Domain.PROBABILITY: (NEAR_ZERO, 1 - NEAR_ZERO),
    Domain.REAL: (-1e6, 1e6),
}
"""The range that is searched, in each domain's coordinate."""


def _is_within(domain: Domain, value: Values) -> Values:
    is_inside = value > 0 if domain is Domain.POSITIVE else is_possible(domain, value)
    return numpy_for(value).isfinite(value) & is_inside


def is_possible(domain: Domain, value: Values) -> Values:
    """Whether it is in the domain or at one of its ends, where a fit may leave it."""
    lowest = -math.inf if domain is Domain.REAL else 0.0
    return (value >= lowest) & (value <= (1.0 if domain is Domain.PROBABILITY else math.inf))


@dataclasses.dataclass(frozen=True)
class Declaration:
    domain: Domain
    symbol: str = ""

    def to_coordinate(self, value: Values) -> Values:
        if self.domain is Domain.POSITIVE:
            return numpy_for(value).log(value)
        return numpy_for(value).log1p(value) if self.domain is Domain.NON_NEGATIVE else 1.0 * value

    def from_coordinate(self, coordinate: Array) -> Array:
        if self.domain is Domain.POSITIVE:
            return jnp.exp(coordinate)
        return jnp.expm1(coordinate) if self.domain is Domain.NON_NEGATIVE else coordinate


def parameter(domain: Domain = Domain.POSITIVE, *, symbol: str = "") -> Any:
    """Declare a field of a model as a parameter. Its default only holds the place.

    Args:
        domain: Its range.
        symbol: What papers call it, to show in tables.

    Returns:
        The field.
    """
    return eqx.field(default=np.float64(0.5), metadata={"parameter": Declaration(domain, symbol)})


def walk_parameters(node: eqx.Module) -> Iterator[tuple[str, Declaration, Any]]:
    """Every declared parameter of a module and its parts, in the order of its leaves."""
    for field in dataclasses.fields(node):
        value = getattr(node, field.name)
        if "parameter" in field.metadata:
            yield field.name, field.metadata["parameter"], value
        elif isinstance(value, eqx.Module):
            yield from walk_parameters(value)


def with_leaves(node: Node, values: Iterable[object]) -> Node:
    """A copy of `node` whose parameters are `values`, in order."""
    return jax.tree.unflatten(jax.tree.structure(node), list(values))


def outside_domain(name: str, domain: Domain, value: str) -> InputError:
    return InputError(Message("parameter.outside", key=name, domain=domain.value, value=value))


def checked_value(name: str, value: object, domain: Domain) -> ArrayLike:
    """`value` as float64, or an error if it is outside the domain; under a trace, NaN."""
    if isinstance(value, jax.core.Tracer):
        return nan_unless(_is_within(domain, value), value)
    try:
        number = np.asarray(value, dtype=float)
    except (TypeError, ValueError):
        number = np.asarray(np.nan)
    if number.ndim:
        raise InputError(Message("parameter.not_scalar", key=name))
    if not _is_within(domain, number):
        raise outside_domain(name, domain, repr(value))
    return number[()]


@dataclasses.dataclass(frozen=True)
class Degeneracy:
    """A place where a model degenerates, and what to tell the user who lands there.

    `reached` is true for each parameter set that is there. `values` gives the limiting value
    of the parameters and derived quantities that then have no estimate. It does not
    apply if one of `unless_fixed` is held fixed. `tied` names parameters that are held
    against each other there, and still have estimates.
    """

    reached: Any
    status: str
    reason: str
    remedy: str
    values: Mapping[str, float]
    unless_fixed: tuple[str, ...] = ()
    tied: tuple[str, ...] = ()
