"""The fit of fertility to cysts that were counted sheep by sheep."""

import dataclasses
import functools
from collections.abc import Mapping, Sequence
from typing import NoReturn, Self, final

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from jaxecho.errors import InputError
from jaxecho.inference.likelihood.layout import Likelihood
from jaxecho.inference.likelihood.ranges import age_nodes
from jaxecho.inference.plain_problem import PlainProblem
from jaxecho.inference.result import Fit
from jaxecho.inference.search.maximum import Maximum, maximise
from jaxecho.inference.search.problem import Problem, Starts
from jaxecho.messages import Message
from jaxecho.models.base import Model, ParameterSpace
from jaxecho.models.fertility import Fertility, FertilityBySheep
from jaxecho.models.parameters import Degeneracy
from jaxecho.models.schemes import Scores
from jaxecho.models.status import Tested
from jaxecho.numerics.batching import pad
from jaxecho.surveys.cells import Cells
from jaxecho.surveys.survey import Survey

_ROWS_TO_SUSPECT = 30


class BySheep(Likelihood):
    """The cysts of a sheep share its age, so a band is averaged over once for them all."""

    age: Float[Array | np.ndarray, "cell node"]
    log_weight: Float[Array | np.ndarray, "cell node"]
    cysts: Float[Array | np.ndarray, "cell 1"]
    fertile: Float[Array | np.ndarray, "cell 1"]

    @property
    def size(self) -> int:
        return len(self.age)

    def score(self, model: FertilityBySheep) -> Scores:  # type: ignore[override]
        by_node = model.log_prob_of_sheep(*map(jnp.asarray, (self.fertile, self.cysts, self.age)))
        return jax.nn.logsumexp(by_node + self.log_weight, axis=1), jnp.ones(self.size, bool)


@final
@dataclasses.dataclass(frozen=True, eq=False, kw_only=True)
class SheepProblem(Problem):
    """A cell's `count` is its fertile cysts, and its `group` is all its cysts."""

    design: None = None

    def _lay_out(self, level: int) -> BySheep:
        cells = self.cells
        is_banded = (cells.age_upper > cells.age_lower).any()
        nodes, weights = age_nodes(0.0, float(is_banded))
        age = cells.age_lower[:, None] + np.outer(cells.age_upper - cells.age_lower, nodes)
        rows = pad(np.arange(len(cells)), self.padded_cells)
        log_weight = np.tile(np.log(weights), (rows.size, 1))
        return BySheep(
            age[rows], log_weight, 1.0 * cells.group[rows, None], cells.count[rows, None]
        )

    def cell_of_host(self, survey: Survey) -> np.ndarray:
        return _cells_of(survey)[1]

    def with_rough_bands(self, level: int) -> None:
        return None

    def search(self, starts: Starts, user_starts: Starts) -> tuple[Self, Maximum]:
        return self, maximise(self, [*starts, *user_starts])

    def restarts(self, parameters: Mapping[str, float]) -> Starts:
        return [parameters, *self.template.starting_values(self.cells)]

    def probabilities(self, fit: Fit, cells: Cells, seed: int) -> NoReturn:
        raise InputError(Message("fit.not_by_sheep"))

    def simulator(self, fit: Fit) -> NoReturn:
        raise InputError(Message("fit.not_by_sheep"))

    @property
    def independent_shares(self) -> float:
        """One for each age, and one for how the fertile cysts are spread among sheep."""
        ages = set(zip(self.cells.age_lower, self.cells.age_upper, strict=True))
        return len(ages) + int("hosts" not in self.fixed and self.cells.group.max() > 1)

    @functools.cached_property
    def space(self) -> ParameterSpace:
        """A fixed plateau has no coordinate to keep it below `hosts`, so it bounds that."""
        space = self.template.space(self.ages)
        lowest = np.clip(self.fixed.get("plateau", 0.0), space.lower[-1], space.upper[-1])
        return dataclasses.replace(space, lower=np.append(space.lower[:-1], lowest))

    def coordinates(self, starts: Starts) -> np.ndarray:
        points = super().coordinates(starts)
        return np.clip(points, *self.box(points))

    def degeneracies(self, model: Model) -> Sequence[Degeneracy]:
        return () if {"plateau", "hosts"} <= self.fixed.keys() else super().degeneracies(model)


def _cells_of(survey: Survey) -> tuple[Cells, np.ndarray]:
    """The cells, and each sheep's, or −1 if it is newborn or has no cysts that can be used."""
    cysts, fertile = np.asarray(survey._cysts).astype(int), np.asarray(survey._fertile)
    cells, cell_of_sheep = Cells.tally(survey.age, survey.age_upper, fertile, fertile, cysts)
    informative = (cells.age_upper > 0) & (cells.group > 0)
    renumbered = np.where(informative, informative.cumsum() - 1, -1)
    return cells.where(informative), renumbered[cell_of_sheep]


def problem_without_formulas(
    template: Model, survey: Survey, fixed: Mapping[str, float], priors: Mapping[str, str]
) -> Problem:
    """By sheep if both the model and the survey are, and otherwise host by host."""
    is_simple_sample = survey.weight is None and survey.effort is None
    if not (isinstance(template, FertilityBySheep) and survey._by_sheep and is_simple_sample):
        return PlainProblem.of(template, survey, fixed, priors)
    if fixed.get("hosts") == 0 or fixed.get("hosts", 1.0) < fixed.get("plateau", 0.0):
        raise InputError(Message("model.hosts_below_plateau", key="hosts"))
    return SheepProblem(template, _cells_of(survey)[0], fixed, priors)


def objection_to_sheep(problem: Problem, survey: Survey) -> tuple[str, str] | None:
    """Any other problem would take each sheep for one cyst, or leave `hosts` out of the sum."""
    traits = problem.template.traits
    curve = traits.curve if isinstance(traits, Tested) else traits
    if isinstance(problem, SheepProblem) or not isinstance(curve, Fertility):
        return None
    if survey._by_sheep:
        return Message("fit.by_sheep_only_plain"), Message("fit.by_sheep_only_plain_remedy")
    if isinstance(curve, FertilityBySheep):
        return Message("fit.hosts_needs_sheep"), Message("fit.name_the_sheep")
    return None


def notes_on_sheep(problem: Problem, survey: Survey) -> tuple[str, ...]:
    """What a fit of fertility did not use: some of its sheep, or that rows may be sheep."""
    if isinstance(problem, SheepProblem):
        incomplete = np.count_nonzero(np.asarray(survey._cysts) == 0)
        return (Message("fit.incomplete_sheep", sheep=incomplete),) if incomplete else ()
    if not isinstance(problem.template, Fertility):
        return ()
    rows = np.unique(survey.line).size
    if rows < _ROWS_TO_SUSPECT or rows <= len(problem.cells.by_age()[0]):
        return ()
    return (Message("fit.may_be_by_sheep", remedy=Message("fit.name_the_sheep")),)
