"""Replace sheep that would live beyond an `age` by lambs, and destroy their offal."""

from jaxtyping import Array

from jaxecho.messages import Message, length_of_time
from jaxecho.transmission.declarations import declare
from jaxecho.transmission.effects.kinds import Effect, RemoveOld
from jaxecho.transmission.measures.base import Measure


class CullSheep(Measure):
    age: Array = declare("years", "the oldest that an animal may become")

    kind = "cull-sheep"

    def effects(self) -> list[Effect]:
        return [RemoveOld(self.age)]

    def words(self) -> str:
        code = "measure.cull_sheep" if self.herds is None else "measure.cull_animals"
        return Message(code, age=length_of_time(float(self.age)))
