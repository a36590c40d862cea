import runpy
import sys
import threading

import numpy as np
import pytest

import jaxecho as je
from jaxecho.replicates.progress import say
from jaxecho.replicates.runner import run_replicates
from jaxecho.replicates.threads import begun_early, in_threads, rehearsing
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


def test_a_step_begun_early_shows_its_progress_and_its_error_in_its_turn(monkeypatch, capsys):
    monkeypatch.setattr("jaxecho.replicates.hardware.cores", lambda: 2)
    ended = threading.Event()

    def third():
        list(in_threads(say, ["third", "third"]))
        ended.set()
        raise je.InputError("of the third")

    def second():
        with begun_early(third) as finish:
            draws(progress="second")
            finish()

    with begun_early(second) as finish:
        assert ended.wait(30)
        say("first")
        with pytest.raises(je.InputError, match="of the third"):
            finish()
    assert capsys.readouterr().err == "first ...\nsecond ...\nthird ...\nthird ...\n"


@pytest.mark.parametrize("option", [None, "devices", "memory", "checkpoint"])
def test_steps_run_in_turn_if_they_are_bounded_or_counted(option, monkeypatch, tmp_path):
    monkeypatch.setattr("jaxecho.replicates.hardware.cores", lambda: 2)
    options = {option: tmp_path if option == "checkpoint" else 2} if option else {}
    with je.running(**options), begun_early(threading.current_thread) as thread:
        assert (thread() is threading.current_thread()) == bool(option)


def test_one_process_needs_no_private_part_of_jax(monkeypatch):
    monkeypatch.setitem(sys.modules, "jax._src.distributed", None)
    for name in ("peers", "joining"):
        runpy.run_path(ROOT / f"jaxecho/replicates/{name}.py")
    assert draws().shape == (50, 5)
