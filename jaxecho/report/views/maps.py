"""Maps of a result, with the numbers that they show."""

from collections.abc import Iterator, Sequence
from functools import partial

from jaxecho.messages import Message, money, numeral
from jaxecho.report.figures import Picture
from jaxecho.report.map_layout import MapLayout, lay_out
from jaxecho.report.sections import Section, Table, headings
from jaxecho.report.topics.chances import percentage
from jaxecho.report.topics.map_layers import Layer
from jaxecho.report.topics.maps import Maps, how_matched, spare_names, unmatched
from jaxecho.report.view import Tables, View
from jaxecho.storage.tables import columns_of
from jaxecho.transmission.scenario.fields import place_names_of

_MOST_ROWS, _MOST_COLUMNS = 30, 4


class MapsView(View[Maps]):
    def __init__(self, maps: Maps) -> None:
        super().__init__(maps)
        self.places = place_names_of(maps.scenario)
        self.matches = maps.boundaries.matches(self.places)
        self.layout: MapLayout | None = None
        if self.matches:
            self.layout = lay_out(maps.boundaries, self.matches)

    def sections(self) -> list[Section]:
        boundaries, layers = self.result.boundaries, self.result.layers
        remarks = [*how_matched(boundaries, self.places), *unmatched(boundaries, self.places)]
        if self.layout and self.layout.is_cropped:
            remarks.append(Message("maps.cropped"))
        if all(layer.name != "dog_prevalence" for layer in layers):
            remarks.append(Message("maps.no_present"))
        values: list[str | Table] = [Message("maps.values_in_file")]
        if len(self.places) <= _MOST_ROWS:
            starts = range(0, len(layers), _MOST_COLUMNS)
            values = [self._table(layers[n : n + _MOST_COLUMNS]) for n in starts]
        return [
            Section(Message("maps.shapes_heading"), remarks),
            Section(Message("maps.values_heading"), [*values, Message("maps.no_uncertainty")]),
        ]

    def _table(self, layers: Sequence[Layer]) -> Table:
        rows = [(place, *(_cell(layer, place) for layer in layers)) for place in self.places]
        header = *headings("place"), *(layer.title for layer in layers)
        return Table(header, rows, "l" + "r" * len(layers))

    def tables(self) -> Tables:
        rows = (
            {"place": place, "shape": self.matches.get(place, "")}
            | {layer.name: layer.values[place] for layer in self.result.layers}
            for place in self.places
        )
        tables = {"maps": columns_of(rows)}
        if spare := spare_names(self.result.boundaries, self.places):
            tables["shapes_without_place"] = {"shape": spare}
        return tables

    def pictures(self, beside: Sequence[object]) -> Iterator[Picture]:
        from jaxecho.report.map_plots import draw_map

        if self.layout is None:
            return
        for layer in self.result.layers:
            panel = partial(draw_map, self.layout, layer, self.result.scenario)
            yield Picture(f"map_{layer.name}", layer.caption, [panel], self.layout.figure_height)


def _cell(layer: Layer, place: str) -> str:
    """Rounded as in the result's other tables."""
    value = layer.values[place]
    if layer.unit == "reproduction":
        return numeral(value, ".2f")
    return percentage(value, 1) if layer.unit == "share" else money(value)
