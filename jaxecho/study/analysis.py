"""Everything that can be asked about one survey, in the order in which it is reported."""

import dataclasses
from collections.abc import Iterator, Mapping, Sequence
from typing import Any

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
from jaxecho.messages import Message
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
            require_choice(Message("study.bootstrap_method"), self.bootstrap_method, METHODS)
        require_choice(Message("study.age_error_kind"), self.age_error_kind, KINDS)
        if (self.predictions or self.reference) and not self.formulas:
            raise InputError(Message("study.needs_formula"))
        if self.age_error is not None and self.formulas:
            raise InputError(Message("study.age_error_with_formula"))
        if self.regions and not self.bootstrap:
            raise InputError(Message("study.region_needs_bootstrap"))

    def chosen_models(self, survey: Survey) -> list[str | Model] | None:
        if self.published is None:
            constrained = {name.partition(".")[0] for name in (*self.fixed, *self.priors)}
            sets_accuracy = not constrained.isdisjoint(ACCURACIES)
            usual = ["prevalence"] if sets_accuracy and survey.outcome == "count" else []
            named = [read_compartments(name) if _is_file(name) else name for name in self.models]
            return registry.expand(named or usual) or None
        names = registry.expand(self.models or ["shot-noise"])
        return [published_scheme(name, **self.published) for name in names]


def _is_file(model: str) -> bool:
    return model.startswith(PREFIX) or model.lower().endswith(".toml")


@dataclasses.dataclass(frozen=True, eq=False, repr=False)
class Tests(Summarised):
    tests: list[RatioTest]


def analyse(
    survey: Survey, questions: Questions, *, progress: bool = False
) -> Iterator[Summarised]:
    """Yields each result as soon as it is ready, starting with the comparison.

    The best model, and any that was named by itself, get the bootstrap and the checks.
    """
    checks = questions.tests, questions.monte_carlo, questions.goodness, questions.profiles
    if survey.weight is not None and any(checks):
        raise InputError(Message("study.needs_true_likelihood"))
    comparison = compare(
        survey,
        questions.chosen_models(survey),
        fixed=questions.fixed,
        start=questions.start,
        priors=questions.priors,
        by_group=survey.group is not None,
        shared=questions.shared,
        progress=progress,
        formulas=questions.formulas,
        reference=questions.reference,
    )
    featured = _featured(comparison, questions)
    parameters = [name for model_fit in featured for name in model_fit.estimates]
    for name in [*questions.profiles, *(name for pair in questions.regions for name in pair)]:
        require_choice(Message("study.parameter"), name, parameters)
    yield comparison

    options: dict[str, Any] = {"seed": questions.seed, "progress": progress}
    monte_carlo: dict[str, Any] = {"replicates": questions.monte_carlo, **options}
    if questions.tests or questions.monte_carlo:
        yield Tests(comparison.tests(**monte_carlo))
    for model_fit in featured:
        if not has_maximum(model_fit):
            yield model_fit
            continue
        yield from _examine(model_fit, questions, options)
        if isinstance(model_fit._problem.template, Grouped) and not model_fit.priors:
            pooled = _pooled(model_fit)
            if has_maximum(pooled) and pooled.free_parameters < model_fit.free_parameters:
                yield Tests([likelihood_ratio_test(pooled, model_fit, **monte_carlo)])


def _featured(comparison: Comparison, questions: Questions) -> list[Fit]:
    named = {name.lower() for name in questions.models}
    return [
        model_fit
        for model_fit in comparison
        if model_fit is comparison.best
        or model_fit.name.split()[0].lower() in named
        or isinstance(model_fit._problem.template.traits, Compartments)
    ]


def _pooled(grouped: Fit) -> Fit:
    """The same model with every parameter shared."""
    member = grouped.model.member(0)
    fixed = {name: value for name, value in grouped.fixed.items() if name in member.parameters}
    return fit(grouped.survey, member, fixed=fixed, by_group=True, shared=member.parameters)


def _examine(model_fit: Fit, questions: Questions, options: dict[str, Any]) -> Iterator[Summarised]:
    """`options` has the `seed` and `progress` of every Monte Carlo step."""
    result: Fit | Bootstrap = model_fit
    if questions.bootstrap:
        method = questions.bootstrap_method
        result = bootstrap(model_fit, replicates=questions.bootstrap, method=method, **options)
    yield result
    if model_fit.formulas:
        yield risk_factors(result)
    if questions.predictions:
        yield predict(result, questions.predictions)
    for pair in questions.regions:
        if isinstance(result, Bootstrap) and model_fit.estimates.keys() >= set(pair):
            yield result.region(*pair)
    for name in questions.profiles:
        if name in model_fit.estimates:
            yield profile(model_fit, name)
    if questions.goodness:
        ages = questions.age_classes
        yield goodness_of_fit(model_fit, replicates=questions.goodness, age_classes=ages, **options)
    if questions.residuals:
        yield residuals(model_fit, seed=questions.seed)
    if questions.age_error is not None:
        error, kind = questions.age_error, questions.age_error_kind
        yield simex(model_fit, age_error=error, kind=kind, replicates=questions.simex, **options)
