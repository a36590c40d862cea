"""The cache, and what a user's machine may do to a command."""

import json
import os
import time
from pathlib import Path
from xml.etree import ElementTree

import matplotlib
import pytest

from jaxecho import files
from jaxecho.numerics import release
from jaxecho.replicates import cache

QUICK = "fit", "example:sheep", "--model", "P/1", "--bootstrap", 0
# The dogs' long tail is drawn by JAX's own generator, whose settings change the draws.
DOGS = "fit", "example:dogs", "--model", "NB", "--bootstrap", 0
SIMULATED = "-m", "jaxecho", *DOGS, "--goodness", 20, "--json"


def outcome(process):
    out, err = process.communicate(timeout=300)
    assert process.returncode == 0, err
    return json.loads(out)["fits"][0], err


@pytest.mark.slow
def test_the_cache_keeps_settings_apart_and_heals(launch, tmp_path):
    def command(folder, **variables):
        return launch(*SIMULATED, JAX_COMPILATION_CACHE_DIR=str(tmp_path / folder), **variables)

    other, usual = (
        outcome(each)[0] for each in [command("a", JAX_THREEFRY_PARTITIONABLE="0"), command("b")]
    )
    assert other != usual == outcome(command("a"))[0]
    entries = [path for path in (tmp_path / "b/jaxecho_cache").iterdir() if path.is_file()]
    for path in entries:
        path.write_bytes(path.read_bytes()[:20])
    exit_status, err = outcome(command("b"))
    assert (exit_status, "Error" in err) == (usual, False)
    assert min(path.stat().st_size for path in entries) > 20


def test_a_librarys_version_is_part_of_the_release(monkeypatch):
    usual = release.release()
    monkeypatch.setattr(release, "version", lambda name: "0")
    assert release.release.__wrapped__() != usual


def write_aged(folder, days_by_name):
    for name, days in days_by_name.items():
        (folder / name).parent.mkdir(parents=True, exist_ok=True)
        (folder / name).write_bytes(b"x" * 10)
        for path in (folder / name, (folder / name).parent):
            os.utime(path, (time.time() - days * 86400,) * 2)


def files_in(folder):
    return {path.relative_to(folder).as_posix() for path in folder.rglob("*") if path.is_file()}


def test_the_cache_is_pruned_by_age_and_size(tmp_path, monkeypatch):
    new, later, old = (f"trace-{digit * 64}" for digit in "012")
    new_chunk, old_chunk = (
        f"checkpoints/{digit * 16}/{digit * 32}/00000000-{digit * 8}.chunk" for digit in "ab"
    )
    days = {new: 0, later: 1, old: 40, f"jit_f-{'3' * 64}-cache": 40, new_chunk: 2, old_chunk: 40}
    write_aged(tmp_path, days)
    cache.prune(tmp_path)
    assert files_in(tmp_path) == {new, later, new_chunk}
    assert not (tmp_path / old_chunk).parents[1].exists()
    monkeypatch.setattr(cache, "_MOST_BYTES", 15)
    cache.prune(tmp_path)
    assert files_in(tmp_path) == {new, new_chunk}


def test_a_users_files_outlive_the_pruning_of_a_folder_that_they_named(launch, tmp_path):
    names = ["trace-1.json", "checkpoints/run/weights.npz", "checkpoints/a.txt", "notes-cache"]
    names += [f"jaxecho_cache/{name}" for name in names]
    names += [f"jit_f-{'0' * 64}-cache", f"trace-{'0' * 64}"]
    write_aged(tmp_path / "named", dict.fromkeys([*names, f"jaxecho_cache/trace-{'0' * 64}"], 40))
    process = launch("-m", "jaxecho", "info", JAX_COMPILATION_CACHE_DIR=str(tmp_path / "named"))
    err = process.communicate(timeout=300)[1]
    assert process.returncode == 0, err
    left = files_in(tmp_path / "named")
    assert {name for name in left if not name.startswith("jaxecho_cache/jit_")} == set(names)


