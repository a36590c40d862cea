"""What a study learns from one survey, and how far it can be trusted."""

import dataclasses
from collections.abc import Sequence

from jaxecho.errors import InputError
from jaxecho.inference.by_sheep import SheepProblem
from jaxecho.inference.checks.goodness import GoodnessOfFit, goodness_of_fit
from jaxecho.inference.compare import Comparison, compare
from jaxecho.inference.refits.bootstrap import Bootstrap, bootstrap
from jaxecho.inference.result import STATUS_WORDS, Fit, has_maximum
from jaxecho.messages import Message, p_value
from jaxecho.models.base import Model
from jaxecho.models.compound.model import compound
from jaxecho.replicates.progress import say
from jaxecho.replicates.threads import begun_early
from jaxecho.study.specification import Specification
from jaxecho.summary import Summarised
from jaxecho.transmission.hosts.livestock.biology import Sheep

_SHEEP_MODELS = ("MP/ztnb", "P/ztnb", "MP/ztP")
_MANY_FAILURES = 0.025
_FEW_INFECTED = 20


@dataclasses.dataclass(frozen=True, eq=False)
class Evidence:
    subject: str
    comparison: Comparison
    bootstrap: Bootstrap
    goodness: GoodnessOfFit | None

    @property
    def fit(self) -> Fit:
        return self.bootstrap.fit

    @property
    def results(self) -> list[Summarised]:
        checks = [] if self.goodness is None else [self.goodness]
        return [self.fit.survey, self.comparison, self.bootstrap, *checks]

    @property
    def warnings(self) -> list[str]:
        fit = self.fit
        about = {"model": fit.name, "subject": Message(f"study.subject_{self.subject}")}
        faults = []
        if fit.status != "converged":
            status = STATUS_WORDS[fit.status]
            faults.append(Message("study.weak_status", status=status, reason=fit.reason, **about))
        if self.goodness is not None and self.goodness.p_value < 0.05:
            p = p_value(self.goodness.p_value, equals=True)
            faults.append(Message("study.rejected", p=p, **about))
        refits = self.bootstrap.replicates
        if (failed := self.bootstrap.status_counts["failed"]) > _MANY_FAILURES * refits:
            faults.append(Message("study.failed_refits", failed=failed, refits=refits, **about))
        if fit.survey.infected < _FEW_INFECTED:
            faults.append(Message("study.few_positives", positives=fit.survey.infected, **about))
        return [Message("notes.weak_fit", fault=fault) for fault in faults]


def _sheep_models(sheep: Sheep) -> Sequence[str | Model]:
    """The models to compare for sheep. The first contains the others."""
    if (clumps := sheep.clumps) is None:
        return _SHEEP_MODELS
    return compound("MP", clumps, rate_shape=1.0, rate_scale=0.3), compound("P", clumps, rate=0.3)


def fit_survey(
    specification: Specification, subject: str, progress: bool = False
) -> tuple[Comparison, Fit]:
    """Sheep take the model that contains its rivals. Dogs take the best fit that is identified."""
    models: Sequence[str | Model] = specification.dog_models if subject == "dogs" else [subject]
    if subject == "sheep":
        models = _sheep_models(specification.scenario.sheep)
    say(Message("study.analysing", subject=Message(f"study.subject_{subject}")), progress)
    fixed = specification.fixed.get(subject, {})
    comparison = compare(specification.surveys[subject], models, fixed=fixed, progress=progress)
    widest = models[0] if isinstance(models[0], str) else models[0].name
    usable = [comparison[widest]] if subject == "sheep" else list(comparison)
    chosen = min(usable, key=lambda fit: (not has_maximum(fit), fit.status == "unidentified"))
    if not has_maximum(chosen):
        key = f"surveys.{subject}"
        error = Message("study.unusable_survey", key=key, model=chosen.name, reason=chosen.reason)
        raise InputError(error)
    return comparison, chosen


def analyse_survey(
    specification: Specification, subject: str, seed: int, progress: bool
) -> Evidence:
    comparison, chosen = fit_survey(specification, subject, progress)

    def check() -> GoodnessOfFit | None:
        # A fit by sheep cannot simulate surveys, so it has no such check.
        if (replicates := specification.goodness) and not isinstance(chosen._problem, SheepProblem):
            return goodness_of_fit(chosen, replicates=replicates, seed=seed, progress=progress)
        return None

    with begun_early(check) as checked:
        draws = bootstrap(chosen, replicates=specification.bootstrap, seed=seed, progress=progress)
        return Evidence(subject, comparison, draws, checked())
