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

    def effects(self) -> list[Effect]:
        left = jnp.maximum(1 - self.share, 1e-300) ** self.every
        return [ReplaceDogs(self.every, 1 - left)]

    def words(self) -> str:
        return f"remove {percent(self.share)} of dogs a year"
