"""What every model offers its users, given the formula for one host."""

import abc
from typing import Any, ClassVar, Self

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike, Float, Int, PRNGKeyArray

from jaxecho.errors import InputError, suggest
from jaxecho.messages import Message
from jaxecho.models.component import Component
from jaxecho.models.parameters import (
    Declaration,
    Domain,
    checked_value,
    is_possible,
    walk_parameters,
    with_leaves,
)
from jaxecho.numerics.batching import map_in_blocks, pad, padded_size
from jaxecho.numerics.compiling import program, under_a_trace
from jaxecho.numerics.precision import (
    in_either_precision,
    in_float64,
    is_float32,
    is_traced,
    nan_in_all_slopes_unless,
    nan_unless,
    too_coarse,
)

Hosts = Float[Array, " host"]

_OLDEST_FLOAT32_AGE = 1e4
LEAST_FLOAT32_COMPLEMENT = 1e-4
"""Below this, 1 − p has under three digits in float32."""


class Law(eqx.Module):
    """The law of a host's count given its age. `Model` adds what the fitter needs."""

    born_uninfected: ClassVar[bool] = True
    block_size: ClassVar[int] = 1 << 16
    """How many hosts `log_prob_of_hosts` is given at a time."""
    scores_in_float32: ClassVar[bool] = False
    """Whether its probabilities and moments may be traced in float32. Draws always may."""

    @property
    @abc.abstractmethod
    def name(self) -> str:
        """A class attribute will do."""

    @abc.abstractmethod
    def log_prob_of_hosts(self, count: Hosts, age: Hosts) -> Hosts:
        """log P(count | age), for counts of zero or more and positive ages."""

    @abc.abstractmethod
    def sample_hosts(self, key: PRNGKeyArray, age: Hosts) -> Hosts:
        """One count for each age."""

    def moments_of_hosts(self, age: Hosts) -> tuple[Hosts, Hosts]:
        """Mean and variance."""
        raise NotImplementedError(f"{self.name} does not define its mean and variance.")

    def derived_quantities(self) -> dict[str, Array]:
        return {}

    @in_either_precision
    def log_prob(self, count: ArrayLike, age: ArrayLike) -> Array:
        """log P(count | age).

        Args:
            count: The parasites in each host, or 1 and 0 for infected and not.
            age: In years. It is broadcast against `count`.

        Returns:
            Each log-probability. An impossible count or age gives −∞. Under a trace, parameters
            that would have been refused give NaN, and so does whatever float32 cannot compute.
        """
        check_precision(self, "log_prob")
        if under_a_trace():
            return _log_prob(self, jnp.asarray(count, float), jnp.asarray(age, float))
        self.check_scope()
        counts, ages = np.broadcast_arrays(np.asarray(count, float), np.asarray(age, float))
        if counts.size == 0:
            return jnp.zeros(counts.shape)
        # Concrete hosts repeat, so score each pair once, in a shape that is compiled already.
        pairs = np.nan_to_num(np.stack([counts, ages], -1), nan=-1.0, posinf=-1.0, neginf=-1.0)
        distinct, inverse = np.unique(pairs.view(complex).ravel(), return_inverse=True)
        distinct = pad(distinct, padded_size(distinct.size, 16))
        scores = np.asarray(_log_prob(self, distinct.real, distinct.imag))
        return jax.device_put(scores[inverse].reshape(counts.shape))

    @in_either_precision
    def sample(self, key: PRNGKeyArray, age: ArrayLike) -> Int[Array, "..."]:
        """One exact draw for each age.

        Args:
            key: A JAX random key.
            age: In years.

        Returns:
            Whole counts, in the shape of `age`. Under a trace, parameters or ages that would have
            been refused give −1, since a whole number cannot be NaN. In float32, so does a
            count of 2³¹ or more.
        """
        _check_if_concrete(self)
        return _sample(self, key, _checked_ages(age))

    @in_either_precision
    def prevalence(self, age: ArrayLike) -> Array:
        """P(count > 0 | age).

        Args:
            age: In years.

        Returns:
            The share infected at each age.
        """
        check_precision(self, "prevalence")
        age = _checked_ages(age)
        if is_float32():
            return _prevalence_in_float32(self, age)
        share = -jnp.expm1(self.log_prob(0.0, age)) + 0.0
        return nan_unless(_is_valid_age(age), share) if is_traced(age) else share

    @in_either_precision
    def mean(self, age: ArrayLike) -> Array:
        """The mean count.

        Args:
            age: In years.

        Returns:
            The parasites in an average host of each age.
        """
        check_precision(self, "mean")
        _check_if_concrete(self)
        return _moments(self, _checked_ages(age))[0]

    @in_either_precision
    def variance(self, age: ArrayLike) -> Array:
        """The variance of the count.

        Args:
            age: In years.

        Returns:
            The variance among hosts of each age.
        """
        check_precision(self, "variance")
        _check_if_concrete(self)
        return _moments(self, _checked_ages(age))[1]

    @property
    def parameters(self) -> dict[str, Any]:
        """Each parameter's value, by name. Rates are per year."""
        return {name: value for name, _, value in walk_parameters(self)}

    @property
    def declarations(self) -> dict[str, Declaration]:
        return {name: declaration for name, declaration, _ in walk_parameters(self)}

    @property
    @in_float64
    def derived(self) -> dict[str, Any]:
        """Quantities that follow from the parameters, such as the mean clump."""
        _check_if_concrete(self)
        quantities = self.derived_quantities()
        if under_a_trace():
            return nan_unless(_is_proper(self), quantities)
        return {name: float(value) for name, value in quantities.items()}

    def replace(self, **parameters: ArrayLike) -> Self:
        """A copy with some parameters changed.

        Args:
            **parameters: New values, by name. They may be traced, and are then NaN if out of range.

        Returns:
            The copy.

        Raises:
            InputError: If a name is unknown, or a value is out of its range.
        """
        declarations = self.declarations
        values = self.parameters
        for name, value in parameters.items():
            if name not in declarations:
                hint = suggest(name, declarations)
                raise InputError(Message("parameter.unknown", model=self.name, key=name, hint=hint))
            values[name] = checked_value(name, value, declarations[name].domain)
        return with_leaves(self, values.values())

    def __getattr__(self, name: str) -> Any:
        # The parameters of its components can be read as the model's attributes.
        if not name.startswith("_") and name not in self.__dataclass_fields__:
            for declared_name, _, value in walk_parameters(self):
                if declared_name == name:
                    return value
        return object.__getattribute__(self, name)

    def __repr__(self) -> str:
        values = ", ".join(f"{name}={value}" for name, value in self.parameters.items())
        return f'model("{self.name}", {values})'

    def check_scope(self) -> None:
        """Refuse concrete parameters at which `log_prob` would not be accurate."""

    def is_in_scope(self) -> ArrayLike:
        """Whether `check_scope` would pass, for parameters that may be traced."""
        return True

    def is_accurate_in_float32(self, count: Array, age: Array, log_prob: Array) -> Array:
        """Whether each host's `log_prob`, as computed in float32, can be trusted.

        Ages and parameters must be bounded, or derivatives could underflow to 0 unseen.
        """
        return (age <= _OLDEST_FLOAT32_AGE) & jnp.isfinite(log_prob)


