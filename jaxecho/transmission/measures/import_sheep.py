"""Buy in a `number` of infected sheep a year for slaughter. A share is `infective`."""

from jaxtyping import Array

from jaxecho.messages import Message
from jaxecho.transmission.declarations import declare
from jaxecho.transmission.effects.kinds import BringIn, Effect
from jaxecho.transmission.measures.base import MOST_IN_A_MEASURE, Measure


class ImportSheep(Measure):
    number: Array = declare("number", "of infected sheep a year", highest=MOST_IN_A_MEASURE)
    infective: Array = declare(
        "share", "of them with fertile cysts", default=0.2, explicit=True, prior="beta(2, 8)"
    )

    kind = "import-sheep"

    def effects(self) -> list[Effect]:
        return [BringIn(self.number, self.infective)]

    def words(self) -> str:
        return Message("measure.import_sheep", number=self.number)
