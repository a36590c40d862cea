"""A law, a design and a survey, as a problem that the ordinary searches can solve."""

import dataclasses
import functools
from collections.abc import Mapping, Sequence
from typing import Self, cast, final

import jax
import numpy as np

from jaxecho.errors import InputError
from jaxecho.formulas import checks
from jaxecho.formulas.design import ModelMatrix
from jaxecho.inference.likelihood.layout import FEWEST_CELLS, Likelihood
from jaxecho.inference.likelihood.ranges import BAND_NODES, ROUGH_BAND_NODES, scored_ages
from jaxecho.inference.plain_problem import scored_counts
from jaxecho.inference.regression import flocks, identification, nesting, search
from jaxecho.inference.regression.likelihood import ByHost, HostProfiles, PaddedSizes, lay_out
from jaxecho.inference.regression.probabilities import HostProbabilities
from jaxecho.inference.regression.simulation import HostSimulator
from jaxecho.inference.result import Fit, require_maximum, require_no_weights
from jaxecho.inference.search.maximum import Maximum
from jaxecho.inference.search.problem import Embedding, Problem, Starts
from jaxecho.messages import Message
from jaxecho.models.base import Model
from jaxecho.models.parameters import Degeneracy
from jaxecho.models.regression import Regression
from jaxecho.models.schemes import Scheme
from jaxecho.notes import INCOMPLETE, marked
from jaxecho.numerics.batching import pad, snug_size
from jaxecho.replicates.streams import Streams
from jaxecho.surveys.cells import Cells
from jaxecho.surveys.survey import Survey

_FEWEST_FLOCKS = 64
_ROUGH_BANDS_ABOVE = 256


