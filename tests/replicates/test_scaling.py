"""One seed gives the same replicates however the work is divided, or interrupted."""

import json
import shutil
import signal
import socket
import time

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import jaxecho as je
from jaxecho.replicates import checkpoints, hardware, joining
from jaxecho.replicates.runner import run_replicates
from tests.replicates.on_devices import VILLAGE, WORK
from tests.support import ROOT

FIT = "-m", "jaxecho", "fit", "example:sheep", "--model", "MP/1", "--json", "--bootstrap"


def finished(process):
    out, err = process.communicate(timeout=300)
    assert process.returncode == 0, err
    return out


@pytest.mark.slow
def test_chunk_sizes_and_the_form_for_gpus_change_nothing(fitted, monkeypatch):
    def replicates():
        runs = je.simulate(VILLAGE, replicates=40).series["sheep_prevalence"]
        return runs, je.bootstrap(fitted("sheep", "MP/1"), replicates=150).draws["rate_shape"]

    runs, draws = replicates()
    monkeypatch.setattr(hardware, "is_wide", lambda: True)
    with je.running(memory=1, devices=1):
        in_small_chunks = replicates()
    wide = je.bootstrap(fitted("sheep", "MP/1"), replicates=150).draws["rate_shape"]
    np.testing.assert_array_equal(runs, in_small_chunks[0])
    np.testing.assert_allclose([in_small_chunks[1], wide], [draws, draws], rtol=1e-5)


@pytest.mark.parametrize("work", WORK)
@pytest.mark.slow
def test_one_two_and_four_devices(work, launch, tmp_path):
    script = ROOT / "tests/replicates/on_devices.py"
    printed = finished(launch(script, work, JAX_NUM_CPU_DEVICES="4", JAX_PLATFORMS="cpu"))
    assert printed.split() == ["1", "2", "4"]
    here = WORK[work]()
    for devices in (1, 2, 4):
        there = np.load(tmp_path / f"{devices}.npy")
        np.testing.assert_allclose(there, here, rtol=1e-5 if "bootstrap" in work else 1e-12)


def peer_flags(number, port):
    return "--coordinator", f"127.0.0.1:{port}", "--processes", 2, "--process", number


@pytest.fixture
def port():
    with socket.socket() as listener:
        listener.bind(("127.0.0.1", 0))
        return listener.getsockname()[1]


def assert_saved_draws_are_the_usual(path, fitted):
    saved = je.load(path)
    usual = je.bootstrap(fitted("sheep", "MP/1"), replicates=saved.replicates)
    np.testing.assert_allclose(saved.draws["rate_shape"], usual.draws["rate_shape"], rtol=1e-5)


@pytest.mark.slow
def test_two_processes_share_the_work_and_one_writes(launch, port, tmp_path, fitted):
    both = [launch(*FIT, 300, "--out", f"out{n}", *peer_flags(n, port)) for n in (0, 1)]
    first, second = map(finished, both)
    assert (json.loads(first)["fits"][0]["bootstrap"]["replicates"], second) == (300, "")
    assert not (tmp_path / "out1").exists()
    assert_saved_draws_are_the_usual(tmp_path / "out0/fits/MP-1.json", fitted)


@pytest.fixture
def task(launch, port):
    """Starts one of the two tasks of a SLURM step."""

    def start(number, *words):
        slurm = {"JOB_ID": 1, "STEP_NODELIST": "127.0.0.1", "NTASKS": 2, "STEP_NUM_TASKS": 2}
        slurm |= {"STEP_NUM_NODES": 1, "PROCID": number, "LOCALID": number}
        variables = {f"SLURM_{name}": str(value) for name, value in slurm.items()}
        variables["JAX_COORDINATOR_PORT"] = str(port)
        variables["JAX_COORDINATOR_BIND_ADDRESS"] = f"127.0.0.1:{port}"
        words = words or ["example:sheep"]
        return launch("-m", "jaxecho", "summarise", *words, "--json", **variables)

    return start


def hosts(process):
    return json.loads(finished(process))["survey"]["hosts"]


