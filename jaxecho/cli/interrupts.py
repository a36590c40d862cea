"""End promptly after Ctrl-C, though XLA can be stopped neither as it compiles nor as it runs."""

import contextlib
import os
import signal
import socket
import sys
import threading
from collections.abc import Iterator
from typing import NoReturn

from jaxecho.files import REPLACING
from jaxecho.messages import Message, printable

INTERRUPTED = 130
MESSAGE = Message("command.interrupted")
_SECONDS_TO_UNWIND = 2


def exit_now(status: int) -> NoReturn:
    """An orderly exit would wait for every thread, and for the other processes."""
    with REPLACING:
        os._exit(status)


@contextlib.contextmanager
def watched() -> Iterator[None]:
    """Python acts on a signal only once the main thread is back from XLA; a socket hears at once.

    The main thread has a moment to save its work and leave this block. Then the process is ended.
    """
    listener, sender = socket.socketpair()
    sender.setblocking(False)
    interrupted, has_left = threading.Event(), threading.Event()
    watcher = threading.Thread(target=_watch, args=[listener, interrupted, has_left], daemon=True)
    earlier = signal.set_wakeup_fd(sender.fileno(), warn_on_full_buffer=False)
    watcher.start()
    try:
        try:
            yield
        finally:
            has_left.set()
            signal.set_wakeup_fd(earlier)
            sender.close()
            watcher.join()
    except Exception:
        # A compiled module that is interrupted as it loads raises ImportError, for one.
        if interrupted.is_set():
            raise KeyboardInterrupt from None
        raise


def _watch(
    listener: socket.socket, interrupted: threading.Event, has_left: threading.Event
) -> None:
    with listener:
        while (heard := listener.recv(64)) and signal.SIGINT not in heard:
            pass
    if heard:
        interrupted.set()
    if has_left.wait(_SECONDS_TO_UNWIND):
        return
    try:
        from rich.console import Console

        Console(file=sys.__stderr__).show_cursor()  # a progress bar hides it
        print(f"\n{printable(MESSAGE)}", file=sys.__stderr__, flush=True)
    finally:
        exit_now(INTERRUPTED)
