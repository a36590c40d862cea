"""Dogs positive: all of them or one group, at any age and any time since their dose."""

from collections.abc import Sequence
from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float, Int

from jaxecho.calibration.observations.base import Arrays, Observation
from jaxecho.calibration.observations.positives import Positives
from jaxecho.calibration.timing import Row, Timeline
from jaxecho.transmission.scenario.fields import dogs_by_place
from jaxecho.transmission.scenario.scenario import Scenario
from jaxecho.transmission.solvers.by_age import DOG, Trajectory


class DogRows(NamedTuple):
    """Each row is a weighted sum over the ends of steps and over ages. Age 0 is every age."""

    group: Int[np.ndarray, " row"]
    times: Float[np.ndarray, "row time"]
    ages: Float[np.ndarray, "row age"]


class DogsPositive(Positives):
    steps: Int[np.ndarray, " time"]
    """The numbers of steps after which any row sees dogs."""
    ages: Float[np.ndarray, " age"]

    def __init__(self, timeline: Timeline) -> None:
        hosts = self.hosts(timeline.scenario)
        nodes = [row.age_nodes()[0] for row in timeline.rows if row.host in hosts and row.has_age]
        self.ages = np.unique(np.concatenate([[], *nodes]))
        Observation.__init__(self, timeline)
        self.steps = np.flatnonzero(self.layout.times.any(axis=(0, 1)))
        self.layout = self.layout._replace(times=self.layout.times[..., self.steps])

    @staticmethod
    def hosts(scenario: Scenario) -> dict[str, np.ndarray]:
        names = [DOG, *(group.name for group in scenario.dog_groups)]
        return dict.fromkeys(names, dogs_by_place(scenario))

    def lay_out(self, timeline: Timeline, rows: Sequence[Row], place: int) -> DogRows:
        groups = list(DogsPositive.hosts(timeline.scenario))
        times = np.zeros((len(rows), timeline.times.size + 1))
        ages = np.zeros((len(rows), 1 + self.ages.size))
        for index, row in enumerate(rows):
            times[index] = timeline.dog_weights(row, place)
            if row.has_age:
                nodes, weights = row.age_nodes()
                ages[index, 1 + np.searchsorted(self.ages, nodes)] = weights
            else:
                ages[index, 0] = 1.0
        return DogRows(np.array([groups.index(row.host) for row in rows], int), times, ages)

    def steps_needed(self, timeline: Timeline, is_fitted: Bool[np.ndarray, "place row"]) -> int:
        return int(self.steps[self.layout.times[is_fitted].any(axis=0)].max(initial=0))

    def prevalences(self, trajectory: Trajectory, ages: Array) -> Float[Array, "time group age"]:
        return trajectory.dogs(self.steps, ages)

    def expectation(self, trajectory: Trajectory, layout: DogRows, accuracy: Arrays) -> Arrays:
        by_time = self.prevalences(trajectory, jnp.asarray(self.ages))
        by_group = jnp.einsum("rt,tga->rga", layout.times, by_time)
        by_age = by_group[np.arange(layout.group.size), layout.group]
        return {"infected": jnp.sum(by_age * layout.ages, 1)}
