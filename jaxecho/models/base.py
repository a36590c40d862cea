"""What every model offers, given the formula for one host."""

import abc
import dataclasses
import functools
import math
from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import Any, ClassVar, Self

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike, Float, Int, PRNGKeyArray

from jaxecho.errors import InputError, suggest
from jaxecho.models.parameters import (
    Declaration,
    Limit,
    bounds_of,
    checked,
    from_coordinate,
    to_coordinate,
    walk,
    with_leaves,
)
from jaxecho.models.schemes import Scheme
from jaxecho.numerics.batching import map_in_blocks, pad, padded_size
from jaxecho.numerics.compiling import program, under_a_trace
from jaxecho.numerics.precision import in_float64, is_traced, numpy_for
from jaxecho.surveys.cells import Cells
from jaxecho.surveys.survey import Survey

Hosts = Float[Array, " host"]


@dataclasses.dataclass(frozen=True)
class Space:
    """The box of coordinates to search, and where any of them has kinks."""

    lower: np.ndarray
    upper: np.ndarray
    kinks: Mapping[int, np.ndarray] = dataclasses.field(default_factory=dict)


@dataclasses.dataclass(frozen=True)
class Null:
    """A named model within a larger one. `embed` gives the larger one's equivalent parameters."""

    name: str
    embed: Callable[[Mapping[str, float]], dict[str, float]]
    on_boundary: bool = True


@dataclasses.dataclass(frozen=True)
class Wider:
    """A model whose compiled programs can serve one that is nested in it.

    `pinned` gives its coordinates at which the two are equal, with NaN for each that they share.
    """

    model: "Model"
    pinned: tuple[float, ...]


class Model(eqx.Module):
    """The law of a host's count given its age.

    Its leaves are its parameters, so it works under `jit`, `vmap` and `grad`. Make one with
    `model`. For a law of your own, subclass it, declare each `parameter`, and define `name`,
    `log_prob_of_hosts` and `sample_hosts`.
    """

    family: ClassVar[str] = "custom"
    outcome: ClassVar[str] = "count"
    """Likelihoods can be compared only between models of the same outcome."""
    needs_counts: ClassVar[bool] = True
    needs_ages: ClassVar[bool] = True
    born_uninfected: ClassVar[bool] = True
    zero_without_infection: ClassVar[tuple[str, ...] | None] = (
        "rate",
        "rate_scale",
        "rate_mean",
        "rate_variance",
    )
    """What a survey with no infected host estimates as 0; None if it still needs a search."""
    symbols: ClassVar[Mapping[str, str]] = {}
    """The papers' symbols for derived quantities."""
    largest_count: ClassVar[float] = math.inf
    """The largest count that the fitter accepts."""
    light_tailed: ClassVar[bool] = False
    """Whether the chance of a large count falls off at least exponentially."""
    scores_sparingly: ClassVar[bool] = False
    """Whether the derivatives of its scores need little memory, so that none is computed twice."""
    rounding_noise: ClassVar[float] = 0.0
    """The size of rounding errors in a log-likelihood, if a search must allow for them."""
    block_size: ClassVar[int] = 1 << 16
    """How many hosts `log_prob_of_hosts` is given at a time."""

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

    @in_float64
    def log_prob(self, count: ArrayLike, age: ArrayLike) -> Array:
        """log P(count | age).

        Args:
            count: The parasites in each host, or 1 and 0 for infected and not.
            age: In years. It is broadcast against `count`.

        Returns:
            Each log-probability. An impossible count or age gives −∞.
        """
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

    @in_float64
    def sample(self, key: PRNGKeyArray, age: ArrayLike) -> Int[Array, "..."]:
        """One exact draw for each age.

        Args:
            key: A JAX random key.
            age: In years.

        Returns:
            Whole counts, in the shape of `age`.
        """
        return _sample(self, key, _ages(age))

    @in_float64
    def prevalence(self, age: ArrayLike) -> Array:
        """P(count > 0 | age).

        Args:
            age: In years.

        Returns:
            The share infected at each age.
        """
        return -jnp.expm1(self.log_prob(0.0, _ages(age))) + 0.0

    @in_float64
    def mean(self, age: ArrayLike) -> Array:
        """The mean count.

        Args:
            age: In years.

        Returns:
            The parasites in an average host of each age.
        """
        return _moments(self, _ages(age))[0]

    @in_float64
    def variance(self, age: ArrayLike) -> Array:
        """The variance of the count.

        Args:
            age: In years.

        Returns:
            The variance among hosts of each age.
        """
        return _moments(self, _ages(age))[1]

    @property
    def parameters(self) -> dict[str, Any]:
        """Each parameter's value, by name. Rates are per year."""
        return {name: value for name, _, value in walk(self)}

    @property
    def declarations(self) -> dict[str, Declaration]:
        return {name: declaration for name, declaration, _ in walk(self)}

    @property
    @in_float64
    def derived(self) -> dict[str, Any]:
        """Quantities that follow from the parameters, such as the mean clump."""
        quantities = self.derived_quantities()
        return quantities if under_a_trace() else {k: float(v) for k, v in quantities.items()}

    def replace(self, **parameters: ArrayLike) -> Self:
        """A copy with some parameters changed.

        Args:
            **parameters: New values, by name. They may be traced.

        Returns:
            The copy.

        Raises:
            InputError: If a name is unknown, or a value is out of its range.
        """
        declarations, values = self.declarations, self.parameters
        for name, value in parameters.items():
            if name not in declarations:
                hint = suggest(name, declarations)
                raise InputError(f"{self.name} has no parameter '{name}'. {hint}")
            values[name] = checked(name, value, declarations[name].domain)
        return with_leaves(self, values.values())

    def __getattr__(self, name: str) -> Any:
        # A parameter of a part reads like one of the model's own.
        if not name.startswith("_") and name not in self.__dataclass_fields__:
            for own_name, _, value in walk(self):
                if own_name == name:
                    return value
        return object.__getattribute__(self, name)

    def __repr__(self) -> str:
        values = ", ".join(f"{name}={value}" for name, value in self.parameters.items())
        return f'model("{self.name}", {values})'

    # What follows serves the fitter. Coordinate i stands in for parameter i when that is fixed.

    @property
    def quantity_names(self) -> tuple[str, ...]:
        """The parameters, then the derived quantities."""
        return _quantity_names(jax.tree.structure(self))

    def member(self, group: int) -> "Model":
        """The model for one group of hosts."""
        return self

    def members(self) -> Sequence["Model"]:
        return [self]

    @property
    def traits(self) -> "Model":
        """The model whose class attributes describe this one's law."""
        return self.member(0)

    @property
    def possible_results(self) -> float:
        """How many different things can be recorded for a host."""
        return math.inf

    def for_survey(self, survey: Survey, mentioned: Iterable[str]) -> "Model":
        """The form of this model that suits the survey and the parameters that the user named."""
        return self

    def objection(self, cells: Cells, outcome: str) -> tuple[str, str] | None:
        """Why the model cannot be fitted to cells of a survey of `outcome`, and the remedy."""
        if outcome != "count":
            reason = (
                "The survey records only whether hosts are infected, and this model needs counts."
            )
            return reason, "Use the prevalence models."
        ends = np.where(np.isinf(cells.count_upper), cells.count, cells.count_upper)
        if (largest := ends.max(initial=0)) > self.largest_count:
            reason = (
                f"The largest count, {largest:,.0f}, is above this model's limit of "
                f"{self.largest_count:,.0f}."
            )
            return reason, "Check that count, or use a model of another family."
        return None

    def check_scope(self) -> None:
        """Refuse concrete parameters at which `log_prob` would not be accurate."""

    def starting_values(self, cells: Cells) -> Sequence[Mapping[str, float]]:
        return [self.parameters]

    def coordinates(self) -> np.ndarray:
        """Where the search has these parameters, which may be traced. `at` is the inverse."""
        values = self.parameters
        own = [to_coordinate(d.domain, values[name]) for name, d in self.declarations.items()]
        return numpy_for(self).array(own)

    def at(self, coordinates: Float[Array, " p"]) -> Self:
        domains = [declaration.domain for declaration in self.declarations.values()]
        return with_leaves(
            self, (from_coordinate(d, coordinates[i]) for i, d in enumerate(domains))
        )

    def space(self, ages: np.ndarray) -> Space:
        lower, upper = np.array([bounds_of(d.domain) for d in self.declarations.values()]).T
        return Space(lower, upper)

    def limits(self, ages: np.ndarray) -> Sequence[Limit]:
        """Where the model degenerates. The leaves may be NumPy vectors of many parameter sets."""
        return ()

    def nulls(self) -> Sequence[Null]:
        """The simpler models that one restriction of this one gives."""
        return ()

    def wider(self) -> Wider | None:
        """A model with the same schemes that contains this one, if sharing programs is worth it."""
        return None

    def simplest_name(self) -> str:
        """The name of the simplest model that equals this one at these parameters."""
        return self.name

    def schemes(self) -> Sequence[Scheme]:
        """Ways to score a survey, the quickest first. The last must hold everywhere."""
        return (Scheme(),)

    def scheme_for_zeros(self) -> Scheme | None:
        """A cheaper way to score uninfected hosts, where hosts share no work."""
        return None

    def thinned(self, effort: Any) -> "Model | None":
        """The law of what is counted with this effort, if it has a formula."""
        return None


