"""Map a function over the cores. JAX releases the interpreter while it computes or compiles."""

import collections
import contextlib
import contextvars
import threading
from collections.abc import Callable, Generator, Iterator, Sequence
from concurrent.futures import CancelledError, Future, ThreadPoolExecutor, wait
from typing import TypeVar

import jax

from jaxecho.replicates import hardware

_AHEAD, _SECONDS_BETWEEN_LOOKS = 16, 0.2
Given = TypeVar("Given")
Found = TypeVar("Found")

_ABANDONED: contextvars.ContextVar[tuple[threading.Event, ...]] = contextvars.ContextVar(
    "abandoned", default=()
)
"""One event for each caller above this thread, which is set once its result is not wanted."""


def _as_the_caller(
    function: Callable[[Given], Found], *abandoned: threading.Event
) -> Callable[[Given], Found]:
    options, callers = hardware.OPTIONS.get(), (*_ABANDONED.get(), *abandoned)

    def work(item: Given) -> Found:
        if any(event.is_set() for event in callers):
            raise CancelledError
        hardware.OPTIONS.set(options)
        _ABANDONED.set(callers)
        with jax.enable_x64(True):
            return function(item)

    return work


@contextlib.contextmanager
def rehearsing(function: Callable[[Given], object], item: Given) -> Iterator[None]:
    """Run a later step on a spare core during this block, so that its programs are compiled.

    Its result or error is dropped: the step itself will give the same.
    """
    pool, abandoned = ThreadPoolExecutor(1), threading.Event()
    if hardware.threads() > 1:
        pool.submit(_as_the_caller(function, abandoned), item)
    try:
        yield
    except BaseException:
        abandoned.set()
        raise
    finally:
        pool.shutdown(wait=False)


def _result(future: Future[Found]) -> Found:
    # On Windows, Ctrl-C does not end a wait that has no time limit.
    while not future.done():
        wait([future], _SECONDS_BETWEEN_LOOKS)
    return future.result()


def in_threads(
    function: Callable[[Given], Found], items: Sequence[Given], *, most: int | None = None
) -> Generator[Found, None, None]:
    """Each result in order, computed in float64 and with the caller's options."""
    workers = min(hardware.threads(), len(items), most or len(items))
    if workers <= 1:
        yield from map(_as_the_caller(function), items)
        return
    pool, abandoned = ThreadPoolExecutor(workers), threading.Event()
    work = _as_the_caller(function, abandoned)
    pending: collections.deque[Future[Found]] = collections.deque()
    try:
        for item in items:
            pending.append(pool.submit(work, item))
            if len(pending) > _AHEAD * workers:
                yield _result(pending.popleft())
        while pending:
            yield _result(pending.popleft())
    finally:
        abandoned.set()
        pool.shutdown(wait=False, cancel_futures=True)
