"""Programs lower for CUDA with no call back to the host. That needs no GPU, and runs none."""

import re

import jax
import numpy as np
import pytest

import jaxecho as je
from jaxecho.inference import problem
from jaxecho.models.registry import MODELS
from jaxecho.replicates import hardware
from jaxecho.transmission.solvers import engine
from tests.transmission.test_control import SCENARIO

OTHERS = {
    "tests": je.imperfect_tests(MODELS["reversible"], tests=["a", "b"]),
    "compartments": je.read_compartments("example:maternal_antibodies"),
    "published PT": je.published_scheme("PT"),
    "published CS": je.published_scheme("CS"),
}


def assert_lowers(function, *arguments):
    leaves, structure = jax.tree.flatten(arguments)
    traced = jax.jit(lambda *x: jax.tree.leaves(function(*jax.tree.unflatten(structure, x))))
    exported = jax.export.export(traced, platforms=["cuda"])(*leaves)
    assert exported.platforms == ("cuda",)
    assert not re.search(r"custom_call @\w*callback", exported.mlir_module())
    assert not exported.ordered_effects + exported.unordered_effects


@pytest.mark.parametrize("name", MODELS | OTHERS)
@pytest.mark.slow
def test_every_likelihood_with_its_gradient(name, x64):
    total = jax.value_and_grad(lambda model, *hosts: model.log_prob(*hosts).sum())
    assert_lowers(total, (MODELS | OTHERS)[name], np.ones(4), np.ones(4))


class Lowered(Exception):
    pass


def lowering(function):
    def instead(*arguments):
        assert_lowers(function, *arguments)
        raise Lowered

    return instead


@pytest.mark.parametrize(
    ("example", "name"), [("sheep", "MP/ztnb"), ("dogs", "PT"), ("dogs", "CS")]
)
def test_the_batched_refit(example, name, monkeypatch):
    monkeypatch.setattr(hardware, "is_wide", lambda: True)
    monkeypatch.setattr(problem, "search_at_once", lowering(problem.search_at_once))
    with pytest.raises(Lowered):
        je.fit(je.read_survey(f"example:{example}"), name)


def test_the_simulator_with_every_lever(monkeypatch):
    monkeypatch.setattr(engine, "_series", lowering(engine._series))
    with pytest.raises(Lowered):
        je.simulate(SCENARIO.under("all"), replicates=2)
