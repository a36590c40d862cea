"""Randomised quantile residuals."""

from collections.abc import Iterator, Sequence

import numpy as np

from jaxecho.inference.checks.residuals import Residuals
from jaxecho.messages import Message, numeral
from jaxecho.report.figures import Picture, picture_of
from jaxecho.report.sections import Section, Table, headings
from jaxecho.report.view import JsonDraft, Tables, View
from jaxecho.storage.documents import fields

_MOST_SHOWN = 5


class ResidualsView(View[Residuals]):
    def sections(self) -> list[Section]:
        fit = self.result.fit
        values = self.result.values
        known = values[~np.isnan(values)]
        largest = np.argsort(-np.nan_to_num(np.abs(values)))[: min(_MOST_SHOWN, known.size)]
        rows = [(str(self.result.line[i]), numeral(values[i], ".2f")) for i in largest]
        moments = Message("checks_report.residual_moments", mean=known.mean(), sd=known.std())
        table = Table(headings(f"{fit.survey._origin.row_word} residual"), rows, "rr")
        return [Section(Message("checks_report.residuals", model=fit.name), [moments, table])]

    def tables(self) -> Tables:
        return {"residuals": {"line": self.result.line, "residual": self.result.values}}

    def pictures(self, beside: Sequence[object]) -> Iterator[Picture]:
        yield picture_of(self.result, "residuals", Message("checks_report.residuals_caption"))

    def add_to(self, draft: JsonDraft) -> None:
        draft.by_fit[self.result.fit]["residuals"] = fields(self.result, "line values")
