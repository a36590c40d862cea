"""Fit several models to one survey and rank them."""

import dataclasses
import functools
import math
from collections.abc import Iterable, Iterator, Mapping, Sequence
from typing import Any

from jaxecho.errors import InputError, suggest
from jaxecho.formulas.columns import with_columns_of
from jaxecho.formulas.parsing import Formula, Formulas, read_formulas
from jaxecho.inference.checks.nesting import at_least_as_good, nesting_of_fits
from jaxecho.inference.checks.ratio_test import RatioTest, likelihood_ratio_test
from jaxecho.inference.fit import fit, unsearched
from jaxecho.inference.plain_problem import PlainProblem
from jaxecho.inference.regression.posing import hosts_differ
from jaxecho.inference.result import STATUS_WORDS, Fit, has_maximum
from jaxecho.inference.verdict import Verdict
from jaxecho.messages import printable
from jaxecho.models import registry
from jaxecho.models.base import Model
from jaxecho.models.regression import own_name
from jaxecho.replicates.progress import progress_bar, tell
from jaxecho.replicates.threads import in_threads
from jaxecho.summary import Summarised
from jaxecho.surveys.survey import Survey, may_be_multiplied

_MOST_THREADS = 4
# Each question is put to the most general of these pairs that was fitted.
_QUESTIONS = {
    "Are infections clumped?": ("MP/1 MP/ztnb", "MP/1 MP/ztP", "P/1 P/ztnb", "P/1 P/ztP"),
    "Do hosts differ in their rate of infection?": ("P/ztnb MP/ztnb", "P/ztP MP/ztP", "P/1 MP/1"),
    "Are clump sizes aggregated?": ("MP/ztP MP/ztnb", "P/ztP P/ztnb"),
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
        for each_fit in self.fits:
            if each_fit.name == name:
                return each_fit
        raise KeyError(f"{name} was not fitted. {suggest(str(name), [f.name for f in self.fits])}")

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
        usable = {each_fit.name: each_fit for each_fit in self.fits if has_maximum(each_fit)}
        answers = {}
        for question, pairs in _QUESTIONS.items():
            for names in map(str.split, pairs):
                smaller, larger = (usable.get(name) for name in names)
                if smaller and larger and _is_testable(smaller, larger):
                    answers[question] = likelihood_ratio_test(smaller, larger)
                    break
        return answers


def _is_testable(smaller: Fit, larger: Fit) -> bool:
    return smaller.free_parameters < larger.free_parameters and bool(
        nesting_of_fits(smaller, larger)
    )


def is_ranked(one_fit: Fit) -> bool:
    return one_fit.status != "failed" and math.isfinite(one_fit.log_likelihood)


def _is_among(name: str, parameters: Sequence[str]) -> bool:
    """Whether it is one of them, or the value of one in a group, or a coefficient on one."""
    return name in parameters or any(name.partition(mark)[0] in parameters for mark in "[:")


def _reason_to_skip(template: Model, formulas: Sequence[Formula], is_slow: bool) -> Verdict | None:
    for formula in formulas:
        if own_name(template, formula.parameter) is None:
            return Verdict("skipped", f"It has no {formula.parameter} for the formula.")
    if is_slow and template.family == "shot-noise":
        reason = (
            "Where hosts differ it can take minutes, so it is fitted only if named with --model."
        )
        return Verdict("skipped", reason)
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
    reference: Mapping[str, Any] | None = None,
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
    read, is_default = read_formulas(formulas), models is None
    survey = with_columns_of(survey, read) if read else survey
    if models is None:
        models = registry.suited_to(survey)
    chosen = registry.expand([models] if isinstance(models, str | Model) else models)
    mentioned = [*(fixed or {}), *(priors or {}), *(formula.parameter for formula in read)]
    plain = (m if isinstance(m, Model) else registry.template(m) for m in chosen)
    templates = [template.for_survey(survey, mentioned) for template in plain]
    if not templates:
        raise InputError("Name at least one model.")
    spreads = [f"{formula.flock}_sd" for formula in read if formula.flock]
    known = [*(name for template in templates for name in template.parameters), *spreads]
    known += [f.parameter for f in read if any(own_name(t, f.parameter) for t in templates)]
    shared = [shared] if isinstance(shared, str) else list(shared)
    for name in [*mentioned, *(start or {}), *shared]:
        if not _is_among(name, known):
            raise InputError(f"No model here has a parameter '{name}'. {suggest(name, known)}")

    with progress_bar("fitting models", len(chosen), progress) as advance:

        def fit_one(position: int) -> Fit:
            template = templates[position]
            model, own = chosen[position], [*template.parameters, *spreads]
            options: dict[str, Any] = {
                option: {name: v for name, v in (given or {}).items() if _is_among(name, own)}
                for option, given in (("fixed", fixed), ("start", start), ("priors", priors))
            }
            common = [name for name in shared if name in own]
            options |= {"formulas": list(map(str, read)), "reference": reference}
            is_slow = is_default and hosts_differ(survey, read, by_group)
            if verdict := _reason_to_skip(template, read, is_slow):
                one_fit = unsearched(survey, PlainProblem(template, survey._cells[0], {}), verdict)
            else:
                one_fit = fit(survey, model, **options, by_group=by_group, shared=common)
            aic = f", AIC {one_fit.aic:.1f}" if is_ranked(one_fit) else ""
            tell(f"  {printable(one_fit.name)}: {STATUS_WORDS[one_fit.status]}{aic}", progress)
            advance(1)
            return one_fit

        # A model that shares another's programs goes later, so that no thread waits for them.
        order = sorted(range(len(chosen)), key=lambda n: templates[n].wider() is not None)
        done = dict(zip(order, in_threads(fit_one, order, most=_MOST_THREADS), strict=True))
        fits = [done[position] for position in range(len(chosen))]

    fits.sort(key=lambda one_fit: one_fit.free_parameters)
    for position in range(len(fits)):
        for smaller in fits[:position]:
            fits[position] = at_least_as_good(fits[position], smaller)
    outcomes = sorted({t.traits.outcome for t in templates}, key=lambda o: (o != survey.outcome, o))
    fits.sort(
        key=lambda f: (
            outcomes.index(f._problem.template.traits.outcome),
            f.aic if is_ranked(f) else math.inf,
        )
    )
    return Comparison(tuple(fits))
