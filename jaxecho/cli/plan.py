"""Find the cheapest programme that meets a scenario's goal, or the best one for its budget."""

import argparse
from pathlib import Path

from jaxecho.cli import scenario_options
from jaxecho.cli.output import Output
from jaxecho.messages import Message


def add_arguments(command: argparse.ArgumentParser) -> None:
    scenario_options.add_arguments(command, "kazakhstan_control", 400)
    command.set_defaults(writes=["plan.toml"])


def run(parsed: argparse.Namespace, output: Output) -> None:
    from jaxecho.planning.plan import plan
    from jaxecho.storage.scenarios import scenario_toml

    options = {name: getattr(parsed, name) for name in ("replicates", "seed", "draws")}
    result = plan(scenario_options.read(parsed, output), **options, progress=output.progress)
    output.show([result])
    title = Message("command.plan_title", file=Path(parsed.file).name)
    comment = "The scenario, with the plan as its control."
    output.finish(
        title, "plan", [result], lambda: {"plan.toml": scenario_toml(result.scenario, comment)}
    )
