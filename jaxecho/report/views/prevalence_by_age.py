"""Prevalence by time and age, with leading axes if it was mapped by `vmap`."""

import numpy as np

from jaxecho.report.view import Tables, View
from jaxecho.storage.tables import in_long_form
from jaxecho.transmission.solvers.by_age import PrevalenceByAge


class PrevalenceByAgeView(View[PrevalenceByAge]):
    def tables(self) -> Tables:
        columns = {
            "time": np.asarray(self.result.time)[..., None],
            "age": np.asarray(self.result.age)[..., None, :],
            "prevalence": self.result.prevalence,
        }
        return {"prevalence_by_age": in_long_form(columns, 2)}
