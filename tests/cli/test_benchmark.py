"""`jaxecho benchmark` must notice a wrong device, and tell placement of a slow one."""

import json
import math

import jax
import numpy as np
import pytest

from jaxecho.benchmark import agreement, timing
from jaxecho.benchmark.workloads import WORKLOADS, Workload
from jaxecho.cli.main import parser
from jaxecho.replicates import hardware, verdicts
from tests.support import flat


@pytest.fixture
def made_up(monkeypatch):
    """Makes "refits" a workload that moves a made-up clock, and takes 7 s more the first time."""
    clock = [0.0]
    monkeypatch.setattr(timing, "perf_counter", lambda: clock[0])

    def install(wide_answer, wide_seconds=1.0):
        compiled = set()

        def run():
            with hardware.placed("refits"):
                wide = hardware.is_wide()
            clock[0] += (wide_seconds if wide else 2.0) + 7 * (wide not in compiled)
            compiled.add(wide)
            return np.array([[wide_answer() if wide else 1.0]])

        workload = Workload(lambda rows: run, 500, agreement.SAME_BUT_FOR_ROUNDING, "refits")
        monkeypatch.setitem(WORKLOADS, "refits", workload)

    return install


@pytest.fixture
def card(monkeypatch, tmp_path):
    """The CPU, shown to the benchmark as a card."""
    monkeypatch.setenv("JAX_COMPILATION_CACHE_DIR", str(tmp_path))
    monkeypatch.setattr(timing, "_cards", lambda: tuple(jax.local_devices()[:1]))
    yield
    verdicts.stored.cache_clear()


def test_a_real_program_agrees_in_both_forms(run):
    printed = run("benchmark", "--only", "extinction")
    assert "Every answer agrees" in printed.out
    assert "extinction cpu, narrow" in flat(printed.out)


def test_compiling_is_timed_apart(run, made_up):
    made_up(lambda: 1.0, wide_seconds=0.5)
    document = json.loads(run("benchmark", "--only", "refits", "--json").out)
    check = document["checks"][0]
    assert check["reference"] == {"compiling": 7, "running": 2}
    assert check["timing"] == {"compiling": 7, "running": 0.5}
    assert (check["speed_up"], document["agrees"]) == (4, True)


@pytest.mark.parametrize(
    ("answer", "said"),
    [(lambda: 1 + 1e-6, "WRONG ANSWER"), (lambda: math.nan, "WRONG"), (lambda: 1 / 0, "ZeroDiv")],
)
def test_a_disagreement_is_loud_and_fails(answer, said, run, made_up):
    made_up(answer)
    printed = run("benchmark", "--only", "refits", status=1)
    assert said in flat(printed.out) and said in printed.err
    assert not json.loads(run("benchmark", "--only", "refits", "--json", status=1).out)["agrees"]


@pytest.mark.parametrize(
    ("answer", "seconds", "most_on_cpu"), [(1.0, 1.0, 0), (1.0, 3.0, 500), (2.0, 1.0, math.inf)]
)
def test_placement_learns_of_a_slow_or_wrong_card(answer, seconds, most_on_cpu, run, made_up, card):
    made_up(lambda: answer, seconds)
    printed = run("benchmark", "--only", "refits", status=int(answer != 1))
    assert verdicts.stored(hardware.machine()) == {"refits": most_on_cpu}
    assert ("stays on the CPU" in flat(printed.out)) == (most_on_cpu > 0)


def test_a_card_must_make_up_for_the_extra_work_of_a_wide_form():
    def kept(seconds):
        times = timing.Timing(0, 1), timing.Timing(0, seconds)
        check = timing.Check("posterior", 512, "gpu:0", *times, 0, 1, "relative")
        return timing._most_on_cpu(WORKLOADS["posterior"], [check])

    assert (kept(1 / 10), kept(1 / 20)) == (math.inf, 0)


def test_each_card_is_checked_and_then_all_together():
    assert timing._targets(("a", "b")) == {"gpu:0": ("a",), "gpu:1": ("b",), "gpu:0-1": ("a", "b")}


def test_an_unknown_program_is_refused_and_the_help_names_every_one(run):
    assert "refits" in run("benchmark", "--only", "refit", status=2).err
    text = parser()._subparsers._group_actions[0].choices["benchmark"].format_help()
    assert all(name in text for name in WORKLOADS)


def test_samples_agree_unless_their_means_differ():
    first, second = np.random.default_rng(0).normal(size=(2, 4000, 3))
    _, tolerance, distance = agreement.SAME_LAW
    assert distance(first, second) < tolerance < distance(first, second + np.array([0, 0, 0.2]))


def test_refits_that_end_on_a_boundary_can_be_compared(x64):
    prepare, rows = WORKLOADS["refits"][:2]
    answer = prepare(rows)()
    assert np.isfinite(answer).all() and (answer == 0).any()


def test_one_wrong_refit_is_a_disagreement():
    draws = np.random.default_rng(0).normal(size=(2000, 3))
    wrong = draws + 1e-4
    _, tolerance, distance = agreement.SAME_OPTIMA
    assert distance(draws, wrong) < tolerance
    wrong[77, 1] += 0.1
    assert distance(draws, wrong) > tolerance
