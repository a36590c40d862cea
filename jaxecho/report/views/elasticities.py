"""How R₀ and the prevalences depend on each parameter."""

import math

from jaxecho.messages import Message, numeral
from jaxecho.report.sections import Section, Table, headings
from jaxecho.report.view import JsonDraft, Tables, View
from jaxecho.storage.tables import columns_of
from jaxecho.transmission.elasticities import Elasticities


def _cell(elasticity: float) -> str:
    return "-" if math.isnan(elasticity) else numeral(elasticity, ".3f")


class ElasticitiesView(View[Elasticities]):
    def sections(self) -> list[Section]:
        rows = [(key, *map(_cell, row.values())) for key, row in self.result.values.items()]
        table = Table(("", "R₀", *headings("dogs living_sheep slaughtered_sheep")), rows, "lrrrr")
        meaning = Message("runs.elasticity")
        return [Section(Message("runs.elasticities"), [meaning, table])]

    def tables(self) -> Tables:
        rows = ({"parameter": key, **by_output} for key, by_output in self.result.values.items())
        return {"elasticities": columns_of(rows)}

    def add_to(self, draft: JsonDraft) -> None:
        draft.body["elasticities"] = self.result.values
