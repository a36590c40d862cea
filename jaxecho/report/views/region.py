"""A joint 95% region of two quantities."""

import math
from collections.abc import Iterator, Sequence

from jaxecho.inference.refits.region import Region
from jaxecho.messages import Message, number
from jaxecho.report.figures import Picture, picture_of
from jaxecho.report.sections import Section, Table
from jaxecho.report.view import JsonDraft, Tables, View
from jaxecho.storage.documents import fields

_POINTS_SHOWN = 8


class RegionView(View[Region]):
    def sections(self) -> list[Section]:
        region = self.result
        points = region.boundary[: -1 : len(region.boundary) // _POINTS_SHOWN]
        table = Table(region.names, [list(map(number, point)) for point in points], "rr")
        if math.isinf(region._radius):
            note = Message("checks_report.no_edge")
        else:
            note = Message("checks_report.correlation", correlation=region.correlation)
        first, second = region.names
        return [Section(Message("checks_report.region", first=first, second=second), [note, table])]

    def tables(self) -> Tables:
        return {"region": dict(zip(self.result.names, self.result.boundary.T, strict=True))}

    def pictures(self, beside: Sequence[object]) -> Iterator[Picture]:
        yield picture_of(self.result, "region", Message("checks_report.region_caption"))

    def add_to(self, draft: JsonDraft) -> None:
        regions = draft.last_bootstrapped.setdefault("regions", [])
        regions.append(fields(self.result, "names correlation boundary"))
