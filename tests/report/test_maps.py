"""Maps, checked by their pixels and against the results' numbers. The shapes are synthetic."""

import dataclasses
import math

import numpy as np
import pytest
from matplotlib import colormaps
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.text import Text

import jaxecho as je
from jaxecho.calibration.result import PlaceFit, RecordsFit
from jaxecho.messages import Message, speaking, translated
from jaxecho.planning.result import Plan
from jaxecho.planning.trial import Trial
from jaxecho.report.boundaries import read_boundaries
from jaxecho.report.topics.map_layers import Layer, layers_of
from jaxecho.report.topics.maps import Maps, maps_chapter
from jaxecho.report.topics.places import sections
from jaxecho.report.view import view_of
from jaxecho.study.pipeline import Study
from jaxecho.transmission.programmes import Outcome, ProgrammeComparison
from tests.messages.made_up import MADE_UP, bare_words
from tests.report.test_boundaries import feature, point, polygon, ring, saved
from tests.support import ROOT
from tests.test_manual import blocks

EXAMPLE = je.read_scenario("example:places")
SHARES = Layer("x", "", "", {"north": 0.25, "middle": 1.0, "south": math.nan}, "share")
WHITE, GREY = (255, 255, 255), (196, 196, 196)


def picture_of(folder, features, layer=SHARES, scenario=EXAMPLE):
    boundaries = read_boundaries(saved(folder, *features))
    (picture,) = view_of(Maps(boundaries, scenario, [layer])).pictures(())
    return picture


def drawn(*arguments):
    """The map's axes, and a function from its coordinates to the colour there."""
    figure = picture_of(*arguments)._figure()
    (canvas := FigureCanvasAgg(figure)).draw()
    pixels, ax = np.asarray(canvas.buffer_rgba())[::-1], figure.axes[0]

    def colour_at(x, y):
        column, row = ax.transData.transform((x, y)).astype(int)
        return pytest.approx(pixels[row, column, :3].tolist(), abs=2)

    return ax, colour_at


def colour(scale, fraction):
    return colormaps[scale](fraction, bytes=True)[:3]


@pytest.mark.parametrize("turn", [1, -1])
def test_areas_holes_dots_and_spare_shapes_have_their_colours(tmp_path, turn):
    features = [
        feature("town", polygon(ring(2, 0.4, 0.5))),
        feature("north", polygon(ring(0, 0, 3)[::turn], ring(1, 1))),
        feature("north", polygon(ring(4, 0))),
        feature("middle", point(4.5, 2)),
        feature("south", polygon(ring(6, 0, 2))),
    ]
    ax, colour_at = drawn(tmp_path, features)
    assert colour_at(0.3, 0.3) == colour("viridis_r", 0.25) == colour_at(4.5, 0.5)
    assert colour_at(4.5, 1.97) == colour("viridis_r", 1.0)
    assert colour_at(1.5, 1.5) == WHITE
    assert colour_at(2.25, 0.65) == GREY
    assert {colour_at(x, 0.3) == WHITE for x in np.linspace(6.2, 7.8, 50)} == {True, False}
    assert {text.get_text() for text in ax.texts} == {"north", "middle", "south"}


def test_the_scale_of_r_turns_at_one(tmp_path):
    values = {"north": 0.5, "middle": 1.0, "south": 5.0}
    features = [feature(name, polygon(ring(n, 0))) for n, name in enumerate(values)]
    _, colour_at = drawn(tmp_path, features, Layer("r", "", "", values, "reproduction"))
    for n, fraction in enumerate([0.25, 0.5, 1.0]):
        assert colour_at(n + 0.5, 0.1) == colour("RdYlBu_r", fraction)


@pytest.mark.parametrize(("y", "side", "ratio"), [(59.5, 1, 0.5), (3e6, 1000, 1)])
def test_a_degree_of_longitude_is_half_as_long_at_sixty_degrees(tmp_path, y, side, ratio):
    ax, _ = drawn(tmp_path, [feature("north", polygon(ring(10, y, side)))])
    corners = ax.transData.transform([(10, y), (10 + side, y + side)])
    width, height = np.ptp(corners, axis=0)
    assert width / height == pytest.approx(ratio, rel=0.01)
    assert all(ax.bbox.contains(*corner) for corner in corners)
    assert height > 0.8 * min(ax.bbox.size)


def test_names_are_plain_text_and_the_marks_are_shown(tmp_path):
    name = r"$\frac{<b>&$"
    notes = [Message("notes.synthetic_study"), Message("notes.weak_fit", fault="")]
    scenario = EXAMPLE.replace(
        place=[{"name": name, "dogs": 9, "sheep": 90}], links=None, control=[], notes=notes
    )
    layer = Layer("x", name, "", {name: 0.0}, "amount")
    svg = picture_of(tmp_path, [feature(name, point(1, 2))], layer, scenario).files()["svg"]
    assert svg.count(rb"$\frac{&lt;b&gt;&amp;$</text>") == 2
    assert b"synthetic data" in svg and b"from a weak fit" in svg


