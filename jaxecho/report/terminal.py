"""Results in a terminal: the same words as their plain text, wrapped to fit, with bold headings."""

from rich.console import Console

from jaxecho.messages import printable
from jaxecho.report.view import view_of

_WIDEST = 100


class _Console(Console):
    def on_broken_pipe(self) -> None:
        """Rich would end the process here, before any results had been written."""
        raise BrokenPipeError


def show(result: object, *, stderr: bool = False) -> None:
    console = _Console(stderr=stderr, markup=False, highlight=False, emoji=False, soft_wrap=True)
    width = min(console.width, _WIDEST) if console.is_terminal else 88
    for section in view_of(result).sections():
        console.print(printable(section.heading), style="bold")
        console.print("\n".join(section.lines(width)), end="\n\n")
