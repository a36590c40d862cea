"""The events of a branching process, or of a chain's branching approximation."""

import numpy as np

from jaxecho.extinction.process import Population
from jaxecho.report.view import Tables, View
from jaxecho.storage.tables import in_long_form


class PopulationView(View[Population]):
    def tables(self) -> Tables:
        process = self.result.branching()
        columns = {"type": np.array(process.types)[list(process.parents)], "rate": process.rates}
        for name, born in zip(process.types, np.transpose(process.offspring), strict=True):
            columns[f"offspring[{name}]"] = born
        return {"branching_events": in_long_form(columns, 1)}
