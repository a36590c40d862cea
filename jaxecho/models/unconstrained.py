"""A model's parameters as real numbers, for optimisers and samplers that know no bounds."""

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike, PyTreeDef

from jaxecho.errors import InputError, suggest
from jaxecho.messages import Message
from jaxecho.models.base import Model
from jaxecho.models.parameters import AT_ZERO, Domain, is_possible, outside_domain
from jaxecho.numerics.precision import in_either_precision, is_traced, nan_unless, numpy_for


class Unconstrained(eqx.Module):
    """A pytree with one real number for each parameter. `tree["rate"]` reads one by its name."""

    values: tuple[ArrayLike, ...]
    names: tuple[str, ...] = eqx.field(static=True)
    domains: tuple[Domain, ...] = eqx.field(static=True)
    structure: PyTreeDef = eqx.field(static=True)

    def __getitem__(self, name: str) -> ArrayLike:
        if name not in self.names:
            hint = suggest(str(name), self.names)
            raise InputError(Message("parameter.not_in_tree", name=name, hint=hint))
        return self.values[self.names.index(name)]

    def __repr__(self) -> str:
        return f"Unconstrained({', '.join(f'{name}={self[name]}' for name in self.names)})"


def refuse_unconstrained(model: object) -> None:
    if isinstance(model, Unconstrained):
        raise InputError(Message("model.is_unconstrained"))


@in_either_precision
def unconstrain(model: Model) -> Unconstrained:
    """The model's parameters on scales that cover the whole real line.

    A parameter that cannot be negative becomes its logarithm, a probability its logit, and any
    other stays as it is. One that is exactly at an end of its range, as on a boundary, is first
    moved 1e-10 inside it, or from ∞ to 1e10, so that every number is finite.

    Args:
        model: Any model. Its parameters may be traced, or be arrays of many values.

    Returns:
        A pytree with one leaf for each parameter, in the order of `model.parameters`. It is not
        a model: `constrain` turns it back into one.

    Raises:
        InputError: If a parameter is outside its range. A traced one gives NaN.
    """
    if not isinstance(model, Model):
        raise InputError(Message("model.unconstrain_needs_model"))
    domains = {name: declared.domain for name, declared in model.declarations.items()}
    values = (_to_real(name, domains[name], value) for name, value in model.parameters.items())
    structure = jax.tree.structure(model)
    return Unconstrained(tuple(values), tuple(domains), tuple(domains.values()), structure)


@in_either_precision
def constrain(tree: Unconstrained) -> Model:
    """The model that these real numbers stand for. It is the inverse of `unconstrain`.

    Args:
        tree: From `unconstrain`, with any values in its leaves.

    Returns:
        The model, with its parameters in their natural units.

    Raises:
        InputError: If the tree is not one that `unconstrain` made.
    """
    pairs = _with_domains("constrain", tree)
    return jax.tree.unflatten(tree.structure, [_from_real(domain, x) for domain, x in pairs])


@in_either_precision
def log_jacobian(tree: Unconstrained) -> Array:
    """log |det ∂ constrain(tree) / ∂ tree|.

    Add it to a log density of the natural parameters to get that of the real numbers, as a
    sampler needs. Leave it out when maximising a likelihood.

    Args:
        tree: From `unconstrain`, with any values in its leaves.

    Returns:
        The sum over the parameters.

    Raises:
        InputError: If the tree is not one that `unconstrain` made.
    """
    pairs = _with_domains("log_jacobian", tree)
    return jnp.asarray(sum(_log_derivative(domain, x) for domain, x in pairs), float)


def _with_domains(caller: str, tree: Unconstrained) -> list[tuple[Domain, Array]]:
    if isinstance(tree, Model):
        raise InputError(Message("model.model_for_tree", function=caller))
    if not isinstance(tree, Unconstrained):
        raise InputError(Message("model.not_a_tree", function=caller, kind=type(tree).__name__))
    values = (numpy_for(x).asarray(x, float) for x in tree.values)
    return list(zip(tree.domains, values, strict=True))


def _to_real(name: str, domain: Domain, value: Array) -> Array:
    xp = numpy_for(value)
    value = xp.asarray(value, float)
    if is_traced(value):
        value = nan_unless(is_possible(domain, value), value)
    elif not np.all(is_possible(domain, value)):
        raise outside_domain(name, domain, f"{value}")
    value = xp.where(xp.isinf(value), xp.sign(value) / AT_ZERO, value)
    if domain is Domain.REAL:
        return value[()]
    value = xp.where(value == 0, AT_ZERO, value)
    if domain is Domain.PROBABILITY:
        return xp.log(value) - xp.log(xp.where(value == 1, AT_ZERO, 1 - value))
    return xp.log(value)


def _from_real(domain: Domain, x: Array) -> Array:
    xp = numpy_for(x)
    if domain is Domain.REAL:
        return x[()]
    with np.errstate(over="ignore"):
        return xp.exp(-xp.logaddexp(0.0, -x) if domain is Domain.PROBABILITY else x)


def _log_derivative(domain: Domain, x: Array) -> Array:
    xp = numpy_for(x)
    if domain is Domain.PROBABILITY:
        return -xp.logaddexp(0.0, x) - xp.logaddexp(0.0, -x)
    return xp.zeros_like(x) if domain is Domain.REAL else x
