"""A record of livestock is a weighted mean over cohorts: a band of ages, or those slaughtered."""

import abc
from collections.abc import Sequence
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float, Int

from jaxecho.calibration.observations.base import Arrays, Observation
from jaxecho.calibration.timing import Row, Timeline
from jaxecho.transmission.hosts.livestock.biology import Livestock
from jaxecho.transmission.scenario.parts import animals_by_place, livestock_of
from jaxecho.transmission.scenario.scenario import Scenario
from jaxecho.transmission.solvers.by_age import Trajectory


class Cohorts(NamedTuple):
    row: Int[Array, " cohort"]
    """A position among the place's rows."""
    time: Float[Array, " cohort"]
    step: Int[Array, " cohort"]
    age: Float[Array, " cohort"]
    weight: Float[Array, " cohort"]
    at_slaughter: Bool[Array, " cohort"]
    """If so, its weight is instead the deaths at the age at slaughter numbered `age_index`."""
    age_index: Int[Array, " cohort"]


class OfLivestock(Observation):
    @staticmethod
    def hosts(scenario: Scenario) -> dict[str, np.ndarray]:
        return dict(zip(livestock_of(scenario), animals_by_place(scenario).T, strict=True))

    @staticmethod
    @abc.abstractmethod
    def per_animal(herd: Livestock, sorts: Array, exposure: Array) -> Arrays:
        """Means in each cohort, from what `Trajectory.cohorts` gives."""

    def lay_out(self, timeline: Timeline, rows: Sequence[Row], place: int) -> dict[int, Cohorts]:
        return {
            herd_index: _cohorts(timeline, rows, name)
            for herd_index, name in enumerate(livestock_of(timeline.scenario))
            if any(row.host == name for row in timeline.rows)
        }

    def expectation(
        self, trajectory: Trajectory, layout: dict[int, Cohorts], accuracy: Arrays
    ) -> Arrays:
        youngest_cyst = accuracy["youngest_cyst"]
        means: Arrays = {}
        for herd_index, cohorts in layout.items():
            state = trajectory.cohorts(
                herd_index, cohorts.time, cohorts.age, youngest_cyst[cohorts.row]
            )
            deaths = trajectory.dying(cohorts.step, herd_index, cohorts.age_index)
            weight = jnp.where(cohorts.at_slaughter, deaths, cohorts.weight)
            # Padding may have no weight at all.
            weight /= (
                jax.ops.segment_sum(weight, cohorts.row, youngest_cyst.size)[cohorts.row] + 1e-100
            )
            for name, by_cohort in self.per_animal(*state).items():
                total = means.get(name, jnp.zeros_like(youngest_cyst))
                means[name] = total.at[cohorts.row].add(weight * by_cohort)
        return means


def _cohorts(timeline: Timeline, rows: Sequence[Row], host: str) -> Cohorts:
    slaughter_ages = np.asarray(livestock_of(timeline.scenario)[host].slaughter_ages)
    cohorts = [tuple(np.zeros(0, dtype) for dtype in (int, float, int, float, float, bool, int))]
    for index, row in enumerate(rows):
        if row.host == host:
            ages, weights = row.age_nodes() if row.has_age else (slaughter_ages, np.ones(1))
            age_index = 0 if row.has_age else np.arange(ages.size)
            position = index, row.time, timeline.step_at(row.time)
            fields = *position, ages, weights, not row.has_age, age_index
            cohorts.append(np.broadcast_arrays(*fields))
    return Cohorts._make(map(np.concatenate, zip(*cohorts, strict=True)))
