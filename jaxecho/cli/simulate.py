"""Simulate the dog-sheep life cycle of a scenario, and compare its programmes."""

import argparse

from jaxecho.cli import scenario_options
from jaxecho.cli.output import Output
from jaxecho.errors import InputError
from jaxecho.messages import Message


def add_arguments(command: argparse.ArgumentParser) -> None:
    scenario_options.add_arguments(command, "kazakhstan_dosing", 200)
    add = command.add_argument
    add(
        "--below",
        type=float,
        metavar="SHARE",
        help="report the time to this prevalence (default 0.01)",
    )
    add(
        "--elasticities", action="store_true", help="how R0 and prevalence depend on each parameter"
    )
    add(
        "--snapshot",
        choices=("dogs", "sheep"),
        help="print one run's animals as CSV, and no results",
    )
    add(
        "--at",
        type=float,
        metavar="YEARS",
        help="the snapshot's year (default: the end of the burn-in)",
    )


def run(parsed: argparse.Namespace, output: Output) -> None:
    from jaxecho.storage.tables import survey_csv
    from jaxecho.transmission.elasticities import elasticities
    from jaxecho.transmission.programmes import ProgrammeComparison, compare_programmes
    from jaxecho.transmission.result import Simulation
    from jaxecho.transmission.simulate import simulate
    from jaxecho.transmission.snapshot import snapshot

    if parsed.snapshot and (parsed.json or parsed.out or parsed.draws):
        raise InputError(Message("command.snapshot_is_csv"))
    if parsed.at is not None and not parsed.snapshot:
        raise InputError(Message("command.time_needs_snapshot"))
    scenario = scenario_options.read(parsed, output)
    if parsed.snapshot:
        animals = snapshot(scenario, time=parsed.at, seed=parsed.seed)
        print(survey_csv(getattr(animals, parsed.snapshot)))
        return
    options = {name: getattr(parsed, name) for name in ("replicates", "seed", "draws")}
    result: Simulation | ProgrammeComparison
    if scenario.programmes or parsed.below is not None:
        below = 0.01 if parsed.below is None else parsed.below
        result = compare_programmes(scenario, **options, below=below, progress=output.progress)
    else:
        result = simulate(scenario, **options, progress=output.progress)
    sensitivities = elasticities(scenario) if parsed.elasticities else None
    output.show(filter(None, (result, sensitivities)))
    title = Message("command.simulation_title", file=scenario_options.name_of(parsed))
    output.finish(title, "simulate", output.results)
