"""A fitted model."""

import dataclasses
import math
from collections.abc import Callable, Mapping

import jax
import numpy as np

from jaxecho.errors import InputError
from jaxecho.estimate import Estimate
from jaxecho.inference.search.maximum import Maximum
from jaxecho.inference.search.problem import Problem
from jaxecho.inference.verdict import FitVerdict
from jaxecho.messages import Message
from jaxecho.models.base import Model
from jaxecho.models.definition import definition
from jaxecho.summary import Summarised
from jaxecho.surveys.survey import Survey

_STATUSES = ("converged", "boundary", "unidentified", "failed", "skipped")
STATUS_WORDS = {status: Message(f"verdict.status_{status}") for status in _STATUSES}


@dataclasses.dataclass(frozen=True, eq=False, repr=False)
class Fit(Summarised):
    """A fitted model. Read `status` and `reason` before any number.

    Attributes:
        survey: The hosts that were fitted.
        log_likelihood: At the maximum, without any priors. NaN if the model was skipped.
    """

    survey: Survey
    log_likelihood: float
    estimates: Mapping[str, Estimate]
    """The parameters and derived quantities, with standard errors and 95% Wald intervals."""
    _problem: Problem
    _verdict: FitVerdict
    _maximum: Callable[[], Maximum] | None = None
    """A fit that was loaded from a file finds this again only when it is needed."""
    _excess_parameters: float = 0.0
    """What sampling weights add to the count of parameters in AIC and BIC."""

    @property
    def name(self) -> str:
        """The name of the model, such as "MP/ztnb"."""
        return self._problem.template.name

    @property
    def status(self) -> str:
        """converged, boundary, unidentified, failed or skipped."""
        return self._verdict.status

    @property
    def reason(self) -> str:
        """Why it has that status, in a sentence."""
        return self._verdict.reason

    @property
    def remedy(self) -> str:
        """What to do about it; empty if nothing need be done."""
        return self._verdict.remedy

    @property
    def notes(self) -> tuple[str, ...]:
        """Further warnings."""
        return self._verdict.notes

    @property
    def fixed(self) -> dict[str, float]:
        """The parameters that were held, with their values."""
        return dict(self._problem.fixed)

    @property
    def priors(self) -> dict[str, str]:
        """The law of each parameter that has a prior."""
        return dict(self._problem.priors)

    @property
    def formulas(self) -> tuple[str, ...]:
        """Its formulas, if it has any."""
        design = self._problem.design
        return tuple(map(str, design.formulas)) if design else ()

    @property
    def reference(self) -> dict[str, str]:
        """Each column's value in the host that the model's own parameters describe."""
        return dict(design.reference) if (design := self._problem.design) else {}

    @property
    def log_posterior(self) -> float:
        """The log-likelihood plus the log of any priors, which is what the fit maximises."""
        with jax.enable_x64(True):
            values = np.array(list(self.parameters.values()))
            return self.log_likelihood + self._problem.log_prior(values)

    @property
    def parameters(self) -> dict[str, float]:
        """The estimate of each parameter. Rates are per year."""
        return {name: self.estimates[name].estimate for name in self._problem.template.parameters}

    @property
    def model(self) -> Model:
        """The model at the estimates."""
        if not has_maximum(self):  # otherwise a loaded fit would search again for nothing
            require_maximum(self)
        return self._problem.model(np.array(list(self.parameters.values())))

    @property
    def free_parameters(self) -> int:
        """How many parameters were estimated."""
        return int(self._problem.free.sum())

    @property
    def aic(self) -> float:
        """Akaike's criterion, 2 × parameters − 2 × log-likelihood. Lower is better."""
        return 2 * (self.free_parameters + self._excess_parameters) - 2 * self.log_likelihood

    @property
    def bic(self) -> float:
        """The Bayesian criterion, which has log(hosts) in place of that first 2."""
        size = self.free_parameters + self._excess_parameters
        return math.log(self.survey.hosts) * size - 2 * self.log_likelihood


def interval_kind_of(fit: Fit) -> str:
    return "sandwich" if fit._problem.needs_sandwich else "Wald"


def inputs_of(fit: Fit) -> list[object]:
    """The data and options that identify a fit in a checkpoint."""
    inputs = [fit.survey._digest, fit.name, list(fit.parameters), fit.fixed, fit.priors]
    return [*inputs, *([fit.formulas, fit.reference] if fit.formulas else [])]


def definition_of_fit(fit: Fit) -> list[object]:
    """The model and estimates for a checkpoint, rounded, as last digits differ by machine."""
    estimates = [f"{value:.4g}" for value in fit.parameters.values()]
    return [definition(fit._problem.template), estimates, f"{fit.log_likelihood:.2f}"]


def has_maximum(fit: Fit) -> bool:
    return fit._maximum is not None and fit.status != "failed"


def require_maximum(fit: Fit) -> Maximum:
    if fit._maximum is None or not has_maximum(fit):
        reason = Message("fit.no_estimates", model=fit.name, reason=fit.reason, remedy=fit.remedy)
        raise InputError(reason)
    return fit._maximum()


def require_no_weights(fit: Fit, subject: str) -> None:
    if fit.survey.weight is not None:
        raise InputError(Message("fit.weighted", subject=subject))
