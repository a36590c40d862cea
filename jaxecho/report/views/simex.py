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
            recorded = simex.fit.estimates[name]
            values = number(recorded.estimate, error), number(corrected.estimate, error)
            rows.append((name, *values, interval(corrected.lower, corrected.upper, error)))
        if simex.kind == "years":
            spread: str = Message("checks_report.years", years=simex.age_error)
        else:
            spread = numeral(simex.age_error, ".0%")
        refits = fields(simex, "replicates seed failed")
        method = Message("checks_report.simex", spread=spread, **refits)
        table = Table(("", *headings("as_recorded corrected interval")), rows, "lrrl")
        heading = Message("checks_report.simex_heading", model=simex.fit.name)
        return [Section(heading, [table, method])]

    def methods(self) -> Iterable[str]:
        return [Message("checks_report.simex_method")]

    def tables(self) -> Tables:
        return {"simex": columns_of(estimates.rows(self.result.fit, self.result.estimates))}

    def add_to(self, draft: JsonDraft) -> None:
        entry = fields(self.result, "age_error kind replicates failed estimates")
        draft.by_fit[self.result.fit]["simex"] = entry
