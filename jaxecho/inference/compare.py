"""Fit several models to one survey and rank them."""

import dataclasses
import functools
import math
from collections.abc import Iterable, Iterator, Mapping, Sequence
from typing import Any

from jaxecho.errors import InputError, suggest
from jaxecho.formulas.columns import with_columns_of
from jaxecho.formulas.parsing import Formula, Formulas, read_formulas
from jaxecho.inference import fit as fitting
from jaxecho.inference.checks.nesting import at_least_as_good, nesting_of_fits
from jaxecho.inference.checks.ratio_test import RatioTest, likelihood_ratio_test
from jaxecho.inference.plain_problem import PlainProblem
from jaxecho.inference.regression.posing import hosts_differ
from jaxecho.inference.result import STATUS_WORDS, Fit, has_maximum
from jaxecho.inference.verdict import FitVerdict
from jaxecho.messages import Message, printable
from jaxecho.models import registry
from jaxecho.models.base import Model
from jaxecho.models.regression import parameter_name_in
from jaxecho.replicates.progress import progress_bar, tell
from jaxecho.replicates.threads import in_threads
from jaxecho.summary import Summarised
from jaxecho.surveys.survey import Survey, may_be_multiplied

_MOST_THREADS = 4
# Each question is put to the most general of these pairs that was fitted.
_QUESTIONS = {
    Message("fit.question_clumped"): ("MP/1 MP/ztnb", "MP/1 MP/ztP", "P/1 P/ztnb", "P/1 P/ztP"),
    Message("fit.question_hosts_differ"): ("P/ztnb MP/ztnb", "P/ztP MP/ztP", "P/1 MP/1"),
    Message("fit.question_aggregated"): ("MP/ztP MP/ztnb", "P/ztP P/ztnb"),
}


@dataclasses.dataclass(frozen=True, eq=False, repr=False)
class Comparison(Summarised):
    """Fits in order of AIC. Those of counts come first; other likelihoods are ranked apart."""

    fits: tuple[Fit, ...]

    @property
    def best(self) -> Fit:
        """The first fit, which has the lowest AIC."""
        return self.fits[0]

    def __iter__(self) -> Iterator[Fit]:
        return iter(self.fits)

    def __len__(self) -> int:
        return len(self.fits)

    def __getitem__(self, name: str) -> Fit:
        names = [fit.name for fit in self.fits]
        if name not in names:
            raise KeyError(Message("fit.not_fitted", model=name, hint=suggest(str(name), names)))
        return self.fits[names.index(name)]

    def tests(
        self, *, replicates: int = 0, seed: int = 0, progress: bool = False
    ) -> list[RatioTest]:
        """The likelihood-ratio test of each fit against each that is one step larger.

        Args:
            replicates: If above 0, each statistic is also simulated this often under its null.
            seed: The same seed gives the same draws, however the work is divided.
            progress: Whether to show it on standard error.

        Returns:
            The tests, as `likelihood_ratio_test` gives them.
        """
        usable = sorted(filter(has_maximum, self.fits), key=lambda f: (f.free_parameters, f.name))
        pairs = [(a, b) for a in usable for b in usable if _is_testable(a, b)]
        return [
            likelihood_ratio_test(a, b, replicates=replicates, seed=seed, progress=progress)
            for a, b in pairs
            if not any((a, middle) in pairs and (middle, b) in pairs for middle in usable)
        ]

    @functools.cached_property
    def questions(self) -> dict[str, RatioTest]:
        """The papers' three questions, each with the test that answers it.

        There are none if the counts may have been multiplied, which would pass for clumps, or
        if the survey has sampling weights.
        """
        if may_be_multiplied(self.best.survey) or self.best.survey.weight is not None:
            return {}
        usable = {fit.name: fit for fit in self.fits if has_maximum(fit)}
        answers: dict[str, RatioTest] = {}
        for question, pairs in _QUESTIONS.items():
            for names in map(str.split, pairs):
                smaller, larger = (usable.get(name) for name in names)
                if smaller and larger and _is_testable(smaller, larger):
                    answers[question] = likelihood_ratio_test(smaller, larger)
                    break
        return answers


def _is_testable(smaller: Fit, larger: Fit) -> bool:
    has_fewer = smaller.free_parameters < larger.free_parameters
    return has_fewer and nesting_of_fits(smaller, larger) is not None


def is_ranked(fit: Fit) -> bool:
    return fit.status != "failed" and math.isfinite(fit.log_likelihood)


def _is_among(name: str, parameters: Sequence[str]) -> bool:
    """Whether it names one of the parameters, its value in a group, or a coefficient on it."""
    return name in parameters or any(name.partition(mark)[0] in parameters for mark in "[:")


