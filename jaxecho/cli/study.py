"""Go from records or surveys to a plan: fit, check, calibrate, simulate and search."""

import argparse

from jaxecho.cli.output import Output

WRITES = ("scenario.toml", "draws.csv")
_HOW_TO_RUN = (
    "Fitted and calibrated by jaxecho. To run it with the fits' uncertainty:",
    "  jaxecho simulate scenario.toml --draws draws.csv",
    (
        "The columns of draws.csv take the place of their keys here; dog_prevalence sets"
        " carcass_factor."
    ),
)


def add_arguments(command: argparse.ArgumentParser) -> None:
    command.add_argument(
        "file", metavar="STUDY", help="a TOML file, or example:hutubi; `jaxecho init` writes one"
    )
    command.set_defaults(writes=WRITES)


def run(parsed: argparse.Namespace, output: Output) -> None:
    from jaxecho.report.analyses import analysis_record
    from jaxecho.storage.scenarios import scenario_toml
    from jaxecho.storage.simulations import study_document
    from jaxecho.storage.tables import as_csv
    from jaxecho.study.pipeline import carry_out, evidence_of
    from jaxecho.study.reading import read_study

    specification = read_study(parsed.file)
    output.protect(parsed.file, *specification.sources)
    output.show(specification.inputs, as_note=True)
    study = carry_out(specification, parsed.seed, output.progress)
    output.show([study])
    texts = scenario_toml(study.scenario, *_HOW_TO_RUN), as_csv(study.draws)
    analyses = {
        subject: analysis_record(own.fit.survey, own.results)
        for subject, own in evidence_of(study).items()
    }
    output.finish(
        study.title,
        lambda: study_document(study, analyses),
        lambda: dict(zip(WRITES, texts, strict=True)),
    )
