"""Any model as a NumPyro distribution. NumPyro is imported only when one is made."""

import contextlib
import functools
import math
from collections.abc import Callable
from typing import TYPE_CHECKING, ClassVar

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike, Float, Int, PRNGKeyArray

from jaxecho.errors import InputError
from jaxecho.inference.likelihood.objective import log_likelihood
from jaxecho.messages import Message
from jaxecho.models.base import Model
from jaxecho.models.grouped import Grouped
from jaxecho.models.regression import Regression
from jaxecho.numerics.compiling import under_a_trace
from jaxecho.numerics.precision import in_float64, is_traced, numpy_for
from jaxecho.surveys.survey import Survey

if TYPE_CHECKING:
    from numpyro.distributions import Distribution

_MOST_MODELS_ON_A_TABLE = 32
"""Each of a batch of models scores every distinct pair of count and age, if they are so few."""

HostValues = Float[Array, "model host"]


def to_numpyro(model: Model, age: ArrayLike) -> "Distribution":
    """The law P(count | age) of a model, as a NumPyro distribution.

    It has `log_prob`, `sample`, `mean`, `variance` and `support`, and is a pytree. Call
    `numpyro.enable_x64()` first. Where the ages and the observed counts are not traced, it scores
    them as `log_likelihood` does, which is much quicker.

    Args:
        model: Any model of one group of hosts. Its parameters may be traced. They may be arrays,
            as in a batch from `jax.vmap`, which are broadcast against `age`.
        age: Each host's age, in years.

    Returns:
        The distribution. Its batch shape is that of the ages and the parameters together.

    Raises:
        InputError: If the model is by group or has formulas, or an age is impossible.
        ImportError: If the `numpyro` extra is not installed.
    """
    if not isinstance(model, Model) or isinstance(model, Grouped | Regression):
        raise InputError(Message("likelihood.numpyro_needs_model"))
    if not is_traced(age):
        age = np.asarray(age, float)
        if not np.all(np.isfinite(age) & (age >= 0)):
            raise InputError(Message("likelihood.bad_age", key="age"))
    elif isinstance(age, list | tuple):
        age = jnp.asarray(age)
    try:
        shape = np.broadcast_shapes(_shape_of(model), np.shape(age))
    except ValueError:
        shapes = [np.shape(leaf) for leaf in jax.tree.leaves(model)]
        raise InputError(
            Message("likelihood.not_broadcastable", shapes=shapes, ages=np.shape(age))
        ) from None
    return _distribution_class()(model, age, shape)


@functools.cache
def _distribution_class() -> type:
    try:
        from numpyro.distributions import Distribution, constraints
        from numpyro.distributions.util import validate_sample
    except ModuleNotFoundError as error:
        raise ImportError(Message("likelihood.needs_numpyro")) from error

    class HostCounts(Distribution):
        """The counts of hosts of given ages, under a jaxecho model."""

        arg_constraints: ClassVar[dict[str, object]] = {}
        pytree_data_fields = ("model", "age")

        def __init__(self, model: Model, age: ArrayLike, batch_shape: tuple[int, ...]) -> None:
            self.model = model
            self.age = age
            super().__init__(batch_shape)

        @constraints.dependent_property(is_discrete=True, event_dim=0)
        def support(self) -> constraints.Constraint:
            if math.isinf(results := self.model.possible_results):
                return constraints.nonnegative_integer
            return constraints.integer_interval(0, int(results) - 1)

        @validate_sample
        @in_float64
        def log_prob(self, value: ArrayLike) -> Array:
            return _by_model(_log_prob, self.model, value, self.age)

        @in_float64
        def sample(self, key: PRNGKeyArray, sample_shape: tuple[int, ...] = ()) -> Array:
            age = numpy_for(self.age).broadcast_to(self.age, (*sample_shape, *self.batch_shape))
            return _by_model(functools.partial(_sample, key), self.model, age)

        @property
        @in_float64
        def mean(self) -> Array:
            return _by_model(_mapped(type(self.model).mean), self.model, self.age)

        @property
        @in_float64
        def variance(self) -> Array:
            return _by_model(_mapped(type(self.model).variance), self.model, self.age)

    return HostCounts


def _shape_of(model: Model) -> tuple[int, ...]:
    return np.broadcast_shapes(*map(np.shape, jax.tree.leaves(model)))


def _by_model(function: Callable[..., Array], model: Model, *columns: ArrayLike) -> Array:
    """Broadcast, and give `function` a vector of models with a row of each column for each.

    A single model is passed as it is. Columns that are not traced stay so.
    """
    model_shape = _shape_of(model)
    shape = np.broadcast_shapes(model_shape, *map(np.shape, columns))
    axes = [axis for axis in range(-len(model_shape), 0) if model_shape[axis] != 1]
    front = list(range(len(axes)))
    size = math.prod(model_shape)

    def rows_of(column: ArrayLike) -> Array:
        numpy = numpy_for(column)
        spread = numpy.broadcast_to(numpy.asarray(column, float), shape)
        return numpy.moveaxis(spread, axes, front).reshape(size, -1)

    def flattened(leaf: ArrayLike) -> Array:
        return numpy_for(leaf).broadcast_to(leaf, model_shape).reshape(size if axes else ())

    if not math.prod(shape):
        return jnp.zeros(shape)
    rows = function(jax.tree.map(flattened, model), *map(rows_of, columns))
    moved = np.moveaxis(np.broadcast_to(0, shape), axes, front).shape
    return jnp.moveaxis(rows.reshape(moved), front, axes)


def _mapped(method: Callable[..., Array]) -> Callable[..., Array]:
    """Lift a method of one model to the models and rows that `_by_model` passes."""

    def for_all(models: Model, *rows: ArrayLike) -> Array:
        if _shape_of(models):
            return jax.vmap(method)(models, *rows)
        return method(models, *(row[0] for row in rows))[None]  # type: ignore[index]

    return for_all


def _sample(key: PRNGKeyArray, models: Model, age: HostValues) -> Int[Array, "model host"]:
    keys = jax.random.split(key, len(age)) if _shape_of(models) else key[None]
    return _mapped(type(models).sample)(models, keys, age)


def _log_prob(models: Model, count: HostValues, age: HostValues) -> HostValues:
    if is_traced((count, age)) or not under_a_trace() or len(count) > _MOST_MODELS_ON_A_TABLE:
        return _mapped(type(models).log_prob)(models, count, age)
    by_host = np.stack([count, age], axis=-1).reshape(-1, 2)
    pairs, pair_of_host = np.unique(by_host, axis=0, return_inverse=True)
    table = _mapped(functools.partial(_score_pairs, *pairs.T))(models)
    return table[np.arange(len(count))[:, None], pair_of_host.reshape(count.shape)]


def _score_pairs(count: np.ndarray, age: np.ndarray, model: Model) -> Float[Array, " pair"]:
    # The fitter refuses or drops some data that have a probability, if only of 0.
    with contextlib.suppress(InputError):
        with jax.core.eval_context():
            survey = Survey(age=age, count=count)
        if not survey.dropped:
            return log_likelihood(survey, model).pointwise(model)
    return model.log_prob(count, age)
