"""Checks of placement, for a process with three CPU devices. The last two stand in for cards."""

import math
import pickle
from pathlib import Path
from unittest import mock

import jax
import jax.numpy as jnp
import numpy as np

import jaxecho as je
from jaxecho.cli import extinction as command
from jaxecho.cli.main import main
from jaxecho.numerics import compiling
from jaxecho.replicates import hardware, verdicts
from jaxecho.replicates.batches import RowMap
from jaxecho.replicates.threads import in_threads

# pytest imports this too, in a process with one device.
HOST, FIRST, SECOND = jax.local_devices() if __name__ == "__main__" else [None] * 3
PROCESS = je.read_process("example:toxoplasma")
double = compiling.program(lambda x: 2 * x)
used = []
compile_plainly = compiling.Program._compiled


def watched(program, leaves, structure):
    compiled = compile_plainly(program, leaves, structure)
    used.append(jax.tree.leaves(compiled.output_shardings)[0].device_set)
    return compiled


def where(function, *arguments, **options):
    """The devices of all the programs that a call runs."""
    used.clear()
    function(*arguments, **options)
    return set().union(*used)


def narrow_work_stays_on_the_host_with_its_threads():
    survey = je.read_survey("example:sheep")
    assert where(je.fit, survey, "P/1") == {HOST}
    assert where(je.simulate_extinction, PROCESS, replicates=8) == {HOST}
    assert pickle.loads(pickle.dumps(je.fit)) is je.fit
    with mock.patch.object(hardware, "cores", lambda: 6), je.running(devices=1), hardware.on_host():
        assert (hardware.threads(), hardware.is_wide()) == (6, False)
        assert [x.devices() for x in in_threads(double, np.ones(3))] == 3 * [{HOST}]


def a_command_starts_on_the_host():
    seen = []
    with mock.patch.object(command, "run", lambda *_: seen.append(double(1.0).devices())):
        assert main(["extinction", "example:toxoplasma"]) == 0
    assert seen == [{HOST}]


def wide_work_goes_to_the_cards_and_gives_the_same():
    options = {"replicates": 100, "most_events": 45}
    assert where(je.simulate_extinction, PROCESS, **options) == {FIRST, SECOND}
    wide = je.simulate_extinction(PROCESS, **options)
    with hardware.changed_options(wide=False):
        narrow = je.simulate_extinction(PROCESS, **options)
    assert 0 < narrow.stopped < 100
    np.testing.assert_allclose(wide.stopped_at, narrow.stopped_at, rtol=1e-12)
    np.testing.assert_array_equal(wide.births, narrow.births)


def refits_of_separate_surveys_go_to_the_cards_and_give_the_same():
    age = np.arange(1.0, 5).repeat(3)
    table = {"age": age, "count": np.arange(12) % 5, "dose": np.tile([0.0, 0.5, 2.0], 4)}
    survey = je.read_survey(table)
    plain, regression = je.fit(survey, "P/1"), je.fit(survey, "P/1", formulas="rate ~ dose")
    for refits in (
        lambda: je.simex(plain, age_error=0.3, replicates=8).trend["rate"],
        lambda: je.bootstrap(regression, replicates=40, method="simulate").draws["rate"],
    ):
        assert where(refits) == {FIRST, SECOND}
        with hardware.changed_options(wide=False):
            narrow = refits()
        np.testing.assert_allclose(refits(), narrow, rtol=1e-3, equal_nan=False)


def blocks_nest_and_reach_threads():
    def state(_=None):
        return hardware.is_wide(), hardware.devices(), double(1.0).devices()

    with hardware.on_host(), mock.patch.object(hardware, "cores", lambda: 2):
        from_host = double(1.0)
        with hardware.placed("refits"):
            assert list(in_threads(state, [0, 1])) == 2 * [(True, (FIRST, SECOND), {FIRST})]
            assert double(from_host).devices() == {FIRST}
            with hardware.placed("simulation", 2):
                assert state() == (False, (HOST,), {HOST})
            assert hardware.is_wide()
        with je.running(devices=1), hardware.placed("planning"):
            assert state() == (True, (FIRST,), {FIRST})
        with hardware.changed_options(wide=True), hardware.placed("posterior", 2):
            assert state() == (True, (HOST,), {HOST})
        assert state() == (False, (HOST,), {HOST})


def pure_functions_follow_the_caller():
    model = je.model("P/1", rate=0.4)
    assert model.log_prob(1, 2.0).devices() == {FIRST}
    with jax.default_device(SECOND):
        assert model.log_prob(1, 2.0).devices() == {SECOND}
    assert double(jax.device_put(1.0, SECOND)).devices() == {SECOND}


def the_benchmarks_verdicts_keep_work_on_the_host():
    def is_wide(*block):
        with hardware.placed(*block):
            return hardware.is_wide()

    verdicts.store("another machine", {"planning": math.inf})
    verdicts.store(hardware.machine(), {"refits": 500})
    verdicts.store(hardware.machine(), {"simulation": math.inf})
    blocks = ("refits", 500), ("refits",), ("simulation", 10**6), ("refits", 501), ("planning",)
    assert [is_wide(*block) for block in blocks] == [False, False, False, True, True]
    for path in Path(verdicts.cache_folder()).glob("placement-*"):
        path.write_bytes(path.read_bytes()[:-1])
    verdicts.stored.cache_clear()
    assert is_wide("refits", 500)


@RowMap
def hungry(row):
    """It needs at least 64 kB for a row of 4 bytes, as a sort cannot be fused away."""
    return jnp.sort(jnp.sin(row * jnp.arange(2**14, dtype="f4")))[100]


def a_batch_that_would_not_fit_is_split():
    rows = np.arange(100, dtype="f4")
    expected = np.sort(np.sin(rows[:, None] * np.arange(2**14, dtype="f4")))[:, 100]
    for devices in (1, 2):
        with je.running(memory=2, devices=devices), hardware.placed("refits"):
            size = hungry._size_that_fits((), rows, 128)
            results = hungry(rows=rows, size=128)
            assert hardware.memory_budget() / 8 < size * 2**16 <= hardware.memory_budget()
        assert results.shape == (128 * devices,)
        np.testing.assert_allclose(results[:100], expected, atol=1e-5)


CHECKS = [
    narrow_work_stays_on_the_host_with_its_threads,
    wide_work_goes_to_the_cards_and_gives_the_same,
    refits_of_separate_surveys_go_to_the_cards_and_give_the_same,
    blocks_nest_and_reach_threads,
    pure_functions_follow_the_caller,
    the_benchmarks_verdicts_keep_work_on_the_host,
    a_batch_that_would_not_fit_is_split,
    a_command_starts_on_the_host,
]

if __name__ == "__main__":
    hardware.cards, hardware.host_devices = (lambda: (FIRST, SECOND)), (lambda: (HOST,))
    compiling.Program._compiled = watched
    jax.config.update("jax_default_device", FIRST)  # as JAX does when it finds a card
    for check in CHECKS:
        check()
    print("all passed")