def _reason_to_skip(model: Model, formulas: Sequence[Formula], is_slow: bool) -> FitVerdict | None:
    for formula in formulas:
        if parameter_name_in(model, formula.parameter) is None:
            return FitVerdict("skipped", Message("verdict.lacks_parameter", name=formula.parameter))
    if is_slow and model.family == "shot-noise":
        return FitVerdict("skipped", Message("verdict.slow"))
    return None


def compare(
    survey: Survey,
    models: str | Iterable[str | Model] | None = None,
    *,
    fixed: Mapping[str, float] | None = None,
    start: Mapping[str, float] | None = None,
    priors: Mapping[str, str] | None = None,
    by_group: bool = False,
    shared: Iterable[str] = (),
    progress: bool = False,
    formulas: Formulas | None = None,
    reference: Mapping[str, object] | None = None,
) -> Comparison:
    """Fit several models to one survey, and rank them by AIC.

    Args:
        survey: From `read_survey` or `Survey`.
        models: Names, families such as "compound", or instances. By default, every model of what
            the survey records.
        fixed: As in `fit`, for the models that have each parameter.
        start: As in `fit`, for the models that have each parameter.
        priors: As in `fit`, for the models that have each parameter.
        by_group: As in `fit`.
        shared: As in `fit`, for the models that have each parameter.
        progress: Whether to show it on standard error.
        formulas: As in `fit`. A model that lacks the parameter of a formula is skipped.
        reference: As in `fit`.

    Returns:
        Every fit, best first. Index it by a model's name.

    Raises:
        InputError: If a model is unknown, or none has a parameter that was named.

    Examples:
        >>> import jaxecho as je
        >>> je.compare(je.read_survey("example:sheep"), ["P/1", "MP/1"]).best.name
        'MP/1'
    """
    parsed = read_formulas(formulas)
    survey = with_columns_of(survey, parsed) if parsed else survey
    is_slow = models is None and hosts_differ(survey, parsed, by_group)
    models = registry.suited_to(survey) if models is None else models
    requested = registry.expand([models] if isinstance(models, str | Model) else models)
    mentioned = [*(fixed or {}), *(priors or {}), *(formula.parameter for formula in parsed)]
    instances = (m if isinstance(m, Model) else registry.template(m) for m in requested)
    templates = [template.for_survey(survey, mentioned) for template in instances]
    if not templates:
        raise InputError(Message("fit.no_models"))
    spreads = [f"{formula.flock}_sd" for formula in parsed if formula.flock]
    names = [*(name for template in templates for name in template.parameters), *spreads]
    names += [
        f.parameter for f in parsed if any(parameter_name_in(t, f.parameter) for t in templates)
    ]
    shared = [shared] if isinstance(shared, str) else list(shared)
    for name in [*mentioned, *(start or {}), *shared]:
        if not _is_among(name, names):
            raise InputError(Message("fit.no_model_has", name=name, hint=suggest(name, names)))

    label = printable(Message("fit.fitting_models"))
    with progress_bar(label, len(requested), progress) as advance:

        def fit_one(position: int) -> Fit:
            template = templates[position]
            parameters = [*template.parameters, *spreads]
            options: dict[str, Any] = {"shared": [name for name in shared if name in parameters]}
            for option, values in (("fixed", fixed), ("start", start), ("priors", priors)):
                pairs = (values or {}).items()
                options[option] = {name: x for name, x in pairs if _is_among(name, parameters)}
            options |= {"formulas": list(map(str, parsed)), "reference": reference}
            if verdict := _reason_to_skip(template, parsed, is_slow):
                problem = PlainProblem(template, survey._cells[0], {})
                fit = fitting.unsearched(survey, problem, verdict)
            else:
                fit = fitting.fit(survey, requested[position], **options, by_group=by_group)
            line = Message("common.about", subject=fit.name, text=STATUS_WORDS[fit.status])
            if is_ranked(fit):
                line = Message("fit.with_aic", text=line, aic=fit.aic)
            tell(f"  {printable(line)}", progress)
            advance(1)
            return fit

        # A model that shares another's programs goes later, so that no thread waits for them.
        order = sorted(range(len(requested)), key=lambda n: templates[n].wider() is not None)
        by_position = dict(zip(order, in_threads(fit_one, order, most=_MOST_THREADS), strict=True))
        fits = [by_position[position] for position in range(len(requested))]

    fits.sort(key=lambda fit: fit.free_parameters)
    for position in range(len(fits)):
        for smaller in fits[:position]:
            fits[position] = at_least_as_good(fits[position], smaller)
    outcomes = sorted({t.traits.outcome for t in templates}, key=lambda o: (o != survey.outcome, o))
    fits.sort(key=lambda fit: fit.aic if is_ranked(fit) else math.inf)
    fits.sort(key=lambda fit: outcomes.index(fit._problem.template.traits.outcome))
    return Comparison(tuple(fits))
