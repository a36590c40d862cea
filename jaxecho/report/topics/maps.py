"""A report's chapter of maps, and what to say of the names in a file of shapes."""

import collections
import dataclasses
from collections.abc import Iterable, Sequence

from jaxecho.errors import InputError
from jaxecho.messages import Message, listed
from jaxecho.report.boundaries import Boundaries
from jaxecho.report.topics.map_layers import Layer, Mappable, layers_of
from jaxecho.report.view import Chapter
from jaxecho.transmission.scenario.fields import place_names_of
from jaxecho.transmission.scenario.scenario import Scenario

_MOST_NAMED = 40


@dataclasses.dataclass(frozen=True, eq=False)
class Maps:
    boundaries: Boundaries
    scenario: Scenario
    layers: Sequence[Layer]


def places_to_map(scenario: Scenario) -> tuple[str, ...]:
    if not (places := place_names_of(scenario)):
        raise InputError(Message("maps.no_places"))
    return places


def maps_chapter(boundaries: Boundaries, result: Mappable) -> Chapter:
    """For `report_files`. It holds one result, whose view has the sections and the pictures."""
    places_to_map(result.scenario)
    return Chapter(Message("maps.heading"), [Maps(boundaries, result.scenario, layers_of(result))])


def spare_names(boundaries: Boundaries, places: Iterable[str]) -> list[str]:
    """Of the shapes that belong to no place."""
    taken = set(boundaries.matches(places).values())
    return [name for name in boundaries.names if name not in taken]


def unmatched(boundaries: Boundaries, places: Iterable[str]) -> list[str]:
    """Sentences that name the places with no shape and the shapes with no place, if any."""
    places = list(places)
    matches = boundaries.matches(places)
    remarks: list[str] = []
    if missing := [place for place in places if place not in matches]:
        names = listed(missing, len(missing))
        remarks.append(Message("maps.places_without_shape", count=len(missing), names=names))
    if spare := spare_names(boundaries, places):
        names = listed(spare, _MOST_NAMED)
        remarks.append(Message("maps.shapes_without_place", count=len(spare), names=names))
    if nameless := sum(not shape.name for shape in boundaries.shapes):
        remarks.append(Message("maps.nameless_shapes", count=nameless, column=boundaries.column))
    return remarks


def how_matched(boundaries: Boundaries, places: Sequence[str]) -> list[str]:
    """Sentences on the column, and on every match that the user might want to check."""
    matches = boundaries.matches(places)
    code = "maps.guessed_column" if boundaries.is_column_guessed else "maps.given_column"
    counts = {"matched": len(matches), "places": len(places)}
    remarks: list[str] = [Message(code, column=boundaries.column, **counts)]
    if pairs := [Message("maps.pair", place=p, name=n) for p, n in matches.items() if p != n]:
        remarks.append(Message("maps.loose_matches", pairs=listed(pairs, _MOST_NAMED)))
    features = collections.Counter(shape.name for shape in boundaries.shapes)
    if several := [place for place, name in matches.items() if features[name] > 1]:
        remarks.append(Message("maps.several_features", names=listed(several, _MOST_NAMED)))
    return remarks
