"""Run the starter study on synthetic surveys, and write its report to ./jaxecho-demo."""

import argparse
import itertools
from pathlib import Path

from jaxecho.cli import study

run = study.run


def add_arguments(command: argparse.ArgumentParser) -> None:
    study.add_quick(command)
    command.set_defaults(file="example:district", writes=study.WRITES, earlier=None)


def choose_folder(parsed: argparse.Namespace) -> None:
    """A second demo leaves the first one's results alone."""
    folders = (Path("jaxecho-demo" + (f"-{n}" if n > 1 else "")) for n in itertools.count(1))
    parsed.out = parsed.out or next(f for f in folders if parsed.overwrite or not f.exists())
