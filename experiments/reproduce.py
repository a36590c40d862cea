"""Redraw the tables and figures of all five texts, and set their numbers beside ours.

Usage: python experiments/reproduce.py [--quick] [PART ...]

Figures go to experiments/output. Without --quick, each part also rewrites its own tables and
pictures in docs/published.md, and leaves the rest of that page alone.
"""

import argparse
import importlib
import time

from manual_tables import ROOT, write_table
from published_numbers import QUICK

PARTS = (
    "stand_ins",
    "prevalence_2008",
    "compound_2009",
    "shot_noise_2010",
    "shot_noise_fits",
    "shot_noise_recovery",
    "shot_noise_numerics",
    "two_host_2011",
    "two_host_runs",
    "thesis",
)
"""Modules whose `main` returns tables, each by the name of the comment above it on the page."""
PAGE = ROOT / "docs/published.md"

parser = argparse.ArgumentParser(description=__doc__.splitlines()[0], allow_abbrev=False)
parser.add_argument("--quick", action="store_true", help="use few replicates, and change no page")
parser.add_argument("parts", nargs="*", metavar="PART", help=", ".join(PARTS))
chosen = parser.parse_intermixed_args().parts
if unknown := sorted({*chosen} - {*PARTS}):
    parser.error(f"there is no part {unknown[0]}; choose from {', '.join(PARTS)}")

for part in chosen or PARTS:
    began = time.process_time()
    for name, table in importlib.import_module(part).main().items():
        write_table(PAGE, name, *table, is_full_run=not QUICK)
    print(f"{part} took {time.process_time() - began:.0f} core-seconds\n", flush=True)
