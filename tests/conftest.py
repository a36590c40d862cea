import functools
import os
from pathlib import Path

import jax
import pytest
from hypothesis import settings

import jaxecho as je

settings.register_profile("seeded", derandomize=True, deadline=None, database=None)
settings.load_profile("seeded")


@pytest.fixture(scope="session", autouse=True)
def cache_folder(tmp_path_factory):
    """Keeps the command line's cache out of the home folder."""
    folder = tmp_path_factory.mktemp("cache")
    os.environ["JAX_COMPILATION_CACHE_DIR"] = str(folder)
    return folder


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
