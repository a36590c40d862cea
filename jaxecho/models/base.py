"""A model: a law for one host, with all that the fitter asks of it."""

import dataclasses
import functools
import math
from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import ClassVar, Self

import jax
import numpy as np
from jaxtyping import Array, ArrayLike, Float, PyTreeDef

from jaxecho.messages import Message
from jaxecho.models.component import Bounds
from jaxecho.models.law import Law
from jaxecho.models.parameters import BOUNDS, Degeneracy, with_leaves
from jaxecho.models.schemes import Scheme
from jaxecho.numerics.precision import numpy_for
from jaxecho.surveys.cells import Cells
from jaxecho.surveys.survey import Survey

_RATE_QUANTITIES = "rate", "rate_scale", "rate_mean", "rate_variance"


@dataclasses.dataclass(frozen=True)
class ParameterSpace:
    """The box of coordinates to search, and where any of them has kinks."""

    lower: np.ndarray
    upper: np.ndarray
    kinks: Mapping[int, np.ndarray] = dataclasses.field(default_factory=dict)

    def extended(self, bounds: Bounds) -> "ParameterSpace":
        """The same box with further coordinates."""
        lower, upper = np.reshape(bounds, (-1, 2)).T
        return ParameterSpace(
            np.append(self.lower, lower), np.append(self.upper, upper), self.kinks
        )


@dataclasses.dataclass(frozen=True)
class NullModel:
    """A model nested in a larger one. `embed` maps its parameters to the larger one's.

    `model` is needed only if the registry does not know the name.
    """

    name: str
    embed: Callable[[Mapping[str, float]], dict[str, float]]
    on_boundary: bool = True
    model: "Model | None" = None


@dataclasses.dataclass(frozen=True)
class WiderModel:
    """A model whose compiled programs can serve one that is nested in it.

    `pinned` gives its coordinates at which the two are equal, with NaN for each that they share.
    """

    model: "Model"
    pinned: tuple[float, ...]


class Model(Law):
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
    zero_without_infection: ClassVar[tuple[str, ...] | None] = _RATE_QUANTITIES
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

    @property
    def quantity_names(self) -> tuple[str, ...]:
        """The parameters, then the derived quantities."""
        return _quantity_names(jax.tree.structure(self))

    def member(self, group: int) -> "Model":
        """The model for one group of hosts."""
        return self

    def members(self) -> Sequence["Model"]:
        return [self.member(0)]

    @property
    def traits(self) -> "Model":
        """The model whose class attributes describe this one's law."""
        return self.member(0)

    @property
    def possible_results(self) -> float:
        """The number of distinct results that a host can have."""
        return math.inf

    def for_survey(self, survey: Survey, mentioned: Iterable[str]) -> "Model":
        """The form of this model that suits the survey and the parameters that the user named."""
        return self

    def objection(self, cells: Cells, outcome: str) -> tuple[str, str] | None:
        """Why the model cannot be fitted to cells of a survey of `outcome`, and the remedy."""
        if outcome != "count":
            return Message("model.needs_counts"), Message("model.needs_counts_remedy")
        finite_counts = np.where(np.isinf(cells.count_upper), cells.count, cells.count_upper)
        if (largest := finite_counts.max(initial=0)) > self.largest_count:
            reason = Message("model.count_too_large", count=largest, bound=self.largest_count)
            return reason, Message("model.count_too_large_remedy")
        return None

    def starting_values(self, cells: Cells) -> Sequence[Mapping[str, float]]:
        return [self.parameters]

    def coordinates(self) -> np.ndarray:
        """The parameters, which may be traced, in the search's coordinates. `at` is the inverse.

        Coordinate i stands in for parameter i when that is fixed.
        """
        pairs = zip(self.declarations.values(), self.parameters.values(), strict=True)
        return numpy_for(self).array([declared.to_coordinate(value) for declared, value in pairs])

    def at(self, coordinates: Float[Array, " p"]) -> Self:
        declarations = enumerate(self.declarations.values())
        values = (declaration.from_coordinate(coordinates[i]) for i, declaration in declarations)
        return with_leaves(self, values)

    def space(self, ages: np.ndarray) -> ParameterSpace:
        bounds = [BOUNDS[declared.domain] for declared in self.declarations.values()]
        return ParameterSpace(*np.array(bounds).T)

    def degeneracies(self, ages: np.ndarray) -> Sequence[Degeneracy]:
        """Where the model degenerates. The leaves may be NumPy vectors of many parameter sets."""
        return ()

    def nulls(self) -> Sequence[NullModel]:
        """The models nested in this one by a single restriction."""
        return ()

    def wider(self) -> WiderModel | None:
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

    def thinned(self, effort: ArrayLike) -> "Model | None":
        """The law of the count when a share `effort` of parasites is seen, if it has a formula."""
        return None


def log_count_moments(cells: Cells) -> tuple[float, float]:
    """The mean and standard deviation of the logarithms of the counts, taking 0 as 1."""
    log_counts = np.log(np.maximum(cells.count, 1))
    mean = cells.mean(log_counts)
    return mean, math.sqrt(cells.mean((log_counts - mean) ** 2))


@functools.cache
def _quantity_names(structure: PyTreeDef) -> tuple[str, ...]:
    model = jax.tree.unflatten(structure, [0.5] * structure.num_leaves)
    derived: list[str] = []
    jax.eval_shape(lambda traced: derived.extend(traced.derived_quantities()), model)
    return (*model.parameters, *derived)