@pytest.mark.parametrize(
    ("words", "error"),
    [
        ("simulate example:places --map shapes.geojson", "--map needs --out"),
        ("plan example:places --map-column name --out o", "--map-column needs --map"),
        ("plan example:kazakhstan_control --map shapes.geojson --out o", "needs places"),
        ("study example:hutubi --map shapes.geojson --out o", "needs places"),
        ("simulate example:places --map shapes.geojson --out o", "columns are: name"),
        ("simulate example:places --map o/tables/m.json --out o", "could replace the input"),
    ],
)
def test_mistakes_are_refused_before_the_work(run, tmp_path, words, error):
    saved(tmp_path, feature("elsewhere"))
    printed = run(*words.split(), status=2)
    assert error in printed.err
    assert not printed.out


DOSING = {"kind": "dose-dogs", "every": 0.5, "coverage": {"north": 0.8, "south": 0.4}}
SMALL = EXAMPLE.replace(
    place=[
        {"name": "north", "dogs": 30, "sheep": 400},
        {"name": "middle", "dogs": 20, "sheep": 0},
        {"name": "south", "dogs": 10, "sheep": 200, "offal": 0.6},
    ],
    control=[DOSING],
    run={"burn_in": 0, "years": 2, "step": 0.1},
    prices={"dose": 3, "discount_rate": 0},
    plan={"by": 1.9, "lever": [DOSING | {"coverage": {"to": 0.9}}]},
)


def values(result):
    return {layer.name: list(layer.values.values()) for layer in layers_of(result)}


@pytest.mark.slow
def test_each_kind_of_result_maps_its_numbers(tmp_path):
    """One test, so that the engine is compiled once."""
    runs = je.simulate(SMALL, replicates=4)
    (path := tmp_path / "shapes.geojson").write_text(dict(blocks(ROOT / "docs/places.md"))["json"])
    boundaries = read_boundaries(path, places=runs.places)
    table = view_of(*maps_chapter(boundaries, runs).results).tables()["maps"]
    endemic = je.equilibrium(SMALL).by_place
    assert table["dog_prevalence"] == endemic["dog_prevalence"].tolist()
    assert math.isnan(table["sheep_prevalence"][1])
    # With no burn-in, the first output is after a round, and must not pass for the present.
    by_place = sections(runs, "")[0].parts[1]
    at_present = sorted(row[4] for row in by_place.rows)
    assert at_present == sorted(f"{share:.1%}" for share in endemic["dog_prevalence"].tolist())

    def under(**tables):
        other = dataclasses.replace(runs, scenario=SMALL.replace(**tables))
        vars(other)["places"] = runs.places
        return values(other)

    carried_on = under(control=[], plan=None, run={"burn_in": 1, "years": 1})
    assert "r_under_control" in carried_on
    assert "dog_prevalence" not in under(run={"initial_dog_prevalence": 0.01})
    for n, place in enumerate(runs.places.values()):
        assert (table["r0"][n], table["r_under_control"][n]) == (place.r0, place.r_under_control)
        for series in ("dog_prevalence", "sheep_prevalence"):
            first_year = place.series[series][:, runs.time <= 1].mean()
            assert carried_on[series][n] == pytest.approx(first_year, nan_ok=True)

    plan = Plan(SMALL.replace(control=[]), 0, [], Trial([DOSING], runs, 0.0), [])
    assert values(plan)["dose_dogs_coverage"] == [0.8, 0, 0.4]
    assert values(plan)["cost"] == pytest.approx([4 * 3 * 30 * 0.8, 0, 4 * 3 * 10 * 0.4])

    shares = {name: je.Estimate(n / 10) for n, name in enumerate(runs.places)}
    places = {name: PlaceFit(je.Estimate(0.9), share, 1.0) for name, share in shares.items()}
    fit = object.__new__(RecordsFit)
    vars(fit).update(scenario=SMALL, places=places)
    programmes = ProgrammeComparison(SMALL, {"1": Outcome(runs, 0.01, np.inf, runs)})
    study = Study("", 0, SMALL, {}, je.Estimate(2.0), programmes, plan, (), {}, (), fit)
    assert values(fit) == {"dog_prevalence": [0, 0.1, 0.2]}
    np.testing.assert_equal(values(study), values(plan) | values(fit))
    bare = dataclasses.replace(study, plan=None, calibration=None)
    np.testing.assert_equal(values(bare), values(runs))

    (maps,) = maps_chapter(boundaries, study).results
    with speaking(MADE_UP):
        texts = [view_of(maps).plain_text()]
        for picture in view_of(maps).pictures(()):
            texts += [translated(picture.caption)]
            texts += [text.get_text() for text in picture._figure().findobj(Text)]
    assert bare_words(" ".join(texts)) == {"north", "middle", "south", "name"}
