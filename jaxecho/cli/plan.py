"""Find the cheapest programme that meets a scenario's goal, or the best one for its budget."""

import argparse

from jaxecho.cli import scenario_options
from jaxecho.cli.output import Output
from jaxecho.messages import Message


def add_arguments(command: argparse.ArgumentParser) -> None:
    scenario_options.add_arguments(command, "kazakhstan_control", 400)
    command.set_defaults(writes=["plan.toml"])


def run(parsed: argparse.Namespace, output: Output) -> None:
    from jaxecho.numerics.precision import in_float64
    from jaxecho.planning.options import compare_alternatives
    from jaxecho.planning.plan import plan, require_plannable
    from jaxecho.storage.scenarios import scenario_toml
    from jaxecho.transmission.conditioning.particles import starting_points

    scenario = scenario_options.read(parsed, output)
    require_plannable(scenario, parsed.replicates, parsed.seed)
    options = {"replicates": parsed.replicates, "seed": parsed.seed, "progress": output.progress}
    variants = in_float64(starting_points)(scenario, parsed.draws, **options)
    result = plan(scenario, **options, draws=variants)  # type: ignore[arg-type]
    output.show([result])
    # Every process takes its share of these runs, though only the first has a folder.
    if parsed.out is not None:
        output.results.insert(0, compare_alternatives(result, variants, output.progress))
    title = Message("director.title", name=scenario_options.name_of(parsed))
    comment = "The scenario, with the plan as its control."
    output.finish(
        title, "plan", [result], lambda: {"plan.toml": scenario_toml(result.scenario, comment)}
    )
