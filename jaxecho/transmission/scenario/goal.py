"""What a plan must achieve, and the levers that it may use."""

import dataclasses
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

    @property
    def words(self) -> str:
        if self.below is None:
            return f"elimination by year {self.by:g}"
        return f"{self.goal.replace('_', ' ')} of at most {self.below:g} in year {self.by:g}"
