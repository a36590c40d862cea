"""The study's map: a GeoJSON file, and the name of its column of places."""

import contextlib
from collections.abc import Iterator, Sequence
from typing import Any

from jaxecho.app.runs import RUNS, Run
from jaxecho.app.visit import Visit
from jaxecho.calibration.result import RecordsFit
from jaxecho.errors import InputError
from jaxecho.messages import Message, translated
from jaxecho.report.boundaries import Boundaries, columns_in, read_boundaries
from jaxecho.report.figures import Picture, svg_address
from jaxecho.report.topics.maps import how_matched, maps_chapter, unmatched
from jaxecho.report.view import view_of
from jaxecho.transmission.scenario.fields import place_names_of

SHAPES, COLUMN = "map.geojson", "map_column.txt"


def _column(visit: Visit) -> str | None:
    is_chosen = visit.folder.inside(COLUMN).exists()
    return (is_chosen and visit.folder.read(COLUMN).decode(errors="replace")) or None


def _boundaries(visit: Visit, places: Sequence[str]) -> Boundaries:
    return read_boundaries(visit.folder.inside(SHAPES), _column(visit), places)


def _usable(visit: Visit) -> Boundaries | None:
    """A map that cannot be used stops nothing. The step that took it says what is wrong."""
    if places := place_names_of(visit.fit().scenario):
        with contextlib.suppress(InputError):
            return _boundaries(visit, places)
    return None


def choose(visit: Visit) -> None:
    if visit.upload is not None:
        visit.folder.replace(SHAPES, visit.upload[1])
    visit.folder.write(COLUMN, b"" if visit.upload else visit.posted.get("column", "").encode())


def state(visit: Visit, places: Sequence[str]) -> dict[str, Any] | None:
    """For the form that takes a map. None if the study has no places."""
    if not places:
        return None
    values: dict[str, Any] = {"columns": [], "column": _column(visit)}
    if visit.folder.inside(SHAPES).exists():
        try:
            values["columns"] = columns_in(visit.folder.inside(SHAPES))
            values["column"] = (boundaries := _boundaries(visit, places)).column
            values["remarks"] = [*how_matched(boundaries, places), *unmatched(boundaries, places)]
        except InputError as error:
            label = translated(Message("app.quoted", text=Message("app.map_column")))
            values["fault"] = visit.explained(error).replace("--map-column", label)
    return values


def inputs(visit: Visit) -> dict[str, bytes]:
    if (boundaries := _usable(visit)) is None:
        return {}
    return {SHAPES: visit.folder.read(SHAPES), COLUMN: boundaries.column.encode()}


def arguments(run: Run) -> list[str]:
    column = run.inputs.get(COLUMN)
    return [] if column is None else ["--map", SHAPES, f"--map-column={column.decode()}"]


def pictures(visit: Visit, fit: RecordsFit) -> Iterator[Picture]:
    if (boundaries := _usable(visit)) is not None:
        for result in maps_chapter(boundaries, fit).results:
            yield from view_of(result).pictures(())


def saved_figures(visit: Visit, run: Run) -> list[str]:
    """The data address of each map that a run has drawn."""
    folder = f"{RUNS}/{run.name}/{visit.language_of(run)}/figures"
    names = sorted(path.name for path in visit.folder.inside(folder).glob("map*.svg"))
    return [svg_address(visit.folder.read(f"{folder}/{name}")) for name in names]
