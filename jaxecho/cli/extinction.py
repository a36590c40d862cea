"""Give the time to extinction of a branching process, or of the dog-sheep chain."""

import argparse


def add_arguments(command: argparse.ArgumentParser) -> None:
    command.add_argument(
        "process", metavar="PROCESS", help="a TOML file; or example:toxoplasma, example:dog_sheep"
    )
    command.add_argument(
        "--replicates", type=int, default=0, metavar="N", help="also simulate this many runs"
    )
    command.add_argument(
        "--most-individuals", type=int, metavar="N", help="stop a run that grows to this size"
    )
    command.add_argument(
        "--most-events", type=int, metavar="N", help="stop a run after this many events"
    )


def run(parsed: argparse.Namespace) -> None:
    from jaxecho.extinction.gillespie import simulate_extinction
    from jaxecho.extinction.law import extinction_law
    from jaxecho.extinction.reading import read_process
    from jaxecho.report.terminal import show
    from jaxecho.storage.extinctions import extinction_json

    process, simulated = read_process(parsed.process), None
    if parsed.replicates:
        options = {
            name: getattr(parsed, name)
            for name in ("replicates", "seed", "most_individuals", "most_events")
        }
        simulated = simulate_extinction(process, **options, progress=True)
    law = extinction_law(process)
    if parsed.json:
        print(extinction_json(law, simulated, parsed.seed))
    else:
        for result in filter(None, (law, simulated)):
            show(result)