def check_precision(model: Law, function: str) -> None:
    if is_float32() and not model.scores_in_float32:
        raise too_coarse(f"{function} of {model.name}")


def has_share_near_one(model: Law) -> Array:
    """Whether float32 has lost 1 − p for some parameter, as it may in a formula or `constrain`."""
    declarations = model.declarations
    flags = [
        1 - value < LEAST_FLOAT32_COMPLEMENT
        for name, value in model.parameters.items()
        if declarations[name].domain is Domain.PROBABILITY
    ]
    return jnp.array(flags, bool).any()


def _checked_ages(age: ArrayLike) -> Array:
    if not is_traced(age) and not np.all(np.isfinite(ages := np.asarray(age, float)) & (ages >= 0)):
        raise InputError(Message("model.bad_age", key="age"))
    return jnp.asarray(age, float)


def _is_valid_age(age: Array) -> Array:
    return jnp.isfinite(age) & (age >= 0)


def _has_possible_parameters(model: Law) -> Array:
    declarations = model.declarations
    flags = [is_possible(declarations[name].domain, x) for name, x in model.parameters.items()]
    return jnp.array(flags, bool).all()


def _parts(model: Law) -> list[Component]:
    nodes = jax.tree.leaves(model, is_leaf=lambda node: isinstance(node, Component))
    return [node for node in nodes if isinstance(node, Component)]


