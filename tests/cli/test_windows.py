"""What Windows does differently, imitated here. None of this has been run on Windows itself."""

import errno
import io
import json
import os
import sys
from pathlib import Path

import numpy as np
import pytest
from scipy import optimize

import jaxecho as je
from jaxecho.cli import native_output, output
from jaxecho.planning import rounding
from jaxecho.settings import Settings, read_settings


@pytest.fixture(autouse=True)
def windows(monkeypatch):
    monkeypatch.setattr(native_output, "_IS_WINDOWS", True)


@pytest.mark.parametrize(("chosen", "expected"), [("", "Жамбыл"), ("cp1252", "??????")])
def test_redirected_output_keeps_every_alphabet(chosen, expected, run, monkeypatch):
    Path("a.csv").write_text("age,cysts,place\n1,0,Жамбыл\n2,4,Жамбыл\n1,1,b\n2,3,b\n", "utf-8")
    redirected = io.TextIOWrapper(io.BytesIO(), "cp1252")
    with monkeypatch.context() as patched:
        patched.setenv("PYTHONIOENCODING", chosen)
        patched.setattr(sys, "stdout", redirected)
        run("summarise", "a.csv", "--by", "place", "--bootstrap", 10)
    assert expected.encode() in redirected.buffer.getvalue()


class ClosedPipe(io.StringIO):
    is_silenced = False

    def write(self, text):
        if not self.is_silenced:
            raise OSError(errno.EINVAL, "Invalid argument")
        return len(text)


@pytest.mark.parametrize("more", [[], ["--json"], ["--out", "out"]])
def test_a_closed_pipe_ends_quietly(more, run, monkeypatch):
    pipe = ClosedPipe()
    with monkeypatch.context() as patched:
        patched.setattr(sys, "stdout", pipe)
        patched.setattr(output, "silence", lambda *_: setattr(pipe, "is_silenced", True))
        run("summarise", "example:sheep", "--bootstrap", 10, *more, status=141)
    assert Path("out/report.html").exists() == ("--out" in more)


def test_a_bad_file_name_is_not_taken_for_a_closed_pipe():
    assert not native_output.is_closed_pipe(OSError(errno.EINVAL, "Invalid argument", "what?.csv"))


@pytest.mark.skipif(os.name != "posix", reason="this system's C library stands in for Windows's")
def test_a_line_from_a_compiled_library_does_not_spoil_the_json(launch):
    code = """
import ctypes
from jaxecho.cli import native_output
library = ctypes.CDLL(None)
native_output._IS_WINDOWS, ctypes.CDLL = True, {"ucrtbase": library}.__getitem__
with native_output.discarded():
    library.puts(b"stray")
    print("[1]")
"""
    out, err = launch("-c", code).communicate(timeout=300)
    assert (json.loads(out), err) == ([1], "")


def test_highs_has_one_thread_whatever_it_had_before(monkeypatch):
    problem = {"integrality": [1], "bounds": optimize.Bounds(1.5, 9)}
    with pytest.warns(RuntimeWarning, match="threads"):
        optimize.milp([1], options={"threads": 2}, **problem)
    assert rounding._milp(np.ones(1), {}, **problem).x == [2]
    monkeypatch.setattr(optimize, "milp", lambda costs, options: options)
    assert rounding._milp(np.ones(1), {"node_limit": 5}) == {"node_limit": 5, "threads": 1}


@pytest.mark.parametrize(
    ("line", "hint"),
    [
        (r'survey = "C:\Users\vet\sheep.csv"', "between single ones"),
        (r'survey = "data\sheep.csv"', "between single ones"),
        (r'survey = "C:\temp\new.csv"', "between single ones"),
        (r'survey = { file = "data\records.csv" }', "between single ones"),
        (r'survey = "C:\\data\"', "between single ones"),
        ("survey = 1,5", "decimals with a point"),
    ],
)
def test_a_path_with_backslashes_gets_its_own_hint(line, hint, tmp_path):
    def build(tables, folder):
        return Settings(tables, "", ["survey"]).survey("survey", folder)

    (tmp_path / "study.toml").write_text(f"# In C:\\data\n{line}\n")
    with pytest.raises(je.InputError, match=hint):
        read_settings(tmp_path / "study.toml", tmp_path, build)
