"""Progress on standard error: a bar in a terminal, and a few plain lines anywhere else."""

import contextlib
import sys
import time
from collections.abc import Callable, Iterator

_SECONDS_BETWEEN_LINES = 10


def say(doing: str, shown: bool = True) -> None:
    if shown:
        print(f"{doing} ...", file=sys.stderr, flush=True)


def tell(line: str, shown: bool) -> None:
    """A line of its own, which appears above any bar."""
    if shown:
        sys.stderr.write(f"{line}\n")


@contextlib.contextmanager
def progress_bar(label: str, total: int, shown: bool) -> Iterator[Callable[[int], None]]:
    """Yields a function to call with the number of steps just finished."""
    if not shown:
        yield lambda steps: None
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
        task = bar.add_task(label, total=total)
        yield lambda steps: bar.advance(task, steps)


def _plain_lines(label: str, total: int) -> Callable[[int], None]:
    done, last_line = 0, time.monotonic()
    # The first steps waited for the compiler, so the pace is measured from their end.
    first: tuple[int, float] | None = None

    def advance(steps: int) -> None:
        nonlocal done, last_line, first
        done, now = done + steps, time.monotonic()
        if not steps:
            return
        first = first or (done, now)
        if now - last_line > _SECONDS_BETWEEN_LINES and done < total:
            last_line, line = now, f"{label}: {done:,} of {total:,}"
            if done > first[0]:
                line += f", {_roughly((total - done) * (now - first[1]) / (done - first[0]))} left"
            print(line, file=sys.stderr, flush=True)

    return advance


def _roughly(seconds: float) -> str:
    if seconds < 90:
        return f"about {max(5 * round(seconds / 5), 5)} seconds"
    return (
        f"about {seconds / 60:.0f} minutes"
        if seconds < 5400
        else f"about {seconds / 3600:.1f} hours"
    )
