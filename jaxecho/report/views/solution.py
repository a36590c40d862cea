"""A maximum that `maximise` found."""

from jaxecho.inference.maximise import Solution
from jaxecho.report.view import Tables, View
from jaxecho.storage.documents import fields
from jaxecho.storage.tables import in_long_form


class SolutionView(View[Solution]):
    def tables(self) -> Tables:
        model = self.result.model
        verdict = {"model": model.name} | fields(self.result, "converged log_likelihood")
        return {"solution": in_long_form(verdict | model.parameters, 0)}
