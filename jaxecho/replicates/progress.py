"""Progress on standard error: a bar in a terminal, and a few plain lines anywhere else."""

import collections
import contextlib
import sys
import time
from collections.abc import Callable, Iterator
from contextvars import ContextVar

from jaxecho.messages import Message, printable

_SECONDS_BETWEEN_LINES = 10
_LABELLED = "bootstrap", "extinction", "goodness of fit", "SIMEX", "simulation", "summary"


class HeldProgress:
    """What a step reports while another is being shown, kept for when its turn comes."""

    def __init__(self) -> None:
        self.reports: collections.deque[Callable[[], object]] = collections.deque()
        self.open_bars = contextlib.ExitStack()

    def show(self) -> None:
        while self.reports:
            self.reports.popleft()()

    @contextlib.contextmanager
    def bar(self, label: str, total: int) -> Iterator[Callable[[int], None]]:
        opened: list[Callable[[int], None]] = []
        shown = progress_bar(label, total, True)
        self.reports.append(lambda: opened.append(self.open_bars.enter_context(shown)))
        try:
            yield lambda steps: self.reports.append(lambda: opened[0](steps))
        finally:
            self.reports.append(self.open_bars.close)


HELD: ContextVar[HeldProgress | None] = ContextVar("held", default=None)


def label_of(purpose: str) -> str:
    """What a bar shows for a purpose, which seeds random streams and so is never translated."""
    key = purpose.lower().replace(" ", "_")
    return Message(f"progress.purpose_{key}") if purpose in _LABELLED else purpose


def say(activity: str, shown: bool = True) -> None:
    tell(Message("progress.doing", activity=activity), shown)


def tell(line: str, shown: bool = True) -> None:
    """A line of its own, which appears above any bar."""
    if shown and (held := HELD.get()):
        held.reports.append(lambda: tell(line))
    elif shown:
        sys.stderr.write(f"{printable(line)}\n")
        sys.stderr.flush()


@contextlib.contextmanager
def progress_bar(label: str, total: int, shown: bool) -> Iterator[Callable[[int], None]]:
    """Yields a function to call with the number of steps just finished."""
    if not shown:
        yield lambda steps: None
        return
    if held := HELD.get():
        with held.bar(label, total) as advance:
            yield advance
        return
    from rich import progress
    from rich.console import Console

    console = Console(stderr=True)
    if not (console.is_terminal or console.is_jupyter):
        say(label)
        yield _plain_lines(label, total)
        return
    columns = (
        progress.TextColumn("{task.description}", markup=False),
        progress.BarColumn(),
        progress.MofNCompleteColumn(),
        progress.TimeRemainingColumn(),
    )
    with progress.Progress(*columns, console=console, transient=True) as bar:
        task = bar.add_task(printable(label), total=total)
        yield lambda steps: bar.advance(task, steps)


def _plain_lines(label: str, total: int) -> Callable[[int], None]:
    done = 0
    last_line_at = time.monotonic()
    # The first steps waited for the compiler, so the pace is measured from their end.
    first: tuple[int, float] | None = None

    def advance(steps: int) -> None:
        nonlocal done, last_line_at, first
        if not steps:
            return
        done += steps
        now = time.monotonic()
        first = first or (done, now)
        if now - last_line_at > _SECONDS_BETWEEN_LINES and done < total:
            last_line_at = now
            line = Message("progress.done", label=label, done=done, total=total)
            if done > first[0]:
                seconds = (total - done) * (now - first[1]) / (done - first[0])
                line = Message("progress.time_left", done=line, time=_roughly(seconds))
            print(printable(line), file=sys.stderr, flush=True)

    return advance


def _roughly(seconds: float) -> Message:
    if seconds < 90:
        return Message("progress.seconds", seconds=max(5 * round(seconds / 5), 5))
    if seconds < 5400:
        return Message("progress.minutes", minutes=seconds / 60)
    return Message("progress.hours", hours=seconds / 3600)
