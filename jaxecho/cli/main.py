"""The `jaxecho` command. Nothing heavy is imported until a command runs, so --help is instant."""

import argparse
import io
import os
import sys
from collections.abc import Sequence
from importlib.metadata import version

from jaxecho.cli import extinction, fit, simulate, summarise
from jaxecho.cli.runtime import configure_jax
from jaxecho.errors import InputError
from jaxecho.summary import printable

BAD_INPUT, INTERRUPTED, BROKEN_PIPE = 2, 130, 141


def parser() -> argparse.ArgumentParser:
    # An abbreviation that works today would break when a later flag shares its start.
    top = argparse.ArgumentParser(
        prog="jaxecho",
        description="Fit parasite surveys and simulate transmission.",
        epilog="Try: jaxecho fit example:sheep",
        allow_abbrev=False,
    )
    top.add_argument("--version", action="version", version=f"jaxecho {version('jaxecho')}")
    commands = top.add_subparsers(required=True, metavar="COMMAND")
    for module in (fit, summarise, simulate, extinction):
        name = module.__name__.rpartition(".")[2]
        command = commands.add_parser(
            name, help=module.__doc__, description=module.__doc__, allow_abbrev=False
        )
        module.add_arguments(command)
        command.add_argument(
            "--seed", type=int, default=0, metavar="S", help="random seed (default 0)"
        )
        command.add_argument("--json", action="store_true", help="print JSON in place of tables")
        command.set_defaults(run=module.run)
    return top


def main(arguments: Sequence[str] | None = None) -> int:
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors="replace")
    parsed = parser().parse_args(arguments)
    try:
        configure_jax()
        parsed.run(parsed)
        sys.stdout.flush()
    except InputError as error:
        print(f"jaxecho: {printable(str(error))}", file=sys.stderr)
        return BAD_INPUT
    except KeyboardInterrupt:
        print("jaxecho: interrupted", file=sys.stderr)
        return INTERRUPTED
    except BrokenPipeError:
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return BROKEN_PIPE
    return 0
