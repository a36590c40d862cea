"""Dose dogs in rounds. A share of households is `unreached` for good."""

from typing import ClassVar

from jaxtyping import Array

from jaxecho.messages import length_of_time
from jaxecho.transmission.effects.kinds import ClearDogs, Effect
from jaxecho.transmission.measures.base import Measure, measure_key, percent


class DoseDogs(Measure):
    every: Array = measure_key("years")
    coverage: Array = measure_key("share", searchable=True)
    efficacy: Array = measure_key("share", default=1.0)
    unreached: Array = measure_key("share", default=0.0)

    kind: ClassVar[str] = "dose-dogs"

    def effects(self) -> list[Effect]:
        return [ClearDogs(self.every, self.coverage, self.efficacy, self.unreached)]

    def words(self) -> str:
        dogs = "reachable dogs" if self.unreached else "dogs"
        every = length_of_time(float(self.every)).removeprefix("1 ")
        return f"dose {percent(self.coverage)} of {dogs} every {every}"
