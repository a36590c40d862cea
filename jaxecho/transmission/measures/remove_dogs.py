"""Remove a `share` of dogs each year, in rounds. Uninfected dogs take their places."""

from typing import ClassVar

import jax.numpy as jnp
from jaxtyping import Array

from jaxecho.transmission.effects.kinds import Effect, ReplaceDogs
from jaxecho.transmission.measures.base import Measure, measure_key, percent


class RemoveDogs(Measure):
    share: Array = measure_key("share", searchable=True)
    every: Array = measure_key("years", default=1.0)

    kind: ClassVar[str] = "remove-dogs"

    @property
    def _in_each_round(self) -> Array:
        """Later rounds take newcomers too, so a year's rounds simply add up to `share`."""
        share = self.share * self.every
        return jnp.where(share > 1, 1.0, share)

    def effects(self) -> list[Effect]:
        return [ReplaceDogs(self.every, self._in_each_round)]

    def words(self) -> str:
        return f"remove {percent(min(self.share, 1 / self.every))} of dogs a year"
