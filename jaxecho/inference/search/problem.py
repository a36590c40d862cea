"""The abstract fitting problem. It runs searches, and moves to finer schemes as needed."""

import abc
import dataclasses
import functools
from collections.abc import Callable, Mapping, Sequence
from typing import TYPE_CHECKING, Any, Self

import jax
import numpy as np
from jaxtyping import Array

from jaxecho.formulas.design import ModelMatrix
from jaxecho.inference.likelihood import priors as prior_laws
from jaxecho.inference.likelihood.layout import FEWEST_CELLS, Likelihood, levels
from jaxecho.inference.likelihood.ranges import scored_ages
from jaxecho.inference.search import kernel
from jaxecho.inference.search.kernel import LocalSolution, Objective, SearchTask, Surveys, put, take
from jaxecho.inference.search.optimisers import Optimiser
from jaxecho.inference.search.separate import SeparateSurveys
from jaxecho.inference.search.stepwise import Stepwise
from jaxecho.models.base import Model, ParameterSpace
from jaxecho.models.parameters import Degeneracy, with_leaves
from jaxecho.models.schemes import Scheme
from jaxecho.numerics.batching import pad, padded_size
from jaxecho.replicates import hardware
from jaxecho.surveys.cells import Cells
from jaxecho.surveys.survey import Survey

if TYPE_CHECKING:
    from jaxecho.inference.refits.simulated_surveys import Simulator
    from jaxecho.inference.regression.simulation import HostSimulator
    from jaxecho.inference.result import Fit
    from jaxecho.inference.search.maximum import Maximum

Starts = Sequence[Mapping[str, float]]
Embedding = Callable[[Mapping[str, float]], dict[str, float]]
"""Maps a smaller model's parameters to those that give the same law in a larger model."""

MOST_EVALUATIONS = 300

_MOST_REFITS = 512
_MOST_BATCH_CELLS = 1 << 18
_BYTES_FOR_A_CELL_AT_ONCE = 1 << 14


