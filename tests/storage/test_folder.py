"""What a new result does to the files of an earlier one."""

import hashlib
import json

import pytest

import jaxecho as je
from jaxecho.storage.folder import Folder

NAMES = "report.html", "results.json", "fits"
STUDY = {"report.html": "study", "scenario.toml": "a", "draws.csv": "b", "fits/records.json": "c"}


def files_in(folder):
    return {path.relative_to(folder).as_posix() for path in folder.rglob("*")}


@pytest.fixture
def folder(tmp_path):
    """Opened by another command, over the results of a study."""
    Folder(tmp_path / "out", [*NAMES, *STUDY], overwrite=False).write(STUDY, {})
    return Folder(tmp_path / "out", NAMES, overwrite=True)


def test_another_commands_files_go(folder):
    (folder.path / "notes.txt").write_text("the user's")
    assert folder.write({"report.html": "fit"}, {}) == []
    assert files_in(folder.path) == {"report.html", "results.json", "notes.txt"}


def test_inputs_and_edited_files_stay_and_are_named(folder):
    (folder.path / "draws.csv").write_text("edited")
    folder.protect([folder.path / "fits/../scenario.toml"])
    assert folder.write({"report.html": "simulation"}, {}) == ["scenario.toml", "draws.csv"]
    assert files_in(folder.path) == {"report.html", "results.json", "scenario.toml", "draws.csv"}


def test_nothing_outside_the_folder_goes(folder, tmp_path):
    (tmp_path / "outside").write_bytes(b"x")
    names = "../outside", str(tmp_path / "outside")
    listed = dict.fromkeys(names, hashlib.sha256(b"x").hexdigest())
    (folder.path / "results.json").write_text(json.dumps({"files": listed}))
    folder.write({"report.html": "fit"}, {})
    assert (tmp_path / "outside").exists()


def test_a_file_that_was_saved_early_is_part_of_the_result(folder, tmp_path):
    for target in (folder, Folder(tmp_path / "new", NAMES, overwrite=False)):
        target.write({"fits/records.json": "c"})
        target.write({"report.html": "again"}, {})
        listed = json.loads((target.path / "results.json").read_text())["files"]
        assert listed.keys() == {"fits/records.json", "report.html"}
        assert (target.path / "fits/records.json").exists()


def test_a_file_that_appears_during_the_work_is_not_replaced(tmp_path):
    folder = Folder(tmp_path, NAMES, overwrite=False)
    folder.write({"fits/records.json": "c"})
    (tmp_path / "fits/other.json").touch()
    with pytest.raises(je.InputError, match="--overwrite"):
        folder.write({"fits/other.json": "d"}, {})