def _check_if_concrete(model: Law) -> None:
    if not under_a_trace():
        for part in _parts(model):
            part.check()


def _is_proper(model: Law) -> Array:
    are_proper = [part.is_proper() for part in _parts(model)]
    return jnp.array([_has_possible_parameters(model), *are_proper]).all()


def _as_floats(model: Law) -> Law:
    return jax.tree.map(lambda leaf: jnp.asarray(leaf, float), model)


@program
def _log_prob(model: Law, count: Array, age: Array) -> Array:
    model = _as_floats(model)
    count, age = jnp.broadcast_arrays(count, age)
    is_count = (count >= 0) & (count == jnp.floor(count))
    is_in_support = is_count & (age >= 0) & jnp.isfinite(count + age)
    is_newborn = (age == 0) & model.born_uninfected
    log_prob = map_in_blocks(
        model.log_prob_of_hosts,
        jnp.where(is_in_support, count, 0.0),
        jnp.where(is_in_support & ~is_newborn, age, 1.0),
        block=model.block_size,
    )
    log_prob = jnp.where(is_newborn, jnp.where(count == 0, 0.0, -jnp.inf), log_prob)
    is_valid = _has_possible_parameters(model) & model.is_in_scope()
    if is_float32():
        holds = ~is_in_support | is_newborn | model.is_accurate_in_float32(count, age, log_prob)
        inputs = sum(jax.tree.leaves(model), jnp.where(is_in_support, age, 0.0))
        log_prob = nan_in_all_slopes_unless(holds, log_prob, inputs)
    return nan_unless(is_valid, jnp.where(is_in_support, log_prob, -jnp.inf))


def _holds_in_float32(model: Law, age: Array) -> Array:
    """For the prevalence and the moments, which are right even if a probability underflows."""
    zeros = jnp.zeros_like(age)
    return ((age == 0) & model.born_uninfected) | model.is_accurate_in_float32(zeros, age, zeros)


@program
def _prevalence_in_float32(model: Law, age: Array) -> Array:
    model = _as_floats(model)
    is_newborn = (age == 0) & model.born_uninfected
    hosts = jnp.zeros(()), jnp.where(is_newborn, 1.0, age)
    log_zero = map_in_blocks(model.log_prob_of_hosts, *hosts, block=model.block_size)
    is_valid = _is_proper(model) & _is_valid_age(age) & _holds_in_float32(model, age)
    return nan_unless(is_valid, jnp.where(is_newborn, 0.0, -jnp.expm1(log_zero) + 0.0))


@program
def _sample(model: Law, key: PRNGKeyArray, age: Array) -> Array:
    is_valid = _is_proper(_as_floats(model))
    has_valid_age = _is_valid_age(age)
    # A sampler's loop might never end on impossible values, so it is given harmless ones.
    model = jax.tree.map(lambda leaf: jnp.where(is_valid, leaf, 0.5), _as_floats(model))
    counts = model.sample_hosts(key, jnp.where(has_valid_age, age, 1.0).ravel())
    if is_float32():
        counts = jnp.where(jnp.asarray(counts, float) < 2.0**31, counts, -1)
    else:
        counts = jnp.minimum(counts, 2.0**62)
    counts = counts.astype(int).reshape(age.shape)
    return jnp.where(is_valid & has_valid_age, counts, -1)


@program
def _moments(model: Law, age: Array) -> tuple[Array, Array]:
    mean, variance = _as_floats(model).moments_of_hosts(age.ravel())
    is_valid = _is_proper(_as_floats(model)) & _is_valid_age(age)
    if is_float32():
        is_valid &= _holds_in_float32(_as_floats(model), age)
        is_valid &= jnp.isfinite(variance).reshape(age.shape)
    return nan_unless(is_valid, (mean.reshape(age.shape), variance.reshape(age.shape)))
