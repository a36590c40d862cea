"""Map a function over the cores. JAX releases the interpreter while it computes or compiles."""

import collections
import contextlib
import functools
import threading
from collections.abc import Callable, Generator, Iterator, Sequence
from concurrent.futures import CancelledError, Future, ThreadPoolExecutor, wait
from contextvars import ContextVar
from typing import TypeVar

import jax

from jaxecho.messages.catalogue import SPOKEN
from jaxecho.replicates import hardware, peers
from jaxecho.replicates.progress import HELD, HeldProgress

_QUEUED_PER_WORKER = 16
POLL_SECONDS = 0.2
Argument = TypeVar("Argument")
Result = TypeVar("Result")

_ABANDONED: ContextVar[tuple[threading.Event, ...]] = ContextVar("abandoned", default=())
"""One event for each caller above this thread, which is set once its result is not wanted."""


def with_caller_context(
    function: Callable[[Argument], Result], *abandoned: threading.Event
) -> Callable[[Argument], Result]:
    options, language, held = hardware.OPTIONS.get(), SPOKEN.get(), HELD.get()
    device = jax.default_device.value
    callers = (*_ABANDONED.get(), *abandoned)

    def work(argument: Argument) -> Result:
        if any(event.is_set() for event in callers):
            raise CancelledError
        hardware.OPTIONS.set(options)
        SPOKEN.set(language)
        HELD.set(held)
        _ABANDONED.set(callers)
        with jax.enable_x64(True), jax.default_device(device):
            return function(argument)

    return work


@contextlib.contextmanager
def rehearsing(function: Callable[[Argument], object], argument: Argument) -> Iterator[None]:
    """Run a later step on a spare core during this block, so that its programs are compiled.

    Its result or error is dropped: the step itself will give the same.
    """
    pool = ThreadPoolExecutor(1)
    abandoned = threading.Event()
    if hardware.threads() > 1:
        pool.submit(with_caller_context(function, abandoned), argument)
    try:
        yield
    except BaseException:
        abandoned.set()
        raise
    finally:
        pool.shutdown(wait=False)


def _steps_may_overlap() -> bool:
    """Each step takes all the cores and memory allowed. Named checkpoints and peers count steps."""
    options = hardware.OPTIONS.get()
    is_bounded = options.devices or options.memory or hardware.cards()
    is_counted = options.numbers_steps or peers.place()[1] > 1
    return hardware.threads() > 1 and not (is_bounded or is_counted)


@contextlib.contextmanager
def begun_early(step: Callable[[], Result]) -> Iterator[Callable[[], Result]]:
    """Begin a later step now, if that is allowed, so that no core is idle while another compiles.

    Yields a function to call in place of `step`. Only then do its progress and any error show, so
    the steps seem to run in turn.
    """
    if not _steps_may_overlap():
        yield step
        return
    held, abandoned = HeldProgress(), threading.Event()

    def holding(held: HeldProgress) -> Result:
        HELD.set(held)
        return step()

    pool = ThreadPoolExecutor(1)
    try:
        future = pool.submit(with_caller_context(holding, abandoned), held)
        with held.open_bars:
            yield functools.partial(_wait_for, future, held.show)
    finally:
        abandoned.set()
        pool.shutdown(wait=False)


def _wait_for(future: Future[Result], meanwhile: Callable[[], object] = tuple) -> Result:
    # On Windows, Ctrl-C does not end a wait that has no time limit.
    while not future.done():
        meanwhile()
        wait([future], POLL_SECONDS)
    meanwhile()
    return future.result()


def in_threads(
    function: Callable[[Argument], Result],
    arguments: Sequence[Argument],
    *,
    most: int | None = None,
) -> Generator[Result, None, None]:
    """Each result in order, computed in float64 with the caller's options, device and language."""
    workers = min(hardware.threads(), len(arguments), most or len(arguments))
    if workers <= 1:
        yield from map(with_caller_context(function), arguments)
        return
    pool = ThreadPoolExecutor(workers)
    abandoned = threading.Event()
    work = with_caller_context(function, abandoned)
    pending: collections.deque[Future[Result]] = collections.deque()
    try:
        for argument in arguments:
            pending.append(pool.submit(work, argument))
            if len(pending) > _QUEUED_PER_WORKER * workers:
                yield _wait_for(pending.popleft())
        while pending:
            yield _wait_for(pending.popleft())
    finally:
        abandoned.set()
        pool.shutdown(wait=False, cancel_futures=True)
