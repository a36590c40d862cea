"""Everything that can be asked about one survey, in the order in which it is reported."""

import dataclasses
from collections.abc import Iterator, Mapping, Sequence

from jaxecho.errors import InputError, require_choice
from jaxecho.inference.checks.goodness import goodness_of_fit
from jaxecho.inference.checks.profile import profile
from jaxecho.inference.checks.ratio_test import RatioTest, likelihood_ratio_test
from jaxecho.inference.checks.residuals import residuals
from jaxecho.inference.compare import Comparison, compare
from jaxecho.inference.fit import fit
from jaxecho.inference.refits.bootstrap import METHODS, Bootstrap, bootstrap
from jaxecho.inference.refits.simex import KINDS, simex
from jaxecho.inference.regression.prediction import predict
from jaxecho.inference.regression.risk_factors import risk_factors
from jaxecho.inference.result import Fit, has_maximum
from jaxecho.models import registry
from jaxecho.models.base import Model
from jaxecho.models.compartments import Compartments, read_compartments
from jaxecho.models.grouped import Grouped
from jaxecho.models.shot_noise.published import published_scheme
from jaxecho.models.status import ACCURACIES
from jaxecho.replicates.runner import check_request
from jaxecho.summary import Summarised
from jaxecho.surveys.examples import PREFIX
from jaxecho.surveys.survey import Survey


@dataclasses.dataclass(frozen=True)
class Questions:
    """What to work out. A number of replicates of 0 skips that step."""

    models: Sequence[str] = ()
    fixed: Mapping[str, float] = dataclasses.field(default_factory=dict)
    start: Mapping[str, float] = dataclasses.field(default_factory=dict)
    priors: Mapping[str, str] = dataclasses.field(default_factory=dict)
    shared: Sequence[str] = ()
    published: Mapping[str, int] | None = None
    bootstrap: int = 0
    bootstrap_method: str | None = None
    tests: bool = False
    monte_carlo: int = 0
    goodness: int = 0
    age_classes: Sequence[float] | None = None
    profiles: Sequence[str] = ()
    regions: Sequence[tuple[str, str]] = ()
    residuals: bool = False
    age_error: float | None = None
    age_error_kind: str = "relative"
    simex: int = 50
    seed: int = 0
    formulas: Sequence[str] = ()
    reference: Mapping[str, str] = dataclasses.field(default_factory=dict)
    predictions: Mapping[str, Sequence[str]] = dataclasses.field(default_factory=dict)

    def __post_init__(self) -> None:
        for replicates in (self.bootstrap, self.monte_carlo, self.goodness):
            check_request(replicates, self.seed, fewest=0)
        if self.bootstrap_method:
            require_choice("bootstrap method", self.bootstrap_method, METHODS)
        require_choice("kind of age error", self.age_error_kind, KINDS)
        if (self.predictions or self.reference) and not self.formulas:
            raise InputError("--predict and --reference need a --formula.")
        if self.age_error is not None and self.formulas:
            raise InputError("--age-error cannot be combined with a formula.")
        if self.regions and not self.bootstrap:
            raise InputError("--region needs the bootstrap. Drop --bootstrap 0.")

    def chosen_models(self, survey: Survey) -> list[str | Model] | None:
        if self.published is None:
            of_tests = {name.partition(".")[0] for name in (*self.fixed, *self.priors)} & {
                *ACCURACIES
            }
            usual = ["prevalence"] if of_tests and survey.outcome == "count" else []
            named = [read_compartments(m) if _is_file(m) else m for m in self.models]
            return registry.expand(named or usual) or None
        names = registry.expand(self.models or ["shot-noise"])
        return [published_scheme(name, **self.published) for name in names]


def _is_file(model: str) -> bool:
    return model.startswith(PREFIX) or model.lower().endswith(".toml")


@dataclasses.dataclass(frozen=True, eq=False, repr=False)
class Tests(Summarised):
    tests: list[RatioTest]


