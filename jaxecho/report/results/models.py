"""Models, the maxima that `maximise` finds, and single estimates."""

import dataclasses

from jaxecho.estimate import Estimate
from jaxecho.inference.maximise import Solution
from jaxecho.models.base import Model
from jaxecho.report.presentation import Presentation, Tables, presents
from jaxecho.storage.documents import fields
from jaxecho.storage.tables import columns_of, in_long_form


@presents(Model)
class _Model(Presentation):
    def tables(self, result: Model) -> Tables:
        return {"parameters": in_long_form({"model": result.name} | result.parameters, 0)}


@presents(Solution)
class _Solution(Presentation):
    def tables(self, result: Solution) -> Tables:
        verdict = {"model": result.model.name} | fields(result, "converged log_likelihood")
        return {"solution": in_long_form(verdict | result.model.parameters, 0)}


@presents(Estimate)
class _Estimate(Presentation):
    def tables(self, result: Estimate) -> Tables:
        return {"estimate": columns_of([dataclasses.asdict(result)])}
