"""Linked places, in the mean field and in the engine."""

import json
import pickle

import jax
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from hypothesis.extra.numpy import arrays

import jaxecho as je
from jaxecho.numerics.eigenvalue import largest_eigenvalue
from jaxecho.storage.scenarios import scenario_toml
from jaxecho.transmission.scenario.writing import tables_of
from tests.report.test_boundaries import feature, point, saved
from tests.support import differences, reference

SHORT = {"burn_in": 0, "years": 3, "step": 0.05}
PLACES = je.read_scenario("example:places")
KNOWN = reference("wider_cycle")["places.toml"]
VILLAGES = [
    {"name": "a", "dogs": 30, "sheep": 400, "goats": 100},
    {"name": "b", "dogs": 50, "sheep": 300, "goats": 0, "offal": 0.4},
    {"name": "c", "dogs": 20, "sheep": 300, "goats": 200, "offal": 1.2},
]
DOSING = {"kind": "dose-dogs", "every": 0.25, "coverage": 0.8, "unreached": 0.1}
VACCINE = {"kind": "vaccinate-lambs", "age": 0.2, "coverage": 0.7, "lasts": 2}
IMPORTS = {"kind": "import-sheep", "number": 20, "stop": 1}


def wide(**changes):
    """Strays, goats and eggs."""
    tables = tables_of(je.read_scenario("example:strays")) | {
        "run": SHORT,
        "eggs": {"lifetime": 0.3},
    }
    for host in (tables["dogs"], tables["sheep"], *tables["herd"]):
        del host["count"]
    return tables | changes


def alone(place, control):
    tables, factor = wide(control=control), place.get("offal", 1)
    tables["dogs"]["count"] = place["dogs"]
    for name, herd in (("sheep", tables["sheep"]), ("goats", tables["herd"][0])):
        herd |= {
            "count": max(place[name], 1),
            "carcass_factor": herd["carcass_factor"] * factor * bool(place[name]),
        }
    return je.read_scenario(tables)


def mean_field(scenario):
    return jax.tree.map(np.asarray, je.time_course(scenario))


def test_the_mean_field_is_that_of_a_separate_solver():
    state, course = je.equilibrium(PLACES), mean_field(PLACES)
    assert float(je.r0(PLACES)) == pytest.approx(KNOWN["r0"], abs=2e-4)
    assert float(state.dog_prevalence) == pytest.approx(KNOWN["endemic_dog_prevalence"], abs=2e-4)
    by_place = np.ravel(KNOWN["endemic_dog_prevalence_by_place_and_group"])
    np.testing.assert_allclose(state.by_place["dog_prevalence"], by_place, atol=2e-4)
    for series in ("dog_prevalence", "slaughter_prevalence"):
        computed = np.interp(KNOWN["time"], course.time, getattr(course, series))
        np.testing.assert_allclose(computed, KNOWN[series], atol=0.002)


@pytest.mark.slow
def test_the_engine_has_its_means_and_finds_the_place_that_keeps_it_going(optimised):
    runs = je.simulate(PLACES, replicates=96)
    for series in ("dog_prevalence", "slaughter_prevalence"):
        computed = np.interp(KNOWN["time"], runs.time, runs.band(series).mean)
        np.testing.assert_allclose(computed, KNOWN[series], atol=0.005)
    assert [name for name, place in runs.places.items() if place.r_under_control > 1] == ["south"]
    assert runs.places["south"].share_of_spread > 0.7


@pytest.mark.slow
def test_unlinked_places_are_separate_scenarios():
    control = [DOSING | {"coverage": {"a": 0.8, "c": 0.3}}, VACCINE | {"places": ["a", "b"]}]
    together = je.read_scenario(wide(place=VILLAGES, control=control))
    combined, r0s, doses = mean_field(together), [], 0
    for n, shares in enumerate([(0.8, 0.7), (0, 0.7), (0.3, 0)]):
        village = alone(
            VILLAGES[n], [DOSING | {"coverage": shares[0]}, VACCINE | {"coverage": shares[1]}]
        )
        known, r0s = mean_field(village), [*r0s, float(je.r0(village))]
        for name in ("dog_prevalence", "sheep_prevalence", "slaughter_prevalence", "vaccinated"):
            np.testing.assert_allclose(
                combined.by_place[name][:, n], getattr(known, name), atol=1e-8
            )
        doses += known.doses
    np.testing.assert_allclose(combined.doses, doses)
    np.testing.assert_allclose(je.equilibrium(together).by_place["r0"], r0s)
    assert float(je.r0(together)) == pytest.approx(max(r0s))
    assert np.isnan(combined.by_place["prevalence[goats]"][:, 1]).all()


