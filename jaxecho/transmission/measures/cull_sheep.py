"""Replace sheep that would live beyond an `age` by lambs, and destroy their offal."""

from typing import ClassVar

from jaxtyping import Array

from jaxecho.messages import length_of_time
from jaxecho.transmission.effects.kinds import Effect, RemoveOld
from jaxecho.transmission.measures.base import Measure, measure_key


class CullSheep(Measure):
    age: Array = measure_key("years")

    kind: ClassVar[str] = "cull-sheep"

    def effects(self) -> list[Effect]:
        return [RemoveOld(self.age)]

    def words(self) -> str:
        animals = "sheep" if self.herds is None else "animals"
        return f"cull {animals} older than {length_of_time(float(self.age))}"
