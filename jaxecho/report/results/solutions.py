"""What the pure functions return: arrays, with leading axes if they were mapped by `vmap`."""

from collections.abc import Mapping

import numpy as np
from jaxtyping import ArrayLike

from jaxecho.report.presentation import Presentation, Tables, presents
from jaxecho.storage.documents import fields
from jaxecho.storage.tables import Columns, in_long_form
from jaxecho.transmission.rollout import Rollout
from jaxecho.transmission.solvers.by_age import PrevalenceByAge
from jaxecho.transmission.solvers.cycle import PREVALENCES
from jaxecho.transmission.solvers.equilibrium import Equilibrium
from jaxecho.transmission.solvers.time_course import TimeCourse


def _of_places(by_place: Mapping[str, ArrayLike], **labels: np.ndarray) -> Columns:
    """These results do not hold the places' names, so places are numbered as in the scenario."""
    place = np.arange(np.shape(next(iter(by_place.values())))[-1])
    return in_long_form({**labels, "place": place, **by_place}, 1 + len(labels))


def _place_courses(result: TimeCourse | Rollout) -> Tables:
    if not result.by_place:
        return {}
    return {"place_courses": _of_places(result.by_place, time=np.asarray(result.time)[..., None])}


@presents(TimeCourse)
class _TimeCourse(Presentation):
    def tables(self, result: TimeCourse) -> Tables:
        columns = result._asdict() | {"removed": result.removed} | result.by_host
        return {"time_course": in_long_form(columns, 1)} | _place_courses(result)


@presents(Rollout)
class _Rollout(Presentation):
    def tables(self, result: Rollout) -> Tables:
        columns = fields(result, " ".join(["time", *PREVALENCES])) | result.by_host
        return {
            "time_course": in_long_form(columns, 1),
            "elimination": in_long_form({"years": result.elimination_time}, 0),
        } | _place_courses(result)


@presents(Equilibrium)
class _Equilibrium(Presentation):
    def tables(self, result: Equilibrium) -> Tables:
        places = {"places": _of_places(result.by_place)} if result.by_place else {}
        return {"equilibrium": in_long_form(result._asdict() | result.by_host, 0)} | places


@presents(PrevalenceByAge)
class _PrevalenceByAge(Presentation):
    def tables(self, result: PrevalenceByAge) -> Tables:
        columns = {
            "time": np.asarray(result.time)[..., None],
            "age": np.asarray(result.age)[..., None, :],
            "prevalence": result.prevalence,
        }
        return {"prevalence_by_age": in_long_form(columns, 2)}