@pytest.mark.slow
def test_fully_mixed_places_are_one_large_one():
    places, control = [{**place, "offal": 1} for place in VILLAGES], [DOSING, VACCINE]
    whole = alone({"dogs": 100, "sheep": 1000, "goats": 300}, control)
    mixed = je.read_scenario(wide(place=places, control=control, links={"roaming": 1, "trade": 1}))
    np.testing.assert_allclose(mean_field(mixed), mean_field(whole), atol=1e-8)
    assert float(je.r0(mixed, at=1)) == pytest.approx(float(je.r0(whole, at=1)))


@pytest.mark.slow
def test_places_share_imports_and_one_that_is_not_reached_has_no_control():
    places = [{"name": "a", "dogs": 10, "sheep": 90}, {"name": "b", "dogs": 30, "sheep": 270}]
    scenario = PLACES.replace(place=places, links=None, run=SHORT, control=[DOSING, IMPORTS])
    both = mean_field(scenario).by_place["dog_prevalence"]
    np.testing.assert_allclose(both[:, 0], both[:, 1])
    missed = mean_field(
        scenario.replace(place=[places[0] | {"reach": 0}, places[1] | {"reach": 0.5}])
    )
    for n, coverage in enumerate((0, 0.4)):
        known = mean_field(scenario.replace(control=[DOSING | {"coverage": coverage}, IMPORTS]))
        np.testing.assert_allclose(missed.by_place["dog_prevalence"][:, n], known.dog_prevalence)


@given(arrays(float, (4, 4), elements=st.sampled_from([0.0, 0.0, 0.3, 1.0, 2.5])))
@settings(max_examples=40)
def test_the_largest_eigenvalue_is_numpys(matrix):
    with jax.enable_x64(True):
        eigenvalue = float(jax.jit(largest_eigenvalue)(matrix))
    # LAPACK itself loses digits where an eigenvalue is repeated.
    assert eigenvalue == pytest.approx(np.abs(np.linalg.eigvals(matrix)).max(), abs=1e-3)


@pytest.mark.slow
def test_the_endemic_state_is_differentiable_and_can_be_calibrated(x64):
    def outputs(x):
        scenario = PLACES.replace(links={"roaming": x[0]}, sheep={"carcass_factor": x[1]})
        return jax.numpy.stack([je.r0(scenario), je.equilibrium(scenario).dog_prevalence])

    x = np.array([0.1, 1.5])
    np.testing.assert_allclose(jax.jacrev(outputs)(x), differences(outputs, x), rtol=1e-5)
    calibrated = je.calibrate(PLACES, dog_prevalence=0.2)
    assert float(je.equilibrium(calibrated).dog_prevalence) == pytest.approx(0.2)


@pytest.mark.slow
def test_in_the_engine_only_linked_places_are_reinfected(optimised):
    control = [DOSING | {"unreached": 0, "places": ["a", "b"]}, VACCINE | {"places": ["a"]}]
    tables = wide(place=VILLAGES, control=control, run=SHORT | {"years": 16})
    apart = je.simulate(je.read_scenario(tables), replicates=200)
    assert apart.places["a"].elimination.probability > 0.5
    assert apart.places["a"].reinfection == apart.places["b"].reinfection == 0
    gone = apart.time > apart.places["a"].elimination.times[:, None] + 1e-6
    assert (
        apart.places["a"].is_free[gone].all(),
        apart.places["a"].series["sheep_prevalence"][gone].max(),
    ) == (True, 0)
    latest = np.max([place.elimination.times for place in apart.places.values()], axis=0)
    np.testing.assert_array_equal(apart.elimination.times, latest)

    scenario = je.read_scenario(tables | {"links": {"trade": 0.05}})
    linked, known = je.simulate(scenario, replicates=200), mean_field(scenario).by_place
    assert linked.places["a"].reinfection > 0.2
    for n, place in enumerate(linked.places.values()):
        for name in ("dog_prevalence", "sheep_prevalence"):
            assert place.series[name][:, :10].mean() == pytest.approx(
                known[name][:10, n].mean(), abs=0.012
            )


@pytest.mark.slow
def test_a_snapshot_and_prevalence_by_age_know_the_place():
    scenario = PLACES.replace(run=SHORT)
    taken, state = je.snapshot(scenario), je.equilibrium(scenario).by_place
    for n, (name, dogs) in enumerate({"north": 1000, "middle": 1500, "south": 600}.items()):
        infected = taken.dogs.count[taken.dogs.group == name] > 0
        assert infected.size == dogs
        assert infected.mean() == pytest.approx(float(state["dog_prevalence"][n]), abs=0.06)
    young = [
        np.asarray(je.prevalence_by_age(scenario, [1], place=p).prevalence)
        for p in (None, *scenario.places.names)
    ]
    np.testing.assert_allclose(young[0], np.average(young[1:], 0, [14, 8, 9]))


