"""The mean-field time course, with leading axes if it was mapped by `vmap`."""

import numpy as np

from jaxecho.report.view import Tables, View
from jaxecho.storage.tables import by_place_in_long_form, in_long_form
from jaxecho.transmission.rollout import Rollout
from jaxecho.transmission.solvers.time_course import TimeCourse


class TimeCourseView(View[TimeCourse]):
    def tables(self) -> Tables:
        course = self.result
        columns = course._asdict() | {"removed": course.removed} | course.by_host
        return {"time_course": in_long_form(columns, 1)} | place_courses(course)


def place_courses(course: TimeCourse | Rollout) -> Tables:
    if not course.by_place:
        return {}
    time = np.asarray(course.time)[..., None]
    return {"place_courses": by_place_in_long_form(course.by_place, time=time)}
