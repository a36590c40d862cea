import jax
import jax.flatten_util
import numpy as np
import pytest

import jaxecho as je
from tests.support import differences

KAZAKHSTAN = je.read_scenario("example:kazakhstan")


@pytest.mark.parametrize(
    ("name", "factor", "expected"),
    [
        ("kazakhstan", 1, [1.2563, 0.1752, 0.2196, 0.3138, 0.3014, 5.180]),
        ("kazakhstan_cs", 1, [1.2840, 0.1928, 0.2346, 0.3333, 0.3281, 5.180]),
        ("kazakhstan", 1.0731, [1.3481, 0.2300, 0.2636, 0.3706, 0.4106, 5.5586]),
    ],
)
def test_the_reference_table(name, factor, expected):
    scenario = je.read_scenario(f"example:{name}").replace(sheep={"carcass_factor": factor})
    computed = [float(x) for x in (je.r0(scenario), *je.equilibrium(scenario)[:5])]
    assert computed == pytest.approx(expected, abs=2e-4)
    course = je.time_course(scenario.replace(run={"initial_dog_prevalence": 0.5}))
    assert [float(np.asarray(series)[-1]) for series in course[1:4]] == pytest.approx(
        expected[1:4], abs=2e-4
    )


def test_r0_is_the_threshold_and_the_published_one_is_not():
    assert float(je.published_r0(KAZAKHSTAN, dog_prevalence=0.23)) == pytest.approx(1.8, abs=0.02)
    weak = KAZAKHSTAN.replace(sheep={"contact_scale": 0.7 * 1.491})
    assert float(je.r0(weak)) == pytest.approx(0.88, abs=0.005)
    assert float(je.equilibrium(weak).dog_prevalence) == 0
    assert float(je.published_r0(weak, dog_prevalence=0.23)) > 1


def test_calibration_meets_the_observed_prevalence():
    calibrated = je.calibrate(KAZAKHSTAN, dog_prevalence=0.23)
    assert calibrated.sheep.carcass_factor == pytest.approx(1.0731, abs=1e-4)
    assert float(je.equilibrium(calibrated).dog_prevalence) == pytest.approx(0.23, abs=1e-12)
    for scenario, share in [(KAZAKHSTAN, 23), (KAZAKHSTAN.replace(fertility={"plateau": 0}), 0.2)]:
        with pytest.raises(je.InputError):
            je.calibrate(scenario, dog_prevalence=share)


@pytest.mark.parametrize("name", ["kazakhstan", "kazakhstan_cs"])
@pytest.mark.slow
def test_gradients_in_every_parameter_match_finite_differences(name, x64):
    # Ages and doses are kept off the grid, where the time course has kinks.
    scenario = je.read_scenario(f"example:{name}").replace(
        sheep={
            "slaughter_ages": [0.713, 2.031, 4.377],
            "slaughter_weights": [1, 3, 1],
            "season": "published",
        },
        run={"burn_in": 1, "years": 2, "step": 0.05},
        control=[
            {
                "kind": "dose-dogs",
                "start": 0.113,
                "every": 0.2713,
                "coverage": 0.6,
                "unreached": 0.1,
            }
        ],
    )
    x, unflatten = jax.flatten_util.ravel_pytree(scenario)

    def outputs(x):
        changed = unflatten(x)
        return (
            je.r0(changed)
            + sum(je.equilibrium(changed)[:4])
            + 10 * sum(s[-3] for s in je.time_course(changed)[1:4])
        )

    both = jax.jit(jax.value_and_grad(outputs))
    gradient = both(x)[1]
    # The dosing never stops, and the size of a clump does not matter to CS dogs.
    assert np.count_nonzero(gradient) == x.size - (3 if "cs" in name else 1)
    np.testing.assert_allclose(
        gradient, differences(lambda x: both(x)[0], x, 1e-6), rtol=1e-5, atol=1e-7
    )


def test_replace_and_calibrate_work_under_a_trace(x64):
    def factor(scale):
        return je.calibrate(
            KAZAKHSTAN.replace(sheep={"contact_scale": scale}), dog_prevalence=0.23
        ).sheep.carcass_factor

    assert float(jax.jit(jax.grad(factor))(1.491)) == pytest.approx(
        (factor(1.4911) - factor(1.4909)) / 2e-4, rel=1e-6
    )


def test_elasticities_match_finite_differences():
    elasticities = je.elasticities(KAZAKHSTAN).values
    assert elasticities["sheep.contact_scale"]["r0"] == pytest.approx(1)
    low, high = (
        float(je.equilibrium(KAZAKHSTAN.replace(dogs={"decay": 8.833 * factor})).dog_prevalence)
        for factor in (1 / 1.0001, 1.0001)
    )
    slope = np.log(high / low) / (2 * np.log(1.0001))
    assert elasticities["dogs.decay"]["dog_prevalence"] == pytest.approx(slope, rel=1e-5)
