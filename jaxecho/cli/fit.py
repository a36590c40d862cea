"""Fit models to a survey, rank them, and give intervals for the best."""

import argparse

from jaxecho.cli import survey_options


def assignment(text: str) -> tuple[str, float]:
    name, _, value = text.rpartition("=")
    return name.strip(), float(value)


def pair(text: str) -> tuple[str, str]:
    first, second = text.split(",")
    return first.strip(), second.strip()


def add_arguments(command: argparse.ArgumentParser) -> None:
    survey_options.add_arguments(command)

    def repeated(
        group: argparse._ArgumentGroup, flag: str, metavar: str, text: str, kind: object = str
    ) -> None:
        group.add_argument(flag, action="append", default=[], type=kind, metavar=metavar, help=text)  # type: ignore[arg-type]

    models = command.add_argument_group(
        "models (--model, --fix, --start and --share may be repeated)"
    )
    repeated(
        models,
        "--model",
        "NAME",
        "a model such as MP/ztnb or PT, or a family: compound, shot-noise, descriptive, prevalence "
        "(default: all that apply)",
    )
    repeated(models, "--fix", "NAME=VALUE", "hold a parameter at a value", assignment)
    repeated(models, "--start", "NAME=VALUE", "search from this value as well", assignment)
    models.add_argument("--by", metavar="COLUMN", help="fit each group, and test the difference")
    repeated(models, "--share", "NAME", "with --by: a parameter common to all groups")
    models.add_argument(
        "--published", action="store_true", help="score PT, MA and CS as the 2010 paper did"
    )
    models.add_argument(
        "--nodes", type=int, metavar="N", help="its Gauss-Hermite nodes (default 20)"
    )
    models.add_argument("--order", type=int, metavar="N", help="its Stehfest order (default 9)")

    checks = command.add_argument_group(
        "intervals and checks, for the best model and any named by itself"
    )
    checks.add_argument(
        "--bootstrap",
        type=int,
        default=1000,
        metavar="N",
        help="replicates (default 1000; 0 skips it)",
    )
    checks.add_argument(
        "--bootstrap-method", metavar="METHOD", help="resample, simulate or cluster"
    )
    repeated(checks, "--profile", "NAME", "a profile-likelihood interval")
    repeated(checks, "--region", "NAME,NAME", "a joint bootstrap region", pair)
    checks.add_argument(
        "--goodness",
        type=int,
        default=0,
        metavar="N",
        help="goodness of fit, from N simulated surveys",
    )
    checks.add_argument("--residuals", action="store_true", help="randomised quantile residuals")
    checks.add_argument(
        "--tests", action="store_true", help="likelihood-ratio tests of nested models"
    )
    checks.add_argument(
        "--monte-carlo",
        type=int,
        default=0,
        metavar="N",
        help="those tests, also from N simulated surveys",
    )


def run(parsed: argparse.Namespace) -> None:
    from jaxecho.report.terminal import show
    from jaxecho.storage.fits import analysis_json
    from jaxecho.study.analysis import Questions, analyse

    orders = {
        name: value for name in ("nodes", "order") if (value := getattr(parsed, name)) is not None
    }
    asked = Questions(
        models=parsed.model,
        fixed=dict(parsed.fix),
        start=dict(parsed.start),
        shared=parsed.share,
        published=orders if parsed.published or orders else None,
        bootstrap=parsed.bootstrap,
        bootstrap_method=parsed.bootstrap_method,
        tests=parsed.tests,
        monte_carlo=parsed.monte_carlo,
        goodness=parsed.goodness,
        age_classes=parsed.age_classes,
        profiles=parsed.profile,
        regions=parsed.region,
        residuals=parsed.residuals,
        seed=parsed.seed,
    )
    survey = survey_options.read(parsed)
    results = analyse(survey, asked, progress=True)
    if parsed.json:
        print(analysis_json(survey, results, parsed.seed))
    else:
        for result in results:
            show(result)
