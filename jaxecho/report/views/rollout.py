"""One stochastic run, or a batch of them from `vmap`."""

from jaxecho.report.view import Tables, View
from jaxecho.report.views.time_course import place_courses
from jaxecho.storage.documents import fields
from jaxecho.storage.tables import in_long_form
from jaxecho.transmission.rollout import Rollout
from jaxecho.transmission.solvers.cycle import PREVALENCES


class RolloutView(View[Rollout]):
    def tables(self) -> Tables:
        run = self.result
        course = in_long_form(fields(run, " ".join(["time", *PREVALENCES])) | run.by_host, 1)
        ending = in_long_form({"years": run.elimination_time}, 0)
        return {"time_course": course, "elimination": ending} | place_courses(run)
