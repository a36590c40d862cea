"""Buy in a `number` of infected sheep a year for slaughter. A share is `infective`."""

from typing import ClassVar

from jaxtyping import Array

from jaxecho.transmission.effects.kinds import BringIn, Effect
from jaxecho.transmission.measures.base import Measure, measure_key


class ImportSheep(Measure):
    number: Array = measure_key("number")
    infective: Array = measure_key("share", default=0.2)

    kind: ClassVar[str] = "import-sheep"

    def effects(self) -> list[Effect]:
        return [BringIn(self.number, self.infective)]

    def words(self) -> str:
        return f"buy in {self.number:,.0f} infected sheep a year"
