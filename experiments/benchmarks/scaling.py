"""Throughput on two cores against one, and peak memory as the bootstrap grows.

A shared machine drifts, so long-lived workers are timed by turns, and each ratio is the median of
the rounds. Two workers on a core each show what the machine itself allows.
"""

import contextlib
import os
import statistics
import subprocess
import sys
from functools import partial

from harness import command, seconds

import jaxecho as je

ROUNDS = 11
KINDS = ("bootstrap of sheep", "bootstrap of dogs", "simulator")


def serve() -> None:
    """Does the work named on each line of input, and prints its seconds."""
    sheep = je.fit(je.read_survey("example:sheep"), "MP/ztnb")
    dogs = je.fit(je.read_survey("example:dogs"), "PT")
    scenario = je.read_scenario("example:kazakhstan").replace(run={"burn_in": 0, "years": 10})
    work = {
        "bootstrap of sheep": partial(je.bootstrap, sheep, replicates=50_000),
        "bootstrap of dogs": partial(je.bootstrap, dogs, replicates=5_000),
        "simulator": partial(je.simulate, scenario, replicates=56),
    }
    for line in sys.stdin:
        print(seconds(work[line.strip()]), flush=True)


def worker_on(cores: list[int]) -> subprocess.Popen:
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "text": True}
    pin = partial(os.sched_setaffinity, 0, cores)
    return subprocess.Popen([sys.executable, __file__, "--serve"], preexec_fn=pin, **pipes)


def throughput(kind: str, *workers: subprocess.Popen) -> float:
    """Runs a second, of these workers at once."""
    for worker in workers:
        print(kind, file=worker.stdin, flush=True)
    return sum(1 / float(worker.stdout.readline()) for worker in workers)


def compare_cores() -> None:
    cores = sorted(os.sched_getaffinity(0))[:2]
    with contextlib.ExitStack() as stack:
        *singles, both = (stack.enter_context(worker_on(c)) for c in (cores[:1], cores[1:], cores))
        for kind in KINDS:
            throughput(kind, *singles, both)
            ours, ceiling = [], []
            for _ in range(ROUNDS):
                before, together = throughput(kind, singles[0]), throughput(kind, both)
                apart, after = throughput(kind, *singles), throughput(kind, singles[1])
                ours.append(2 * together / (before + after))
                ceiling.append(2 * apart / (before + after))
            low, median, high = statistics.quantiles(ours)
            print(
                f"{kind}: two cores do {median:.2f} times the work of one (quartiles {low:.2f} and "
                f"{high:.2f}); two processes do {statistics.median(ceiling):.2f}",
                flush=True,
            )


if __name__ == "__main__":
    if "--serve" in sys.argv:
        serve()
    elif "--memory" in sys.argv:
        for replicates in (10_000, 1_000_000):
            taken, megabytes = command(
                "fit", "example:sheep", "--model", "MP/1", "--bootstrap", replicates
            )
            print(f"{replicates:,} replicates: {taken:.0f} s, {megabytes:.0f} MB", flush=True)
    else:
        compare_cores()
