"""Keep from dogs a `share` of the carcasses that would have reached them."""

from jaxtyping import Array

from jaxecho.messages import Message
from jaxecho.transmission.declarations import declare
from jaxecho.transmission.effects.kinds import Effect, KeepOffal
from jaxecho.transmission.measures.base import Measure


class DisposeOffal(Measure):
    share: Array = declare("share", "of carcasses withheld", searchable=True, prior="beta(1.5, 2)")

    kind = "dispose-offal"

    def effects(self) -> list[Effect]:
        return [KeepOffal(self.share)]

    def words(self) -> str:
        return Message("measure.dispose_offal", percent=100 * self.share)
