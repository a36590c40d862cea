"""Which devices work goes to, and how much of it at a time. No test here needs a card."""

import dataclasses

import jax
import numpy as np
import pytest

import jaxecho as je
from jaxecho.numerics import compiling
from jaxecho.replicates import hardware
from jaxecho.replicates.batches import RowMap
from tests.support import ROOT

MB = 2**20


@dataclasses.dataclass(frozen=True)
class Card:
    megabytes: int | None = None
    platform: str = "gpu"
    device_kind: str = "made up"

    def memory_stats(self):
        return self.megabytes and {"bytes_limit": self.megabytes * MB}


@pytest.fixture
def machine(monkeypatch):
    """Shows placement these cards. Nothing can run on them."""

    def having(*cards, cpu=True):
        def local_devices(backend=None):
            if backend != "cpu":
                return list(cards)
            if not cpu:
                raise RuntimeError("Unknown backend cpu")
            return [Card(platform="cpu")]

        monkeypatch.setattr(jax, "local_devices", local_devices)
        monkeypatch.setattr(hardware, "default_device", lambda: hardware.devices()[0])
        monkeypatch.setattr(hardware, "cores", lambda: 8)

    return having


def test_on_cpu_devices_that_stand_in_for_cards(launch, tmp_path):
    variables = {"JAX_NUM_CPU_DEVICES": "3", "JAX_PLATFORMS": "cpu"}
    script = ROOT / "tests/replicates/with_cards.py"
    out, err = launch(script, **variables, JAX_COMPILATION_CACHE_DIR=str(tmp_path)).communicate()
    assert out == "all passed\n", err


def test_without_a_cpu_backend_the_first_card_does_the_narrow_work(machine):
    cards = Card(1000), Card(2000)
    machine(*cards, cpu=False)
    rows = RowMap(abs)
    with hardware.on_host():
        assert (hardware.devices(), hardware.is_wide()) == (cards[:1], False)
        assert rows.program is rows.at_once
        with hardware.placed("refits", 2):
            assert (hardware.devices(), hardware.is_wide()) == (cards, True)


def test_work_of_an_unknown_kind_is_refused():
    with pytest.raises(ValueError, match="refit"), hardware.placed("refit"):
        pass


@pytest.mark.parametrize(
    ("cards", "memory", "rows", "expected"),
    [
        ([Card(4096)], None, None, 1024),  # half of the card, for two calls at once
        ([Card(4096), Card(1024)], None, None, 256),
        ([Card(4096)], 100, None, 32),
        ([Card(4096)], 10**6, None, 1024),
        ([Card()], None, None, 1024),
        ([Card(4096), Card(4096)], None, 200, 128),
    ],
)
def test_a_batch_is_sized_from_the_smallest_card(cards, memory, rows, expected, machine):
    machine(*cards)
    with je.running(memory=memory), hardware.placed("refits", rows):
        assert hardware.batch_size(7, MB) == expected


@pytest.mark.parametrize("estimate", [1, MB, 100 * MB])
@pytest.mark.parametrize(("fixed", "expected"), [(0, 512), (900, 32), (5000, 1)])
def test_the_compiled_programs_memory_corrects_the_estimate(estimate, fixed, expected, machine):
    machine(Card(4096))
    with hardware.placed("simulation"):
        size = hardware.batch_size(7, estimate, lambda size: (fixed + 2 * size) * MB)
    # Memory that does not grow with the batch can make a small first guess stay small.
    assert size == expected or (fixed == 900 and 8 <= size < expected)


def test_on_a_cpu_nothing_is_compiled_to_be_measured(compilations):
    rows = RowMap(jax.numpy.sin)
    with hardware.changed_options(wide=True), hardware.placed("refits"), je.running(memory=1):
        if hardware.is_on_cards():
            pytest.skip("JAX_PLATFORMS leaves the CPU out")
        hardware.batch_size(7, 1, pytest.fail)
        rows(rows=np.zeros((1, 2**10), "f4"), size=2**10)
    assert sum("sin" in name for name in compilations) == 1


def test_options_and_stored_traces_follow_the_device(monkeypatch, tmp_path):
    options = []
    jit = jax.jit

    def noting(function, **settings):
        options.append(settings.get("compiler_options"))
        return jit(function, **settings)

    def compile_for(device):
        monkeypatch.setattr(compiling, "default_device", lambda: device)
        sine(np.ones(3, "f4"))
        return options[-1], len(list(tmp_path.iterdir()))

    sine = compiling.program(jax.numpy.sin)
    monkeypatch.setattr(compiling, "description_of", lambda *_: "sine")
    monkeypatch.setattr(compiling, "_trace_folder", tmp_path)
    monkeypatch.setattr(jax, "jit", noting)
    assert compile_for(Card()) == ({}, 1)
    assert compile_for(Card(platform="cpu")) == (compiling._options(), 2)
    assert compiling._options()
