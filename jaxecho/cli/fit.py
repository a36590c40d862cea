"""Fit models to a survey, rank them, and give intervals for the best."""

import argparse
from functools import partial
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

    add = command.add_argument_group("models (flags that take a name may be repeated)").add_argument
    repeated = partial(add, action="append", default=[], type=str)
    repeated(
        "--model",
        metavar="NAME",
        help="such as MP/ztnb or PT; a family (compound, shot-noise, descriptive, two-part, "
        "prevalence); or a TOML file of compartments (default: all that apply)",
    )
    assigned = partial(repeated, type=assignment, metavar="NAME=VALUE")
    assigned("--fix", help="hold a parameter at a value")
    assigned("--start", help="search from this value as well")
    repeated(
        "--prior", type=prior, metavar="NAME=LAW", help='a prior, such as "loss=gamma(4, 0.25)"'
    )
    for accuracy in ("sensitivity", "specificity"):
        assigned(f"--{accuracy}", metavar="[TEST=]VALUE", help=f"a test's known {accuracy}")
    add("--by", metavar="COLUMN", help="fit each group, and test the difference")
    repeated("--share", metavar="NAME", help="with --by: a parameter common to all groups")
    add("--published", action="store_true", help="score PT, MA and CS as the 2010 paper did")
    add("--nodes", type=int, metavar="N", help="its Gauss-Hermite nodes (default 20)")
    add("--order", type=int, metavar="N", help="its Stehfest order (default 9)")

    add = command.add_argument_group("risk factors").add_argument
    repeated = partial(add, action="append", default=[], type=setting, metavar="COLUMN=VALUE")
    repeated(
        "--formula",
        type=str,
        metavar="FORMULA",
        help='such as "rate ~ sex + dogs + (1 | flock)"; one for each parameter',
    )
    repeated("--reference", help="the level that others are compared with")
    repeated(
        "--predict",
        metavar="COLUMN=VALUES",
        help='predict at every combination, as in "dogs=0|3" and "age=2"',
    )
    add("--weight", metavar="COLUMN", help="sampling weights")
    add("--effort", metavar="COLUMN", help="slides read, or the share of the host examined")

    title = "intervals and checks, for the best model and any named by itself"
    add = command.add_argument_group(title).add_argument
    repeated = partial(add, action="append", default=[], type=str)
    integer = partial(add, type=int, metavar="N")
    integer(
        "--bootstrap",
        help="replicates (default 1000, or none with priors, formulas or weights; 0 skips it)",
    )
    add("--bootstrap-method", metavar="METHOD", help="resample, simulate or cluster")
    repeated("--profile", metavar="NAME", help="a profile-likelihood interval")
    repeated("--region", type=pair, metavar="NAME,NAME", help="a joint bootstrap region")
    integer("--goodness", default=0, help="goodness of fit, from N simulated surveys")
    add("--residuals", action="store_true", help="randomised quantile residuals")
    add("--tests", action="store_true", help="likelihood-ratio tests of nested models")
    integer("--monte-carlo", default=0, help="those tests, also from N simulated surveys")
    add("--age-error", type=float, metavar="SD", help="correct for errors of this size in the ages")
    add("--age-error-kind", default="relative", metavar="KIND", help="relative (default) or years")
    integer("--simex", default=50, help="refits for that correction (default 50)")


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