@pytest.mark.slow
def test_tasks_with_different_work_each_do_it(task):
    assert list(map(hosts, [task(0, "example:sheep"), task(1, "example:dogs")])) == [2505, 606]


@pytest.mark.parametrize(
    ("number", "flags"), [(0, ["--timeout", 1]), (1, ["--timeout", 1]), (1, ["--alone"])]
)
@pytest.mark.slow
def test_a_lone_command_in_a_step_of_several_tasks_does_its_work(number, flags, task):
    assert hosts(task(number, "example:dogs", *flags)) == 606


@pytest.mark.parametrize(("visible", "card"), [("3", [0]), ("0,1,2,3", [2]), ("", None)])
def test_a_task_takes_a_card_that_it_can_see(visible, card, monkeypatch):
    monkeypatch.setenv("SLURM_LOCALID", "2")
    monkeypatch.setenv("CUDA_VISIBLE_DEVICES", visible)
    assert joining._card_of_task() == card


@pytest.mark.slow
def test_joined_processes_end_when_they_are_told_to(launch, port, tmp_path):
    both = [launch(*FIT, 10**6, *peer_flags(n, port), "--checkpoint", f"kept{n}") for n in (0, 1)]
    wait_for(tmp_path, "kept1/*/*.chunk", both[1])
    both[1].terminate()
    assert both[1].wait(timeout=30) == -signal.SIGTERM


@pytest.mark.slow
def test_two_tasks_find_each_other_as_under_slurm(task):
    first, second = map(finished, [task(0), task(1)])
    usual = je.summarise(je.read_survey("example:sheep")).classes["all"].mean_abundance
    assert (json.loads(first)["classes"]["all"]["mean_abundance"]["lower"], second) == (
        usual.lower,
        "",
    )


def test_a_missing_peer_ends_in_a_time_out(launch, port):
    process = launch(*FIT, 10, *peer_flags(0, port), "--timeout", 1)
    message = process.communicate(timeout=300)[1]
    assert (process.returncode, "not every process had joined" in message) == (3, True)


def wait_for(folder, pattern, process):
    while not list(folder.glob(pattern)):
        assert process.poll() is None, process.stderr.read()
        time.sleep(0.01)


@pytest.mark.slow
def test_a_peer_that_is_lost_ends_in_a_time_out(launch, port, tmp_path):
    both = [
        launch(*FIT, 10**6, *peer_flags(n, port), "--timeout", 6, "--checkpoint", f"kept{n}")
        for n in (0, 1)
    ]
    wait_for(tmp_path, "kept1/*/*.chunk", both[1])
    both[1].kill()
    message = both[0].communicate(timeout=300)[1]
    assert (both[0].returncode, "process 1 has been silent" in message) == (3, True)


@pytest.mark.slow
def test_a_run_that_is_interrupted_and_then_killed_resumes(launch, tmp_path, fitted):
    # A job that was started in the background would otherwise ignore Ctrl-C.
    start = "import signal; signal.signal(2, signal.default_int_handler); import jaxecho.__main__"
    command = "-c", start, *FIT[2:], 30000, "--checkpoint", "kept", "--out", "out", "--devices", 1
    for ending, status in ((signal.SIGINT, 130), (signal.SIGKILL, -9)):
        process = launch(*command)
        before = len(list(tmp_path.glob("kept/*/*.chunk")))
        while len(list(tmp_path.glob("kept/*/*.chunk"))) == before:
            assert process.poll() is None, process.stderr.read()
            time.sleep(0.01)
        process.send_signal(ending)
        assert "Traceback" not in process.communicate(timeout=300)[1]
        assert (process.returncode, (tmp_path / "out").exists()) == (status, False)
    assert "resuming after" in launch(*command).communicate(timeout=300)[1]
    assert_saved_draws_are_the_usual(tmp_path / "out/fits/MP-1.json", fitted)


def counted_run(folder, seed=1):
    computed = []

    def task(streams):
        computed.extend(streams.indices)
        return {"u": np.array([generator.random() for generator in streams.generators()])}

    with je.running(checkpoint=folder, devices=1):
        options = {"purpose": "test", "inputs": [], "replicates": 12, "chunk": 4, "progress": False}
        return run_replicates(task, seed=seed, **options)["u"].tolist(), computed


