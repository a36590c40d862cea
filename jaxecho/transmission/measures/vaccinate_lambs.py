"""Vaccinate lambs as they reach an `age`, with a course of one or more doses."""

import math
from typing import ClassVar

from jaxtyping import Array

from jaxecho.transmission.effects.kinds import Effect, Protect
from jaxecho.transmission.measures.base import Measure, measure_key, percent


class VaccinateLambs(Measure):
    age: Array = measure_key("years")
    coverage: Array = measure_key("share", searchable=True)
    efficacy: Array = measure_key("share", default=0.97)
    lasts: Array = measure_key("years", default=math.inf)
    doses: Array = measure_key("number", default=1.0)
    interval: Array = measure_key("years", default=1 / 12)
    follow_up: Array = measure_key("share", default=1.0)

    kind: ClassVar[str] = "vaccinate-lambs"
    _quiet_keys: ClassVar[tuple[str, ...]] = ("lasts", "doses", "interval", "follow_up")

    def effects(self) -> list[Effect]:
        course = self.doses, self.interval, self.follow_up
        return [Protect(self.age, self.coverage, self.efficacy, self.lasts, *course)]

    def words(self) -> str:
        course = f" with {self.doses:g} doses" if self.doses > 1 else ""
        return f"vaccinate {percent(self.coverage)} of lambs{course}"
