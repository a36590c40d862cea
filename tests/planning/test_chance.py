"""The smooth chance of elimination."""

import jax
import numpy as np
import pytest

import jaxecho as je

DOSING = {"kind": "dose-dogs", "every": 0.2, "coverage": 0.8}
VILLAGE = je.read_scenario("example:kazakhstan").replace(
    dogs={"count": 300},
    sheep={"count": 3000, "slaughter_ages": [1, 2, 4], "slaughter_weights": [4, 4, 2]},
    run={"present": 2025, "years": 10, "step": 0.1},
    history=[DOSING | {"start": 2023, "coverage": 0.5}],
    control=[DOSING],
)


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"by": 10}, "from 2025 to 2035, not 10"),
        ({"by": [2030, 2031]}, "one year"),
        ({"step": 0.25}, "longer than the 0.2 years between two rounds"),
        ({"step": 0}, "step must be"),
    ],
)
def test_bad_options_are_explained(options, words):
    with pytest.raises(je.InputError, match=words):
        je.chance_of_elimination(VILLAGE, **options)


@pytest.mark.slow
def test_it_follows_the_simulation_and_its_slope_follows_its_values(x64):
    def chance(coverage, every, decay, by):
        dosing = DOSING | {"coverage": coverage, "every": every}
        scenario = VILLAGE.replace(control=[dosing], dogs={"decay": decay})
        return je.chance_of_elimination(scenario, by=by)

    usual = 0.8, 0.2, 8.833
    points = [(*usual, year) for year in (2029, 2031, 2033.03, 2035)]
    points += [(0.8 + shift, *usual[1:], 2031) for shift in (-1e-4, 1e-4)]
    # Impossible, too frequent for the step, too long-lived for the arrays, and after the run.
    points += [(2, *usual[1:], 2031), (0.8, 0.05, 8.833, 2031), (0.8, 0.2, 0.5, 2031)]
    points += [(*usual, 2036)]

    def with_slope(coverage, *rest):
        return jax.jvp(lambda x: chance(x, *rest), (coverage,), (1.0,))

    chances, slopes = map(np.asarray, jax.jit(jax.vmap(with_slope))(*np.array(points).T))
    times = je.simulate(VILLAGE, replicates=400).elimination.times
    simulated = [np.mean(times <= point[-1]) for point in points[:4]]
    assert np.ptp(simulated) > 0.8  # so the years span the whole rise
    np.testing.assert_allclose(chances[:4], simulated, atol=0.07)
    assert slopes[1] == pytest.approx((chances[5] - chances[4]) / 2e-4, rel=1e-4)
    assert np.isnan(chances[6:]).all()
