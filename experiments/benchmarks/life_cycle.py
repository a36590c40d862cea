"""Time one step of one replicate against a per-animal loop and a cohort loop, in Numba.

With --larger, also time larger populations. With --memory, measure the peak memory of the largest
runs instead. The 10,000 runs are of a village at a long step, whose results take as much room;
--full makes them whole, and takes hours.
"""

import sys
import tempfile
from functools import partial
from importlib.resources import files
from pathlib import Path

from harness import PEERS, against_peer, command, first_and_steady, has_numba, peer, pin_to_one_core

import jaxecho as je

YEARS, REPLICATES = 100, 32
KAZAKHSTAN = je.read_scenario("example:kazakhstan").replace(run={"burn_in": 0, "years": YEARS})
LOOPS = {
    "a per-animal loop in Numba": ("two_host_loop.py", "numba_us_per_step"),
    "a cohort loop in Numba": ("two_host_cohorts.py", "cohorts_us_per_step"),
}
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
    compiling, ours = microseconds_a_step(KAZAKHSTAN)
    for name, (script, figure) in LOOPS.items():
        theirs = 1e-6 * peer(sys.executable, PEERS / script)[figure] if has_numba() else None
        against_peer(f"a step of the simulator, against {name}", 1e-6 * ours, theirs, compiling)
    for name, tables in LARGER.items() if "--larger" in sys.argv else ():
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
