"""A model's parameters."""

from jaxecho.models.base import Model
from jaxecho.report.view import Tables, View
from jaxecho.storage.tables import in_long_form


class ModelView(View[Model]):
    def tables(self) -> Tables:
        return {"parameters": in_long_form({"model": self.result.name} | self.result.parameters, 0)}
