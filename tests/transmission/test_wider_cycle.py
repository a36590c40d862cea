"""Eggs, groups of dogs, further herds, and measures together."""

import pickle

import jax
import numpy as np
import pytest
from hypothesis import example, given, settings
from hypothesis import strategies as st

import jaxecho as je
from jaxecho.storage.scenarios import scenario_toml
from jaxecho.transmission.scenario.writing import tables_of
from tests.support import flat, reference

SHORT = {"burn_in": 0, "years": 4, "step": 0.05}
KAZAKHSTAN = je.read_scenario("example:kazakhstan").replace(run=SHORT)
STRAYS = je.read_scenario("example:strays").replace(run=SHORT)
DOSING = {"kind": "dose-dogs", "every": 0.25, "coverage": 0.8}


def vaccine(coverage, **more):
    return {"kind": "vaccinate-lambs", "age": 0.2, "coverage": coverage} | more


def course(*control, scenario=KAZAKHSTAN):
    return jax.tree.map(np.asarray, je.time_course(scenario.replace(control=list(control))))


@pytest.mark.parametrize("name", ["eggs", "strays"])
@pytest.mark.slow
def test_the_engine_has_the_means_of_a_separate_solver(name, optimised):
    scenario, known = je.read_scenario(f"example:{name}"), reference("wider_cycle")[f"{name}.toml"]
    runs, mean_field = je.simulate(scenario, replicates=96), je.time_course(scenario)
    for series in ("dog_prevalence", "slaughter_prevalence"):
        computed = np.interp(known["time"], runs.time, runs.band(series).mean)
        np.testing.assert_allclose(computed, known[series], atol=0.005)
    for series, values in mean_field.by_host.items():
        assert runs.band(series).mean.mean() == pytest.approx(
            np.mean(np.asarray(values)), abs=0.003
        )


@pytest.mark.slow
def test_like_groups_and_a_like_herd_change_nothing():
    sheep = tables_of(KAZAKHSTAN)["sheep"]
    split = KAZAKHSTAN.replace(
        sheep={"count": 20000},
        herd=[sheep | {"name": "more", "count": 12421}],
        dog_group=[
            {"name": "a", "share": 0.3, "access": 2},
            {"name": "b", "share": 0.7, "access": 2},
        ],
    )
    whole = course(DOSING, vaccine(0.5))
    prevalence = course(DOSING, vaccine(0.5, herds=["sheep", "more"]), scenario=split)
    np.testing.assert_allclose(prevalence, whole, rtol=1e-9)
    np.testing.assert_allclose(
        prevalence.by_host["prevalence[more]"], whole.sheep_prevalence, rtol=1e-9
    )
    np.testing.assert_allclose(
        prevalence.by_host["dog_prevalence[a]"], whole.dog_prevalence, rtol=1e-9
    )


@pytest.mark.slow
def test_a_wider_vaccination_takes_over_from_a_narrower():
    alone, both = course(vaccine(0.9)), course(vaccine(0.2), vaccine(0.9))
    np.testing.assert_allclose(both, alone, rtol=1e-9)


VACCINES = st.builds(
    vaccine,
    st.floats(0, 1),
    age=st.sampled_from([0.2, 0.6]),
    efficacy=st.floats(0, 1),
    lasts=st.sampled_from([0.5, None]),
    start=st.sampled_from([0, 1.03]),
    stop=st.sampled_from([1.03, 2, None]),
)


@settings(max_examples=40)
@given(VACCINES, VACCINES)
def test_order_does_not_matter_and_two_measures_never_do_worse_than_one(first, second):
    both, nothing = course(first, second), vaccine(0.0)
    np.testing.assert_allclose(course(second, first), both, rtol=1e-9, atol=1e-9)
    for one in (first, second):
        assert (both.sheep_prevalence <= course(one, nothing).sheep_prevalence + 1e-12).all()


def test_a_course_protects_only_those_that_complete_it_and_every_dose_is_paid_for():
    three = course(vaccine(0.8, doses=3, interval=0.1, follow_up=0.5))
    one = course(vaccine(0.2, age=0.4, start=0.2))
    np.testing.assert_allclose(three[1:4], one[1:4], rtol=1e-9)
    assert three.vaccinated[-1] / one.vaccinated[-1] == pytest.approx((0.8 + 0.4 + 0.2) / 0.2)


@pytest.mark.slow
def test_removing_dogs_clears_them_and_has_its_own_price(x64):
    removal = {"kind": "remove-dogs", "share": 1.0, "every": 0.5, "groups": ["stray"], "stop": 1.9}
    removed = course(removal, scenario=STRAYS)
    dosed = course(
        DOSING | {"every": 0.5, "coverage": 0.5, "groups": ["stray"], "stop": 1.9}, scenario=STRAYS
    )
    np.testing.assert_allclose(removed.dog_prevalence, dosed.dog_prevalence, rtol=1e-9)
    prices = STRAYS.replace(control=[removal], prices={"removal": 10}).prices
    assert (removed.doses.sum(), np.sum(removed.spending(prices))) == pytest.approx(
        (0, 10 * 4 * 303)
    )


