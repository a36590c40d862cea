"""A programme's records as they were read."""

import numpy as np

from jaxecho.messages import Message, listed, year_text
from jaxecho.report.sections import Section
from jaxecho.report.topics.series import host_name
from jaxecho.report.view import Tables, View
from jaxecho.storage.documents import fields
from jaxecho.surveys.records import COLUMNS, Records


class RecordsView(View[Records]):
    def sections(self) -> list[Section]:
        records = self.result
        first, last = map(year_text, (records.year.min(), records.year.max()))
        years = first if first == last else Message("common.range", low=first, high=last)
        tallies = []
        for host in dict.fromkeys(records.host):
            rows = records.host == host
            tallies.append(
                Message(
                    "records_report.tally",
                    host=host_name(host),
                    positive=np.nansum(records.positive[rows]),
                    tested=records.tested[rows].sum(),
                )
            )
        places = len(set(records.place) - {""})
        code = "records_report.sizes_in_places" if places else "records_report.sizes"
        parts: list[str] = [
            Message(code, records=len(records), places=places, years=years, tallies=tallies)
        ]
        for origin in records._origins:
            parts = [origin.columns, *parts, origin.dropped_text, *origin.notes]
        return [Section(listed([origin.source for origin in records._origins]), parts)]

    def tables(self) -> Tables:
        return {"records_as_read": fields(self.result, " ".join(COLUMNS))}
