"""Time a script in fresh processes: without `use_cache`, and then twice with it.

Usage: python scripts.py
"""

import sys
import tempfile

from harness import peer

SCRIPT = """
import json, sys, time, jaxecho as je

if sys.argv[1]:
    je.use_cache(sys.argv[1])
fit = je.fit(je.read_survey("example:sheep"), "MP/ztnb")
course = je.time_course(je.read_scenario("example:kazakhstan_dosing"))
answers = [fit.log_likelihood, float(course.dog_prevalence[-1])]
print(json.dumps({"seconds": time.process_time(), "answers": answers}))
"""

if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as folder:
        without, first, second = (
            peer(sys.executable, "-c", SCRIPT, cache) for cache in ("", folder, folder)
        )
    assert without["answers"] == first["answers"] == second["answers"]
    print(
        f"CPU seconds: {without['seconds']:.1f} without the cache, {first['seconds']:.1f} to fill "
        f"it, and {second['seconds']:.1f} with it, "
        f"{without['seconds'] / second['seconds']:.1f} times fewer"
    )
