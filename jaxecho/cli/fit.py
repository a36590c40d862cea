"""Fit models to a survey, rank them, and give intervals for the best."""

import argparse
from pathlib import Path

from jaxecho.cli import survey_options
from jaxecho.cli.output import Output
from jaxecho.messages import Message


def assignment(text: str) -> tuple[str, float]:
    name, _, value = text.rpartition("=")
    return name.strip(), float(value)


def prior(text: str) -> tuple[str, str]:
    name, _, law = text.rpartition("=")
    return name.strip(), law


def setting(text: str) -> tuple[str, str]:
    name, value = text.split("=", 1)
    return name.strip(), value.strip()


def pair(text: str) -> tuple[str, str]:
    first, second = text.split(",")
    return first.strip(), second.strip()


def add_arguments(command: argparse.ArgumentParser) -> None:
    survey_options.add_arguments(command)

    def repeated(
        group: argparse._ArgumentGroup, flag: str, metavar: str, text: str, kind: object = str
    ) -> None:
        group.add_argument(flag, action="append", default=[], type=kind, metavar=metavar, help=text)  # type: ignore[arg-type]

    models = command.add_argument_group("models (flags that take a name may be repeated)")
    repeated(
        models,
        "--model",
        "NAME",
        "such as MP/ztnb or PT; a family (compound, shot-noise, descriptive, two-part, "
        "prevalence); or a TOML file of compartments (default: all that apply)",
    )
    repeated(models, "--fix", "NAME=VALUE", "hold a parameter at a value", assignment)
    repeated(models, "--start", "NAME=VALUE", "search from this value as well", assignment)
    repeated(models, "--prior", "NAME=LAW", 'a prior, such as "loss=gamma(4, 0.25)"', prior)
    for accuracy in ("sensitivity", "specificity"):
        repeated(models, f"--{accuracy}", "[TEST=]VALUE", f"a test's known {accuracy}", assignment)
    models.add_argument("--by", metavar="COLUMN", help="fit each group, and test the difference")
    repeated(models, "--share", "NAME", "with --by: a parameter common to all groups")
    models.add_argument(
        "--published", action="store_true", help="score PT, MA and CS as the 2010 paper did"
    )
    models.add_argument(
        "--nodes", type=int, metavar="N", help="its Gauss-Hermite nodes (default 20)"
    )
    models.add_argument("--order", type=int, metavar="N", help="its Stehfest order (default 9)")

    factors = command.add_argument_group("risk factors")
    repeated(
        factors,
        "--formula",
        "FORMULA",
        'such as "rate ~ sex + dogs + (1 | flock)"; one for each parameter',
    )
    repeated(
        factors, "--reference", "COLUMN=VALUE", "the level that others are compared with", setting
    )
    repeated(
        factors,
        "--predict",
        "COLUMN=VALUES",
        'predict at every combination, as in "dogs=0|3" and "age=2"',
        setting,
    )
    factors.add_argument("--weight", metavar="COLUMN", help="sampling weights")
    factors.add_argument(
        "--effort", metavar="COLUMN", help="slides read, or the share of the host examined"
    )

    checks = command.add_argument_group(
        "intervals and checks, for the best model and any named by itself"
    )
    checks.add_argument(
        "--bootstrap",
        type=int,
        metavar="N",
        help="replicates (default 1000, or none with priors, formulas or weights; 0 skips it)",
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
    checks.add_argument(
        "--age-error", type=float, metavar="SD", help="correct for errors of this size in the ages"
    )
    checks.add_argument(
        "--age-error-kind", default="relative", metavar="KIND", help="relative (default) or years"
    )
    checks.add_argument(
        "--simex", type=int, default=50, metavar="N", help="refits for that correction (default 50)"
    )


def run(parsed: argparse.Namespace, output: Output) -> None:
    from jaxecho.formulas.columns import refuse_mistakes
    from jaxecho.formulas.parsing import columns_named_by, read_formulas
    from jaxecho.study.analysis import Questions, analyse

    orders = {
        name: value for name in ("nodes", "order") if (value := getattr(parsed, name)) is not None
    }
    accuracies = {
        kind + (f".{test}" if test else ""): value
        for kind in ("sensitivity", "specificity")
        for test, value in getattr(parsed, kind)
    }
    predictions: dict[str, list[str]] = {}
    for name, values in parsed.predict:
        predictions.setdefault(name, []).extend(values.split("|"))
    is_wald_enough = parsed.prior or (
        (parsed.formula or parsed.weight) and not (parsed.region or parsed.bootstrap_method)
    )
    usual_bootstrap = 0 if is_wald_enough else 1000
    questions = Questions(
        models=parsed.model,
        fixed=dict(parsed.fix) | accuracies,
        start=dict(parsed.start),
        priors=dict(parsed.prior),
        shared=parsed.share,
        published=orders if parsed.published or orders else None,
        bootstrap=usual_bootstrap if parsed.bootstrap is None else parsed.bootstrap,
        bootstrap_method=parsed.bootstrap_method,
        tests=parsed.tests,
        monte_carlo=parsed.monte_carlo,
        goodness=parsed.goodness,
        age_classes=parsed.age_classes,
        profiles=parsed.profile,
        regions=parsed.region,
        residuals=parsed.residuals,
        age_error=parsed.age_error,
        age_error_kind=parsed.age_error_kind,
        simex=parsed.simex,
        seed=parsed.seed,
        formulas=parsed.formula,
        reference=dict(parsed.reference),
        predictions=predictions,
    )
    refuse_mistakes(formulas := read_formulas(parsed.formula))
    columns = [name for name in columns_named_by(formulas) if name != "age"]
    survey = survey_options.read(
        parsed, output, weight=parsed.weight, effort=parsed.effort, covariates=columns
    )
    output.show(analyse(survey, questions, progress=output.progress))
    title = Message("command.fit_title", file=Path(parsed.file).name)
    output.finish(title, "fit", output.results)
