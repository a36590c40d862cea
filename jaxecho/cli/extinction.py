"""Give the time to extinction of a branching process, or of the dog-sheep chain."""

import argparse
from pathlib import Path

from jaxecho.cli.output import Output
from jaxecho.messages import Message


def add_arguments(command: argparse.ArgumentParser) -> None:
    add = command.add_argument
    add("file", metavar="PROCESS", help="a TOML file; or example:toxoplasma, example:dog_sheep")
    add("--replicates", type=int, default=0, metavar="N", help="also simulate this many runs")
    add("--most-individuals", type=int, metavar="N", help="stop a run that grows to this size")
    add("--most-events", type=int, metavar="N", help="stop a run after this many events")


def run(parsed: argparse.Namespace, output: Output) -> None:
    from jaxecho.extinction.gillespie import simulate_extinction
    from jaxecho.extinction.law import extinction_law
    from jaxecho.extinction.reading import read_process

    process = read_process(parsed.file)
    simulated = None
    output.protect(parsed.file)
    if parsed.replicates:
        names = "replicates", "seed", "most_individuals", "most_events"
        options = {name: getattr(parsed, name) for name in names}
        simulated = simulate_extinction(process, **options, progress=output.progress)
    law = extinction_law(process)
    output.show(filter(None, (law, simulated)))
    title = Message("command.extinction_title", file=Path(parsed.file).name)
    output.finish(title, "extinction", output.results)
