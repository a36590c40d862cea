"""One model against one set of cells: runs searches, and moves to finer schemes as needed."""

import dataclasses
import functools
from collections.abc import Iterable, Iterator, Mapping, Sequence
from typing import Any, TypeVar

import jax
import numpy as np

from jaxecho.inference import priors as prior_laws
from jaxecho.inference.kernel import Landing, Launch, Terms, search_at_once, search_in_turn
from jaxecho.inference.likelihood import FEWEST_CELLS, Likelihood, lay_out, levels
from jaxecho.inference.ranges import scored_ages
from jaxecho.models.base import Model, Space
from jaxecho.models.parameters import with_leaves
from jaxecho.models.schemes import Scheme
from jaxecho.numerics.batching import pad, padded_size
from jaxecho.replicates import hardware
from jaxecho.replicates.sharding import on_all_devices
from jaxecho.surveys.cells import Cells

MOST_EVALUATIONS = 300

_MOST_LAUNCHES = 128
_MOST_LAUNCH_CELLS = 1 << 18
_BYTES_FOR_A_CELL_AT_ONCE = 1 << 14
Batch = TypeVar("Batch", Launch, Landing)


def take(batch: Batch, index: Any) -> Batch:
    """The same rows of every array in a Launch or Landing."""
    return type(batch)(*(field[index] for field in batch))


def put(batch: Batch, index: Any, rows: Batch) -> None:
    for field, new in zip(batch, rows, strict=True):
        field[index] = new


def _joined(landings: Iterable[Landing]) -> Landing:
    return Landing(*map(np.concatenate, zip(*landings, strict=True)))


@dataclasses.dataclass(frozen=True, eq=False)
class Problem:
    template: Model
    cells: Cells
    fixed: Mapping[str, float]
    priors: Mapping[str, str] = dataclasses.field(default_factory=dict)
    _likelihoods: dict[int, Likelihood] = dataclasses.field(default_factory=dict, init=False)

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
    def space(self) -> Space:
        return self.template.space(self.ages)

    @functools.cached_property
    def schemes(self) -> Sequence[Scheme]:
        return self.template.schemes()

    @functools.cached_property
    def edges(self) -> dict[int, np.ndarray]:
        """The ends of the smooth pieces of each free coordinate that has kinks."""
        space = self.space
        return {
            axis: np.concatenate([[space.lower[axis]], kinks, [space.upper[axis]]])
            for axis, kinks in space.kinks.items()
            if self.free[axis]
        }

    @property
    def noise(self) -> float:
        return self.template.traits.rounding_noise

    def holding(self, name: str, value: float) -> "Problem":
        """The same problem with one more parameter fixed."""
        held = dataclasses.replace(self, fixed={**self.fixed, name: value})
        object.__setattr__(held, "_likelihoods", self._likelihoods)
        return held

    def model(self, quantities: np.ndarray) -> Model:
        """The model at a landing, or a model of vectors at several."""
        return with_leaves(self.template, quantities.T[: self.free.size])

    def coordinates(self, starts: Sequence[Mapping[str, float]]) -> np.ndarray:
        models = (self.template.replace(**{**start, **self.fixed}) for start in starts)
        return np.unique([model.coordinates() for model in models], axis=0)

    def box(self, start: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Bounds for each start. A fixed coordinate gets a box of no width."""
        return (
            np.where(self.free, self.space.lower, start),
            np.where(self.free, self.space.upper, start),
        )

    def first_level(self, models: Sequence[Model]) -> int:
        """The quickest scheme that suits one of these models."""
        return next(
            level
            for level, scheme in enumerate(self.schemes)
            if any(all(map(scheme.suits, model.members())) for model in models)
        )

    def likelihood(self, level: int) -> Likelihood:
        if level not in self._likelihoods:
            self._likelihoods[level] = jax.device_put(lay_out(self.template, self.cells, level))
        return self._likelihoods[level]

    @property
    def batch_size(self) -> int:
        """How many launches one device is given at a time."""
        cells = padded_size(len(self.cells), FEWEST_CELLS)
        bytes_each = cells * (_BYTES_FOR_A_CELL_AT_ONCE if hardware.is_wide() else 64)
        return hardware.batch_size(min(_MOST_LAUNCH_CELLS // cells, _MOST_LAUNCHES), bytes_each)

    def _batches(
        self, level: int, launches: Launch, hosts: np.ndarray, most: int
    ) -> Iterator[tuple[Landing, np.ndarray]]:
        likelihood, count = self.likelihood(level), len(launches.start)
        terms, search = Terms(self.fixed_values, self.prior, np.int32(most)), search_in_turn
        size = self.batch_size
        devices = len(hardware.devices()) if count > size else 1
        if hardware.is_wide():
            search, size = search_at_once, min(size, padded_size(count, 16))
        if devices > 1:
            search, size = on_all_devices(search), size * devices
        for first in range(0, count, size):
            batch = take(launches, slice(first, first + size))
            used = len(batch.start)
            weights = np.zeros((size, likelihood.size))
            weights[:used, : len(self.cells)] = hosts[batch.hosts]
            padded = Launch(*(pad(field, size) for field in batch))._replace(hosts=weights)
            landed = search(self.template, likelihood, terms, (padded, np.arange(size) < used))
            *fields, scores = (np.asarray(field)[:used] for field in landed)
            yield Landing(*fields), scores[:, : len(self.cells)]

    def run(self, level: int, launches: Launch, hosts: np.ndarray) -> Landing:
        """One search per launch. `launches.hosts` indexes the rows of `hosts`."""
        batches = self._batches(level, launches, hosts, MOST_EVALUATIONS)
        return _joined(landing for landing, _ in batches)

    def probe(self, level: int, points: np.ndarray) -> tuple[Landing, np.ndarray]:
        """Evaluate at each point without searching. Each cell's score there comes too."""
        count, size = points.shape
        identity = np.broadcast_to(np.eye(size), (count, size, size))
        launches = Launch(points, points, points, identity, np.zeros(count, int))
        found = list(self._batches(level, launches, self.cells.hosts[None], 1))
        return _joined(each for each, _ in found), np.concatenate([each for _, each in found])

    def run_accurately(
        self, level: int, launches: Launch, hosts: np.ndarray
    ) -> tuple[Landing, np.ndarray]:
        """Each launch's landing, and the level of the scheme that gave it.

        Launches come in equal runs, one for each row of `hosts`. Only those that might be the
        best of their run move to a finer scheme.
        """
        landings = self.run(level, launches, hosts)
        used_level = np.full(len(landings.cost), level)
        schemes = self.schemes
        for finer in range(level + 1, levels(schemes, self.cells)):
            cost = landings.cost.reshape(len(hosts), -1)
            exact = landings.exact.reshape(cost.shape)
            best_exact = np.where(exact, cost, np.inf).min(axis=1, keepdims=True)
            margin = schemes[finer - 1].margin
            again = np.flatnonzero(~exact & (cost <= best_exact + margin))
            if again.size == 0:
                break
            put(landings, again, self.run(finer, take(launches, again), hosts))
            used_level[again] = finer
        return landings, used_level
