import runpy
import sys
import threading

import numpy as np
import pytest

import jaxecho as je
from jaxecho.replicates.runner import run_replicates
from jaxecho.replicates.threads import rehearsing
from tests.support import ROOT


def draws(**options):
    def task(streams):
        return {"u": np.array([generator.random(5) for generator in streams.generators()])}

    defaults = {
        "purpose": "test",
        "replicates": 50,
        "seed": 1,
        "chunk": 8,
        "inputs": [],
        "progress": False,
    }
    return run_replicates(task, **defaults | options)["u"]


def test_a_replicate_depends_on_the_seed_and_its_number_alone():
    np.testing.assert_array_equal(draws()[:20], draws(replicates=20, chunk=3))
    assert np.unique([draws(), draws(seed=2), draws(purpose="other")]).size == 3 * 50 * 5


@pytest.mark.parametrize(
    "options", [{"replicates": 0}, {"replicates": 10**9}, {"replicates": 2.5}, {"seed": -1}]
)
def test_impossible_requests_are_refused(options):
    with pytest.raises(je.InputError, match=next(iter(options))):
        draws(**options)


def test_progress_goes_to_standard_error(capsys):
    draws(progress=True)
    printed = capsys.readouterr()
    assert (printed.out, printed.err) == ("", "test ...\n")


@pytest.mark.parametrize("cores", [1, 2])
def test_a_rehearsal_needs_a_spare_core_and_its_error_is_dropped(cores, monkeypatch):
    monkeypatch.setattr("jaxecho.replicates.hardware.threads", lambda: cores)
    began = threading.Event()

    def failing(event):
        event.set()
        raise je.InputError("the step itself will say this")

    with rehearsing(failing, began):
        assert began.wait(30 if cores > 1 else 0.1) == (cores > 1)


def test_one_process_needs_no_private_part_of_jax(monkeypatch):
    monkeypatch.setitem(sys.modules, "jax._src.distributed", None)
    for name in ("peers", "joining"):
        runpy.run_path(ROOT / f"jaxecho/replicates/{name}.py")
    assert draws().shape == (50, 5)
