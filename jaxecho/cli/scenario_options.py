"""The flags that `simulate` and `plan` share."""

import argparse
import re
from pathlib import Path
from typing import TYPE_CHECKING

from jaxecho.cli import map_options
from jaxecho.cli.output import Output

if TYPE_CHECKING:
    from jaxecho.transmission.scenario.scenario import Scenario


def add_arguments(command: argparse.ArgumentParser, example: str, replicates: int) -> None:
    add = command.add_argument
    add("file", metavar="SCENARIO", help=f"a TOML file, or example:{example}")
    add(
        "--replicates",
        type=int,
        default=replicates,
        metavar="N",
        help=f"runs (default {replicates})",
    )
    add(
        "--calibrate",
        type=float,
        metavar="SHARE",
        help="first set sheep.carcass_factor to give this dog prevalence",
    )
    add("--draws", metavar="FILE", help="parameters for each run, as in a study's draws.csv")
    map_options.add_arguments(command)


def name_of(parsed: argparse.Namespace) -> str:
    """For a title: "north district", from plans/north_district.toml."""
    name = Path(parsed.file.removeprefix("example:")).name
    return re.sub(r"(?i)\.toml$", "", name).replace("_", " ")


def read(parsed: argparse.Namespace, output: Output) -> "Scenario":
    from jaxecho.transmission.scenario.scenario import read_scenario
    from jaxecho.transmission.solvers.equilibrium import calibrate

    scenario = read_scenario(parsed.file)
    output.protect(parsed.file, parsed.draws)
    output.read_map(scenario)
    if parsed.calibrate is None:
        return scenario
    return calibrate(scenario, dog_prevalence=parsed.calibrate)
