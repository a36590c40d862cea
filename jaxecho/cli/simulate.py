"""Simulate the dog-sheep life cycle of a scenario, with any control."""

import argparse


def add_arguments(command: argparse.ArgumentParser) -> None:
    command.add_argument(
        "scenario",
        metavar="SCENARIO",
        help="a TOML file; or example:kazakhstan, example:kazakhstan_cs, example:kazakhstan_dosing",
    )
    command.add_argument(
        "--replicates", type=int, default=200, metavar="N", help="runs (default 200)"
    )
    command.add_argument(
        "--calibrate",
        type=float,
        metavar="SHARE",
        help="first set sheep.carcass_factor to give this dog prevalence",
    )
    command.add_argument(
        "--snapshot",
        choices=("dogs", "sheep"),
        help="print one run's animals as CSV, in place of the results",
    )
    command.add_argument(
        "--at",
        type=float,
        metavar="YEARS",
        help="the snapshot's time after the burn-in (default 0)",
    )


def run(parsed: argparse.Namespace) -> None:
    from jaxecho.errors import InputError
    from jaxecho.report.terminal import show
    from jaxecho.storage.simulations import simulation_json, survey_csv
    from jaxecho.transmission.equilibrium import calibrate
    from jaxecho.transmission.reading import read_scenario
    from jaxecho.transmission.simulate import simulate
    from jaxecho.transmission.snapshot import snapshot

    if parsed.json and parsed.snapshot:
        raise InputError("--snapshot prints CSV, so it cannot go with --json.")
    if parsed.at is not None and not parsed.snapshot:
        raise InputError("--at is the time of a snapshot. Add --snapshot dogs or --snapshot sheep.")
    scenario = read_scenario(parsed.scenario)
    if parsed.calibrate is not None:
        scenario = calibrate(scenario, dog_prevalence=parsed.calibrate)
    if parsed.snapshot:
        print(
            survey_csv(
                getattr(
                    snapshot(scenario, time=parsed.at or 0.0, seed=parsed.seed), parsed.snapshot
                )
            )
        )
        return
    simulation = simulate(scenario, replicates=parsed.replicates, seed=parsed.seed, progress=True)
    if parsed.json:
        print(simulation_json(simulation))
    else:
        show(simulation)
