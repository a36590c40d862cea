"""The quick forecast, against the finer solvers. The page's test has the engine."""

import numpy as np
import pytest

import jaxecho as je
from jaxecho.planning.preview import Preview, _with_likely_rebound


def dosing(every, coverage=0.8):
    return [{"kind": "dose-dogs", "every": every, "coverage": coverage, "stop": 3.99}]


def test_a_rebound_is_capped_by_the_chance_of_survival_and_an_earlier_rise_is_not():
    shares = np.array([[0.2, 0.5, 0.001, 0.01, 0.4]] * 2)
    capped = _with_likely_rebound(shares, np.full((2, 5), 0.3), np.array([0.9, 0.0]))
    assert capped == pytest.approx(np.array([[0.2, 0.5, 0.001, 0.01, 0.03], shares[1]]))


@pytest.mark.slow
def test_it_gives_the_mean_over_draws_and_places_and_compiles_once(compilations):
    scenario = je.read_scenario("example:kazakhstan").replace(
        place=[
            {"name": "a", "dogs": 100, "sheep": 300},
            {"name": "b", "dogs": 50, "offal": 2, "sheep": 900},
        ],
        dogs={"count": None},
        sheep={"count": None},
        run={"burn_in": 0, "years": 6},
        prices={"dose": 2, "round": 10, "discount_rate": 0},
        control=dosing("3 months"),
    )
    factors = np.array([1.0, 1.5]) * float(scenario.sheep.carcass_factor)
    preview = Preview(scenario, {"sheep.carcass_factor": factors}, scenario.control)
    prospect = preview(scenario)
    courses = [je.time_course(scenario.replace(sheep={"carcass_factor": f})) for f in factors]
    sheep = np.mean([course.sheep_prevalence for course in courses], axis=0)
    assert prospect.sheep.mean == pytest.approx(sheep.reshape(6, 10).mean(axis=1), abs=0.01)
    dogs = np.mean([course.dog_prevalence for course in courses], axis=0)
    assert prospect.dogs.mean == pytest.approx(dogs.reshape(6, 10).mean(axis=1), rel=0.12)
    assert (prospect.sheep.lower < prospect.sheep.upper).all()
    assert prospect.cost == pytest.approx(16 * (150 * 0.8 * 2 + 2 * 10), rel=0.005)

    moved = scenario.replace(control=dosing("1 month", 0.95))
    compilations.clear()
    assert preview(moved).dogs.mean[2] < prospect.dogs.mean[2] / 2
    assert compilations == []
    with pytest.raises(je.InputError, match="step"):
        preview(scenario.replace(control=dosing("2 weeks")))
