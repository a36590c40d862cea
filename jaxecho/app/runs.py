"""Commands that run in the background, each on its own copy of its inputs."""

import collections
import contextlib
import dataclasses
import functools
import hashlib
import subprocess
import sys
import threading
import time
from collections.abc import Mapping, Sequence
from pathlib import Path

from jaxecho.app.folder import StudyFolder
from jaxecho.messages import Message
from jaxecho.messages.catalogue import LANGUAGES
from jaxecho.storage.folder import RESULTS

RUNS = "runs"
_LOG = "log.txt"
_BAD_INPUT = 2
_SECONDS_TO_END = 10


@dataclasses.dataclass(frozen=True)
class Run:
    """A subfolder with a command's inputs, and its results in a further one for each language.

    It is named after a hash of its inputs, so results can never pass for those of other inputs.
    """

    folder: StudyFolder
    kind: str
    inputs: Mapping[str, bytes]

    @functools.cached_property
    def name(self) -> str:
        digest = hashlib.sha256()
        for name, data in sorted(self.inputs.items()):
            digest.update(name.encode() + hashlib.sha256(data).digest())
        return f"{self.kind}-{digest.hexdigest()[:10]}"

    @property
    def path(self) -> Path:
        return self.folder.inside(f"{RUNS}/{self.name}")

    def languages(self) -> list[str]:
        """Those in which it has results."""
        path = self.path
        return [tag for tag in LANGUAGES if (path / tag / RESULTS).is_file()]

    def result(self, name: str) -> Path:
        """A file that is the same in every language."""
        return self.folder.inside(f"{RUNS}/{self.name}/{self.languages()[0]}/{name}")

    def write_inputs(self) -> None:
        for name, data in self.inputs.items():
            self.folder.write(f"{RUNS}/{self.name}/{name}", data)


@dataclasses.dataclass
class _Job:
    path: Path
    arguments: Sequence[str]
    process: "subprocess.Popen[bytes] | None" = None
    began: float = 0.0
    is_cancelled: bool = False

    def last_line(self) -> str:
        with contextlib.suppress(OSError):
            return (self.path / _LOG).read_text("utf-8", "replace").strip().rpartition("\n")[2]
        return ""


class Jobs:
    """One command runs at a time, as each can use every core."""

    def __init__(self) -> None:
        self._queue: collections.deque[_Job] = collections.deque()
        self._lock = threading.Lock()
        self._thread: threading.Thread | None = None
        self.endings: dict[str, str] = {}
        """By the name of a run: why its last command gave no results."""

    def add(self, run: Run, arguments: Sequence[str], language: str) -> None:
        """Queue a command, unless the same is waiting or has been done."""
        options = "--language", language, "--out", language, "--overwrite"
        job = _Job(run.path, [*arguments, *options])
        with self._lock:
            queued = [(other.path, other.arguments) for other in self._queue]
            if language in run.languages() or (job.path, job.arguments) in queued:
                return
            run.write_inputs()
            # The command writes to these, so neither may be a link that leads out.
            for name in (_LOG, language):
                run.folder.inside(f"{RUNS}/{run.name}/{name}")
            self.endings.pop(run.name, None)
            self._queue.append(job)
            if len(self._queue) == 1:
                self._thread = threading.Thread(target=self._work, daemon=True)
                self._thread.start()

    def is_queued(self, run: Run) -> bool:
        with self._lock:
            return any(job.path == run.path for job in self._queue)

    def progress(self) -> dict[str, str | int] | None:
        """What the running command last said, its seconds so far, and how many are left."""
        with self._lock:
            if not self._queue:
                return None
            job, left = self._queue[0], len(self._queue)
        seconds = round(time.monotonic() - job.began) if job.process else 0
        return {"line": job.last_line() if job.process else "", "seconds": seconds, "left": left}

    def cancel(self) -> None:
        """End the running command, and drop those that wait."""
        with self._lock:
            for job in self._queue:
                job.is_cancelled = True
            process = self._queue[0].process if self._queue else None
            thread = self._thread
        if process is not None and process.stdin is not None:
            process.stdin.close()
            with contextlib.suppress(subprocess.TimeoutExpired):
                process.wait(_SECONDS_TO_END)
            process.kill()
        if thread is not None:
            thread.join(_SECONDS_TO_END)

    def _work(self) -> None:
        while True:
            job = self._queue[0]
            try:
                ending = self._outcome(job)
            except OSError as error:
                ending = Message("app.not_started", cause=error.strerror)
            with self._lock:
                if ending:
                    self.endings[job.path.name] = ending
                self._queue.popleft()
                if not self._queue:
                    return

    def _outcome(self, job: _Job) -> str:
        """Run it, and say why it gave no results; or "" if it gave them."""
        # -P keeps the study's folder off the path of imports.
        command = [sys.executable, "-P", "-m", "jaxecho.cli.supervised", *job.arguments]
        with self._lock:
            if job.is_cancelled:
                return Message("app.cancelled")
            with (job.path / _LOG).open("wb") as log:
                job.began = time.monotonic()
                job.process = process = subprocess.Popen(
                    command,
                    cwd=job.path,
                    stdin=subprocess.PIPE,
                    stdout=subprocess.DEVNULL,
                    stderr=log,
                )
        status = process.wait()
        assert process.stdin is not None
        process.stdin.close()
        if status == 0:
            return ""
        if job.is_cancelled:
            return Message("app.cancelled")
        if status == _BAD_INPUT:
            return job.last_line().removeprefix("jaxecho").lstrip(":： ")
        return Message("app.failed", file=f"{RUNS}/{job.path.name}/{_LOG}")
