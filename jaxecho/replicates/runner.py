"""Run a task over numbered replicates: in chunks, on every device and process, resuming."""

import collections
import contextlib
import hashlib
import json
import queue
from collections.abc import Callable, Generator, Sequence
from concurrent.futures import Future, ThreadPoolExecutor
from typing import Any

import jax
import numpy as np

from jaxecho.errors import InputError, require_whole
from jaxecho.replicates import hardware, peers
from jaxecho.replicates.checkpoints import Results, pack, unpack
from jaxecho.replicates.progress import progress_bar
from jaxecho.replicates.streams import LARGEST_SEED, Streams
from jaxecho.summary import printable

MOST_REPLICATES = 10_000_000
_CHUNKS_AHEAD = 4

Task = Callable[[Streams], Results]


def check_request(replicates: int, seed: int, *, fewest: int = 1) -> None:
    require_whole("replicates", replicates, fewest, MOST_REPLICATES)
    require_whole("seed", seed, 0, LARGEST_SEED)


def fingerprint(inputs: object) -> str:
    text = json.dumps(inputs, sort_keys=True, default=lambda array: np.asarray(array).tolist())
    return hashlib.sha256(text.encode()).hexdigest()


def run_replicates(
    task: Task,
    *,
    purpose: str,
    inputs: object,
    replicates: int,
    seed: int,
    chunk: int,
    progress: bool | str,
) -> Results:
    """Memory beyond the results themselves depends on `chunk`, not on `replicates`.

    `inputs` is whatever else the results depend on, in JSON's types or arrays. Saved chunks and
    other processes must agree with it. Text for `progress` labels the bar.
    """
    check_request(replicates, seed)
    identity = fingerprint([purpose, int(seed), inputs])
    checkpoints, (me, processes) = hardware.OPTIONS.get().checkpoints, peers.place()
    ledger = checkpoints.next_step(identity) if checkpoints else None
    results: Results = {}
    done = np.zeros(replicates, bool)

    def keep(indices: np.ndarray, rows: Results) -> None:
        wanted = indices < replicates
        for name, values in rows.items():
            if name not in results:
                results[name] = np.empty((replicates, *values.shape[1:]), values.dtype)
            results[name][indices[wanted]] = values[wanted]
        done[indices[wanted]] = True

    for saved in ledger.saved() if ledger else ():
        keep(*saved)
    first, last = (replicates * n // processes for n in (me, me + 1))
    chunks = [range(start, min(start + chunk, last)) for start in range(first, last, chunk)]
    todo = [Streams(int(seed), purpose, c) for c in chunks if not done[c.start : c.stop].all()]
    resumed = last - first - sum(map(len, todo))
    label = printable(progress) if isinstance(progress, str) else purpose
    label += f", resuming after {resumed:,}" * bool(resumed)

    with (
        progress_bar(label, last - first, bool(progress)) as advance,
        contextlib.closing(_on_every_lane(task, todo)) as finished,
    ):
        advance(resumed)
        try:
            for streams, rows in zip(todo, finished, strict=True):
                keep(np.asarray(streams.indices), rows)
                if ledger:
                    ledger.add(streams.indices, results)
                advance(len(streams))
        finally:
            if ledger:
                ledger.save(results)

    if processes > 1:
        own, agreed = (
            {k: rows[first:last] for k, rows in results.items()},
            f"{identity} {replicates}",
        )
        for data in peers.exchange(pack(np.arange(first, last), own, agreed)):
            if (theirs := unpack(data)) is None or theirs[2] != agreed:
                raise InputError("The processes differ in their inputs. Give all the same command.")
            keep(*theirs[:2])
    return results


def _on_every_lane(task: Task, chunks: Sequence[Streams]) -> Generator[Results, None, None]:
    """Each chunk's results, in order. JAX releases the interpreter while it computes."""
    lanes, options = hardware.lanes(), hardware.OPTIONS.get()
    if len(lanes) == 1 or len(chunks) == 1:
        yield from map(task, chunks)
        return
    idle: queue.SimpleQueue[Any] = queue.SimpleQueue()
    for device in lanes:
        idle.put(device if len(set(lanes)) > 1 else None)

    def work(streams: Streams) -> Results:
        device = idle.get()
        hardware.OPTIONS.set(options)
        try:
            with jax.enable_x64(True), jax.default_device(device):
                return task(streams)
        finally:
            idle.put(device)

    pool = ThreadPoolExecutor(len(lanes))
    pending: collections.deque[Future[Results]] = collections.deque()
    try:
        for streams in chunks:
            pending.append(pool.submit(work, streams))
            if len(pending) > _CHUNKS_AHEAD * len(lanes):
                yield pending.popleft().result()
        while pending:
            yield pending.popleft().result()
    finally:
        pool.shutdown(wait=False, cancel_futures=True)
