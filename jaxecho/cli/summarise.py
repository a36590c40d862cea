"""Describe a survey by age class: prevalence, abundance, intensity and aggregation."""

import argparse

from jaxecho.cli import survey_options


def add_arguments(command: argparse.ArgumentParser) -> None:
    survey_options.add_arguments(command)
    command.add_argument(
        "--bootstrap", type=int, default=1000, metavar="N", help="replicates (default 1000)"
    )


def run(parsed: argparse.Namespace) -> None:
    from jaxecho.report.terminal import show
    from jaxecho.storage.fits import summary_json
    from jaxecho.surveys.descriptive import summarise

    survey = survey_options.read(parsed)
    summary = summarise(
        survey, age_classes=parsed.age_classes, replicates=parsed.bootstrap, seed=parsed.seed
    )
    if parsed.json:
        print(summary_json(summary))
    else:
        show(summary)
