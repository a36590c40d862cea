import numpy as np
import pytest

import jaxecho as je
from jaxecho.transmission.scenario.fields import has_season
from tests.support import reference


@pytest.mark.parametrize("case", reference("released_limits")["cases"], ids=lambda c: c["example"])
def test_a_released_scenario_has_its_released_mean_field(case):
    scenario = je.read_scenario(f"example:{case['example']}").replace(**case["changes"])
    # The first release left the season out of these, and out of the state from which runs start.
    steady = scenario.replace(sheep={"season": "none"})
    if has_season(scenario):
        scenario = scenario.replace(run={"initial_dog_prevalence": case["equilibrium"][-1]})
    numbers = je.r0(steady), je.r0(steady, at=2.5), je.published_r0(steady)
    np.testing.assert_allclose(numbers, case["r0"], rtol=1e-8)
    np.testing.assert_allclose(list(je.equilibrium(steady)), case["equilibrium"], rtol=1e-8)
    course = np.array(list(je.time_course(scenario, fine=True)))[:, case["positions"]]
    np.testing.assert_allclose(course, case["time_course"], rtol=1e-7, atol=1e-12)


@pytest.mark.parametrize("name", ["eggs", "strays"])
def test_the_wider_cycle_has_the_mean_field_of_a_separate_solver(name):
    scenario, known = je.read_scenario(f"example:{name}"), reference("wider_cycle")[f"{name}.toml"]
    state, course = je.equilibrium(scenario), je.time_course(scenario)
    assert float(je.r0(scenario)) == pytest.approx(known["r0"], abs=5e-4)
    groups = [float(state.by_host[f"dog_prevalence[{g.name}]"]) for g in scenario.dog_groups]
    assert (groups or [float(state.dog_prevalence)]) == pytest.approx(
        known["endemic_dog_prevalence_by_place_and_group"][0], abs=5e-4
    )
    for series in ("dog_prevalence", "slaughter_prevalence"):
        computed = np.interp(known["time"], course.time, getattr(course, series))
        np.testing.assert_allclose(computed, known[series], atol=0.002)
