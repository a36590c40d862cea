"""The programmes, a plan and its stress tests share a program, and on a card a batch."""

import numpy as np
import pytest

import jaxecho as je
from jaxecho.planning.confirming import Confirmer, room_for_stresses
from jaxecho.planning.stress import in_shape_of_a_stress, stresses
from jaxecho.replicates import hardware
from jaxecho.transmission.programmes import compare_from
from jaxecho.transmission.solvers import side_by_side
from jaxecho.transmission.uncertainty import Variants

DOSING = {"kind": "dose-dogs", "every": "3 months", "coverage": 0.7, "stop": 3}
VACCINE = {"kind": "vaccinate-lambs", "age": "2 months", "coverage": 0.8}
VILLAGE = je.read_scenario("example:kazakhstan_control").replace(
    dogs={"count": 60},
    sheep={"count": 640},
    run={"burn_in": 0, "years": 6, "step": 0.1},
    programme=[
        {"name": "dosing", "control": [DOSING]},
        {"name": "both", "control": [DOSING, VACCINE]},
    ],
    plan={
        "by": 6,
        "lever": [DOSING | {"coverage": {"to": 0.9}}],
        "stress": [{"name": "offal", "transmission": 1.5}],
    },
)
DRAWS = {"dogs.decay": float(VILLAGE.dogs.decay) * np.array([0.8, 1.0, 1.3])}
RUNS = 5


def simulated():
    """The programmes, a candidate and its stress tests, as a study runs them."""
    variants = Variants.of(VILLAGE, DRAWS, RUNS)
    confirmer = Confirmer(VILLAGE, variants, RUNS, False)
    outcomes = compare_from(VILLAGE, variants, RUNS, 0, False, confirmer.room).outcomes
    trial = confirmer.confirm(VILLAGE.programmes[0].control, 0.0, 1, "")
    trials = [trial, *dict(confirmer._under(trial, stresses(VILLAGE))).values()]
    return [result.simulation for result in (*outcomes.values(), *trials)]


def assert_same_runs(ours, theirs):
    for one, other in zip(ours, theirs, strict=True):
        np.testing.assert_allclose(one.elimination.times, other.elimination.times)
        for name, series in other.series.items():
            np.testing.assert_allclose(one.series[name], series, rtol=1e-6, err_msg=name)


@pytest.mark.slow
def test_one_program_gives_the_same_runs_padded_or_not_and_wide_or_narrow(
    x64, compilations, monkeypatch
):
    narrow = simulated()
    assert compilations.count("jit(_series)") == 1
    assert len({runs.series["dog_prevalence"].tobytes() for runs in narrow}) == 10

    plain = je.compare_programmes(VILLAGE, replicates=RUNS, draws=DRAWS).outcomes.values()
    assert_same_runs(narrow[:3], [outcome.simulation for outcome in plain])

    gathered, rows = side_by_side._series.gathered, []

    def counted(*shared, **batch):
        rows.append(len(batch["rows"][1].seed))
        return gathered(*shared, **batch)

    monkeypatch.setattr(side_by_side._series, "gathered", counted)
    with hardware.changed_options(wide=True):
        assert_same_runs(simulated(), narrow)
    assert rows == [3 * RUNS, RUNS, 6 * RUNS]
    assert compilations.count("jit(_series_at_once)") == 1


@pytest.mark.parametrize(
    ("change", "draws", "replicates", "is_padded"),
    [
        ({}, None, 100, True),
        ({}, None, 10_000, False),
        ({}, {"programme.1.control.1.coverage": [0.5, 0.6]}, 100, False),
        ({"plan": {"stress": [], "default_stresses": False}}, None, 100, False),
    ],
)
def test_runs_are_padded_only_if_that_saves_time(change, draws, replicates, is_padded, x64):
    scenario = VILLAGE.replace(**change)
    room = room_for_stresses(scenario, Variants.of(scenario, draws, replicates), replicates)
    assert (room.padded is in_shape_of_a_stress) == is_padded
