"""A single estimate."""

from jaxecho.estimate import Estimate
from jaxecho.report.view import Tables, View
from jaxecho.storage.tables import columns_of


class EstimateView(View[Estimate]):
    def tables(self) -> Tables:
        return {"estimate": columns_of([vars(self.result)])}
