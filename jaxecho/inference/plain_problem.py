"""A fitting problem in which hosts differ only by age and by a few groups."""

import dataclasses
from collections.abc import Mapping
from typing import Self, cast, final

import numpy as np

from jaxecho.inference.checks.probabilities import Probabilities
from jaxecho.inference.likelihood.layout import ByCell, lay_out
from jaxecho.inference.refits.simulated_surveys import Simulator
from jaxecho.inference.result import Fit
from jaxecho.inference.search.maximum import Maximum, maximise
from jaxecho.inference.search.problem import Problem, Starts
from jaxecho.models.base import Model
from jaxecho.models.grouped import Grouped
from jaxecho.surveys.cells import Cells
from jaxecho.surveys.survey import Survey

_COARSEN_ABOVE = 2048


@final
@dataclasses.dataclass(frozen=True, eq=False, kw_only=True)
class PlainProblem(Problem):
    design: None = None
    rough_form_of: "PlainProblem | None" = None
    """If age bands are averaged roughly, the full problem, whose shapes and programs it shares."""

    @classmethod
    def of(
        cls, template: Model, survey: Survey, fixed: Mapping[str, float], priors: Mapping[str, str]
    ) -> Self:
        cells = _cells_for(template, survey)[0]
        return cls(template, cells, fixed, priors, by_group=isinstance(template, Grouped))

    def _lay_out(self, level: int) -> ByCell:
        full = cast(ByCell, self.rough_form_of.likelihood(level)) if self.rough_form_of else None
        return lay_out(self.template, self.cells, level, full)

    def cell_of_host(self, survey: Survey) -> np.ndarray:
        return _cells_for(self.template, survey)[1]

    def coarsened(self) -> Self | None:
        coarse = self.cells.coarsened() if len(self.cells) > _COARSEN_ABOVE else self.cells
        saves_half = 2 * len(coarse) < len(self.cells)
        return dataclasses.replace(self, cells=coarse) if saves_half else None

    def with_rough_bands(self, level: int) -> Self | None:
        if self.rough_form_of or (self.cells.age_upper == self.cells.age_lower).all():
            return None
        if self.edges or not self.template.traits.scores_sparingly:
            return None
        parts = cast(ByCell, self.likelihood(level)).parts
        if all(len(part.prepared_index) == 1 for part in parts):
            return None
        return dataclasses.replace(self, rough_form_of=self)

    def search(self, starts: Starts, user_starts: Starts) -> tuple[Self, Maximum]:
        return self, maximise(self, [*starts, *user_starts])

    def restarts(self, parameters: Mapping[str, float]) -> Starts:
        return [parameters, *self.template.starting_values(self.cells)]

    def probabilities(self, fit: Fit, cells: Cells, seed: int) -> np.ndarray:
        return Probabilities(fit, cells, cells.count, cells.count_upper).under(fit.model)

    def simulator(self, fit: Fit) -> Simulator:
        return Simulator(fit)


def scored_counts(law: Model, survey: Survey) -> tuple[np.ndarray, np.ndarray]:
    """The two ends of each host's count, capped at 1 if the law sees only infection."""
    cap = np.inf if law.needs_counts else 1.0
    return np.minimum(survey.count, cap), np.minimum(survey.count_upper, cap)


def _cells_for(template: Model, survey: Survey) -> tuple[Cells, np.ndarray]:
    """The cells that bear on this model, and each host's cell, or −1 if it has none."""
    traits = template.traits
    if traits.needs_counts and not isinstance(template, Grouped):
        cells, cell_of_host = survey._cells
    else:
        counts = scored_counts(traits, survey)
        group = survey._groups[1] if isinstance(template, Grouped) else np.zeros(survey.hosts, int)
        cells, cell_of_host = Cells.tally(survey.age, survey.age_upper, *counts, group)
    # A newborn is uninfected for certain, so it adds nothing.
    informative = (cells.age_upper > 0) | (not traits.born_uninfected)
    if informative.all():
        return cells, cell_of_host
    renumbered = np.where(informative, informative.cumsum() - 1, -1)
    return cells.where(informative), renumbered[cell_of_host]
