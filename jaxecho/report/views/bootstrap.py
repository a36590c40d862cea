"""A fit, with the intervals of its bootstrap."""

from collections.abc import Iterable, Sequence

from jaxecho.inference.refits.bootstrap import Bootstrap
from jaxecho.inference.result import STATUS_WORDS
from jaxecho.messages import Message
from jaxecho.report.figures import Picture
from jaxecho.report.sections import Section
from jaxecho.report.topics import estimates
from jaxecho.report.view import JsonDraft, Tables, View
from jaxecho.report.views.fit import FitView
from jaxecho.storage.documents import fields
from jaxecho.storage.saved_fits import saved_json
from jaxecho.storage.tables import columns_of

_ENOUGH_REPLICATES = 200


class BootstrapView(View[Bootstrap]):
    @property
    def _scheme(self) -> str:
        return Message(f"fit_report.scheme_{self.result.method}")

    def sections(self) -> list[Section]:
        refits = self.result
        tally = [
            Message("fit_report.refits_with_status", refits=count, status=STATUS_WORDS[status])
            for status, count in refits.status_counts.items()
        ]
        values = {"scheme": self._scheme, "seed": refits.seed, "refits": refits.replicates}
        notes = [Message("fit_report.bootstrap", tally=tally, **values)]
        if refits.status_counts["failed"]:
            notes.append(Message("fit_report.failed_refits"))
        if refits.fit.priors:
            notes.append(Message("fit_report.bootstrap_with_priors"))
        if refits.replicates < _ENOUGH_REPLICATES:
            notes.append(Message("fit_report.few_replicates"))
        return [estimates.section(refits.fit, refits.estimates, "bootstrap", *notes)]

    def answer(self) -> Iterable[str]:
        return estimates.answer(self.result.fit, self.result.estimates)

    def caveats(self) -> Iterable[str]:
        return FitView(self.result.fit).caveats()

    def methods(self) -> Iterable[str]:
        refits = self.result.replicates
        return [Message("fit_report.bootstrap_method", refits=refits, scheme=self._scheme)]

    def tables(self) -> Tables:
        refits = self.result
        return {
            "estimates": columns_of(estimates.rows(refits.fit, refits.estimates)),
            "draws": {"status": refits.statuses, **refits.draws},
        }

    def files(self) -> tuple[Tables, str]:
        return self.tables(), saved_json(self.result)

    def pictures(self, beside: Sequence[object]) -> Iterable[Picture]:
        return FitView(self.result.fit).pictures(beside)

    def add_to(self, draft: JsonDraft) -> None:
        refits = self.result
        entry = draft.last_bootstrapped = draft.by_fit[refits.fit]
        entry |= estimates.json(refits.fit, refits.estimates) | {"interval": "bootstrap"}
        entry["bootstrap"] = fields(refits, "method replicates") | refits.status_counts
