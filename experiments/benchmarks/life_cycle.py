"""Time one step of one replicate against a per-animal loop and a cohort loop, in Numba.

With --memory, measure the peak memory of the two largest runs instead. The 10,000 runs are of a
village at a long step, whose results take as much room; --full makes them whole, and takes hours.
"""

import sys
import tempfile
from functools import partial
from importlib.resources import files
from pathlib import Path

from harness import PEERS, command, first_and_steady, peer, pin_to_one_core

import jaxecho as je

YEARS, REPLICATES = 100, 32
KAZAKHSTAN = je.read_scenario("example:kazakhstan").replace(run={"burn_in": 0, "years": YEARS})
LARGER = {
    "A hundred times the sheep, with the same dogs and infections": {
        "sheep": {"count": 3_242_100, "carcass_factor": 0.01}
    },
    "Ten times both hosts": {"dogs": {"count": 30_300}, "sheep": {"count": 324_210}},
}


def microseconds_a_step(scenario: je.Scenario) -> tuple[float, float]:
    """Only the steps that are reported count; the lead-in is overhead."""
    compiling, steady = first_and_steady(partial(je.simulate, scenario, replicates=REPLICATES))
    return compiling, 1e6 * steady / (REPLICATES * YEARS / scenario.run.step)


def speed() -> None:
    loop = peer(sys.executable, PEERS / "two_host_loop.py")["numba_us_per_step"]
    cohorts = peer(sys.executable, PEERS / "two_host_cohorts.py")["cohorts_us_per_step"]
    compiling, ours = microseconds_a_step(KAZAKHSTAN)
    print(f"{ours:.1f} µs a step. Compiling, once: {compiling:.1f} s.")
    for name, theirs in (("per-animal loop", loop), ("cohort loop", cohorts)):
        print(f"The {name}: {theirs:.1f} µs, which is {theirs / ours:.2f} times ours.")
    for name, tables in LARGER.items():
        print(
            f"{name}: {microseconds_a_step(KAZAKHSTAN.replace(**tables))[1] / ours:.2f} times as"
            " much."
        )


def memory() -> None:
    text = (files("jaxecho") / "transmission/examples/kazakhstan.toml").read_text("utf-8")
    village = (
        text.replace("3030", "30").replace("32421", "321").replace("step = 0.01", "step = 0.1")
    )
    runs = {
        "2 million steps": (text.replace("years = 40", "years = 20000"), 1),
        "10,000 replicates of 40 years": (text if "--full" in sys.argv else village, 10_000),
        "28 replicates at full size": (text, 28),
    }
    with tempfile.TemporaryDirectory() as folder:
        for name, (scenario, replicates) in runs.items():
            (path := Path(folder, "scenario.toml")).write_text(scenario, "utf-8")
            print(
                "{}: {:.0f} s, {:.0f} MB".format(
                    name, *command("simulate", path, "--replicates", replicates)
                ),
                flush=True,
            )


if __name__ == "__main__":
    pin_to_one_core()
    memory() if "--memory" in sys.argv else speed()
