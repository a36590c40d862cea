"""What a plan must achieve, the levers that it may use, and how it is put to the test."""

import dataclasses
import math
from typing import Any

from jaxecho.transmission.effects.kinds import NEVER

OF_PEOPLE = ("incidence", "dalys")
GOALS = ("elimination", "dog_prevalence", "sheep_prevalence", *OF_PEOPLE)


def _given(part: Any) -> dict[str, Any]:
    """The keys that do not have their defaults."""
    values = {field: getattr(part, field.name) for field in dataclasses.fields(part)}
    return {
        field.name: value for field, value in values.items() if value not in (field.default, None)
    }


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
class Stress:
    """Something that may go wrong. Its defaults are that nothing does."""

    name: str
    required: bool = False
    unreached: float = 0.0
    coverage_drop: float = 0.0
    egg_lifetime: float = 0.0
    missed_year: float = NEVER
    imports: float = 0.0
    imports_stop: float = NEVER
    transmission: float = 1.0

    def table(self) -> dict[str, Any]:
        """A stress that names no change is refused, so one that changes nothing still names one."""
        table = _given(self)
        return table if table.keys() - {"name", "required"} else table | {"unreached": 0.0}


@dataclasses.dataclass(frozen=True)
class Surveillance:
    """A survey that is meant to show that the parasite has gone."""

    year: tuple[float, ...] = ()
    """By default, that in which the plan ends."""
    dogs: int | None = None
    sheep: int | None = None
    ages: tuple[float, float] = (0.0, NEVER)
    dog_sensitivity: float = 0.8
    dog_specificity: float = 1.0
    sheep_sensitivity: float = 0.8
    sheep_specificity: float = 1.0
    confidence: float = 0.95
    design_prevalence: float = 0.01
    """The least share infected that a survey of the standard size would find."""

    def table(self) -> dict[str, Any]:
        table = _given(self)
        if "ages" in table:
            ends = zip(("from", "to"), self.ages, strict=True)
            table["ages"] = {key: age for key, age in ends if age < NEVER}
        return table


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
    same_everywhere: bool = False
    """Whether the plan must be. Otherwise its shares may differ from place to place."""
    yearly_budget: float | None = None
    share_step: float = 0.05
    year_step: float = 1.0
    stress: tuple[Stress, ...] = ()
    """The user's own."""
    default_stresses: bool = True
    robust: bool = False
    """Whether every stress is required."""
    surveillance: Surveillance = Surveillance()

    def places_needed(self, places: int) -> int:
        """0 if the goal is for the whole."""
        return math.ceil((self.share_of_places or 0) * places - 1e-9)

    def table(self) -> dict[str, Any]:
        table = _given(self) | {"lever": [lever.table() for lever in self.lever]}
        if self.stress:
            table["stress"] = [each.table() for each in self.stress]
        if "surveillance" in table:
            table["surveillance"] = self.surveillance.table()
        return table
