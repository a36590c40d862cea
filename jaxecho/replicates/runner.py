"""Run a task over numbered replicates: in chunks, on every device and process, resuming."""

import contextlib
import hashlib
import json
from collections.abc import Callable

import numpy as np

from jaxecho.errors import InputError, require_whole
from jaxecho.messages import printable
from jaxecho.numerics.release import random_settings, release
from jaxecho.replicates import hardware, peers
from jaxecho.replicates.checkpoints import Identity, Results, pack, unpack
from jaxecho.replicates.progress import progress_bar
from jaxecho.replicates.streams import LARGEST_SEED, Streams
from jaxecho.replicates.threads import in_threads

MOST_REPLICATES = 10_000_000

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
    definition: Callable[[], object] = tuple,
) -> Results:
    """Memory beyond the results themselves depends on `chunk`, not on `replicates`.

    `inputs` is what was asked for, in JSON's types or arrays, and `definition` gives whatever else
    the results depend on. Saved chunks and other processes must agree with both. Text for
    `progress` labels the bar.
    """
    check_request(replicates, seed)
    checkpoints, (me, processes) = hardware.OPTIONS.get().checkpoints, peers.place()
    identity = Identity(fingerprint([purpose, int(seed), inputs]), "", "")
    if checkpoints or processes > 1:
        made_by = fingerprint([release(), random_settings()])
        identity = Identity(identity.inputs, made_by, fingerprint(definition()))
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
    label += f", resuming after {resumed:,}" if resumed else ""

    with (
        progress_bar(label, last - first, bool(progress)) as advance,
        contextlib.closing(in_threads(task, todo)) as finished,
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
        own = {name: rows[first:last] for name, rows in results.items()}
        agreed = identity._replace(inputs=f"{identity.inputs} {replicates}")
        for data in peers.exchange(pack(np.arange(first, last), own, agreed)):
            if (theirs := unpack(data)) is None or theirs[2] != agreed:
                raise InputError(
                    "The processes differ in their inputs or their installations. Give all the same"
                    " command, or add --alone."
                )
            keep(*theirs[:2])
    return results
