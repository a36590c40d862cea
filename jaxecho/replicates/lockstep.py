"""Searches that each ask one question at a time, run so that their questions come in batches.

Each search keeps its ordinary code, on a thread to itself. When all are waiting, one call answers
them all. The batches and their order depend on the searches alone, and never on timing.
"""

import collections
import functools
import threading
from collections.abc import Callable, Sequence
from concurrent.futures import CancelledError, Future
from contextvars import ContextVar
from typing import Any, NamedTuple, TypeVar

from jaxecho.replicates.threads import POLL_SECONDS, with_caller_context

Argument = TypeVar("Argument")
Result = TypeVar("Result")
Position = tuple[int, ...]
"""A search's number, after those of the searches that started it."""


class _Request(NamedTuple):
    answer_all: Callable[[list[Any]], Sequence[Any]]
    question: Any
    answer: Future[Any]


class _Lockstep:
    def __init__(self) -> None:
        self.changed = threading.Condition()
        self.running = 0
        """The searches that wait neither for an answer nor for others that they started."""
        self.requests: dict[Position, _Request] = {}
        self.is_over = False

    def start(self, searches: Sequence[Callable[[], Any]], parent: Position) -> list[Future[Any]]:
        results: list[Future[Any]] = [Future() for _ in searches]
        unfinished = set(range(len(searches)))

        def run(number: int) -> None:
            _SEARCH.set((self, (*parent, number)))
            try:
                results[number].set_result(searches[number]())
            except BaseException as error:
                results[number].set_exception(error)
            with self.changed:
                unfinished.remove(number)
                # The last one hands its turn back to the search that started it.
                self.running -= bool(unfinished or not parent)
                self.changed.notify()

        threads = [threading.Thread(target=run, args=[n], daemon=True) for n in unfinished]
        with self.changed:
            for thread in threads:
                thread.start()
                self.running += 1
            self.running -= bool(parent)
        for thread in threads if parent else ():
            thread.join()
        return results

    def ask(self, position: Position, request: _Request) -> Any:
        with self.changed:
            if self.is_over:
                raise CancelledError
            self.requests[position] = request
            self.running -= 1
            self.changed.notify()
        return request.answer.result()

    def answer_a_round(self) -> bool:
        """Wait for every search, and say whether any had a question."""
        with self.changed:
            while self.running:
                self.changed.wait(POLL_SECONDS)
            batches = collections.defaultdict(list)
            for _, request in sorted(self.requests.items()):
                batches[request.answer_all].append(request)
            for answer_all, batch in batches.items():
                answers = answer_all([request.question for request in batch])
                for request, answer in zip(batch, answers, strict=True):
                    request.answer.set_result(answer)
            self.running = len(self.requests)
            self.requests = {}
        return bool(batches)

    def end(self) -> None:
        with self.changed:
            self.is_over = True
            for request in self.requests.values():
                request.answer.cancel()


_SEARCH: ContextVar[tuple[_Lockstep, Position] | None] = ContextVar("search", default=None)


def in_lockstep(
    search: Callable[[Argument], Result], arguments: Sequence[Argument]
) -> list[Result]:
    """Each result in order. Searches that these start in turn join the same batches."""
    if not arguments:
        return []
    searches = [functools.partial(with_caller_context(search), argument) for argument in arguments]
    if (caller := _SEARCH.get()) is not None:
        return [result.result() for result in caller[0].start(searches, caller[1])]
    lockstep = _Lockstep()
    try:
        results = lockstep.start(searches, ())
        while lockstep.answer_a_round():
            pass
    finally:
        lockstep.end()
    return [result.result() for result in results]


def in_a_batch(
    answer_all: Callable[[list[Argument]], Sequence[Result]], question: Argument
) -> Result:
    """The answer to one question, found with those of any other searches in lockstep."""
    if (caller := _SEARCH.get()) is None:
        return answer_all([question])[0]
    return caller[0].ask(caller[1], _Request(answer_all, question, Future()))
