import functools

import numpy as np
import pytest

import jaxecho as je
from tests.support import flat

LEVERS = {
    "dosing": {
        "kind": "dose-dogs",
        "every": 0.23,
        "coverage": 0.8,
        "efficacy": 0.7,
        "unreached": 0.2,
        "stop": 3,
    },
    "vaccine": {"kind": "vaccinate-lambs", "age": "3 months", "coverage": 0.7, "start": 0.5},
    "cull": {"kind": "cull-sheep", "age": 2.5, "start": 1},
    "offal": {"kind": "dispose-offal", "share": 0.5, "stop": 4},
    "imports": {"kind": "import-sheep", "number": 1500, "start": 1},
}
PRICES = {"dose": 2, "vaccination": 3, "cull": 5, "disposal": 7, "discount_rate": 0.05}
KAZAKHSTAN = je.read_scenario("example:kazakhstan")
SCENARIO = KAZAKHSTAN.replace(
    dogs={"prepatent": "6 weeks"},
    sheep={"carcass_factor": 1.4},
    run={"burn_in": 0, "years": 5, "step": 0.05},
    programme=[{"name": name, "control": [lever]} for name, lever in LEVERS.items()]
    + [{"name": "all", "control": list(LEVERS.values())}],
    prices=PRICES,
)


@functools.cache
def _compared():
    return je.compare_programmes(SCENARIO, replicates=48)


@pytest.fixture
def compared(optimised):
    return _compared()


@pytest.mark.parametrize("name", [*LEVERS, "all"])
@pytest.mark.slow
def test_the_engine_follows_the_mean_field_in_the_expected_direction(name, compared):
    simulation = compared.outcomes[name].simulation
    mean_field = je.time_course(simulation.scenario)
    for series in ("dog_prevalence", "sheep_prevalence"):
        np.testing.assert_allclose(
            simulation.band(series).mean, getattr(mean_field, series), atol=0.005
        )
        change = simulation.averages[series].estimate - compared.baseline.averages[series].estimate
        assert change > 0.005 if name == "imports" else change < -0.005


@pytest.mark.slow
def test_programmes_are_the_same_runs_until_they_start(compared):
    before = compared.baseline.time <= 1
    for name in ("cull", "imports"):
        dogs = compared.outcomes[name].simulation.series["dog_prevalence"]
        np.testing.assert_array_equal(
            dogs[:, before], compared.baseline.series["dog_prevalence"][:, before]
        )


@pytest.mark.slow
def test_what_is_used_and_what_it_costs(compared):
    rounds, lambs = np.arange(0, 3, 0.23), 32421 / float(SCENARIO.sheep.mean_lifespan)
    dosing, doses = compared.outcomes["dosing"], 3030 * 0.8 * 0.8
    assert dosing.used["doses"] == pytest.approx(rounds.size * doses)
    assert dosing.cost == pytest.approx(2 * doses * np.sum(1.05**-rounds), rel=0.003)
    assert compared.outcomes["vaccine"].used["vaccinated"] == pytest.approx(
        0.7 * 4.5 * lambs, rel=0.01
    )
    assert compared.outcomes["offal"].used["disposed"] == pytest.approx(0.5 * 4 * lambs, rel=0.01)
    assert (dosing.rebound, np.isnan(compared.outcomes["cull"].rebound)) == (1, True)
    assert "discounted at 5.0% a year" in flat(compared)


def test_the_reproduction_number_under_control_is_the_threshold():
    def tail(factor):
        scenario = KAZAKHSTAN.replace(
            sheep={"carcass_factor": factor},
            run={"burn_in": 0, "years": 60, "step": 0.05, "initial_dog_prevalence": 1e-6},
            control=[LEVERS[name] | {"stop": None} for name in ("dosing", "vaccine", "cull")],
        )
        sheep = np.asarray(je.time_course(scenario).sheep_prevalence)
        return float(je.r0(scenario, at=2)), sheep[-100:].mean() / sheep[-200:-100].mean()

    critical = 1 / tail(1.0)[0]
    assert tail(0.98 * critical)[1] < 1 < tail(1.02 * critical)[1]
    assert float(je.r0(KAZAKHSTAN, at=0)) == pytest.approx(float(je.r0(KAZAKHSTAN)), rel=1e-5)


@pytest.mark.slow
def test_dosing_within_the_prepatent_period_stops_all_new_infection_of_sheep():
    scenario = KAZAKHSTAN.replace(
        dogs={"prepatent": "6 weeks", "count": 300},
        sheep={"count": 3000, "carcass_factor": 1.4},
        run={"burn_in": 0, "years": 2},
        control=[{"kind": "dose-dogs", "every": "1 month", "coverage": 1}],
    )
    mean_field, taken = je.time_course(scenario), je.snapshot(scenario, time=2)
    assert np.asarray(mean_field.exposure).max() < 1e-12
    assert taken.sheep.count[taken.sheep.age < 2].sum() == 0 < taken.sheep.infected
    assert np.asarray(mean_field.dog_prevalence).min() > 0


@pytest.mark.slow
def test_draws_widen_the_bands_and_each_is_recalibrated():
    scenario = KAZAKHSTAN.replace(run={"burn_in": 0, "years": 2, "step": 0.05})
    draws = {"dogs.decay": [6, np.nan, 12], "dog_prevalence": [0.1, 0.2, 0.4]}
    simulation = je.simulate(scenario, replicates=8, draws=draws)
    means = simulation.series["dog_prevalence"].mean(axis=1)
    assert [means[::3].mean(), means[2::3].mean()] == pytest.approx([0.1, 0.4], abs=0.01)
    assert "Another 1 draw could not be used" in flat(simulation)
    with pytest.raises(je.InputError, match=r"Did you mean 'dogs\.decay'"):
        je.simulate(scenario, draws={"dog.decay": [1]})


@pytest.mark.parametrize(
    ("tables", "key"),
    [
        ({"control": [LEVERS["offal"] | {"start": 5}]}, r"control\[1\].stop is before"),
        ({"control": [LEVERS["cull"] | {"age": 0.2}]}, r"control\[1\].age is below every"),
        ({"control": [LEVERS["vaccine"] | {"age": 12}]}, r"control\[1\].age is never reached"),
        ({"prices": {"dose": -1}}, "prices.dose must be at least 0"),
        ({"prices": {"cull": None}}, "prices.cull is missing"),
        (
            {"programme": [{"name": "a", "control": [{"kind": "dose"}]}]},
            r"programme\[1\].control\[1\].kind",
        ),
        ({"plan": {"by": 4}}, "plan.lever is missing"),
        (
            {"plan": {"by": 4, "lever": [LEVERS["offal"] | {"share": {"to": 90}}]}},
            r"plan.lever\[1\].share",
        ),
    ],
)
def test_contradictions_name_their_key(tables, key):
    with pytest.raises(je.InputError, match=key):
        SCENARIO.replace(**tables)