def test_a_damaged_chunk_is_computed_again_and_other_inputs_are_refused(tmp_path, capsys):
    values, _ = counted_run(tmp_path)
    first = min(tmp_path.glob("*/*.chunk"))
    first.write_bytes(first.read_bytes()[:-9])
    assert counted_run(tmp_path) == (values, [0, 1, 2, 3])
    assert "is damaged" in capsys.readouterr().err
    with pytest.raises(je.InputError, match="other inputs or settings"):
        counted_run(tmp_path, seed=2)


def test_a_full_disk_loses_nothing(tmp_path, monkeypatch, capsys):
    def one_chunk_only(path, data):
        if list(path.parent.iterdir()):
            raise OSError(28, "No space left on device")
        path.write_bytes(data)

    monkeypatch.setattr(checkpoints, "write_whole", one_chunk_only)
    values, _ = counted_run(tmp_path)
    assert "No space left" in capsys.readouterr().err
    assert counted_run(tmp_path) == (values, list(range(4, 12)))


def test_long_commands_keep_their_progress_unasked(run, monkeypatch, cache_folder):
    def interrupt(*_):
        raise KeyboardInterrupt

    monkeypatch.setattr(checkpoints, "_LONG_RUN_SECONDS", 0)
    with monkeypatch.context() as patched:
        patched.setattr("jaxecho.cli.output.Output.finish", interrupt)
        run("fit", "example:sheep", "--model", "P/1", status=130)
    assert "resuming after 1,000" in run("fit", "example:sheep", "--model", "P/1").err
    assert not list(cache_folder.glob("checkpoints/*/*"))


def test_a_checkpoint_of_an_earlier_release_opens_and_is_computed_again(tmp_path, capsys):
    shutil.copytree(ROOT / "tests/storage/samples/1/checkpoint", tmp_path / "old")
    stored = [checkpoints.unpack(path.read_bytes()) for path in sorted(tmp_path.glob("old/*/*"))]
    values, computed = counted_run(tmp_path / "old")
    assert np.concatenate([rows["u"] for _, rows, _ in stored]).tolist() == values
    assert (computed, "by another release" in capsys.readouterr().err) == (list(range(12)), True)
    assert counted_run(tmp_path / "old") == (values, [])


def draws_after_an_edit(make, folder):
    """With the checkpoint that the model made before the edit, and with none."""
    survey = je.Survey(
        age=np.arange(1, 5).repeat(30), count=np.arange(120) % 3 == 0, outcome="status"
    )
    for edit in (1.0, 2.0):
        fit = je.fit(survey, make(edit))
        with je.running(checkpoint=folder):
            resumed = je.bootstrap(fit, replicates=10)
    return resumed.draws, je.bootstrap(fit, replicates=10).draws


def with_a_known_rate(known):
    flows = [{"from": "S", "to": "I", "rate": "rate"}, {"from": "I", "to": "S", "rate": 20 * known}]
    return je.read_compartments({"tests": ["a"], "states": {"S": [], "I": ["a"]}, "flow": flows})


def with_a_constant(known):
    class WithConstant(je.Model):
        rate: float = je.parameter()
        name = "own"
        outcome = "status"
        needs_counts = False

        def objection(self, cells, outcome):
            return None

        def log_prob_of_hosts(self, count, age):
            return jnp.where(count > 0, jnp.log1p(-jnp.exp(-known * self.rate)), -known * self.rate)

        def sample_hosts(self, key, age):
            return jax.random.bernoulli(key, 1 - jnp.exp(-known * self.rate), age.shape).astype(
                float
            )

    return WithConstant()


@pytest.mark.parametrize("make", [with_a_known_rate, with_a_constant])
def test_the_draws_of_a_model_that_has_been_edited_are_not_used(make, tmp_path, capsys):
    np.testing.assert_equal(*draws_after_an_edit(make, tmp_path))
    assert "before a change to the model" in capsys.readouterr().err