def test_places_and_links_come_from_tables_and_are_written_back(tmp_path):
    (tmp_path / "places.csv").write_text(
        "region;place;dogs;sheep;offal\nx;拉萨;100;900;0,5\nx;=Köy;50;0;\ny;12;20;300;1,5\n",
        "utf-8",
    )
    (tmp_path / "trade.csv").write_text(
        "from,12,拉萨,=Köy\n=Köy,0,0,1\n拉萨,0.1,0.7,0.2\n12,0.5,0.5,0\n", "utf-8"
    )
    hosts = {k: v for k, v in tables_of(PLACES).items() if k in ("dogs", "sheep", "fertility")}
    scenario = je.read_scenario(
        hosts
        | {"place": tmp_path / "places.csv", "links": {"trade": tmp_path / "trade.csv"}}
        | {"control": [DOSING | {"coverage": {"12": 0.2, "拉萨": 0.9}}]}
    )
    assert (scenario.places.names, scenario.dogs.count) == (("拉萨", "=Köy", "12"), 170)
    np.testing.assert_array_equal(scenario.places.offal, [0.5, 1, 1.5])
    np.testing.assert_allclose(scenario.links.trade, [[0.7, 0.2, 0.1], [0, 1, 0], [0.5, 0, 0.5]])
    np.testing.assert_array_equal(scenario.control[0].coverage, [0.9, 0.2])
    (tmp_path / "again.toml").write_text(scenario_toml(scenario), "utf-8")
    for again in (je.read_scenario(tmp_path / "again.toml"), pickle.loads(pickle.dumps(scenario))):
        assert scenario_toml(again) == scenario_toml(scenario)


NORTH = {"name": "north", "dogs": 10, "sheep": 100}


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"control": [DOSING | {"places": ["nort"]}]}, "Did you mean 'north'"),
        ({"control": [DOSING | {"coverage": {"west": 0.5}}]}, "names 'west', which is not"),
        ({"control": [DOSING | {"every": {"north": 1}}]}, "only shares can"),
        ({"control": [DOSING | {"coverage": {"north": 1}, "places": ["south"]}]}, "coverage.north"),
        ({"place": [NORTH, NORTH | {"name": "North "}]}, "already taken: 'north'"),
        ({"place": [NORTH | {"dogs": 0}]}, r"place\[1\].dogs is 0"),
        ({"place": [NORTH | {"goats": 5}]}, "goats is not a known key"),
        ({"place": [NORTH | {"name": str(n)} for n in range(501)]}, "limit of 500"),
        ({"dogs": {"count": 5}}, "but the places have 3,100"),
        ({"links": {"trade": np.eye(3) * [1, 0.9, 1]}}, "'middle' that adds up to 0.9"),
        ({"links": {"trade": [[1, 0], [0, 1]]}}, "3 rows of 3 shares"),
        ({"links": {"roaming": [[1.5, -0.5, 0], [0, 1, 0], [0, 0, 1]]}}, "negative share"),
    ],
)
def test_a_fault_in_the_places_is_named(changes, message):
    with pytest.raises(je.InputError, match=message):
        PLACES.replace(**changes)


def test_too_many_outputs_by_place_are_refused_at_once():
    many = PLACES.replace(place=[NORTH | {"name": str(n)} for n in range(500)], control=[])
    with pytest.raises(je.InputError, match="in each of 500 places"):
        je.simulate(many, replicates=2000)


@pytest.mark.slow
def test_the_command_ranks_the_places(run, tmp_path):
    names = ["拉萨", "=1+1", "<b>$x_$</b>"]
    places = [NORTH | {"name": name, "offal": 0.5 + n} for n, name in enumerate(names)]
    scenario = PLACES.replace(place=places, run=SHORT, control=[])
    (tmp_path / "s.toml").write_text(scenario_toml(scenario), "utf-8")
    shapes = saved(tmp_path, *(feature(name, point(n, n)) for n, name in enumerate(names)))
    printed = run("simulate", "s.toml", "--replicates", 16, "--map", shapes, "--out", "out").out
    assert len(list(tmp_path.glob("out/figures/map_*.png"))) == 3
    assert printed.rindex(names[2]) < printed.rindex(names[1]) < printed.rindex(names[0])
    document = json.loads((tmp_path / "out/results.json").read_text("utf-8"))
    assert [row["place"] for row in document["places"]] == names
    assert "<b>$x" not in (tmp_path / "out/report.html").read_text("utf-8")
    assert "'=1+1" in (tmp_path / "out/tables/places.csv").read_text("utf-8")
