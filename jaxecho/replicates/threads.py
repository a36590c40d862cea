"""Map a function over the cores. JAX releases the interpreter while it computes or compiles."""

import collections
import contextlib
from collections.abc import Callable, Generator, Iterator, Sequence
from concurrent.futures import Future, ThreadPoolExecutor
from typing import TypeVar

import jax

from jaxecho.replicates import hardware

_AHEAD = 16
Given = TypeVar("Given")
Found = TypeVar("Found")


def _as_the_caller(function: Callable[[Given], Found]) -> Callable[[Given], Found]:
    options = hardware.OPTIONS.get()

    def work(item: Given) -> Found:
        hardware.OPTIONS.set(options)
        with jax.enable_x64(True):
            return function(item)

    return work


@contextlib.contextmanager
def rehearsing(function: Callable[[Given], object], item: Given) -> Iterator[None]:
    """Run a later step on a spare core during this block, so that its programs are compiled.

    Its result or error is dropped: the step itself will give the same.
    """
    pool = ThreadPoolExecutor(1)
    if hardware.threads() > 1:
        pool.submit(_as_the_caller(function), item)
    try:
        yield
    finally:
        pool.shutdown(wait=False)


def in_threads(
    function: Callable[[Given], Found], items: Sequence[Given], *, most: int | None = None
) -> Generator[Found, None, None]:
    """Each result in order, computed in float64 and with the caller's options."""
    workers = min(hardware.threads(), len(items), most or len(items))
    work = _as_the_caller(function)
    if workers <= 1:
        yield from map(work, items)
        return
    pool = ThreadPoolExecutor(workers)
    pending: collections.deque[Future[Found]] = collections.deque()
    try:
        for item in items:
            pending.append(pool.submit(work, item))
            if len(pending) > _AHEAD * workers:
                yield pending.popleft().result()
        while pending:
            yield pending.popleft().result()
    finally:
        pool.shutdown(wait=False, cancel_futures=True)
