"""Livestock positive: a weighted mean over cohorts, in a band of ages or at slaughter."""

from collections.abc import Sequence
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float, Int

from jaxecho.calibration.observations.base import Arrays
from jaxecho.calibration.observations.positives import Positives
from jaxecho.calibration.timing import Row, Timeline
from jaxecho.transmission.scenario.fields import animals_by_place, livestock_of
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


class LivestockPositive(Positives):
    @staticmethod
    def hosts(scenario: Scenario) -> dict[str, np.ndarray]:
        return dict(zip(livestock_of(scenario), animals_by_place(scenario).T, strict=True))

    def lay_out(self, timeline: Timeline, rows: Sequence[Row], place: int) -> dict[int, Cohorts]:
        return {
            herd_index: _cohorts(timeline, rows, name)
            for herd_index, name in enumerate(livestock_of(timeline.scenario))
            if any(row.host == name for row in timeline.rows)
        }

    def expectation(
        self, trajectory: Trajectory, layout: dict[int, Cohorts], accuracy: Arrays
    ) -> Arrays:
        """With the share infected come the moments of cysts, which need the same cohorts."""
        youngest_cyst = accuracy["youngest_cyst"]
        means: Arrays = {}
        for herd_index, cohorts in layout.items():
            herd, sorts, exposure = trajectory.cohorts(
                herd_index, cohorts.time, cohorts.age, youngest_cyst[cohorts.row]
            )
            deaths = trajectory.dying(cohorts.step, herd_index, cohorts.age_index)
            weight = jnp.where(cohorts.at_slaughter, deaths, cohorts.weight)
            by_row = jax.ops.segment_sum(weight, cohorts.row, youngest_cyst.size)
            weight /= by_row[cohorts.row] + 1e-100  # padding may have no weight at all
            infected = herd.carrying(herd.counting(), sorts, exposure)
            cysts, cysts_squared = herd.cyst_moments(sorts, exposure)
            per_animal = {"infected": infected, "cysts": cysts, "cysts_squared": cysts_squared}
            for name, by_cohort in per_animal.items():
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
