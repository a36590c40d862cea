"""Records of people as they were read."""

import numpy as np

from jaxecho.messages import Message
from jaxecho.report.sections import Section
from jaxecho.report.view import View
from jaxecho.surveys.people_records import PeopleRecords


class PeopleRecordsView(View[PeopleRecords]):
    def sections(self) -> list[Section]:
        records = self.result
        sections = []
        for number, origin in enumerate(records.origins):
            rows = np.flatnonzero(records.table == number)
            sums = {"count": records.count[rows].sum(), "size": records.exposure[rows].sum()}
            is_screening = records.is_screening[rows[0]]
            code = "read_people.screening_read" if is_screening else "read_people.cases_read"
            summary = Message(code, records=rows.size, **sums)
            parts = [origin.columns, summary, origin.dropped_text, *origin.notes]
            sections.append(Section(origin.source, parts))
        return sections
