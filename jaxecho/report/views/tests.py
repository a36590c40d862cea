"""The likelihood-ratio tests of an analysis, in one table."""

from jaxecho.report.sections import Section
from jaxecho.report.view import JsonDraft, Tables, View
from jaxecho.report.views.ratio_test import ratio_test_json, ratio_tests_section
from jaxecho.storage.tables import columns_of
from jaxecho.study.analysis import Tests


class TestsView(View[Tests]):
    def sections(self) -> list[Section]:
        return [ratio_tests_section(self.result.tests)]

    def tables(self) -> Tables:
        return {"tests": columns_of(map(ratio_test_json, self.result.tests))}

    def add_to(self, draft: JsonDraft) -> None:
        draft.body["tests"] += map(ratio_test_json, self.result.tests)