@pytest.mark.slow
def test_r_under_control_is_the_threshold_of_the_wider_cycle():
    control = [
        DOSING | {"groups": ["owned"], "every": 0.23},
        {"kind": "remove-dogs", "share": 0.4, "every": 0.31, "groups": ["stray"]},
        vaccine(0.7, lasts=1, herds=["goats", "sheep"]),
        {"kind": "cull-sheep", "age": 5, "herds": ["goats"]},
    ]

    def growth(factor):
        scenario = STRAYS.replace(
            sheep={"carcass_factor": 1.1 * factor},
            herd=[tables_of(STRAYS)["herd"][0] | {"carcass_factor": 0.8 * factor}],
            eggs={"lifetime": 0.5},
            run={"years": 70, "initial_dog_prevalence": 1e-6},
            control=control,
        )
        sheep = np.asarray(je.time_course(scenario).sheep_prevalence)
        return float(je.r0(scenario, at=2)), sheep[-100:].mean() / sheep[-200:-100].mean()

    critical = 1 / growth(1.0)[0]
    assert growth(0.98 * critical)[1] < 1 < growth(1.02 * critical)[1]


@pytest.mark.slow
@settings(max_examples=12)
@example({"duration": 0.72}, 0.1, 1.491, 0.5)
@given(
    st.sampled_from(
        [
            {"duration": 0.72},
            {"duration": 0.8, "prepatent": 0.9},
            {"duration": 0.72, "mean_lifespan": 0.01},
        ]
    )
    | st.fixed_dictionaries({"duration": st.floats(0.59, 0.72)}),
    st.sampled_from([0.1, 0.5]),
    st.sampled_from([0, 1.491, 1e4]),
    st.floats(0, 1),
)
def test_a_valid_scenario_gives_finite_results(dogs, step, contact, coverage):
    scenario = je.read_scenario("example:kazakhstan_cs").replace(
        dogs=dogs,
        sheep={"contact_scale": contact},
        run={"burn_in": 1, "years": 2, "step": step},
        control=[DOSING | {"every": 0.5, "coverage": coverage}],
        prices={"dose": 1},
    )
    computed = je.time_course(scenario)
    assert np.isfinite([*computed, computed.spending(scenario.prices)]).all()
    assert np.isfinite([*je.equilibrium(scenario), je.r0(scenario, at=1)]).all()


@pytest.mark.slow
def test_a_lasting_background_measure_leaves_a_programme_its_rebound():
    scenario = KAZAKHSTAN.replace(
        control=[{"kind": "dispose-offal", "share": 0.01}],
        programme=[{"name": "a year", "control": [DOSING | {"stop": 1}]}],
    )
    outcomes = je.compare_programmes(scenario, replicates=4).outcomes
    assert (outcomes["a year"].rebound, np.isnan(outcomes["no programme"].rebound)) == (1, True)


def test_results_keep_their_released_items_and_carry_the_rest(x64):
    state = je.equilibrium(STRAYS)
    assert (len(state), len(course())) == (7, 9)
    for copy in (pickle.loads(pickle.dumps(state)), state._replace(), jax.tree.map(float, state)):
        assert list(map(float, jax.tree.leaves(copy))) == list(map(float, jax.tree.leaves(state)))
        assert copy.by_host.keys() == state.by_host.keys()


def test_the_wider_cycle_reads_back_from_its_file(tmp_path):
    scenario = STRAYS.replace(
        eggs={"lifetime": "3 weeks"}, control=[vaccine(0.5, doses=2, herds=["goats"])]
    )
    (tmp_path / "again.toml").write_text(scenario_toml(scenario), "utf-8")
    np.testing.assert_equal(
        tables_of(je.read_scenario(tmp_path / "again.toml")), tables_of(scenario)
    )


@pytest.mark.parametrize(
    ("tables", "words"),
    [
        ({"dog_group": [{"name": "owned", "share": 0.8}]}, "add up to 0.8, not 1"),
        (
            {"dog_group": [{"name": "owned", "share": 0.5}] * 2},
            r"dog_group\[2\].name is already taken",
        ),
        ({"dog_group": [{"name": "owned", "share": 1, "access": 0}]}, "access of 0"),
        ({"herd": [{"name": "sheep"}]}, r"herd\[1\].name is already taken"),
        (
            {"control": [DOSING | {"groups": ["strays"]}]},
            r"control\[1\].groups names 'strays'.*'stray'",
        ),
        ({"control": [DOSING | {"herds": ["goats"]}]}, "acts on dogs"),
        ({"control": [vaccine(0.5, doses=1.5)]}, r"control\[1\].doses must be a whole number"),
        ({"control": [vaccine(0.5, age=7.5, herds=["goats"])]}, "age is never reached"),
        ({"eggs": {"lifetime": 30}}, "eggs.lifetime"),
    ],
)
def test_errors_name_the_key(tables, words):
    with pytest.raises(je.InputError, match=flat(words)):
        STRAYS.replace(**tables)
