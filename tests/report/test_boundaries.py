"""Reading shapes and matching their names. All the shapes are synthetic."""

import json

import numpy as np
import pytest
from matplotlib.path import Path as Outline

from jaxecho.errors import InputError
from jaxecho.report.boundaries import columns_in, read_boundaries
from jaxecho.report.shapes import inner_point
from jaxecho.report.topics.maps import how_matched, unmatched


def ring(x, y, side=1):
    return [[x, y], [x + side, y], [x + side, y + side], [x, y + side], [x, y]]


def polygon(*rings):
    return {"type": "Polygon", "coordinates": list(rings)}


def point(*position):
    return {"type": "Point", "coordinates": list(position)}


def feature(name, geometry=polygon(ring(0, 0)), **more):  # noqa: B008
    return {"type": "Feature", "properties": {"name": name, **more}, "geometry": geometry}


def collection(*features):
    return json.dumps({"type": "FeatureCollection", "features": features}, ensure_ascii=False)


def saved(folder, *features, encoding="utf-8"):
    (path := folder / "shapes.geojson").write_text(collection(*features), encoding)
    return path


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
def test_every_kind_of_geometry_and_name(tmp_path, encoding):
    two = {"type": "MultiPolygon", "coordinates": [[ring(0, 0)], [ring(2, 0)], []]}
    line = {"type": "LineString", "coordinates": ring(0, 0)}
    mixed = {"type": "GeometryCollection", "geometries": [two, line, point(5, 6, 3000)]}
    heights = polygon([[0, 0, 9], [1, 0], [1, 1, 9]])
    features = feature("昌都", mixed), feature(7.0, heights), feature(8), feature(None)
    path = saved(tmp_path, *features, feature("void", None), encoding=encoding)
    boundaries = read_boundaries(path)
    first, second, *_ = boundaries.shapes
    assert boundaries.names == ["昌都", "7", "8"]
    assert (len(first.polygons), first.dots[0].tolist()) == (2, [[5, 6]])
    assert second.polygons[0][0].tolist() == [[0, 0], [1, 0], [1, 1], [0, 0]]
    assert unmatched(boundaries, ["昌都", "7", "void"]) == [
        "1 place has no shape, and is missing from the maps: void.",
        "1 shape matches no place, and is drawn grey: 8.",
        "1 shape has no name in the column 'name', and is drawn grey.",
    ]


@pytest.mark.parametrize(
    ("places", "names", "expected"),
    [
        (["Río Negro"], ["RIO  NEGRO "], {"Río Negro": "RIO  NEGRO "}),
        (["north"], ["North", "north"], {"north": "north"}),
        (["north"], ["North", "NORTH"], {}),
        (["Peña", "Pena"], ["PENA", "PEN\u0303A"], {"Peña": "PEN\u0303A", "Pena": "PENA"}),
        (["Peña", "Péna"], ["Pena"], {}),
        (["कुल"], ["कल"], {}),
    ],
)
def test_names_match_loosely_only_where_there_is_one_choice(tmp_path, places, names, expected):
    assert read_boundaries(saved(tmp_path, *map(feature, names))).matches(places) == expected


def test_the_column_that_matches_best_is_chosen_and_said(tmp_path):
    features = feature("a", code=1, seat="a"), feature("B", code=2, seat="x"), feature("a")
    path = saved(tmp_path, *features)
    boundaries = read_boundaries(path, places=["a", "b"])
    assert columns_in(path) == ["name", "code", "seat"]
    assert unmatched(boundaries, ["a", "b"]) == []
    column, loose, several = how_matched(boundaries, ["a", "b"])
    assert "'name' was chosen" in column
    assert (loose[-12:], several[-4:]) == (" b with 'B'.", ": a.")
    for column, places in ((None, ["a"]), (None, ["z"]), (None, []), ("code", ["a"])):
        with pytest.raises(InputError, match="columns are: name, code and seat"):
            read_boundaries(path, column, places)
    with pytest.raises(InputError, match="Did you mean 'name'"):
        read_boundaries(path, "NAME")


@pytest.mark.parametrize(
    ("contents", "words"),
    [
        (None, "cannot be opened"),
        (b"", "not GeoJSON"),
        (b"PK\x03\x04\xff", "not GeoJSON"),
        ('{"type": "Topology"}', "not GeoJSON"),
        ('{"a":' * 100_000, "not GeoJSON"),
        (collection(feature("a"))[:-9], "cut short at line 1"),
        (collection(feature("Río")).encode("cp1252"), "not UTF-8"),
        (json.dumps(polygon(ring(0, 0))), "have no names"),
        (collection(feature([1])), "have no names"),
        (collection(), "no polygons or points"),
        (collection(feature("a"), 3), "entry 2"),
        (collection(feature("a", "POINT (1 2)")), "feature 1"),
        (collection(feature("a", {"type": "Circle"})), "feature 1"),
        (collection(feature("a", polygon(*ring(0, 0)))), "feature 1"),
        (collection(feature("a", polygon([ring(0, 0)]))), "feature 1"),
        *((collection(feature("a", point(x, 1))), "feature 1") for x in ("1", None, np.nan, 9**99)),
    ],
    ids=lambda value: str(value)[-20:].encode("ascii", "ignore").decode(),
)
def test_a_bad_file_is_refused_in_words(tmp_path, contents, words):
    path = tmp_path / "bad.geojson"
    if contents is not None:
        path.write_bytes(contents if isinstance(contents, bytes) else contents.encode())
    with pytest.raises(InputError, match=rf"bad\.geojson: .*{words}"):
        read_boundaries(path)


@pytest.mark.parametrize(
    ("geometries", "width"),
    [
        ([polygon(ring(179, 0)), polygon(ring(-180, 0)), point(-177, 0)], 4),
        ([polygon([[179, 0], [-178, 0], [-178, 3], [179, 3]], ring(-179.5, 1))], 3),
        ([polygon(ring(-1, 50)), polygon(ring(0, 50))], 2),
        ([polygon(ring(359, 50)), polygon(ring(0, 50))], 2),
        ([polygon([[-180, -90], [180, -90], [180, -70], [0, -60], [-180, -70]])], 360),
        ([polygon(ring(500_000, 3e6, 1000)), point(400_000, 3e6)], 101_000),
    ],
)
def test_the_map_is_not_cut_between_neighbours(tmp_path, geometries, width):
    shapes = read_boundaries(saved(tmp_path, *(feature("a", g) for g in geometries))).shapes
    rings = [ring for shape in shapes for part in (*shape.polygons, shape.dots) for ring in part]
    assert np.ptp(np.concatenate(rings)[:, 0]) == width


def test_a_label_lies_within_a_horseshoe():
    outline = np.array([[0, 0], [9, 0], [9, 9], [8, 9], [8, 0.5], [1, 0.5], [1, 9], [0, 9], [0, 0]])
    assert Outline(outline).contains_point(inner_point((outline,)))
