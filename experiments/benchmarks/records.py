"""Time whole studies of records beside another checkout's study of Hutubi, by turns.

Usage: python records.py CHECKOUT [STUDY ...] [--both STUDY] [--rounds N]

A study after --both is run by both, from an empty cache and then a full one.
"""

import argparse
import itertools
import json
import statistics
import tempfile
from pathlib import Path

from harness import command

PEER = "the checkout's example:hutubi"


def timed(study: str, folder: Path, source: str | None = None) -> tuple[float, str]:
    """The seconds that it took, and its verdict."""
    source_of_study = study if study.startswith("example:") else Path(study).resolve()
    words = "study", source_of_study, "--out", folder / "out", "--overwrite"
    seconds = command(*words, cache=str(folder / "cache"), source=source)[0]
    fit = json.loads((folder / "out/results.json").read_text())["calibration"]
    return seconds, f"{fit['status']} in {fit['draws']:,} draws"


def main() -> None:
    parser = argparse.ArgumentParser()
    parser.add_argument("checkout")
    parser.add_argument("studies", nargs="*")
    parser.add_argument("--both")
    parser.add_argument("--rounds", type=int, default=3, help="with a full cache")
    asked = parser.parse_args()
    runs = {PEER: ("example:hutubi", asked.checkout)} if asked.studies else {}
    runs |= {study: (study, None) for study in asked.studies}
    with tempfile.TemporaryDirectory() as scratch:
        results = {name: [] for name in runs}
        for _ in range(1 + asked.rounds):
            for number, (name, (study, source)) in enumerate(runs.items()):
                results[name].append(timed(study, Path(scratch, str(number)), source))
        warm = {name: statistics.median(s for s, _ in rows[1:]) for name, rows in results.items()}
        for name, ((cold, verdict), *_) in results.items():
            ratio = warm[name] / warm[PEER]
            print(
                f"{name}: cold {cold:.0f} s, warm {warm[name]:.1f} s, {ratio:.2f}; {verdict}",
                flush=True,
            )
        if asked.both:
            for cache, source in itertools.product(("cold", "warm"), (asked.checkout, None)):
                seconds, verdict = timed(asked.both, Path(scratch, str(bool(source))), source)
                name = "the checkout" if source else "this version"
                print(f"{asked.both}, {name}, {cache}: {seconds:.0f} s; {verdict}", flush=True)


if __name__ == "__main__":
    main()
