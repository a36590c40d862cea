"""Redraw the manual's pictures, by running its own commands and copying their figures.

Usage: python pictures.py
"""

import shlex
import shutil
import subprocess
import sys
import tempfile
from pathlib import Path

PICTURES = Path(__file__).parents[1] / "docs" / "pictures"
FLOCKS = "--model MP/1 --formula 'rate_scale ~ sex + dogs + (1 | flock)'"
# For each command, the manual's name for a figure and the command's own.
COMMANDS = {
    "demo": {"frontier": "frontier", "people": "people"},
    "study example:hutubi": {"records": "records"},
    "fit example:sheep --model MP/ztnb --bootstrap 0": {"burdens": "burdens"},
    f"fit example:flocks {FLOCKS}": {"forest": "forest", "flocks": "flocks"},
    "simulate example:places": {"places": "places"},
}

if __name__ == "__main__":
    PICTURES.mkdir(exist_ok=True)
    for words, figures in COMMANDS.items():
        with tempfile.TemporaryDirectory() as folder:
            command = [sys.executable, "-m", "jaxecho", *shlex.split(words), "--out", folder]
            subprocess.run(command, check=True, stdout=subprocess.DEVNULL)
            for name, own in figures.items():
                (figure,) = Path(folder, "figures").glob(f"*{own}.png")
                shutil.copy(figure, PICTURES / f"{name}.png")
