"""Redraw the tables and figures of all five texts, and set their numbers beside ours.

Usage: python experiments/reproduce.py [--quick] [SCRIPT ...]

Figures go to experiments/output. A full run also rewrites the tables of docs/published.md.
"""

import importlib
import re
import sys
import time
from pathlib import Path

from published_numbers import HEADER, QUICK

SCRIPTS = "prevalence_2008", "compound_2009", "shot_noise_2010", "two_host_2011", "thesis"
PAGE = Path(__file__).parents[1] / "docs" / "published.md"

for name in [name for name in SCRIPTS if name in sys.argv] or SCRIPTS:
    began = time.perf_counter()
    table = "\n".join([HEADER, *importlib.import_module(name).main()])
    print(f"{table}\n\n{name} took {time.perf_counter() - began:.0f} s\n", flush=True)
    if not QUICK:
        place = rf"(?<=<!-- {name} -->\n)(\|.*\n)*"
        PAGE.write_text(re.sub(place, table + "\n", PAGE.read_text("utf-8"), count=1), "utf-8")
