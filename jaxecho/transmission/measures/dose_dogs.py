"""Dose dogs in rounds. A share of households is `unreached` for good."""

from jaxtyping import Array

from jaxecho.messages import Message, length_of_time
from jaxecho.transmission.declarations import declare
from jaxecho.transmission.effects.kinds import ClearDogs, Effect
from jaxecho.transmission.measures.base import Measure


class DoseDogs(Measure):
    every: Array = declare("years", "between rounds")
    coverage: Array = declare("share", "of reachable dogs", searchable=True, prior="beta(3, 1)")
    efficacy: Array = declare("share", "of a dose", default=1.0, explicit=True, prior="beta(40, 1)")
    unreached: Array = declare(
        "share", "of dogs that no round reaches", default=0.0, explicit=True, prior="beta(0.5, 3.5)"
    )

    kind = "dose-dogs"

    def effects(self) -> list[Effect]:
        return [ClearDogs(self.every, self.coverage, self.efficacy, self.unreached)]

    def words(self) -> str:
        interval = length_of_time(float(self.every))
        how_often = Message("measure.every", interval=interval)
        if interval.values.get("count") == 1:
            how_often = Message(f"measure.every_one_of_{interval.code.removeprefix('common.')}")
        code = "measure.dose_reachable_dogs" if self.unreached else "measure.dose_dogs"
        return Message(code, percent=100 * self.coverage, how_often=how_often)
