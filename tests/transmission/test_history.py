"""Dated scenarios, their histories, and prevalence by age."""

import numpy as np
import pytest

import jaxecho as je
from tests.support import flat

DOSING = {"kind": "dose-dogs", "every": "3 months", "coverage": 0.8}
VACCINE = {"kind": "vaccinate-lambs", "age": "2 months", "coverage": 0.5}
PLAIN = je.read_scenario("example:kazakhstan").replace(
    dogs={"count": 300},
    sheep={"count": 3000, "season": "published", "carcass_factor": 1.5},
    run={"burn_in": 1, "years": 8, "step": 0.05},
    prices={"dose": 1, "vaccination": 2, "discount_rate": 0.1},
)
DATED = PLAIN.replace(
    run={"present": 2019.5, "burn_in": None, "years": 4.5},
    history=[DOSING | {"start": 2016}, VACCINE | {"start": 2017, "stop": 2018}],
    programme=[{"name": "carry on", "carry_on": True}],
)


@pytest.mark.parametrize(("scenario", "stop"), [(DATED, 3.4), (DATED.under("carry on"), None)])
@pytest.mark.slow
def test_a_history_is_control_that_started_earlier(scenario, stop):
    control = [DOSING | {"stop": stop}, VACCINE | {"start": 1, "stop": 2}]
    dated, plain = je.time_course(scenario), je.time_course(PLAIN.replace(control=control))
    np.testing.assert_allclose(dated.time, 2016 + np.asarray(plain.time), rtol=1e-12)
    np.testing.assert_allclose(dated[1:], plain[1:], rtol=1e-7, atol=1e-9)
    rounds = np.arange(0, 4.5, 0.25) + 0.05
    cost = 0 if stop else 240 * np.sum(1.1 ** -(np.floor(rounds * 10 - 0.4) / 10 + 0.05))
    assert float(np.sum(np.asarray(dated.spending(scenario.prices)))) == pytest.approx(
        cost, rel=1e-4
    )


@pytest.mark.slow
def test_runs_take_the_historys_draws_and_are_dated(optimised):
    draws = {"history.1.coverage": [0.1, 0.95], "sheep.offtake": [0.5, 0.2]}
    scenario = DATED.replace(sheep={"count": 30000}, dogs={"count": 3000}).under("carry on")
    runs = je.simulate(scenario, replicates=32, draws=draws)
    for n in (0, 1):
        weights = np.asarray(scenario.sheep.weights_for(draws["sheep.offtake"][n]))
        history = [
            DOSING | {"start": 2016, "coverage": draws["history.1.coverage"][n]},
            VACCINE | {"start": 2017, "stop": 2018},
        ]
        mean_field = je.time_course(
            scenario.replace(sheep={"slaughter_weights": weights}, history=history)
        )
        np.testing.assert_allclose(
            runs.series["sheep_prevalence"][n::2].mean(0), mean_field.sheep_prevalence, atol=0.01
        )
    assert "by year 2024" in flat(runs)


def test_offtake_gives_geometric_weights():
    sheep = PLAIN.replace(sheep={"slaughter_ages": [3, 1, 2]}).sheep
    assert sheep.weights_for(0.5).tolist() == [0.25, 0.5, 0.25]


@pytest.mark.slow
def test_a_plan_starts_from_the_end_of_the_history(optimised):
    lever = DOSING | {"coverage": {"to": 1}, "stop": {"to": 20}}
    scenario = DATED.replace(run={"years": 22}, programme=[], plan={"by": 2040, "lever": [lever]})
    plan = je.plan(scenario, replicates=100)
    assert (plan.reached, plan.control[0]["start"]) == (True, 2019.5)
    assert 2025 < plan.simulation.elimination.mean < 2040 in [p.year for p in plan.frontier]
    assert "elimination by year 2040" in flat(plan)
    assert plan.cost < je.plan(scenario.replace(history=[]), replicates=100).cost


@pytest.mark.parametrize(
    ("tables", "words"),
    [
        ({"run": {"present": None}}, "run.present is missing"),
        ({"history": [DOSING | {"start": 2021}]}, r"history\[1\].start is after the present"),
        ({"history": [DOSING | {"start": 2016, "stop": 2018}]}, "carry_on needs a measure"),
        ({"control": [DOSING | {"start": 2018}]}, r"control\[1\].start is before the present"),
    ],
)
def test_dates_that_contradict_each_other(tables, words):
    with pytest.raises(je.InputError, match=words):
        DATED.replace(**tables)


def test_prevalence_by_age_is_that_of_the_models_of_surveys():
    scenario, ages = PLAIN.replace(sheep={"season": "none"}), np.array([0, 0.3, 1, 4.2, 12])
    state, dogs = je.equilibrium(scenario), scenario.dogs
    sheep = je.model("MP/1", rate_shape=0.941, rate_scale=1.491 * float(state.dog_prevalence))
    worms = {key: getattr(dogs, key) for key in ("log_mean", "log_sd", "decay")}
    models = {"sheep": sheep, "dog": je.model("PT", rate=state.dog_infection_rate, **worms)}
    for host, model in models.items():
        prevalence = je.prevalence_by_age(scenario, ages, host=host)
        assert prevalence.prevalence.shape == (90, 5)
        np.testing.assert_allclose(
            np.asarray(prevalence.prevalence)[-1], model.prevalence(ages), atol=5e-4
        )


@pytest.mark.slow
def test_prevalence_by_age_adds_up_to_that_at_slaughter():
    scenario = DATED.under("carry on").replace(run={"step": 0.02})
    by_age = np.asarray(je.prevalence_by_age(scenario, scenario.sheep.slaughter_ages).prevalence)
    at_the_ends = by_age @ scenario.sheep.slaughter_shares
    over_records = np.asarray(je.time_course(scenario).slaughter_prevalence)
    np.testing.assert_allclose(
        (at_the_ends[1:] + at_the_ends[:-1]) / 2, over_records[1:], atol=0.002
    )
