"""A regression's predictions for given hosts."""

from jaxecho.inference.regression.prediction import Predictions
from jaxecho.messages import Message, listed, sentences, with_interval
from jaxecho.report.sections import Section, Table
from jaxecho.report.view import JsonDraft, Tables, View
from jaxecho.storage.documents import JsonObject
from jaxecho.storage.tables import columns_of


class PredictionsView(View[Predictions]):
    def sections(self) -> list[Section]:
        predictions = self.result
        hosts = predictions.hosts
        first = hosts[0]
        varied = [name for name in first if any(host[name] != first[name] for host in hosts)]
        rows = [
            [*(host[name] for name in varied), *map(with_interval, estimates.values())]
            for host, estimates in zip(hosts, predictions.estimates, strict=True)
        ]
        header = [*varied, *predictions.estimates[0]]
        shared = listed([f"{name} = {first[name]}" for name in first if name not in varied], 100)
        has_flocks = predictions.fit._problem.has_flocks
        about = sentences(
            shared and Message("regression_report.for_hosts", values=shared),
            Message(f"regression_report.intervals_{predictions.interval.lower()}"),
            Message("regression_report.median_flock") if has_flocks else "",
        )
        heading = Message("regression_report.predictions", model=predictions.fit.name)
        table = Table(header, rows, "l" * len(header))
        return [Section(heading, [about, table, *predictions.notes])]

    def _rows(self) -> list[JsonObject]:
        """A column that is named like a prediction gives way to it."""
        return [
            {f"given_{name}" if name in estimates else name: value for name, value in host.items()}
            | dict(estimates)
            for host, estimates in zip(self.result.hosts, self.result.estimates, strict=True)
        ]

    def tables(self) -> Tables:
        return {"predictions": columns_of(self._rows())}

    def add_to(self, draft: JsonDraft) -> None:
        draft.by_fit[self.result.fit]["predictions"] = self._rows()
