"""Remove a `share` of dogs each year, in rounds. Uninfected dogs take their places."""

import jax.numpy as jnp
from jaxtyping import Array

from jaxecho.messages import Message
from jaxecho.transmission.declarations import declare
from jaxecho.transmission.effects.kinds import Effect, ReplaceDogs
from jaxecho.transmission.measures.base import Measure


class RemoveDogs(Measure):
    share: Array = declare("share", "of dogs removed a year", searchable=True, prior="beta(1.5, 2)")
    every: Array = declare("years", "between rounds", default=1.0, explicit=True)

    kind = "remove-dogs"

    def effects(self) -> list[Effect]:
        # Later rounds take newcomers too, so a year's rounds simply add up to `share`.
        share_per_round = self.share * self.every
        return [ReplaceDogs(self.every, jnp.where(share_per_round > 1, 1.0, share_per_round))]

    def words(self) -> str:
        return Message("measure.remove_dogs", percent=100 * min(self.share, 1 / self.every))
