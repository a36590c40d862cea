"""Simulated times to extinction."""

from collections.abc import Iterable

from jaxecho.extinction.gillespie import ExtinctionTimes, mean_and_quantiles
from jaxecho.messages import Message, sentences
from jaxecho.report.sections import Section
from jaxecho.report.view import JsonDraft, Tables, View
from jaxecho.report.views.extinction_law import time_table
from jaxecho.storage.documents import fields

_STOPPING = "stopped most_individuals most_events"


class ExtinctionTimesView(View[ExtinctionTimes]):
    def sections(self) -> list[Section]:
        runs = self.result
        counts = {"extinct": runs.times.size - runs.stopped, "runs": runs.times.size}
        tally = [Message("extinction_report.died_out", seed=runs.seed, **counts)]
        if runs.stopped:
            tally.append(Message("extinction_report.stopped", **fields(runs, _STOPPING)))
        table = time_table({Message("column.simulated"): mean_and_quantiles(runs)})
        return [Section(Message("extinction_report.simulation"), [sentences(*tally), table])]

    def methods(self) -> Iterable[str]:
        return [Message("extinction_report.simulation_method", runs=self.result.times.size)]

    def tables(self) -> Tables:
        return {"runs": {"time": self.result.times, "last_event": self.result.stopped_at}}

    def add_to(self, draft: JsonDraft) -> None:
        mean, *quantiles = mean_and_quantiles(self.result)
        summary = {"replicates": self.result.times.size, "mean": mean, "quantiles": quantiles}
        draft.body["simulated"] = summary | fields(self.result, _STOPPING)
