"""A fit, corrected for errors in age."""

from collections.abc import Iterable

from jaxecho.inference.refits.simex import Simex
from jaxecho.messages import Message, interval, number, numeral
from jaxecho.report.sections import Section, Table, headings
from jaxecho.report.topics import estimates
from jaxecho.report.view import JsonDraft, Tables, View
from jaxecho.storage.documents import fields
from jaxecho.storage.tables import columns_of


class SimexView(View[Simex]):
    def sections(self) -> list[Section]:
        simex = self.result
        rows = []
        for name, corrected in simex.estimates.items():
            error = corrected.standard_error
            values = (
                number(estimate.estimate, error)
                for estimate in (simex.fit.estimates[name], corrected)
            )
            rows.append((name, *values, interval(corrected.lower, corrected.upper, error)))
        spread = (
            Message("checks_report.years", years=simex.age_error)
            if simex.kind == "years"
            else numeral(simex.age_error, ".0%")
        )
        method = Message(
            "checks_report.simex", spread=spread, **fields(simex, "replicates seed failed")
        )
        table = Table(("", *headings("as_recorded corrected interval")), rows, "lrrl")
        return [
            Section(Message("checks_report.simex_heading", model=simex.fit.name), [table, method])
        ]

    def methods(self) -> Iterable[str]:
        return [Message("checks_report.simex_method")]

    def tables(self) -> Tables:
        return {"simex": columns_of(estimates.rows(self.result.fit, self.result.estimates))}

    def add_to(self, draft: JsonDraft) -> None:
        draft.by_fit[self.result.fit]["simex"] = fields(
            self.result, "age_error kind replicates failed estimates"
        )
