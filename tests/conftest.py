import collections
import functools
import gc
import os
import subprocess
import sys
from pathlib import Path

import jax
import pytest
from hypothesis import settings

import jaxecho as je
from jaxecho.cli import runtime
from jaxecho.cli.main import main
from jaxecho.numerics import compiling
from jaxecho.replicates import cache
from tests import shape_checks

shape_checks.install()
jax.config.update("jax_numpy_rank_promotion", "raise")
jax.config.update("jax_numpy_dtype_promotion", "strict")
settings.register_profile("seeded", derandomize=True, deadline=None, database=None)
settings.load_profile("seeded")
# Most tests wait longer for the compiler than for their programs. The others ask for `optimised`.
jax.config.update("jax_disable_most_optimizations", True)
# The workers fill the cores, so compiling a program in parts would only add work and mappings.
compiling._CPU_OPTIONS["xla_cpu_parallel_codegen_split_count"] = 1
gc.set_threshold(50_000)  # as the command line does: tracing makes millions of objects that last


def pytest_sessionstart(session):
    """Workers and later runs share compiled programs, until `pytest --cache-clear`.

    JAX finds a program by its whole text, so everything is still traced, and an edit or a patch
    always takes effect. The `compilations` fixture also counts those that come from the disk.
    """
    if hasattr(session.config, "cache"):
        folder = session.config.cache.mkdir("programs")
        if not hasattr(session.config, "workerinput"):
            cache.prune(folder)
        jax.config.update("jax_compilation_cache_dir", str(folder))
        jax.config.update("jax_persistent_cache_min_compile_time_secs", 0)


def pytest_collection_modifyitems(items):
    """Long files go first, so that no worker ends alone. Neighbours stay so, to share traces."""
    slow = collections.Counter(item.path for item in items if item.get_closest_marker("slow"))
    items.sort(key=lambda item: (slow[item.path] < 5, slow[item.path] == 0))


@pytest.fixture
def optimised():
    jax.config.update("jax_disable_most_optimizations", False)
    yield
    jax.config.update("jax_disable_most_optimizations", True)


def gigabytes_in_use():
    """Of this process, on Linux."""
    if not (sizes := Path("/proc/self/statm")).exists():
        return 0.0
    return int(sizes.read_bytes().split()[1]) * os.sysconf("SC_PAGE_SIZE") / 1e9


@pytest.fixture(scope="session")
def memory_bound():
    return {"gigabytes": 5.0}


@pytest.fixture(autouse=True)
def room_to_compile(memory_bound):
    """Tests jit much themselves, and some count compilations, so room is made between them."""
    if compiling.share_of_mappings_used() > 0.6 or gigabytes_in_use() > memory_bound["gigabytes"]:
        compiling.forget_programs()
        jax.clear_caches()
        gc.collect()
        # Freed memory is used again, but is seldom given back.
        memory_bound["gigabytes"] = max(memory_bound["gigabytes"], gigabytes_in_use() + 0.5)


@pytest.fixture(scope="session", autouse=True)
def cache_folder(tmp_path_factory):
    """Keeps the command line's cache out of the home folder."""
    folder = tmp_path_factory.mktemp("cache")
    os.environ["JAX_COMPILATION_CACHE_DIR"] = str(folder)
    return cache.cache_folder()


@pytest.fixture
def run(monkeypatch, capsys, tmp_path):
    """Runs a command in this process, in an empty folder, and leaves JAX's settings alone."""
    monkeypatch.setattr(runtime, "configure_jax", lambda *_: None)
    monkeypatch.chdir(tmp_path)

    def command(*words, status=0):
        capsys.readouterr()
        exit_status, printed = main([str(word) for word in words]), capsys.readouterr()
        assert exit_status == status, printed.err
        return printed

    return command


@pytest.fixture
def launch(tmp_path):
    """Starts Python in a process of its own, which is ended with the test."""
    started = []

    def start(*words, **variables):
        variables = {"JAX_DISABLE_MOST_OPTIMIZATIONS": "1", **os.environ, **variables}
        pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "encoding": "utf-8"}
        command = [sys.executable, *map(str, words)]
        started.append(subprocess.Popen(command, cwd=tmp_path, env=variables, **pipes))
        return started[-1]

    yield start
    for process in started:
        with process:
            process.kill()


@pytest.fixture
def x64():
    """For tests that trace. The others run in JAX's default float32, as a new user would."""
    with jax.enable_x64(True):
        yield


@pytest.fixture(scope="session")
def outside_data():
    """Other people's surveys, which are not distributed with the project."""

    def find(name):
        path = Path(os.environ.get("JAXECHO_DATA", "")) / name
        if "JAXECHO_DATA" not in os.environ or not path.exists():
            pytest.skip(f"set JAXECHO_DATA to a folder that holds {name}")
        return path

    return find


@pytest.fixture(scope="session")
def fitted():
    """A fit to a bundled example, made once."""
    surveys = functools.cache(lambda example: je.read_survey(f"example:{example}"))
    return functools.cache(lambda example, name: je.fit(surveys(example), name))


@pytest.fixture
def compilations():
    """The programs that JAX compiles during a test."""
    seen = []

    def listen(event, duration, **details):
        if event.endswith("backend_compile_duration"):
            seen.append(details.get("fun_name"))

    jax.monitoring.register_event_duration_secs_listener(listen)
    yield seen
    jax.monitoring.unregister_event_duration_listener(listen)
