"""Throughput on two cores against one, and peak memory as the bootstrap grows."""

import json
import os
import subprocess
import sys
from functools import partial

from harness import command, seconds

import jaxecho as je


def seconds_on(cores: int) -> dict[str, float]:
    """In a process of its own, which may use only so many cores."""
    allowed = sorted(os.sched_getaffinity(0))[:cores]
    arguments = [sys.executable, __file__, "--measure"]
    pin = partial(os.sched_setaffinity, 0, allowed)
    return json.loads(
        subprocess.run(arguments, capture_output=True, check=True, preexec_fn=pin).stdout
    )


def measure() -> dict[str, float]:
    fit = je.fit(je.read_survey("example:sheep"), "MP/ztnb")
    scenario = je.read_scenario("example:kazakhstan").replace(run={"burn_in": 0, "years": 10})
    work = {
        "bootstrap": partial(je.bootstrap, fit, replicates=8192),
        "simulator": partial(je.simulate, scenario, replicates=28),
    }
    return {name: min(seconds(function) for _ in range(4)) for name, function in work.items()}


if __name__ == "__main__":
    if "--measure" in sys.argv:
        print(json.dumps(measure()))
    elif "--memory" in sys.argv:
        for replicates in (10_000, 1_000_000):
            taken, megabytes = command(
                "fit", "example:sheep", "--model", "MP/1", "--bootstrap", replicates
            )
            print(f"{replicates:,} replicates: {taken:.0f} s, {megabytes:.0f} MB", flush=True)
    else:
        # Shared machines drift, so the two alternate, and each is taken at its best.
        rounds = [[seconds_on(cores) for cores in (1, 2)] for _ in range(2)]
        for name in rounds[0][0]:
            one, two = (min(pair[i][name] for pair in rounds) for i in (0, 1))
            print(f"{name}: {one:.2f} s on one core, {two:.2f} s on two: {one / two:.2f} times")
