"""What `replace` refuses eagerly gives NaN under a trace."""

import jax
import numpy as np
import pytest

import jaxecho as je

KAZAKHSTAN = je.read_scenario("example:kazakhstan").replace(
    run={"present": 2025, "burn_in": 0, "years": 1, "step": 0.1}
)
PLACES = je.read_scenario("example:places")
DOSING = {"kind": "dose-dogs", "every": 0.25, "coverage": 0.5}


def _groups(share, access=1):
    return [
        {"name": "a", "share": share, "access": access},
        {"name": "b", "share": 0.5, "access": 0},
    ]


def _ring(share):
    return {"trade": [[share, 0.5, 0], [0, 0.5, 0.5], [0.5, 0, 0.5]]}


@pytest.mark.parametrize(
    ("scenario", "tables", "good", "bad"),
    [
        (KAZAKHSTAN, lambda x: {"dogs": {"decay": x}}, 8, -8),
        (KAZAKHSTAN, lambda x: {"fertility": {"plateau": x}}, 1, 1.5),
        (KAZAKHSTAN, lambda x: {"eggs": {"lifetime": x}}, 1, -1),
        (KAZAKHSTAN, lambda x: {"sheep": {"season": [x] + [0] * 11}}, 1, 0),
        (KAZAKHSTAN, lambda x: {"sheep": {"slaughter_ages": [x, 2]}}, 1, 0.05),
        (KAZAKHSTAN, lambda x: {"sheep": {"slaughter_weights": [x] * 9}}, 1, 0),
        (KAZAKHSTAN, lambda x: {"dog_group": _groups(x)}, 0.5, 0.7),
        (KAZAKHSTAN, lambda x: {"dog_group": _groups(0.5, x)}, 1, 0),
        (KAZAKHSTAN, lambda x: {"control": [DOSING | {"coverage": x}]}, 1, 75),
        (KAZAKHSTAN, lambda x: {"control": [DOSING | {"every": x}]}, 0.1, 0.05),
        (KAZAKHSTAN, lambda x: {"control": [DOSING | {"start": x}]}, 2025, 2020),
        (KAZAKHSTAN, lambda x: {"control": [DOSING | {"start": 3, "stop": x}]}, 4, 2),
        (PLACES, lambda x: {"links": {"roaming": x}}, 1, 2),
        (PLACES, lambda x: {"links": _ring(x)}, 0.5, 0.6),
        (PLACES, lambda x: {"control": [DOSING | {"coverage": {"north": x}}]}, 0, -1),
    ],
)
def test_a_trace_agrees_with_the_checks(scenario, tables, good, bad, x64):
    def changed(x):
        return scenario.replace(**tables(x))

    with pytest.raises(je.InputError):
        changed(bad)
    leaves = jax.vmap(lambda x: jax.tree.leaves(changed(x)))(np.array([good, bad], float))
    for leaf, eager in zip(leaves, jax.tree.leaves(changed(good)), strict=True):
        np.testing.assert_array_equal(np.asarray(leaf)[0], eager)
    assert any(np.isnan(np.asarray(leaf)[1]).any() for leaf in leaves)


def test_nan_reaches_every_result(x64):
    @jax.jit
    def results(start, prevalence):
        scenario = KAZAKHSTAN.replace(control=[DOSING | {"start": start}])
        factor = je.calibrate(scenario, dog_prevalence=prevalence).sheep.carcass_factor
        course = je.time_course(scenario).dog_prevalence[-1]
        return factor, je.r0(scenario), *je.equilibrium(scenario)[:3], course

    assert np.isfinite(results(2025.0, 0.2)).all() and np.isnan(results(2020.0, 0.2)).all()
    assert np.isnan([results(2025.0, share)[0] for share in (0.0, 1.0, 23.0)]).all()
