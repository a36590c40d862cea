"""Whether this command shares its work with other processes.

The tasks of a SLURM step do if all of them are running the same command. A child process asks
them, because JAX ends a process whose peers do not come.
"""

import argparse
import contextlib
import hashlib
import os
import re
import subprocess
import sys
from pathlib import Path

from jaxecho.cli.output import note
from jaxecho.errors import InputError
from jaxecho.messages import Message

_ROLL_CALL_SECONDS = 15
_SAME, _DIFFERENT = 0, 10
"""The exit statuses of a roll call."""


def rank_and_size(parsed: argparse.Namespace) -> tuple[int, int]:
    """This process's number, and how many share the work."""
    manual_options = parsed.coordinator, parsed.processes, parsed.process
    if not 0 < parsed.timeout < 10**6:
        raise InputError(Message("command.bad_timeout"))
    if parsed.alone and (parsed.together or manual_options != (None, None, None)):
        raise InputError(Message("command.alone_conflicts"))
    if manual_options == (None, None, None):
        tasks = int(os.environ.get("SLURM_STEP_NUM_TASKS", 1))
        if tasks > 1 and not parsed.alone and (parsed.together or _all_do_the_same(parsed)):
            return int(os.environ["SLURM_PROCID"]), tasks
        return 0, 1
    if None in manual_options:
        raise InputError(Message("command.coordinator_incomplete"))
    if not re.fullmatch(r"\S+:\d{1,5}", parsed.coordinator):
        raise InputError(Message("command.bad_coordinator"))
    if not 0 <= parsed.process < parsed.processes:
        raise InputError(Message("command.bad_process"))
    return parsed.process, parsed.processes


def _digest_of_work(parsed: argparse.Namespace) -> str:
    """A hash of what the command computes and where it writes, whatever it runs on."""
    local = ("devices", "memory", "checkpoint", "timeout", "module")
    asked = sorted((key, str(value)) for key, value in vars(parsed).items() if key not in local)
    digest = hashlib.sha256(f"{parsed.module.__name__} {os.getcwd()} {asked}".encode())
    if parsed.file == "-":
        digest.update(os.urandom(16))
    with contextlib.suppress(OSError):
        if Path(parsed.file).is_file():
            with open(parsed.file, "rb") as file:
                digest.update(hashlib.file_digest(file, "sha256").digest())
    return digest.hexdigest()


def _all_do_the_same(parsed: argparse.Namespace) -> bool:
    wait = min(parsed.timeout, _ROLL_CALL_SECONDS)
    command = [sys.executable, "-m", __name__, _digest_of_work(parsed), str(wait)]
    variables = os.environ | {"JAX_PLATFORMS": "cpu"}
    answer = None
    with contextlib.suppress(subprocess.TimeoutExpired):
        quiet = {"stdin": subprocess.DEVNULL, "capture_output": True}
        answer = subprocess.run(command, env=variables, timeout=wait + 60, **quiet).returncode  # type: ignore[call-overload]
    if answer == _DIFFERENT:
        note(Message("command.tasks_differ"))
    elif answer != _SAME:
        note(Message("command.tasks_silent", seconds=wait))
    return answer == _SAME


def _roll_call(work: str, wait: float) -> int:
    from jaxecho.replicates import joining, peers

    joining.join(None, None, None, wait)
    others = peers.exchange(work.encode())
    joining.leave()
    return _SAME if set(others) == {work.encode()} else _DIFFERENT


if __name__ == "__main__":
    sys.exit(_roll_call(sys.argv[1], float(sys.argv[2])))
