"""Run a task over numbered replicates: in chunks, on every device and process, resuming."""

import contextlib
import hashlib
import json
from collections.abc import Callable

import numpy as np

from jaxecho.errors import InputError, require_whole
from jaxecho.messages import Message
from jaxecho.numerics.release import random_settings, release
from jaxecho.replicates import hardware, peers
from jaxecho.replicates.checkpoints import Identity, ReplicateRows, pack, unpack
from jaxecho.replicates.progress import label_of, progress_bar
from jaxecho.replicates.streams import LARGEST_SEED, Streams
from jaxecho.replicates.threads import in_threads

MOST_REPLICATES = 10_000_000

Task = Callable[[Streams], ReplicateRows]


def check_request(replicates: int, seed: int, *, fewest: int = 1) -> None:
    require_whole("replicates", replicates, fewest, MOST_REPLICATES)
    require_whole("seed", seed, 0, LARGEST_SEED)


def fingerprint(inputs: object) -> str:
    text = json.dumps(inputs, sort_keys=True, default=lambda array: np.asarray(array).tolist())
    return hashlib.sha256(text.encode()).hexdigest()


def identity_of(inputs: object, definition: Callable[[], object] | None = None) -> Identity:
    made_by = fingerprint([release(), random_settings()])
    return Identity(fingerprint(inputs), made_by, fingerprint(definition()) if definition else "")


def run_replicates(
    task: Task,
    *,
    purpose: str,
    inputs: object,
    replicates: int,
    seed: int,
    chunk: int,
    progress: bool | str,
    definition: Callable[[], object] = tuple,
) -> ReplicateRows:
    """Memory beyond the results themselves depends on `chunk`, not on `replicates`.

    `inputs` is what was asked for, in JSON's types or arrays, and `definition` gives whatever else
    the results depend on. Saved chunks and other processes must agree with both. Text for
    `progress` labels the bar.
    """
    check_request(replicates, seed)
    checkpoints = hardware.OPTIONS.get().checkpoints
    rank, processes = peers.place()
    if checkpoints or processes > 1:
        identity = identity_of([purpose, int(seed), inputs], definition)
    ledger = checkpoints.next_step(identity) if checkpoints else None
    results: ReplicateRows = {}
    done = np.zeros(replicates, bool)

    def store(indices: np.ndarray, rows: ReplicateRows) -> None:
        in_range = indices < replicates
        for name, values in rows.items():
            if name not in results:
                results[name] = np.empty((replicates, *values.shape[1:]), values.dtype)
            results[name][indices[in_range]] = values[in_range]
        done[indices[in_range]] = True

    if ledger:
        for saved in ledger.saved():
            store(*saved)
    first, last = (replicates * n // processes for n in (rank, rank + 1))
    chunks = [range(start, min(start + chunk, last)) for start in range(first, last, chunk)]
    todo = [Streams(int(seed), purpose, c) for c in chunks if not done[c.start : c.stop].all()]
    resumed = last - first - sum(map(len, todo))
    label = progress if isinstance(progress, str) else label_of(purpose)
    if resumed:
        label = Message("progress.resuming", label=label, done=resumed)

    with (
        progress_bar(label, last - first, bool(progress)) as advance,
        contextlib.closing(in_threads(task, todo)) as finished,
    ):
        advance(resumed)
        try:
            for streams, rows in zip(todo, finished, strict=True):
                store(np.asarray(streams.indices), rows)
                if ledger:
                    ledger.add(streams.indices, results)
                advance(len(streams))
        finally:
            if ledger:
                ledger.save(results)

    if processes > 1:
        local_rows = {name: rows[first:last] for name, rows in results.items()}
        agreed = identity._replace(inputs=f"{identity.inputs} {replicates}")
        for data in peers.exchange(pack(np.arange(first, last), local_rows, agreed)):
            if (peer_chunk := unpack(data)) is None or peer_chunk[2] != agreed:
                raise InputError(Message("replicates.peers_differ"))
            store(*peer_chunk[:2])
    return results
