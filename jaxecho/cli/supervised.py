"""Run a command for the local page. It ends when its standard input is closed.

That is how the page cancels it on any system, and it cannot outlive a server that is killed.
"""

import os
import sys
import threading

from jaxecho.cli import interrupts
from jaxecho.cli.main import main


def _end_with_input(descriptor: int) -> None:
    os.read(descriptor, 1)
    interrupts.exit_now(interrupts.INTERRUPTED)


if __name__ == "__main__":
    # On Windows, a library that looks at standard input as it loads would wait behind this read.
    pipe = os.dup(0)
    os.dup2(os.open(os.devnull, os.O_RDONLY), 0)
    threading.Thread(target=_end_with_input, args=[pipe], daemon=True).start()
    sys.exit(main())
