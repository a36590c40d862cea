"""The animals of one run at one time."""

from jaxecho.report.view import Tables, View
from jaxecho.report.views.survey import SurveyView
from jaxecho.storage.tables import stacked
from jaxecho.transmission.snapshot import Snapshot


class SnapshotView(View[Snapshot]):
    def tables(self) -> Tables:
        surveys = {"dog": self.result.dogs, "sheep": self.result.sheep}
        tables = {host: SurveyView(survey).tables()["hosts"] for host, survey in surveys.items()}
        hosts = stacked("host", tables)
        columns = {"time": [self.result.time] * len(hosts["host"])}
        columns |= {name: hosts[name] for name in ("host", "age", "count")}
        return {"hosts": columns | ({"place": hosts["group"]} if "group" in hosts else {})}