def analyse(survey: Survey, asked: Questions, *, progress: bool = False) -> Iterator[Summarised]:
    """Yields each result as soon as it is ready, starting with the comparison.

    The best model, and any that was named by itself, get the bootstrap and the checks.
    """
    if survey.weight is not None and (
        asked.tests or asked.monte_carlo or asked.goodness or asked.profiles
    ):
        raise InputError(
            "--tests, --monte-carlo, --goodness and --profile need a true likelihood, which a fit "
            "with sampling weights lacks."
        )
    comparison = compare(
        survey,
        asked.chosen_models(survey),
        fixed=asked.fixed,
        start=asked.start,
        priors=asked.priors,
        by_group=survey.group is not None,
        shared=asked.shared,
        progress=progress,
        formulas=asked.formulas,
        reference=asked.reference,
    )
    featured = _featured(comparison, asked)
    fitted = list(filter(has_maximum, featured))
    for name in [*asked.profiles, *(name for pair in asked.regions for name in pair)]:
        require_choice(
            "parameter", name, [own for featured_fit in featured for own in featured_fit.estimates]
        )
    yield comparison

    monte_carlo = {"replicates": asked.monte_carlo, "seed": asked.seed, "progress": progress}
    if asked.tests or asked.monte_carlo:
        yield Tests(comparison.tests(**monte_carlo))  # type: ignore[arg-type]
    for featured_fit in featured:
        if featured_fit in fitted:
            yield from _examine(featured_fit, asked, progress)
        else:
            yield featured_fit
        if (
            isinstance(featured_fit._problem.template, Grouped)
            and featured_fit in fitted
            and not featured_fit.priors
        ):
            pooled = _pooled(featured_fit)
            if has_maximum(pooled) and pooled.free_parameters < featured_fit.free_parameters:
                yield Tests([likelihood_ratio_test(pooled, featured_fit, **monte_carlo)])  # type: ignore[arg-type]


def _featured(comparison: Comparison, asked: Questions) -> list[Fit]:
    named = {name.lower() for name in asked.models}
    return [
        each_fit
        for each_fit in comparison
        if each_fit is comparison.best
        or each_fit.name.split()[0].lower() in named
        or isinstance(each_fit._problem.template.traits, Compartments)
    ]


def _pooled(grouped: Fit) -> Fit:
    """The same model with every parameter shared."""
    member = grouped.model.member(0)
    fixed = {name: value for name, value in grouped.fixed.items() if name in member.parameters}
    return fit(grouped.survey, member, fixed=fixed, by_group=True, shared=member.parameters)


def _examine(model_fit: Fit, asked: Questions, progress: bool) -> Iterator[Summarised]:
    result: Fit | Bootstrap = model_fit
    if asked.bootstrap:
        result = bootstrap(
            model_fit,
            replicates=asked.bootstrap,
            seed=asked.seed,
            method=asked.bootstrap_method,
            progress=progress,
        )
    yield result
    if model_fit.formulas:
        yield risk_factors(result)
    if asked.predictions:
        yield predict(result, asked.predictions)
    for pair in asked.regions:
        if isinstance(result, Bootstrap) and model_fit.estimates.keys() >= set(pair):
            yield result.region(*pair)
    for name in asked.profiles:
        if name in model_fit.estimates:
            yield profile(model_fit, name)
    if asked.goodness:
        yield goodness_of_fit(
            model_fit,
            replicates=asked.goodness,
            seed=asked.seed,
            age_classes=asked.age_classes,
            progress=progress,
        )
    if asked.residuals:
        yield residuals(model_fit, seed=asked.seed)
    if asked.age_error is not None:
        yield simex(
            model_fit,
            age_error=asked.age_error,
            kind=asked.age_error_kind,
            replicates=asked.simex,
            seed=asked.seed,
            progress=progress,
        )
