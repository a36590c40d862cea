"""Dogs sampled in a special way: farms with any positive dog, and dogs that no round reaches."""

import dataclasses
from collections.abc import Iterator, Mapping, Sequence
from typing import ClassVar

import numpy as np
from jaxtyping import Array

from jaxecho.calibration.observations.base import Arrays
from jaxecho.calibration.observations.dogs import DogRows, DogsPositive
from jaxecho.calibration.timing import Row, Timeline
from jaxecho.messages import Message
from jaxecho.numerics.clusters import any_positive
from jaxecho.numerics.logit_normal import logit
from jaxecho.surveys.dog_samples import FARM, UNREACHED
from jaxecho.transmission.scenario.scenario import Scenario
from jaxecho.transmission.solvers.by_age import Trajectory

CORRELATION = "farms.correlation"
_MARK = "\t"


def sample_host(kind: str, dogs: str) -> str:
    """A host for rows of this kind. No name in a table can be the same."""
    return f"{kind}{_MARK}{dogs}"


def kind_and_animals(host: str) -> tuple[str, str]:
    """The inverse of `sample_host`. The kind of an ordinary host is ""."""
    kind, _, animals = host.rpartition(_MARK)
    return kind, animals


class _DogSample(DogsPositive):
    sample: ClassVar[str]

    @classmethod
    def hosts(cls, scenario: Scenario) -> dict[str, np.ndarray]:
        groups = DogsPositive.hosts(scenario)
        return {sample_host(cls.sample, name): dogs for name, dogs in groups.items()}

    def lay_out(self, timeline: Timeline, rows: Sequence[Row], place: int) -> DogRows:
        of_dogs = [dataclasses.replace(row, host=kind_and_animals(row.host)[1]) for row in rows]
        return super().lay_out(timeline, of_dogs, place)


class FarmsPositive(_DogSample):
    """Its "infected" is the share of the farms' dogs."""

    sample = FARM

    @classmethod
    def record_errors(cls, timeline: Timeline) -> Iterator[tuple[int, str]]:
        records = timeline.records
        is_farm, has_dogs = cls.record_mask(timeline), ~np.isnan(records._dogs_per_farm)
        faults = {
            "dog_samples.no_dogs_per_farm": is_farm & ~has_dogs,
            "dog_samples.not_farms": ~is_farm & has_dogs,
            "dog_samples.farm_with_age": is_farm & ~np.isnan(records.age),
        }
        for code, is_wrong in faults.items():
            yield from ((index, Message(code)) for index in np.flatnonzero(is_wrong).tolist())

    @staticmethod
    def distribution(expected: Arrays, counts: Arrays, values: Mapping[str, Array]) -> Arrays:
        accuracy = expected["sensitivity"], expected["specificity"]
        dogs = counts["dogs_per_farm"]
        chance = any_positive(expected["infected"], dogs, values[CORRELATION], *accuracy)
        return {"chance": chance, "logit": logit(chance), "survey_sd": values["survey_sd"]}


class UnreachedDogsPositive(_DogSample):
    sample = UNREACHED

    @classmethod
    def record_errors(cls, timeline: Timeline) -> Iterator[tuple[int, str]]:
        is_dated = cls.record_mask(timeline) & ~np.isnan(timeline.records.days_since_dosing)
        for index in np.flatnonzero(is_dated).tolist():
            yield index, Message("dog_samples.never_dosed")

    def prevalences(self, trajectory: Trajectory, ages: Array) -> Array:
        return trajectory.unreached_dogs(self.steps, ages)
