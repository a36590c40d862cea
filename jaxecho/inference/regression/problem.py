"""A law, a design and a survey, as a problem that the ordinary searches can solve."""

import dataclasses
import functools
from collections.abc import Mapping, Sequence
from typing import Any

import jax
import numpy as np

from jaxecho.errors import InputError
from jaxecho.formulas import checks
from jaxecho.formulas.design import ModelMatrix
from jaxecho.inference.likelihood.layout import FEWEST_CELLS, Likelihood
from jaxecho.inference.likelihood.ranges import BAND_NODES, ROUGH_BAND_NODES, scored_ages
from jaxecho.inference.regression import flocks
from jaxecho.inference.regression.flocks import FlockPosterior
from jaxecho.inference.regression.likelihood import ByHost, Profiles, Room, lay_out
from jaxecho.inference.search.problem import Problem
from jaxecho.models.base import Model
from jaxecho.models.parameters import Degeneracy
from jaxecho.models.regression import Regression
from jaxecho.models.schemes import Scheme
from jaxecho.numerics.batching import pad, snug_size
from jaxecho.surveys.cells import Cells
from jaxecho.surveys.survey import Survey

NODES = (11, 21, 41, 81, 161)
_FEWEST_FLOCKS = 64
_RUN_OFF = 6.0
_ROUGH_BANDS_ABOVE = 256


