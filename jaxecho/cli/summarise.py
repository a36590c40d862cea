"""Describe a survey by age class: prevalence, abundance, intensity and aggregation."""

import argparse
from pathlib import Path

from jaxecho.cli import survey_options
from jaxecho.cli.output import Output
from jaxecho.messages import Message


def add_arguments(command: argparse.ArgumentParser) -> None:
    survey_options.add_arguments(command)
    command.add_argument("--by", metavar="COLUMN", help="summarise each group too")
    command.add_argument(
        "--bootstrap", type=int, default=1000, metavar="N", help="replicates (default 1000)"
    )


def run(parsed: argparse.Namespace, output: Output) -> None:
    from jaxecho.surveys.descriptive import summarise

    survey = survey_options.read(parsed, output)
    summary = summarise(
        survey, age_classes=parsed.age_classes, replicates=parsed.bootstrap, seed=parsed.seed
    )
    output.show([summary])
    title = Message("command.summary_title", file=Path(parsed.file).name)
    output.finish(title, "summarise", [summary])
