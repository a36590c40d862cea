"""Keep from dogs a `share` of the carcasses that would have reached them."""

from typing import ClassVar

from jaxtyping import Array

from jaxecho.transmission.effects.kinds import Effect, KeepOffal
from jaxecho.transmission.measures.base import Measure, measure_key, percent


class DisposeOffal(Measure):
    share: Array = measure_key("share", searchable=True)

    kind: ClassVar[str] = "dispose-offal"

    def effects(self) -> list[Effect]:
        return [KeepOffal(self.share)]

    def words(self) -> str:
        return f"dispose of {percent(self.share)} of offal"
