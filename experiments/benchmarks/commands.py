"""Time whole commands on every core, with an empty compile cache and then a full one.

Usage: python commands.py [--checkout FOLDER] [--data FOLDER] [--only TEXT]

With a checkout of another release, its `fit example:sheep` and `demo` are timed in the same run.
With a folder of real surveys, which are not distributed with the project, so are those.
The first line needs R with the packages MASS and pscl.
"""

import argparse
import tempfile
from pathlib import Path

from harness import PEERS, SHEEP, against_peer, command, duration, has_r, peer, seconds
from manual_tables import BENCHMARKS, write_row

BOTH = ("fit example:sheep", "demo --out {folder}/demo --overwrite")
IN_R = "fit example:sheep --model descriptive --model P/1 --model MP/1 --bootstrap 0"
IN_THE_MANUAL = ("fit example:sheep", "fit example:dogs --model PT", "demo")
OURS = (
    "fit example:sheep --model MP/ztnb",
    "fit example:dogs --model PT",
    "extinction example:toxoplasma",
)
REAL = (
    "fit {data}/muskox_as_published.csv --count Male_tel+Female_tel --completed-years",
    "fit {data}/opisthorchis_as_published.csv",
    "fit {data}/cod.csv --completed-years",
    "fit {data}/coyotes.csv",
    "fit {data}/raccoons_as_published.csv --count ad_worms",
    "fit {data}/schistosoma_children.csv",
)


def report(
    words: str, data: Path | None, cache: str, source: str | None = None
) -> tuple[float, float]:
    """Prints and returns the cold and the warm time. `cache` starts empty."""
    arguments = [word.format(folder=cache, data=data) for word in words.split()]
    (cold, _), (warm, megabytes) = (
        command(*arguments, cache=cache, source=source) for _ in range(2)
    )
    label = f"{'checkout: ' if source else ''}{words.partition(' --out')[0].replace('{data}/', '')}"
    print(f"{label}: cold {cold:.1f} s, warm {warm:.1f} s, {megabytes:.0f} MB", flush=True)
    if label in IN_THE_MANUAL:
        row = f"`{label}`", duration(cold), duration(warm), f"{round(megabytes, -1):.0f} MB"
        write_row(BENCHMARKS, "commands", row)
    return cold, warm


def main(checkout: str | None, data: Path | None, only: str, caches: str) -> None:
    if only in IN_R and has_r("MASS", "pscl"):
        taken = seconds(peer, "Rscript", PEERS / "count_models.R", SHEEP)
        cold, _ = report(IN_R, None, tempfile.mkdtemp(dir=caches))
        against_peer("a first command that fits six simple models, against R", cold, taken, None)
    theirs = tempfile.mkdtemp(dir=caches)
    for words in (line for line in (*BOTH, *(REAL if data else ()), *OURS) if only in line):
        if checkout and words in BOTH:
            report(
                words, None, theirs if words == BOTH[0] else tempfile.mkdtemp(dir=caches), checkout
            )
        _, warm = report(words, data, tempfile.mkdtemp(dir=caches))
        if checkout and words in REAL:
            # A shared machine drifts, so the checkout is timed again beside each.
            beside = min(
                command(*BOTH[0].split(), cache=theirs, source=checkout)[0] for _ in range(2)
            )
            print(f"  warm, {warm / beside:.1f} times the checkout's {BOTH[0]} ({beside:.1f} s)")


if __name__ == "__main__":
    parser = argparse.ArgumentParser()
    parser.add_argument("--checkout")
    parser.add_argument("--data", type=lambda text: Path(text).resolve())
    parser.add_argument("--only", default="")
    with tempfile.TemporaryDirectory() as folder:
        main(**vars(parser.parse_args()), caches=folder)
