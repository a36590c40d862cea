"""Results that have only tables. Those of pure functions have leading axes after `vmap`."""

import numpy as np

from jaxecho.estimate import Estimate
from jaxecho.extinction.process import Population
from jaxecho.inference.maximise import Solution
from jaxecho.models.base import Model
from jaxecho.report.view import Tables, View
from jaxecho.report.views.survey import SurveyView
from jaxecho.storage.documents import fields
from jaxecho.storage.tables import by_place_in_long_form, columns_of, in_long_form, stacked
from jaxecho.transmission.rollout import Rollout
from jaxecho.transmission.snapshot import Snapshot
from jaxecho.transmission.solvers.by_age import PrevalenceByAge
from jaxecho.transmission.solvers.cycle import PREVALENCES
from jaxecho.transmission.solvers.time_course import TimeCourse


class EstimateView(View[Estimate]):
    def tables(self) -> Tables:
        return {"estimate": columns_of([vars(self.result)])}


class ModelView(View[Model]):
    def tables(self) -> Tables:
        return {"parameters": in_long_form({"model": self.result.name} | self.result.parameters, 0)}


class SolutionView(View[Solution]):
    def tables(self) -> Tables:
        model = self.result.model
        verdict = {"model": model.name} | fields(self.result, "converged log_likelihood")
        return {"solution": in_long_form(verdict | model.parameters, 0)}


class PopulationView(View[Population]):
    def tables(self) -> Tables:
        process = self.result.branching()
        columns = {"type": np.array(process.types)[list(process.parents)], "rate": process.rates}
        for name, born in zip(process.types, np.transpose(process.offspring), strict=True):
            columns[f"offspring[{name}]"] = born
        return {"branching_events": in_long_form(columns, 1)}


class TimeCourseView(View[TimeCourse]):
    def tables(self) -> Tables:
        course = self.result
        columns = course._asdict() | {"removed": course.removed} | course.by_host
        return {"time_course": in_long_form(columns, 1)} | _place_courses(course)


def _place_courses(course: TimeCourse | Rollout) -> Tables:
    if not course.by_place:
        return {}
    time = np.asarray(course.time)[..., None]
    return {"place_courses": by_place_in_long_form(course.by_place, time=time)}


class RolloutView(View[Rollout]):
    def tables(self) -> Tables:
        run = self.result
        course = in_long_form(fields(run, " ".join(["time", *PREVALENCES])) | run.by_host, 1)
        ending = in_long_form({"years": run.elimination_time}, 0)
        return {"time_course": course, "elimination": ending} | _place_courses(run)


class PrevalenceByAgeView(View[PrevalenceByAge]):
    def tables(self) -> Tables:
        columns = {
            "time": np.asarray(self.result.time)[..., None],
            "age": np.asarray(self.result.age)[..., None, :],
            "prevalence": self.result.prevalence,
        }
        return {"prevalence_by_age": in_long_form(columns, 2)}


class SnapshotView(View[Snapshot]):
    def tables(self) -> Tables:
        surveys = {"dog": self.result.dogs, "sheep": self.result.sheep}
        tables = {host: SurveyView(survey).tables()["hosts"] for host, survey in surveys.items()}
        hosts = stacked("host", tables)
        columns = {"time": [self.result.time] * len(hosts["host"])}
        columns |= {name: hosts[name] for name in ("host", "age", "count")}
        return {"hosts": columns | ({"place": hosts["group"]} if "group" in hosts else {})}
