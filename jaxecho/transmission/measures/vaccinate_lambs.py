"""Vaccinate lambs as they reach an `age`, with a course of one or more doses."""

from jaxtyping import Array

from jaxecho.messages import Message
from jaxecho.transmission.declarations import declare
from jaxecho.transmission.effects.kinds import NEVER, Effect, Protect
from jaxecho.transmission.measures.base import MOST_IN_A_MEASURE, Measure


class VaccinateLambs(Measure):
    age: Array = declare("years", "at the first dose")
    coverage: Array = declare("share", "of lambs given it", searchable=True, prior="beta(2, 1.5)")
    efficacy: Array = declare(
        "share", "of new cysts prevented", default=0.97, explicit=True, prior="beta(40, 1)"
    )
    lasts: Array = declare("years", "the length of protection", default=NEVER, absent="for life")
    doses: Array = declare("number", "in a course: 1 to 6", highest=MOST_IN_A_MEASURE, default=1.0)
    interval: Array = declare("years", "between doses", default=1 / 12)
    follow_up: Array = declare("share", "that get each next dose", default=1.0, prior="beta(8, 2)")
    complete: Array | None = declare(
        "share", "of the protected that get no cyst", absent="none", prior="beta(3, 1.5)", usual=0.0
    )

    kind = "vaccinate-lambs"

    def effects(self) -> list[Effect]:
        course = self.doses, self.interval, self.follow_up, self.complete
        return [Protect(self.age, self.coverage, self.efficacy, self.lasts, *course)]

    def words(self) -> str:
        code = "measure.vaccinate_with_course" if self.doses > 1 else "measure.vaccinate_lambs"
        return Message(code, percent=100 * self.coverage, doses=self.doses)
