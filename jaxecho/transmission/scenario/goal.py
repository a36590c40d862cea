"""What a plan must achieve, the levers that it may use, and how it is put to the test."""

import dataclasses
import functools
import math
from typing import Any

from jaxecho.transmission.declarations import declare_static, keys_of, table_of
from jaxecho.transmission.effects.kinds import NEVER

GOALS_FOR_PEOPLE = ("incidence", "dalys")
GOALS = ("elimination", "dog_prevalence", "sheep_prevalence", *GOALS_FOR_PEOPLE)

_share = functools.partial(declare_static, "share")
_positive_share = functools.partial(_share, positive=True)
_positive = functools.partial(declare_static, "number", positive=True)
_budget = functools.partial(_positive, highest=1e18, absent="none")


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

    name: str = declare_static("text", "what results call it")
    required: bool = declare_static("flag", "the plan must meet its goal under it", default=False)
    unreached: float = _share("of reachable dogs that are never dosed", default=0.0)
    coverage_drop: float = _share("comes off every coverage and share", default=0.0)
    egg_lifetime: float = declare_static(
        "years", "the least mean life of eggs", positive=True, highest=10, default=0.0
    )
    missed_year: float = declare_static("date", "when a year without control starts", default=NEVER)
    imports: float = _positive("infected sheep bought in a year", highest=1e7, default=0.0)
    imports_stop: float = declare_static("date", "when the imports stop", default=NEVER)
    transmission: float = _positive("multiplies every `carcass_factor`", highest=100, default=1.0)
    habits: float = _share("multiplies `habits.share`", default=1.0)

    def table(self) -> dict[str, Any]:
        """A stress that names no change is refused, so one that changes nothing still names one."""
        table = table_of(self)
        return table if table.keys() - {"name", "required"} else table | {"unreached": 0.0}


@dataclasses.dataclass(frozen=True)
class Surveillance:
    """A survey that is meant to show that the parasite has gone."""

    year: tuple[float, ...] = declare_static(
        "dates", "of each survey", highest=12, default=(), absent="that in which the plan ends"
    )
    dogs: int | None = declare_static("whole", "the number tested", absent="200, or all")
    sheep: int | None = declare_static("whole", "the number tested", absent="200, or all")
    ages: tuple[float, float] = declare_static(
        "ages", "of the sheep", default=(0.0, NEVER), absent="any"
    )
    dog_sensitivity: float = _positive_share("of the test", default=0.8)
    dog_specificity: float = _positive_share("of the test", default=1.0)
    sheep_sensitivity: float = _positive_share("of the test", default=0.8)
    sheep_specificity: float = _positive_share("of the test", default=1.0)
    confidence: float = _positive_share("how sure you want to be", default=0.95)
    design_prevalence: float = _positive_share("what a standard survey must find", default=0.01)

    def table(self) -> dict[str, Any]:
        table = table_of(self)
        if "ages" in table:
            ends = zip(("from", "to"), self.ages, strict=True)
            table["ages"] = {key: age for key, age in ends if age < NEVER}
        return table


@dataclasses.dataclass(frozen=True, kw_only=True)
class Goal:
    goal: str = declare_static(
        "choice", "what must be met", choices=GOALS, default=GOALS[0], explicit=True
    )
    by: float = declare_static("date", "from 1 to 100 years on, and within `run.years`")
    probability: float = _positive_share(
        "of meeting the goal; at most 0.995", default=0.9, explicit=True
    )
    below: float | None = _positive("the most that may remain", highest=1e5, absent="none")
    budget: float | None = _budget("find the best programme whose discounted cost is no more")
    lever: tuple[Lever, ...] = declare_static("levers", "measures that it may use", highest=8)
    share_of_places: float | None = _positive_share(
        "that must each meet the goal", absent="the goal is for all hosts together"
    )
    same_everywhere: bool = declare_static("flag", "no share differs by place", default=False)
    yearly_budget: float | None = _budget("the most that any one year may cost, not discounted")
    share_step: float = _share("shares come in these steps, unless 0", default=0.05)
    year_step: float = declare_static("years", "stops come in these steps, unless 0", default=1.0)
    stress: tuple[Stress, ...] = declare_static(
        "tables", "your own stresses", keys=keys_of(Stress), highest=16, default=()
    )
    default_stresses: bool = declare_static("flag", "try the five default stresses", default=True)
    robust: bool = declare_static("flag", "every stress is required", default=False)
    surveillance: Surveillance = declare_static(
        "table", "a survey for freedom", keys=keys_of(Surveillance), default=Surveillance()
    )

    def places_needed(self, places: int) -> int:
        """0 if the goal is for the whole."""
        return math.ceil((self.share_of_places or 0) * places - 1e-9)

    def table(self) -> dict[str, Any]:
        table = table_of(self) | {"lever": [lever.table() for lever in self.lever]}
        if self.stress:
            table["stress"] = [stress.table() for stress in self.stress]
        if "surveillance" in table:
            table["surveillance"] = self.surveillance.table()
        return table
