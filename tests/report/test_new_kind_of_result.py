"""A new kind of result is one file and its messages."""

import shutil

from tests.support import ROOT

VIEW = """
import dataclasses

from jaxecho.messages import Message
from jaxecho.report.sections import Section
from jaxecho.report.view import View
from jaxecho.summary import Summarised


@dataclasses.dataclass(repr=False)
class HeadCount(Summarised):
    dogs: int


class HeadCountView(View[HeadCount]):
    def sections(self):
        return [Section(Message("head_count.heading"), self.answer())]

    def answer(self):
        return [Message("head_count.dogs", dogs=self.result.dogs)]

    def tables(self):
        return {"head_count": {"dogs": [self.result.dogs]}}

    def add_to(self, draft):
        draft.body["dogs"] = self.result.dogs
"""
MESSAGES = """
heading = "Head count"
dogs = "There {dogs:is # dog|are # dogs}."
"""
USE = """
import jaxecho as je
from jaxecho.report.page import report_files
from jaxecho.report.view import json_document
from jaxecho.report.views.head_count import HeadCount

result = HeadCount(1200)
assert repr(result) == "Head count\\nThere are 1,200 dogs."
assert result._repr_html_() == "<h3>Head count</h3><p>There are 1,200 dogs.</p>"
assert je.to_frame(result, library="polars")["dogs"].to_list() == [1200]
assert json_document("count", [result], 0)["dogs"] == 1200
files = report_files("Dogs", [result])
assert '<div class="answer"><p>There are 1,200 dogs.</p>' in files["report.html"]
assert files["tables/head_count.csv"].split() == ["\\ufeffdogs", "1200"]
"""


def test_it_reaches_the_terminal_a_notebook_a_frame_json_and_a_report(launch, tmp_path):
    package = shutil.copytree(ROOT / "jaxecho", tmp_path / "jaxecho")
    (package / "report/views/head_count.py").write_text(VIEW)
    (package / "messages/en/head_count.toml").write_text(MESSAGES)
    process = launch("-c", USE)
    assert (process.communicate()[1], process.returncode) == ("", 0)
