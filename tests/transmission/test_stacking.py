"""Scenarios that differ only in numbers, stacked and run under vmap."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import jaxecho as je
from jaxecho.transmission.scenario.fields import has_season
from jaxecho.transmission.scenario.writing import tables_of

DOSING = {"kind": "dose-dogs", "every": 0.25, "coverage": 0.5}
USUAL = je.read_scenario("example:kazakhstan").replace(
    run={"burn_in": 0, "years": 3, "step": 0.1}, control=[DOSING]
)
SLOW_WORMS = USUAL.replace(dogs={"decay": 2})
OLD_SHEEP = je.read_scenario(
    tables_of(USUAL)
    | {"sheep": tables_of(USUAL)["sheep"] | {"slaughter_ages": 1.5 * USUAL.sheep.slaughter_ages}}
    | {"control": [DOSING | {"start": 5}]}
)
SCENARIOS = USUAL, SLOW_WORMS, OLD_SHEEP


def stacked(*scenarios):
    return jax.tree.map(lambda *leaves: jnp.stack(leaves), *scenarios)


def test_a_stack_has_the_room_and_the_notes_of_all(x64):
    before = [scenario._memory for scenario in SCENARIOS]
    stack = stacked(*SCENARIOS)
    assert stack._memory.dogs == before[1].dogs > before[0].dogs
    assert stack._memory.sheep == before[2].sheep > before[0].sheep
    assert stack.notes == OLD_SHEEP.notes != USUAL.notes
    assert [scenario._memory for scenario in SCENARIOS] == before

    seasons = []
    jax.vmap(lambda scenario: seasons.append(has_season(scenario)))(
        stacked(USUAL, USUAL.replace(sheep={"season": "published"}))
    )
    assert seasons == [True]


def test_jit_still_tells_their_sizes_apart(x64):
    room = jax.jit(lambda scenario: scenario._memory.dogs)
    assert list(map(room, SCENARIOS)) == [each._memory.dogs for each in SCENARIOS]
    mapped = jax.tree.map(room, SCENARIOS, is_leaf=lambda part: isinstance(part, je.Scenario))
    assert mapped == tuple(map(room, SCENARIOS))


def test_scenarios_of_other_sizes_do_not_stack(x64):
    with pytest.raises(ValueError):
        stacked(USUAL, USUAL.replace(dogs={"count": 10}))


@pytest.mark.slow
def test_a_stack_gives_each_scenarios_results(x64):
    stack = stacked(*SCENARIOS)
    courses = jax.vmap(je.time_course)(stack).dog_prevalence
    runs = jax.vmap(je.rollout, (0, None))(stack, jax.random.key(0)).dog_prevalence
    np.testing.assert_allclose(jax.vmap(je.r0)(stack), list(map(je.r0, SCENARIOS)), rtol=1e-10)
    np.testing.assert_allclose(courses[1], je.time_course(SLOW_WORMS).dog_prevalence, rtol=1e-3)
    np.testing.assert_allclose(courses[2], je.equilibrium(OLD_SHEEP).dog_prevalence, rtol=5e-3)
    np.testing.assert_allclose(runs.mean(axis=1), courses.mean(axis=1), rtol=0.1)