@functools.cache
def _quantity_names(structure: Any) -> tuple[str, ...]:
    model = jax.tree.unflatten(structure, [np.float32(0.5)] * structure.num_leaves)
    derived: list[str] = []
    jax.eval_shape(lambda traced: derived.extend(traced.derived_quantities()), model)
    return (*model.parameters, *derived)


def _ages(age: ArrayLike) -> Array:
    if not is_traced(age) and not np.all(np.isfinite(ages := np.asarray(age, float)) & (ages >= 0)):
        raise InputError("age must be finite and not negative.")
    return jnp.asarray(age, float)


def _as_float64(model: Model) -> Model:
    return jax.tree.map(lambda leaf: jnp.asarray(leaf, float), model)


@program
def _log_prob(model: Model, count: Array, age: Array) -> Array:
    model = _as_float64(model)
    count, age = jnp.broadcast_arrays(count, age)
    possible = (count >= 0) & (count == jnp.floor(count)) & (age >= 0) & jnp.isfinite(count + age)
    newborn = (age == 0) & model.born_uninfected
    log_prob = map_in_blocks(
        model.log_prob_of_hosts,
        jnp.where(possible, count, 0.0),
        jnp.where(possible & ~newborn, age, 1.0),
        block=model.block_size,
    )
    log_prob = jnp.where(newborn, jnp.where(count == 0, 0.0, -jnp.inf), log_prob)
    return jnp.where(possible, log_prob, -jnp.inf)


@program
def _sample(model: Model, key: PRNGKeyArray, age: Array) -> Array:
    counts = _as_float64(model).sample_hosts(key, age.ravel())
    return jnp.minimum(counts, 2.0**62).astype(jnp.int64).reshape(age.shape)


@program
def _moments(model: Model, age: Array) -> tuple[Array, Array]:
    mean, variance = _as_float64(model).moments_of_hosts(age.ravel())
    return mean.reshape(age.shape), variance.reshape(age.shape)
