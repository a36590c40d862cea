"""The manual's measure, defined outside the package, against the two of ours that it amounts to."""

import jax
import numpy as np
import pytest

import jaxecho as je
from jaxecho.transmission.effects.combined import HerdEffects
from jaxecho.transmission.measures import registry
from tests.support import ROOT, flat
from tests.test_manual import blocks

DISTRICT = je.read_scenario("example:kazakhstan").replace(
    dogs={"count": 200},
    sheep={"count": 2140},
    run={"burn_in": 0, "years": 14, "step": 0.05},
    prices={"dose": 1, "disposal": 2},
)


def ours(coverage, **dates):
    dosing = {"kind": "dose-dogs", "every": 0.25, "coverage": coverage}
    return DISTRICT.replace(
        control=[dosing | dates, {"kind": "dispose-offal", "share": coverage / 2} | dates]
    )


@pytest.fixture(autouse=True)
def own():
    (code,) = [text for _, text in blocks(ROOT / "docs/library.md") if "register_measure" in text]
    assert len(code.splitlines()) < 40
    names = {"__name__": "outside", "je": je, "jax": jax, "scenario": DISTRICT}
    exec(code, names)
    yield names["visited"]
    del registry.KINDS["village-visits"]


def test_the_limit_and_r_obey_it(own):
    np.testing.assert_allclose(je.time_course(own), je.time_course(ours(0.8)), rtol=1e-9)
    assert float(je.r0(own, at=1)) == pytest.approx(float(je.r0(ours(0.8), at=1)), rel=1e-9)


@pytest.mark.slow
def test_the_engine_obeys_it(own, optimised):
    first, second = (je.simulate(each, replicates=20).elimination for each in (own, ours(0.8)))
    assert first.eliminated > 15
    np.testing.assert_allclose(first.times, second.times)


@pytest.mark.slow
def test_the_planner_searches_it_and_pays_for_it(optimised):
    lever = {"kind": "village-visits", "coverage": {"to": 1}}
    goal = {"by": 12, "lever": [lever], "share_step": 0}
    plan = je.plan(DISTRICT.replace(plan=goal), replicates=100)
    (measure,) = plan.control
    assert plan.reached and 0.2 < measure["coverage"] < 0.9
    assert f"visit {measure['coverage']:.0%} of households for 12 years" in flat(plan)
    chances = {test.name: test.probability.estimate for test in plan.stress}
    assert chances["coverage is 10 points lower"] < plan.probability.estimate
    same = ours(measure["coverage"], stop=measure["stop"])
    assert plan.cost == pytest.approx(
        np.sum(np.asarray(je.time_course(same).spending(same.prices)))
    )


def test_our_own_kinds_cannot_be_replaced():
    with pytest.raises(je.InputError, match="is taken"):
        je.register_measure(type("Other", (je.Measure,), {"kind": "dose-dogs"}))


def test_an_effect_may_be_a_subclass_of_one_of_ours():
    class Booster(je.effects.Protect):
        pass

    booster = Booster(0.25, 0.8, start=0.0, stop=5.0)
    assert HerdEffects.among([booster], "sheep").vaccines == (booster,)
