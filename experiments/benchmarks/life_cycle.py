"""Time one step of one replicate against the per-animal loop compiled with Numba.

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

YEARS, REPLICATES = 100, 7


def microseconds_a_step(times_the_animals: int) -> tuple[float, float]:
    """Only the steps that are reported count; the lead-in and the run-out are overhead."""
    scenario = je.read_scenario("example:kazakhstan").replace(
        dogs={"count": 3030 * times_the_animals},
        sheep={"count": 32421 * times_the_animals},
        run={"burn_in": 0, "years": YEARS},
    )
    compiling, steady = first_and_steady(partial(je.simulate, scenario, replicates=REPLICATES))
    return compiling, 1e6 * steady / (REPLICATES * YEARS / scenario.run.step)


def speed() -> None:
    theirs = peer(sys.executable, PEERS / "two_host_loop.py")["numba_us_per_step"]
    compiling, ours = microseconds_a_step(1)
    print(
        f"{ours:.1f} µs a step; Numba {theirs:.0f} µs; {theirs / ours:.0f} times faster. "
        f"Compiling, once: {compiling:.1f} s."
    )
    print(f"Ten times the animals costs {microseconds_a_step(10)[1] / ours:.1f} times as much.")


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
