"""Throughput on two cores against one, and peak memory as the bootstrap grows.

A shared machine drifts, so long-lived workers are timed by turns, and each ratio is the median of
the rounds. Two workers on a core each show what the machine itself allows. The replicates are
doubled until one core needs a second for them, so that there are several chunks to share.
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
FEWEST_REPLICATES = {"bootstrap of sheep": 50_000, "bootstrap of dogs": 5_000, "simulator": 56}


def serve() -> None:
    """Does the work named on each line of input, after its replicates, and prints its seconds."""
    sheep = je.fit(je.read_survey("example:sheep"), "MP/ztnb")
    dogs = je.fit(je.read_survey("example:dogs"), "PT")
    scenario = je.read_scenario("example:kazakhstan").replace(run={"burn_in": 0, "years": 10})
    work = {
        "bootstrap of sheep": partial(je.bootstrap, sheep),
        "bootstrap of dogs": partial(je.bootstrap, dogs),
        "simulator": partial(je.simulate, scenario),
    }
    for line in sys.stdin:
        replicates, kind = line.strip().split(maxsplit=1)
        print(seconds(work[kind], replicates=int(replicates)), flush=True)


def worker_on(cores: list[int]) -> subprocess.Popen:
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "text": True}
    pin = partial(os.sched_setaffinity, 0, cores)
    return subprocess.Popen([sys.executable, __file__, "--serve"], preexec_fn=pin, **pipes)


def throughput(job: str, *workers: subprocess.Popen) -> float:
    """Runs a second, of these workers at once."""
    for worker in workers:
        print(job, file=worker.stdin, flush=True)
    return sum(1 / float(worker.stdout.readline()) for worker in workers)


def compare_cores() -> None:
    cores = sorted(os.sched_getaffinity(0))[:2]
    with contextlib.ExitStack() as stack:
        *singles, both = (stack.enter_context(worker_on(c)) for c in (cores[:1], cores[1:], cores))
        for kind, replicates in FEWEST_REPLICATES.items():
            # The first of each pair of runs may compile.
            while max(throughput(f"{replicates} {kind}", singles[0]) for _ in range(2)) > 1:
                replicates *= 2
            job = f"{replicates} {kind}"
            throughput(job, *singles, both)
            ours, ceiling = [], []
            for _ in range(ROUNDS):
                before, together = throughput(job, singles[0]), throughput(job, both)
                apart, after = throughput(job, *singles), throughput(job, singles[1])
                ours.append(2 * together / (before + after))
                ceiling.append(2 * apart / (before + after))
            low, median, high = statistics.quantiles(ours)
            print(
                f"{kind}, {replicates:,} replicates: two cores do {median:.2f} times the work of "
                f"one (quartiles {low:.2f} and {high:.2f}); two processes do "
                f"{statistics.median(ceiling):.2f}",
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
