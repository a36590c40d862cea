"""Run a task over numbered replicates, a chunk at a time."""

from collections.abc import Callable

import numpy as np

from jaxecho.errors import require_whole
from jaxecho.replicates.progress import progress_bar
from jaxecho.replicates.streams import LARGEST_SEED, Streams

MOST_REPLICATES = 10_000_000

Results = dict[str, np.ndarray]
"""Arrays whose first axis runs over replicates."""


def check_request(replicates: int, seed: int, *, fewest: int = 1) -> None:
    require_whole("replicates", replicates, fewest, MOST_REPLICATES)
    require_whole("seed", seed, 0, LARGEST_SEED)


def run_replicates(
    task: Callable[[Streams], Results],
    *,
    purpose: str,
    replicates: int,
    seed: int,
    chunk: int,
    progress: bool,
) -> Results:
    """Memory beyond the results themselves depends on `chunk`, not on `replicates`."""
    check_request(replicates, seed)
    results: Results = {}
    with progress_bar(purpose, replicates, progress) as advance:
        for start in range(0, replicates, chunk):
            indices = range(start, min(start + chunk, replicates))
            for name, values in task(Streams(int(seed), purpose, indices)).items():
                if name not in results:
                    results[name] = np.empty((replicates, *values.shape[1:]), values.dtype)
                results[name][indices.start : indices.stop] = values
            advance(len(indices))
    return results
