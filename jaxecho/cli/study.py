"""Go from records or surveys to a plan: fit, check, calibrate, simulate and search."""

import argparse
from pathlib import Path

from jaxecho.cli import map_options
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
        "file",
        metavar="STUDY",
        help="a TOML file, example:hutubi or example:rio_negro; `jaxecho init` writes one",
    )
    exclusive = command.add_mutually_exclusive_group()
    exclusive.add_argument(
        "--fit-only",
        action="store_true",
        help="fit the records and forecast nothing; --from can go on from the result",
    )
    exclusive.add_argument(
        "--from",
        dest="earlier",
        type=Path,
        metavar="RESULTS",
        help="use that folder's fit again, or update it and say what has changed",
    )
    add_quick(command)
    map_options.add_arguments(command)
    command.set_defaults(writes=WRITES)


def add_quick(command: argparse.ArgumentParser) -> None:
    command.add_argument("--quick", action="store_true", help="a rough answer, marked as such")


def run(parsed: argparse.Namespace, output: Output) -> None:
    from jaxecho.storage import earlier_fits
    from jaxecho.storage.saved_posteriors import saved_json
    from jaxecho.storage.scenarios import scenario_toml
    from jaxecho.storage.tables import as_csv
    from jaxecho.study.pipeline import carry_out, fit_only
    from jaxecho.study.reading import read_study
    from jaxecho.study.specification import made_quick

    specification = read_study(parsed.file)
    specification = made_quick(specification) if parsed.quick else specification
    output.protect(parsed.file, *specification.sources)
    output.read_map(specification.scenario)
    earlier = parsed.earlier and earlier_fits.earlier_fit(parsed.earlier)
    folder = output.folder
    output.show(specification.inputs, as_note=True)
    if getattr(parsed, "fit_only", False):
        output.show([fit := fit_only(specification, parsed.seed, output.progress)])
        saved = {earlier_fits.SAVED: saved_json(fit)}
        output.finish(specification.title, "study", [fit], saved.copy)
        return
    study = carry_out(
        specification,
        parsed.seed,
        output.progress,
        earlier,
        parsed.out and earlier_fits.unfinished_fit(parsed.out),
        lambda fit: earlier_fits.save_unfinished(folder.path, fit) if folder else None,
    )
    output.show([study])
    texts = scenario_toml(study.scenario, *_HOW_TO_RUN), as_csv(study.draws)
    output.finish(
        study.title,
        "study",
        [study],
        lambda: (
            dict(zip(WRITES, texts, strict=True))
            | ({earlier_fits.SAVED: saved_json(study.calibration)} if study.calibration else {})
        ),
    )
    if folder and study.calibration:
        (folder.path / earlier_fits.UNFINISHED).unlink(missing_ok=True)
