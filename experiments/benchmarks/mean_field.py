"""Time a gradient through 37 years of `time_course` on one core, beside another checkout's.

Usage: python mean_field.py CHECKOUT

The gradient is of the summed log of dog prevalence, in every number of the scenario.
"""

import json
import os
import statistics
import subprocess
import sys
from pathlib import Path

from harness import pin_to_one_core, seconds

ROOT = Path(__file__).resolve().parents[2]
FINE_SOLUTION = {30: 0.02924, 37: 0.27174}
GRADIENTS = 200


def measure() -> None:
    import jax
    import numpy as np

    import jaxecho as je

    jax.config.update("jax_enable_x64", True)
    scenario = je.read_scenario(ROOT / "tests/reference/decades.toml")
    course = je.time_course(scenario)
    shares = np.interp(list(FINE_SOLUTION), course.time, course.dog_prevalence)
    slopes = jax.jit(jax.grad(lambda s: jax.numpy.log(je.time_course(s).dog_prevalence).sum()))
    scenario = jax.device_put(scenario)
    times = [seconds(lambda: jax.block_until_ready(slopes(scenario))) for _ in range(GRADIENTS)]
    errors = shares / list(FINE_SOLUTION.values()) - 1
    print(json.dumps([times[0], 1e3 * statistics.median(times[1:]), errors.tolist()]))


def main(checkout: str) -> None:
    pin_to_one_core()
    milliseconds = []
    for name, source in (("the checkout", checkout), ("this one", ROOT)):
        variables = os.environ | {"PYTHONPATH": str(source)}
        printed = subprocess.check_output([sys.executable, __file__], env=variables, text=True)
        compiling, gradient, errors = json.loads(printed)
        milliseconds.append(gradient)
        off = " and ".join(f"{error:+.1%}" for error in errors)
        print(f"{name}: {gradient:.2f} ms, after {compiling:.0f} s of compiling; off by {off}")
    print(f"{milliseconds[0] / milliseconds[1]:.1f} times as fast")


if __name__ == "__main__":
    main(sys.argv[1]) if sys.argv[1:] else measure()