@dataclasses.dataclass(frozen=True, eq=False, kw_only=True)
class RegressionProblem(Problem):
    """Its independent terms are its flocks, if it has any, and otherwise its cells."""

    template: Regression
    design: ModelMatrix = dataclasses.field()  # type: ignore[assignment]
    profiles: Profiles
    cell_of_host: np.ndarray
    """−1 for a newborn, which adds nothing."""
    flock_weight: np.ndarray
    nodes: int = NODES[0]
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
    ) -> "RegressionProblem":
        survey, law = design.survey, template.law
        is_used = (survey.age_upper > 0) | (not law.born_uninfected)
        if not is_used.any():
            raise InputError("Every host has age 0, so the survey says nothing about infection.")
        checks.check(design, is_used)
        flock = np.zeros(survey.hosts, int) if design.flocks is None else design.flocks.position
        weight, flock_weight = _weights(survey, flock, is_used)
        effort = np.ones(survey.hosts) if survey.effort is None else survey.effort
        known = *design.of_survey, flock, weight, effort
        profile = distinct_rows(np.column_stack(known))
        example = np.empty(profile.max() + 1, int)
        example[profile] = np.arange(profile.size)
        *rest, effort = (column[example] for column in known)
        is_whole = (effort == 1).all()
        has_formula = not is_whole and law.thinned(0.5) is not None
        by_formula, by_sum = (
            effort if has_formula else None,
            None if has_formula or is_whole else effort,
        )
        profiles = Profiles._make([*rest, by_formula, by_sum])
        most = np.inf if law.needs_counts else 1.0
        counts = np.minimum(survey.count, most), np.minimum(survey.count_upper, most)
        columns = survey.age, survey.age_upper, *counts, profile
        cell_of_host = np.full(survey.hosts, -1)
        cells, cell_of_host[is_used] = Cells.tally(*(column[is_used] for column in columns))
        return cls(
            template=template,
            cells=cells,
            fixed=fixed,
            priors=priors,
            design=design,
            profiles=profiles,
            cell_of_host=cell_of_host,
            flock_weight=flock_weight,
        )

    @property
    def has_flocks(self) -> bool:
        return bool(self.template.flock_sd)

    @property
    def is_weighted(self) -> bool:
        return self.design.survey.weight is not None

    @property
    def needs_sandwich(self) -> bool:
        """Whether the likelihood leaves out something about the sampling."""
        cluster = self.design.survey.cluster
        if self.is_weighted or cluster is None or self.priors:
            return self.is_weighted
        return not self.has_flocks or len(set(cluster)) < int(self.copies.sum())

    @functools.cached_property
    def flock_of_cell(self) -> np.ndarray:
        return self.profiles.flock[self.cells.group]

    @functools.cached_property
    def copies(self) -> np.ndarray:
        return 1.0 * (self.flock_weight > 0) if self.has_flocks else self.cells.hosts

    @property
    def padded_terms(self) -> int:
        if self.has_flocks:
            return snug_size(self.flock_weight.size, _FEWEST_FLOCKS)
        return snug_size(len(self.cells), FEWEST_CELLS)

    def hosts_given(self, copies: np.ndarray) -> np.ndarray:
        return copies[:, self.flock_of_cell] * self.cells.hosts if self.has_flocks else copies

    @functools.cached_property
    def sampled(self) -> tuple[np.ndarray, np.ndarray | None]:
        """The term of each host or flock that was sampled, and its cluster if there are any."""
        cluster = self.design.survey.cluster
        if not self.has_flocks or self.design.flocks is None:
            return self.cell_of_host, cluster
        flock = self.design.flocks.position
        if cluster is None:
            return np.arange(self.copies.size), None
        own = np.empty(self.copies.size, object)
        own[flock] = cluster
        if (is_split := own[flock] != cluster).any():
            name = self.design.flocks.texts[is_split.argmax()]
            raise InputError(
                f"'{name}' lies in more than one cluster. Each cluster must hold whole flocks; if "
                "flocks in different clusters share a name, give them different ones."
            )
        return np.arange(self.copies.size), own

    @functools.cached_property
    def basis(self) -> np.ndarray:
        """The search moves along combinations of columns that are uncorrelated and of unit size."""
        basis, first = np.eye(self.free.size), len(self.template.law.parameters)
        share = (self.like or self).cells.hosts / self.cells.hosts.sum()
        matrix = self.profiles.matrix[(self.like or self).cells.group]
        matrix = (matrix - share @ matrix) * np.sqrt(share)[:, None]
        for parameter in self.template.varying:
            if own := self.design.positions(parameter):
                block = np.ix_(*[first + np.array(own)] * 2)
                basis[block] = np.linalg.inv(np.linalg.qr(matrix[:, own], "r"))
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

    def coarsened(self) -> None:
        """Hosts with different covariates cannot be merged."""

    def with_rough_bands(self, level: int) -> "RegressionProblem | None":
        """With few ages in each band, if that saves more than it costs to compile."""
        banded = np.count_nonzero(self.cells.age_upper > self.cells.age_lower)
        if self.band_nodes < BAND_NODES or self.like is not None or banded <= _ROUGH_BANDS_ABOVE:
            return None
        return dataclasses.replace(self, band_nodes=ROUGH_BAND_NODES)

    def without_flocks(self) -> "RegressionProblem":
        template = self.template.without_flocks()
        fixed, priors = (
            {name: value for name, value in given.items() if name in template.parameters}
            for given in (self.fixed, self.priors)
        )
        return dataclasses.replace(self, template=template, fixed=fixed, priors=priors)  # type: ignore[arg-type]

    def with_counts(self, count: np.ndarray, count_upper: np.ndarray) -> "RegressionProblem":
        """The same hosts, but for any newborns, with other counts."""
        is_used, cell_of_host = self.cell_of_host >= 0, self.cell_of_host.copy()
        hosts = self.cells.where(cell_of_host[is_used])
        columns = hosts.age_lower, hosts.age_upper, count, count_upper, hosts.group
        cells, cell_of_host[is_used] = Cells.tally(*columns)
        return dataclasses.replace(self, cells=cells, cell_of_host=cell_of_host, like=self)

    def likelihood(self, level: int) -> Any:
        if level not in self._likelihoods:
            self._likelihoods[level] = jax.device_put(self._laid_out(level))
        return self._likelihoods[level]

    def _laid_out(self, level: int) -> Likelihood:
        scheme, room = self.schemes[min(level, len(self.schemes) - 1)], Room()
        options: Any = {"with_tails": level >= len(self.schemes), "band_nodes": self.band_nodes}
        options["nodes"] = self.nodes if self.has_flocks else 1

        def by_host(cells: Cells, profiles: Profiles, room: Room) -> ByHost:
            return lay_out(self.template, cells, profiles, scheme, room=room, **options)

        if self.like is not None:
            theirs = self.like.likelihood(level)
            room = jax.tree.leaves(theirs, lambda node: isinstance(node, ByHost))[0].room
        if not self.has_flocks:
            return by_host(self.cells, self.profiles, room)
        weight = pad(self.flock_weight, self.padded_terms, 0.0)
        return flocks.by_flock(by_host, self.cells, self.profiles, weight, self.nodes, room)

    def flock_posterior(self, level: int, model: Model) -> FlockPosterior:
        """By the next finer rule, so that it also shows this problem's error."""
        finer = dataclasses.replace(self, nodes=2 * self.nodes - 1)
        posterior = flocks.posterior(finer.likelihood(level), model)
        return FlockPosterior(*(np.asarray(own)[: self.copies.size] for own in posterior))

    def limits(self, model: Model) -> list[Degeneracy]:
        limits = list(model.limits(self.ages))
        for name, cause in self._one_sided.items():
            value = np.asarray(model.parameters[name])
            end = np.copysign(np.inf, value.flat[0]) if np.abs(value).min() > _RUN_OFF else np.nan
            remedy = "Join that level with another, or use --profile for the one bound that it has."
            reason = f"{cause}, so {name} has no finite estimate"
            reached = np.ones(value.shape, bool)
            limits.append(Degeneracy(reached, "unidentified", reason, remedy, {name: end}, (name,)))
        return limits

    @functools.cached_property
    def _one_sided(self) -> dict[str, str]:
        """The coefficients of levels in which every host has the same result."""
        cells, causes = self.cells, {}
        matrix = self.profiles.matrix[cells.group] + self.design.centre[0]
        for own, column in zip(self.design.coefficients, matrix.T, strict=True):
            if np.isin(column, (0, 1)).all():
                is_infected = cells.count_upper[column == 1] > 0
                if not is_infected.any():
                    causes[own.name] = f"no host with {own.label} is infected"
                elif is_infected.all() and self.template.law.possible_results == 2:
                    causes[own.name] = f"every host with {own.label} is infected"
        return causes

    def unknowable(self, copies: np.ndarray) -> np.ndarray:
        """By resample and parameter: the coefficients that it lacks the hosts to estimate."""
        lost = np.zeros((len(copies), self.free.size), bool)
        first, hosts = len(self.template.law.parameters), self.hosts_given(copies)
        for parameter in self.template.varying:
            own = np.array(self.design.positions(parameter), int)
            matrix = self.profiles.matrix[self.cells.group][:, own]
            matrix = np.column_stack([np.ones(len(matrix)), matrix / matrix.std(axis=0)])
            values, vectors = np.linalg.eigh([(matrix.T * row) @ matrix for row in hosts])
            is_flat = values < 1e-11 * values[:, -1:]
            columns = [list(self.template.parameters).index(parameter), *(first + own)]
            lost[:, columns] = np.abs(vectors * is_flat[:, None]).max(axis=2) > 1e-6
        return lost & self.free


def distinct_rows(table: np.ndarray) -> np.ndarray:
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
