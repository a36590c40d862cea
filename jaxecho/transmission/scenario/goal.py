"""What a plan must achieve, and the levers that it may use."""

import dataclasses
import math
from typing import Any

GOALS = ("elimination", "dog_prevalence", "sheep_prevalence")


@dataclasses.dataclass(frozen=True)
class Lever:
    """A control measure with some of its keys left open."""

    kind: str
    fixed: tuple[tuple[str, Any], ...]
    ranges: tuple[tuple[str, tuple[float, float]], ...]
    choices: tuple[tuple[str, tuple[float, ...]], ...]

    def table(self) -> dict[str, Any]:
        ranges = {key: {"from": low, "to": high} for key, (low, high) in self.ranges}
        return {"kind": self.kind, **dict(self.fixed), **ranges, **dict(self.choices)}


@dataclasses.dataclass(frozen=True)
class Goal:
    goal: str
    by: float
    probability: float
    below: float | None
    budget: float | None
    lever: tuple[Lever, ...]
    share_of_places: float | None = None
    """That must each meet the goal. Without it, the goal is for all their hosts together."""
    same_everywhere: bool | None = None
    """Whether the plan must be. Otherwise its shares may differ from place to place."""

    def places_needed(self, places: int) -> int:
        """0 if the goal is for the whole."""
        return math.ceil((self.share_of_places or 0) * places - 1e-9)

    @property
    def words(self) -> str:
        where = ""
        if (share := self.share_of_places) is not None:
            where = " in every place" if share == 1 else f" in {100 * share:.3g}% of places"
        if self.below is None:
            return f"elimination{where} by year {self.by:g}"
        level = f"{self.goal.replace('_', ' ')} of at most {self.below:g}"
        return f"{level}{where} in year {self.by:g}"
