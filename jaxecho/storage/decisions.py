"""A plan's calendar and tests, and results for people, as rows for JSON and for tables."""

import math

from jaxecho.estimate import Estimate
from jaxecho.planning.result import Plan
from jaxecho.storage.documents import JsonObject
from jaxecho.transmission.people import Benefit


def plan_rows(plan: Plan) -> dict[str, list[JsonObject]]:
    return {
        "calendar": [year._asdict() | vars(year) for year in plan.calendar],
        "stress": [
            test._asdict() | {"cases": test.cases or Estimate(math.nan)} for test in plan.stress
        ],
        "surveillance": [vars(survey) for survey in plan.surveillance],
    }


def people_totals(benefit: Benefit) -> JsonObject:
    return {key: value for key, value in vars(benefit).items() if key != "by_year"}


def people_years(benefit: Benefit) -> list[JsonObject]:
    return [year._asdict() for year in benefit.by_year]


def people_record(benefit: Benefit | None) -> JsonObject | None:
    return None if benefit is None else people_totals(benefit) | {"by_year": people_years(benefit)}