@dataclasses.dataclass(frozen=True, eq=False)
class Problem(abc.ABC):
    """A likelihood to maximise: a `PlainProblem`, a `RegressionProblem` or a `SheepProblem`."""

    template: Model
    cells: Cells
    fixed: Mapping[str, float]
    priors: Mapping[str, str] = dataclasses.field(default_factory=dict)
    _: dataclasses.KW_ONLY
    design: ModelMatrix | None
    by_group: bool = False
    """Whether it is a fit by group, whose hosts are then resampled within their groups."""
    optimiser: Optimiser | None = None
    """A user's, which then makes every search in place of our BFGS."""
    _likelihoods: dict[int, Likelihood] = dataclasses.field(default_factory=dict, init=False)

    def __getstate__(self) -> dict[str, object]:
        """Layouts are not pickled, since JAX would load them in float32 by default."""
        return vars(self) | {"_likelihoods": {}}

    @abc.abstractmethod
    def _lay_out(self, level: int) -> Likelihood:
        """The likelihood under the scheme at this level."""

    @abc.abstractmethod
    def cell_of_host(self, survey: Survey) -> np.ndarray:
        """The cell of each host of the fitted survey; −1 for a newborn, which adds nothing."""

    @abc.abstractmethod
    def with_rough_bands(self, level: int) -> Self | None:
        """This problem with few ages in each band, if that would save much of the work."""

    @abc.abstractmethod
    def search(self, starts: Starts, user_starts: Starts) -> tuple[Self, "Maximum"]:
        """The maximum, and this problem with any settings that the search had to refine."""

    @abc.abstractmethod
    def restarts(self, parameters: Mapping[str, float]) -> Starts:
        """The starts for a search whose maximum is expected near these parameters."""

    @abc.abstractmethod
    def probabilities(self, fit: "Fit", cells: Cells, seed: int) -> np.ndarray:
        """Each cell's probability under the fit, given a seeded draw of any flock effects."""

    @abc.abstractmethod
    def simulator(self, fit: "Fit") -> "Simulator | HostSimulator":
        """What draws new counts from the fit, for the same hosts."""

    @property
    def law(self) -> Model:
        """The template without any formulas."""
        return self.template

    @property
    def has_flocks(self) -> bool:
        return False

    @property
    def needs_sandwich(self) -> bool:
        """Whether the likelihood leaves out something about the sampling."""
        return False

    @property
    def covariates(self) -> tuple[np.ndarray, np.ndarray] | None:
        """Any model matrix and offsets, with a row for each kind of host."""
        return None

    @property
    def settings(self) -> dict[str, int]:
        """What is needed to pose the problem again, beyond its model, formulas and survey."""
        return {}

    @property
    def independent_shares(self) -> float:
        """The degrees of freedom in the data."""
        return len(self.cells.by_age()[0]) * (self.template.traits.possible_results - 1)

    def embedding_of(self, smaller: Self, law_embedding: Embedding) -> Embedding | None:
        """Extend an embedding of the two problems' laws to all their parameters, if possible."""
        return law_embedding

    def sampling_units(self, survey: Survey) -> tuple[np.ndarray, np.ndarray | None]:
        """The likelihood's term for each host or flock that was sampled, and any clusters."""
        return self.cell_of_host(survey), survey.cluster

    def inestimable(self, hosts: np.ndarray) -> np.ndarray:
        """By resample and quantity, whether its `hosts` in each cell cannot estimate it."""
        return np.zeros((len(hosts), len(self.template.quantity_names)), bool)

    def coarsened(self) -> Self | None:
        """This problem on rounded data, if hosts can be merged and that saves much work."""
        return None

    def warnings(self, maximum: "Maximum") -> Sequence[str]:
        return ()

    @functools.cached_property
    def ages(self) -> np.ndarray:
        return scored_ages(self.cells)

    @functools.cached_property
    def fixed_values(self) -> np.ndarray:
        return np.array([self.fixed.get(name, np.nan) for name in self.template.parameters])

    @functools.cached_property
    def prior(self) -> np.ndarray | None:
        return prior_laws.coefficients(self.template, self.priors) if self.priors else None

    def log_prior(self, quantities: np.ndarray) -> float:
        values = quantities[: self.free.size]
        return 0.0 if self.prior is None else float(prior_laws.log_prior(self.prior, values))

    @functools.cached_property
    def free(self) -> np.ndarray:
        return np.isnan(self.fixed_values)

    @functools.cached_property
    def space(self) -> ParameterSpace:
        return self.template.space(self.ages)

    @functools.cached_property
    def schemes(self) -> Sequence[Scheme]:
        return self.template.schemes()

    @functools.cached_property
    def edges(self) -> dict[int, np.ndarray]:
        """The ends of the smooth pieces of each free coordinate that has kinks."""
        lower, upper = self.space.lower, self.space.upper
        return {
            axis: np.concatenate([[lower[axis]], kinks, [upper[axis]]])
            for axis, kinks in self.space.kinks.items()
            if self.free[axis]
        }

    @property
    def copies(self) -> np.ndarray:
        """How often each independent term of the likelihood occurs."""
        return self.cells.hosts

    def hosts_given(self, copies: np.ndarray) -> np.ndarray:
        """The hosts in each cell, for each row of copies."""
        return copies

    @property
    def basis(self) -> np.ndarray | None:
        """The matrix from the search's coordinates to the template's, if they differ."""
        return None

    def degeneracies(self, model: Model) -> Sequence[Degeneracy]:
        return model.degeneracies(self.ages)

    @property
    def noise(self) -> float:
        return self.template.traits.rounding_noise

    def holding(self, name: str, value: float) -> Self:
        """This problem with one more parameter fixed."""
        return self._with_same_layouts(fixed={**self.fixed, name: value})

    def searched_by(self, optimiser: Optimiser | None) -> Self:
        return self if optimiser == self.optimiser else self._with_same_layouts(optimiser=optimiser)

    def _with_same_layouts(self, **changes: Any) -> Self:
        changed = dataclasses.replace(self, **changes)
        object.__setattr__(changed, "_likelihoods", self._likelihoods)
        return changed

    def model(self, quantities: np.ndarray) -> Model:
        """The model at a solution, or a model of vectors at several."""
        return with_leaves(self.template, quantities.T[: self.free.size])

    def coordinates(self, starts: Starts) -> np.ndarray:
        models = (self.template.replace(**{**start, **self.fixed}) for start in starts)
        points = np.unique([model.coordinates() for model in models], axis=0)
        return points if self.basis is None else np.linalg.solve(self.basis, points.T).T

    def box(self, start: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Bounds for each start. A fixed coordinate gets a box of no width."""
        lower, upper = self.space.lower, self.space.upper
        return np.where(self.free, lower, start), np.where(self.free, upper, start)

    def first_level(self, models: Sequence[Model]) -> int:
        """The quickest scheme that suits one of these models, and is worth compiling for a fit."""
        return next(
            level
            for level, scheme in enumerate(self.schemes)
            if not scheme.is_shortcut
            and any(all(map(scheme.suits, model.members())) for model in models)
        )

    def likelihood(self, level: int) -> Likelihood:
        if level not in self._likelihoods:
            self._likelihoods[level] = jax.device_put(self._lay_out(level))
        return self._likelihoods[level]

    @property
    def objective(self) -> Objective:
        return Objective(self.template, self.fixed_values, self.prior, self.basis)

    @property
    def padded_cells(self) -> int:
        return padded_size(len(self.cells), FEWEST_CELLS)

    @property
    def padded_terms(self) -> int:
        return self.padded_cells

    @property
    def batch_size(self) -> int:
        """How many refits one device is given at a time."""
        cells = self.padded_cells
        bytes_per_refit = cells * (_BYTES_FOR_A_CELL_AT_ONCE if hardware.is_wide() else 64)
        return hardware.batch_size(min(_MOST_BATCH_CELLS // cells, _MOST_REFITS), bytes_per_refit)

    def reweighted(self, hosts: Array | np.ndarray, count: int) -> Surveys:
        """The first `count` surveys of a padded stack of host numbers, by survey and cell."""

        def stack(level: int) -> kernel.Stack:
            return kernel.Reweighted(self.likelihood(level), hosts)

        return Surveys(np.arange(count), stack, self.batch_size)

    def separate(self, problems: Sequence["Problem"]) -> Surveys:
        """Surveys with their own cells. The problems differ from this one in nothing else."""
        return Surveys(np.arange(len(problems)), None, self.batch_size, SeparateSurveys(problems))

    def _stepwise(self, level: int) -> Stepwise:
        size = min(self.batch_size, kernel.MOST_STARTS)
        return Stepwise(self.objective, self.likelihood(level), self.copies, size)

    def probe(self, level: int, points: np.ndarray) -> tuple[LocalSolution, np.ndarray]:
        """Evaluate at each point without searching. Each term's score there comes too."""
        stepwise = self._stepwise(level)
        batches = np.split(points, range(stepwise.size, len(points), stepwise.size))
        solutions, scores = zip(*map(stepwise.probe, batches), strict=True)
        return LocalSolution.joined(solutions), np.concatenate(scores)[:, : self.copies.size]

    def run(
        self, level: int, tasks: SearchTask, surveys: Surveys, most_evaluations: int | None = None
    ) -> LocalSolution:
        """One search per task, of at most `most_evaluations` evaluations."""
        most_evaluations = most_evaluations or MOST_EVALUATIONS
        if surveys.is_fitted and self.optimiser is None:
            stepwise = self._stepwise(level)
            firsts = range(0, len(tasks.start), stepwise.size)
            batches = (take(tasks, slice(first, first + stepwise.size)) for first in firsts)
            return LocalSolution.joined(stepwise.run(batch, most_evaluations) for batch in batches)
        search = kernel.search if self.optimiser is None else kernel.search_by_user

        def in_stack(stack: kernel.Stack, tasks: SearchTask) -> LocalSolution:
            shared = self.optimiser, self.objective, stack, np.int32(most_evaluations)
            return LocalSolution(*search.gathered(*shared, rows=tasks, size=surveys.size))

        tasks = tasks._replace(survey=surveys.numbers[tasks.survey])
        if surveys.separate is None:
            return in_stack((surveys.stack or self._stack_of_one)(level), tasks)
        solutions, order = [], []
        for stack, rows, places in surveys.separate.stacks(level, tasks.survey):
            solutions.append(in_stack(stack, take(tasks, rows)._replace(survey=places)))
            order.append(rows)
        return take(LocalSolution.joined(solutions), np.argsort(np.concatenate(order)))

    def _stack_of_one(self, level: int) -> kernel.Stack:
        likelihood = self.likelihood(level)
        return kernel.Reweighted(likelihood, pad(self.copies, likelihood.size, 0.0)[None])

    def run_accurately(
        self, level: int, tasks: SearchTask, surveys: Surveys
    ) -> tuple[LocalSolution, np.ndarray]:
        """Each task's solution, and the level of the scheme that gave it.

        Only those that might be the best for their survey move to a finer scheme.
        """
        solutions = self.run(level, tasks, surveys)
        used_level = np.full(len(solutions.cost), level)
        for finer in range(level + 1, levels(self.schemes, self.cells)):
            best_exact = np.full(len(surveys), np.inf)
            exact = solutions.exact
            np.minimum.at(best_exact, tasks.survey[exact], solutions.cost[exact])
            hopeful = solutions.cost <= best_exact[tasks.survey] + self.schemes[finer - 1].margin
            if (rows := np.flatnonzero(~exact & hopeful)).size == 0:
                break
            retry, search_of_row = take(tasks, rows), np.arange(rows.size)
            if finer == len(self.schemes) - 1 and surveys.is_fitted:
                retry, search_of_row = _continued(retry, take(solutions, rows))
            put(solutions, rows, take(self.run(finer, retry, surveys), search_of_row))
            used_level[rows] = finer
        return solutions, used_level


def _continued(tasks: SearchTask, solutions: LocalSolution) -> tuple[SearchTask, np.ndarray]:
    """For the finest scheme: a search from each distinct solution, and each task's search."""
    start = np.where(solutions.converged[:, None], solutions.position, tasks.start)
    height = np.where(solutions.converged, solutions.cost.round(3), np.arange(len(start)) + 0.0005)
    keys = np.column_stack([height, tasks.lower, tasks.upper])
    _, first, search_of_task = np.unique(keys, axis=0, return_index=True, return_inverse=True)
    return take(tasks._replace(start=start), first), search_of_task.ravel()
