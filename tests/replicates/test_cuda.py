"""Programs lower for CUDA with no call back to the host. That needs no GPU, and runs none."""

import re

import jax
import numpy as np
import pytest

import jaxecho as je
from jaxecho.inference.search import kernel
from jaxecho.models.registry import MODELS
from jaxecho.replicates import batches, hardware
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
@pytest.mark.slow
def test_drawing_tallying_refitting_and_scoring(example, name, fitted, monkeypatch):
    """Every program that a GPU would be given is lowered for it, and then run here."""
    fit = fitted(example, name)
    lowered = set()

    def instead(function):
        def run(*arguments):
            if function.__name__ not in lowered:
                assert_lowers(function, *arguments)
                lowered.add(function.__name__)
            return function(*arguments)

        return run

    monkeypatch.setattr(hardware, "is_wide", lambda: True)
    monkeypatch.setattr(batches, "on_all_devices", instead)
    with je.running(memory=32):
        wide = je.goodness_of_fit(fit, replicates=4).classes["all"].chi_square.simulated
        je.bootstrap(fit, replicates=200 if name == "MP/ztnb" else 2)
    steps = ["_draw", "_search", "_observe", "_expect", "resample"]
    assert lowered >= {f"{step}_at_once" for step in steps + ["head_start"] * (name == "MP/ztnb")}
    monkeypatch.undo()
    usual = je.goodness_of_fit(fit, replicates=4).classes["all"].chi_square.simulated
    np.testing.assert_allclose(wide, usual, rtol=1e-3)


def test_the_batched_search(fitted, monkeypatch):
    fit = fitted("sheep", "MP/ztnb")
    monkeypatch.setattr(hardware, "is_wide", lambda: True)
    monkeypatch.setattr(kernel.search, "at_once", lowering(kernel.search.at_once))
    with pytest.raises(Lowered), je.running(memory=32):
        je.bootstrap(fit, replicates=2)


def test_the_simulator_with_every_lever(monkeypatch):
    monkeypatch.setattr(engine, "_series", lowering(engine._series))
    with pytest.raises(Lowered):
        je.simulate(SCENARIO.under("all"), replicates=2)
