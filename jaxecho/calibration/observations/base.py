"""What every kind of record supplies: its expectation, its likelihood and its simulation."""

import abc
from collections.abc import Iterator, Mapping, Sequence
from typing import ClassVar

import equinox as eqx
import jax
import numpy as np
from jaxtyping import Array, Bool, Float, Int, PyTree

from jaxecho.calibration.places import EVERYWHERE
from jaxecho.calibration.timing import Row, Timeline
from jaxecho.numerics.batching import pad
from jaxecho.transmission.scenario.fields import dogs_by_place
from jaxecho.transmission.scenario.scenario import Scenario
from jaxecho.transmission.solvers.by_age import Trajectory

Arrays = dict[str, Array]


class Observation(eqx.Module):
    """One kind of record. It gives the likelihood of the count in `column`, for its `hosts`.

    A row is an entry of the `Timeline`: the records come first, then rows that are only predicted.
    `expectation` is solved in each place, and pooled for a record of all places. `distribution`
    turns that into the parameters from which `log_likelihood` and `simulate` work. Kinds that
    inherit those three from one class are scored and simulated together. A kind that counts
    something more in another's records, as `Cysts` does, has no hosts and overrides `record_mask`.
    """

    column: ClassVar[str] = "positive"

    row_indices: Int[np.ndarray, "place row"]
    """The timeline's rows that each place adds to."""
    shares: Float[np.ndarray, "place row"]
    """The share of each row's hosts that lives in the place. It is 0 for padding."""
    layout: PyTree
    """What `lay_out` gave, stacked by place."""

    def __init__(self, timeline: Timeline) -> None:
        populations = self.hosts(timeline.scenario)
        rows_of_kind = [row for row in timeline.rows if row.host in populations]
        arrays_by_place = []
        for place in range(dogs_by_place(timeline.scenario).size):
            rows = [row for row in rows_of_kind if row.place in (place, EVERYWHERE)]
            pooled = {host: counts[place] / counts.sum() for host, counts in populations.items()}
            shares = np.array([1.0 if row.place == place else pooled[row.host] for row in rows])
            indices = np.array([row.number for row in rows], int)
            arrays_by_place.append((indices, shares, self.lay_out(timeline, rows, place)))
        self.row_indices, self.shares, self.layout = jax.tree.map(_padded_stack, *arrays_by_place)

    @staticmethod
    def hosts(scenario: Scenario) -> dict[str, np.ndarray]:
        """The hosts that its records may name, each with its population by place."""
        return {}

    @classmethod
    def record_mask(cls, timeline: Timeline) -> Bool[np.ndarray, " record"]:
        """Which records it scores and simulates."""
        hosts = cls.hosts(timeline.scenario)
        return np.array([row.host in hosts for row in timeline.rows[: len(timeline.records)]])

    @classmethod
    def record_errors(cls, timeline: Timeline) -> Iterator[tuple[int, str]]:
        """The index of each record that cannot be used, with the reason."""
        return iter(())

    def lay_out(self, timeline: Timeline, rows: Sequence[Row], place: int) -> PyTree:
        """The NumPy arrays that `expectation` needs for one place's rows, which may be none.

        `__init__` pads their first axis with zeros, for which `expectation` must stay finite.
        """
        return ()

    def steps_needed(self, timeline: Timeline, is_fitted: Bool[np.ndarray, "place row"]) -> int:
        """How many steps of the history its fitted rows depend on."""
        rows = (timeline.rows[index] for index in np.unique(self.row_indices[is_fitted]))
        return max((timeline.step_at(row.time) + 1 for row in rows), default=0)

    def expectation(self, trajectory: Trajectory, layout: PyTree, accuracy: Arrays) -> Arrays:
        """Means per host for one place's rows, by name. "infected" is the true prevalence.

        `accuracy` has the "sensitivity", "specificity" and "youngest_cyst" of each row's test.
        """
        return {}

    @staticmethod
    @abc.abstractmethod
    def distribution(expected: Arrays, counts: Arrays, values: Mapping[str, Array]) -> Arrays:
        """The parameters of the records' sampling distribution.

        `expected` has every kind's expectations and the accuracy of each record's test, `counts`
        has the observed columns, such as "tested", and `values` has the model's parameters by name.
        """

    @staticmethod
    @abc.abstractmethod
    def log_likelihood(distribution: Arrays, counts: Arrays) -> Float[Array, " record"]:
        """The log-probability of each count. A missing count is given as 0, and is ignored."""

    @staticmethod
    @abc.abstractmethod
    def simulate(
        distribution: Mapping[str, np.ndarray], tested: np.ndarray, generator: np.random.Generator
    ) -> np.ndarray:
        """Counts by simulation and record. The distribution has a first axis of simulations."""


def _padded_stack(*arrays: np.ndarray) -> np.ndarray:
    size = max(map(len, arrays))
    return np.stack([pad(array, size, 0) for array in arrays])
