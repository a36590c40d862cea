"""Time a whole study of Hutubi's records beside the demo of another checkout, by turns.

Usage: python records.py CHECKOUT [STUDY ...]
"""

import statistics
import sys
import tempfile

from harness import command

ROUNDS = 3

if __name__ == "__main__":
    checkout, *studies = sys.argv[1:]
    runs = {"demo of the checkout": (["demo"], checkout)}
    runs |= {study: (["study", study], None) for study in studies or ["example:hutubi"]}
    with tempfile.TemporaryDirectory() as folder:
        times = {name: [] for name in runs}
        for _ in range(1 + ROUNDS):
            for n, (name, (words, source)) in enumerate(runs.items()):
                out = "--out", f"{folder}/out{n}", "--overwrite"
                times[name].append(
                    command(*words, *out, cache=f"{folder}/cache{n}", source=source)[0]
                )
    warm = {name: statistics.median(own[1:]) for name, own in times.items()}
    for name, own in times.items():
        ratio = warm[name] / warm["demo of the checkout"]
        print(f"{name}: cold {own[0]:.0f} s, warm {warm[name]:.0f} s, {ratio:.2f} of the demo's")
