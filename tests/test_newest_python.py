"""The part of CI that looks for the newest Python, on a machine that has none to give."""

import os
import shutil
import subprocess

import pytest

from tests.support import ROOT


@pytest.mark.skipif(os.name != "posix" or not shutil.which("bash"), reason="it is a Bash script")
@pytest.mark.parametrize(
    ("programs", "named", "status"),
    [
        ({}, "", 0),
        ({"micromamba": "exit 1", "python3.99": '[ "$1" = -c ] && echo 99'}, "", 0),
        ({}, "missing", 1),
    ],
)
def test_it_says_what_it_did_not_test(programs, named, status, tmp_path):
    for tool in ("dirname", "grep", "mktemp", "rm", "sort"):
        (tmp_path / tool).symlink_to(shutil.which(tool))
    for name, script in programs.items():
        (tmp_path / name).write_text(f"#!/bin/sh\n{script}\n")
        (tmp_path / name).chmod(0o755)
    variables = {"PATH": str(tmp_path), "HOME": str(tmp_path), "NEWEST_PYTHON": named}
    command = [shutil.which("bash"), ROOT / ".ci/newest"]
    ended = subprocess.run(command, env=variables, capture_output=True, text=True)
    assert (ended.returncode, "NOT TESTED" in ended.stdout) == (status, True)
    assert ("cannot be installed on python3.99" in ended.stdout) == bool(programs)