@final
@dataclasses.dataclass(frozen=True, eq=False)
class RegressionProblem(Problem):
    """Its independent terms are its flocks, if it has any, and otherwise its cells."""

    template: Regression
    _: dataclasses.KW_ONLY
    design: ModelMatrix
    profiles: HostProfiles
    host_cells: np.ndarray
    flock_weight: np.ndarray
    nodes: int = flocks.NODE_COUNTS[0]
    band_nodes: int = BAND_NODES
    like: "RegressionProblem | None" = None
    """A problem whose compiled programs should serve this one too."""

    @classmethod
    def of(
        cls,
        template: Regression,
        design: ModelMatrix,
        fixed: Mapping[str, float],
        priors: Mapping[str, str],
        by_group: bool = False,
    ) -> Self:
        survey = design.survey
        is_used = (survey.age_upper > 0) | (not template.law.born_uninfected)
        if not is_used.any():
            raise InputError(Message("fit.only_newborns"))
        checks.check_estimable(design, is_used)
        flock = np.zeros(survey.hosts, int) if design.flocks is None else design.flocks.position
        weight, flock_weight = _weights(survey, flock, is_used)
        effort = np.ones(survey.hosts) if survey.effort is None else survey.effort
        traits = *design.survey_matrices, flock, weight, effort
        profile = _distinct_rows(np.column_stack(traits))
        example_host = np.empty(profile.max() + 1, int)
        example_host[profile] = np.arange(profile.size)
        *rest, effort = (column[example_host] for column in traits)
        profiles = HostProfiles._make([*rest, None, None])
        if (effort != 1).any():
            use = "share_seen" if template.law.thinned(0.5) is None else "effort"
            profiles = profiles._replace(**{use: effort})
        columns = survey.age, survey.age_upper, *scored_counts(template.law, survey), profile
        cell_of_host = np.full(survey.hosts, -1)
        cells, cell_of_host[is_used] = Cells.tally(*(column[is_used] for column in columns))
        return cls(
            template,
            cells,
            fixed,
            priors,
            design=design,
            by_group=by_group,
            profiles=profiles,
            host_cells=cell_of_host,
            flock_weight=flock_weight,
        )

    @property
    def law(self) -> Model:
        return self.template.law

    @property
    def has_flocks(self) -> bool:
        return bool(self.template.flock_sd)

    @property
    def needs_sandwich(self) -> bool:
        survey = self.design.survey
        if survey.weight is not None or survey.cluster is None or self.priors:
            return survey.weight is not None
        return not self.has_flocks or len(set(survey.cluster)) < int(self.copies.sum())

    @property
    def covariates(self) -> tuple[np.ndarray, np.ndarray]:
        return self.profiles.matrix, self.profiles.offsets

    @property
    def settings(self) -> dict[str, int]:
        return {"nodes": self.nodes} | ({"within_groups": True} if self.by_group else {})

    def cell_of_host(self, survey: Survey) -> np.ndarray:
        return self.host_cells

    def sampling_units(self, survey: Survey) -> tuple[np.ndarray, np.ndarray | None]:
        if not self.has_flocks or self.design.flocks is None:
            return self.host_cells, survey.cluster
        if survey.cluster is None:
            return np.arange(self.copies.size), None
        flock = self.design.flocks.position
        cluster_of_flock = np.empty(self.copies.size, object)
        cluster_of_flock[flock] = survey.cluster
        if (is_split := cluster_of_flock[flock] != survey.cluster).any():
            name = self.design.flocks.texts[is_split.argmax()]
            raise InputError(Message("regression.flock_in_two_clusters", flock=name))
        return np.arange(self.copies.size), cluster_of_flock

    @functools.cached_property
    def copies(self) -> np.ndarray:
        return 1.0 * (self.flock_weight > 0) if self.has_flocks else self.cells.hosts

    @property
    def padded_terms(self) -> int:
        if self.has_flocks:
            return snug_size(self.flock_weight.size, _FEWEST_FLOCKS)
        return snug_size(len(self.cells), FEWEST_CELLS)

    def hosts_given(self, copies: np.ndarray) -> np.ndarray:
        flock_of_cell = self.profiles.flock[self.cells.group]
        return copies[:, flock_of_cell] * self.cells.hosts if self.has_flocks else copies

    @functools.cached_property
    def basis(self) -> np.ndarray:
        """The search moves along combinations of columns that are uncorrelated and of unit size."""
        basis = np.eye(self.free.size)
        first = len(self.template.law.parameters)
        share = (self.like or self).cells.hosts / self.cells.hosts.sum()
        matrix = self.profiles.matrix[(self.like or self).cells.group]
        matrix = (matrix - share @ matrix) * np.sqrt(share)[:, None]
        for parameter in self.template.varying:
            if columns := self.design.positions(parameter):
                block = np.ix_(*[first + np.array(columns)] * 2)
                basis[block] = np.linalg.inv(np.linalg.qr(matrix[:, columns], "r"))
        return basis

    @functools.cached_property
    def schemes(self) -> Sequence[Scheme]:
        thinned = () if self.profiles.effort is None else self.template.law.parameters
        return self.template.schemes_varying(thinned)

    def first_level(self, models: Sequence[Model]) -> int:
        quickest = self.schemes[0]
        if self.has_flocks and quickest.is_shortcut:
            return 1 - any(quickest.holds_for(model, self.cells) for model in models)
        return super().first_level(models)

    @functools.cached_property
    def ages(self) -> np.ndarray:
        return scored_ages(self.cells, self.band_nodes)

    def with_rough_bands(self, level: int) -> Self | None:
        """With few ages in each band, if that saves more than it costs to compile."""
        banded = np.count_nonzero(self.cells.age_upper > self.cells.age_lower)
        if self.band_nodes < BAND_NODES or self.like is not None or banded <= _ROUGH_BANDS_ABOVE:
            return None
        return dataclasses.replace(self, band_nodes=ROUGH_BAND_NODES)

    def without_flocks(self) -> "RegressionProblem":
        template = self.template.without_flocks()
        fixed = {name: x for name, x in self.fixed.items() if name in template.parameters}
        priors = {name: law for name, law in self.priors.items() if name in template.parameters}
        return dataclasses.replace(self, template=template, fixed=fixed, priors=priors)

    def with_counts(self, count: np.ndarray, count_upper: np.ndarray) -> "RegressionProblem":
        """This problem with other counts for its hosts, newborns excepted."""
        is_used, cell_of_host = self.host_cells >= 0, self.host_cells.copy()
        hosts = self.cells.where(cell_of_host[is_used])
        columns = hosts.age_lower, hosts.age_upper, count, count_upper, hosts.group
        cells, cell_of_host[is_used] = Cells.tally(*columns)
        return dataclasses.replace(self, cells=cells, host_cells=cell_of_host, like=self)

    def _lay_out(self, level: int) -> Likelihood:
        scheme = self.schemes[min(level, len(self.schemes) - 1)]
        with_tails = level >= len(self.schemes)
        nodes = self.nodes if self.has_flocks else 1
        padding = PaddedSizes()

        def by_host(cells: Cells, profiles: HostProfiles, padding: PaddedSizes) -> ByHost:
            options = with_tails, nodes, self.band_nodes, padding
            return lay_out(self.template, cells, profiles, scheme, *options)

        if self.like is not None:
            layouts = jax.tree.leaves(self.like.likelihood(level), lambda x: isinstance(x, ByHost))
            padding = layouts[0].padding
        if not self.has_flocks:
            return by_host(self.cells, self.profiles, padding)
        weight = pad(self.flock_weight, self.padded_terms, 0.0)
        return flocks.by_flock(by_host, self.cells, self.profiles, weight, self.nodes, padding)

    def flock_posterior(self, level: int, model: Model) -> list[np.ndarray]:
        """As `ByFlock.posterior`, by the next finer rule, which shows this problem's error too."""
        finer = dataclasses.replace(self, nodes=2 * self.nodes - 1)
        posterior = flocks.posterior(finer.likelihood(level), model)
        return [np.asarray(x)[: self.copies.size] for x in posterior]

    def search(self, starts: Starts, user_starts: Starts) -> tuple[Self, Maximum]:
        return search.search(self, starts, user_starts)

    def restarts(self, parameters: Mapping[str, float]) -> Starts:
        return [parameters]  # each further start is dear

    def embedding_of(self, smaller: Self, law_embedding: Embedding) -> Embedding | None:
        return nesting.embedding(smaller, self, law_embedding)

    def probabilities(self, fit: Fit, cells: Cells, seed: int) -> np.ndarray:
        model = cast(Regression, fit.model)
        effects = np.zeros(1)
        if self.has_flocks:
            _, mean, spread = self.flock_posterior(require_maximum(fit).level, model)
            generator = next(Streams(seed, "flock effects", range(1)).generators())
            effects = generator.normal(mean, spread)
        return HostProbabilities(cells, self.profiles).under(model, effects[None])[0]

    def simulator(self, fit: Fit) -> HostSimulator:
        require_no_weights(fit, Message("refits.simulating"))
        return HostSimulator(self, fit.model)

    def warnings(self, maximum: Maximum) -> list[str]:
        return [
            *marked(self.design.survey._origin.notes, INCOMPLETE),
            *checks.design_warnings(self.design),
            *search.scope_warnings(self, maximum),
        ]

    def degeneracies(self, model: Model) -> list[Degeneracy]:
        return [*model.degeneracies(self.ages), *identification.separations(self, model)]

    def inestimable(self, hosts: np.ndarray) -> np.ndarray:
        return identification.inestimable(self, hosts)


def _distinct_rows(table: np.ndarray) -> np.ndarray:
    """A number for each row, the same for equal rows."""
    code = np.zeros(len(table), np.int64)
    for column in table.T:
        values, rank = np.unique(column, return_inverse=True)
        if values.size > 1:
            code = np.unique(code * values.size + rank, return_inverse=True)[1]
    return code


def _weights(survey: Survey, flock: np.ndarray, is_used: np.ndarray) -> tuple[np.ndarray, ...]:
    """Each host's weight within its flock, and each flock's. Both average 1.

    So a weight is never a frequency. Scaling within flocks is the second method of Pfeffermann and
    others (1998).
    """
    weight = np.ones(survey.hosts) if survey.weight is None else survey.weight
    sizes = np.bincount(flock, is_used)
    mean = np.bincount(flock, weight * is_used) / np.maximum(sizes, 1)
    return weight / np.where(mean > 0, mean, 1)[flock], mean / np.average(mean, weights=sizes)
