"""A plan's calendar and tests, and results for people, as rows for JSON and for tables."""

import math

from jaxecho.estimate import Estimate
from jaxecho.planning.result import Plan
from jaxecho.storage.documents import Record
from jaxecho.transmission.people import Benefit


def plan_rows(plan: Plan) -> dict[str, list[Record]]:
    return {
        "calendar": [year._asdict() for year in plan.calendar],
        "stress": [
            test._asdict() | {"cases": test.cases or Estimate(math.nan)} for test in plan.stress
        ],
        "surveillance": [vars(found) for found in plan.surveillance],
    }


def people_totals(found: Benefit) -> Record:
    return {key: value for key, value in vars(found).items() if key != "by_year"}


def people_years(found: Benefit) -> list[Record]:
    return [year._asdict() for year in found.by_year]


def people_record(found: Benefit | None) -> Record | None:
    return None if found is None else people_totals(found) | {"by_year": people_years(found)}