def test_the_address_of_a_bucket_is_not_taken_for_a_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("JAX_COMPILATION_CACHE_DIR", "gs://bucket/programs")
    monkeypatch.setattr("platformdirs.user_cache_dir", lambda name: str(tmp_path / name))
    assert [cache.cache_folder()] == list(tmp_path.iterdir()) == [tmp_path / "jaxecho"]


def test_a_gpus_memory_is_not_taken_in_advance(launch):
    code = (
        "import os; from jaxecho.cli.runtime import configure_jax as c; c(None);"
        " print(os.environ['XLA_PYTHON_CLIENT_PREALLOCATE'])"
    )
    assert launch("-c", code).communicate(timeout=300)[0].strip() == "false"


def test_figures_survive_latex_settings_and_control_characters(run):
    Path("a.csv").write_text("age,cysts,farm\n" + "1,0,a\x01b\n2,3,a\x01b\n1,1,c\n3,0,c\n" * 4)
    with matplotlib.rc_context({"text.usetex": True}):
        run("fit", "a.csv", *QUICK[2:], "--by", "farm", "--out", "out")
    texts = [
        "".join(ElementTree.parse(svg).getroot().itertext())
        for svg in Path("out/figures").glob("*.svg")
    ]
    assert any("a b" in text for text in texts)


def test_a_file_that_is_open_elsewhere_leaves_the_folder_as_it_was(run, monkeypatch):
    def contents():
        return {path: path.read_bytes() for path in Path("out").rglob("*") if path.is_file()}

    run("summarise", "example:sheep", "--out", "out")
    before, replace = contents(), os.replace

    def as_on_windows(source, target):
        if "summary.csv" in f"{source} {target}":
            raise PermissionError(13, "It is in use")
        replace(source, target)

    monkeypatch.setattr(os, "replace", as_on_windows)
    message = run("summarise", "example:dogs", "--out", "out", "--overwrite", status=2).err
    assert ("summary.csv cannot be written" in message, contents()) == (True, before)


def test_a_forbidden_folder_is_tried_once(tmp_path, monkeypatch):
    tried = []

    def forbidden(path, data):
        tried.append(path)
        raise PermissionError(13, "Access is denied")

    monkeypatch.setattr(Path, "write_bytes", forbidden)
    with pytest.raises(ValueError, match="cannot be written to"):
        files.require_writable(tmp_path / "new")
    assert len(tried) == 1


@pytest.mark.parametrize("more", [[], ["--json"], ["--out", "out"]])
@pytest.mark.slow
def test_a_closed_pipe_ends_quietly_and_a_folder_is_still_written(more, launch, tmp_path):
    process = launch("-m", "jaxecho", "summarise", "example:dogs", "--bootstrap", 10, *more)
    process.stdout.close()
    said = process.stderr.read()
    assert (process.wait(), "Error" in said or "Traceback" in said) == (141, False)
    assert (tmp_path / "out/report.html").exists() == ("--out" in more)


def test_each_group_is_summarised(run):
    Path("a.csv").write_text("age,cysts,sex\n1,0,f\n2,4,f\n1,1,m\n2,3,m\n2,8,m\n")
    document = json.loads(run("summarise", "a.csv", "--by", "sex", "--json", "--out", "out").out)
    means = {
        sex: own["all"]["mean_abundance"]["estimate"] for sex, own in document["groups"].items()
    }
    assert (means, document["classes"]["all"]["hosts"]) == ({"f": 2, "m": 4}, 5)
    assert "Prevalence in m" in Path("out/report.html").read_text("utf-8")


@pytest.mark.skipif(os.name != "posix", reason="it prints through the C library")
def test_a_line_from_a_compiled_library_does_not_spoil_the_json(launch):
    code = """
import ctypes, sys
from jaxecho.cli import main, summarise
usual = summarise.run
summarise.run = lambda *given: (ctypes.CDLL(None).puts(b"stray"), usual(*given))
sys.exit(main.main(["summarise", "example:sheep", "--json"]))
"""
    out, err = launch("-c", code).communicate(timeout=300)
    assert json.loads(out)["kind"] == "summarise", err
