"""How R₀ and the prevalences depend on each parameter."""

import math

from jaxecho.messages import Message, numeral
from jaxecho.report.sections import Section, Table, headings
from jaxecho.report.view import JsonDraft, Tables, View
from jaxecho.storage.tables import columns_of
from jaxecho.transmission.elasticities import Elasticities


class ElasticitiesView(View[Elasticities]):
    def sections(self) -> list[Section]:
        rows = [
            (
                key,
                *(
                    "-" if math.isnan(value) else numeral(value, ".3f")
                    for value in by_output.values()
                ),
            )
            for key, by_output in self.result.values.items()
        ]
        table = Table(("", "R₀", *headings("dogs living_sheep slaughtered_sheep")), rows, "lrrrr")
        meaning = Message("runs.elasticity")
        return [Section(Message("runs.elasticities"), [meaning, table])]

    def tables(self) -> Tables:
        rows = ({"parameter": key, **by_output} for key, by_output in self.result.values.items())
        return {"elasticities": columns_of(rows)}

    def add_to(self, draft: JsonDraft) -> None:
        draft.body["elasticities"] = self.result.values
