"""Likelihood-ratio tests between nested fits."""

import dataclasses
import math

import numpy as np

from jaxecho.errors import InputError
from jaxecho.inference.checks.nesting import Nesting, at_least_as_good, nesting_of_fits
from jaxecho.inference.fit import fit
from jaxecho.inference.refits.refitter import Refitter
from jaxecho.inference.refits.simulated_surveys import simulator_for
from jaxecho.inference.result import (
    Fit,
    definition_of_fit,
    inputs_of,
    require_maximum,
    require_no_weights,
)
from jaxecho.messages import Message, sentences
from jaxecho.models.grouped import Grouped
from jaxecho.notes import INCOMPLETE, marked
from jaxecho.numerics.precision import in_float64
from jaxecho.replicates.checkpoints import ReplicateRows
from jaxecho.replicates.hardware import chunk_size, placed
from jaxecho.replicates.runner import check_request, run_replicates
from jaxecho.replicates.streams import Streams
from jaxecho.summary import Summarised
from jaxecho.surveys.covariates import Covariate
from jaxecho.surveys.survey import with_covariates

_NO_GAIN = 1e-4
"""A statistic below this is 0, to the accuracy of the searches."""


def asymptotic_p_value(statistic: float, degrees: int, on_boundary: int) -> float:
    """From χ² with `degrees`; at a boundary, from an even mixture of that and one degree fewer.

    The mixture is exact for one parameter on its boundary (Self and Liang, 1987), and errs on
    the high side for more.
    """
    from scipy.special import chdtrc

    if statistic < _NO_GAIN:
        return 1.0
    orders = (degrees - 1, degrees) if on_boundary else (degrees,)
    return float(np.mean([chdtrc(order, statistic) if order else 0.0 for order in orders]))


def monte_carlo_p_value(observed: float, simulated: np.ndarray) -> float:
    """A failed replicate, NaN, counts as at least as extreme, so it cannot cause a rejection."""
    return float((1 + np.sum(~(simulated < observed - 1e-9))) / (1 + simulated.size))


@dataclasses.dataclass(frozen=True, eq=False, repr=False)
class RatioTest(Summarised):
    """A small p-value is evidence against `smaller`, in favour of `larger`."""

    smaller: Fit
    larger: Fit
    statistic: float
    degrees_of_freedom: int
    on_boundary: int
    """How many of the restrictions put a parameter on the boundary of its range."""
    simulated: np.ndarray
    """The statistic in each survey simulated from `smaller`; NaN where a refit failed."""
    seed: int

    @property
    def p_value(self) -> float:
        return asymptotic_p_value(self.statistic, self.degrees_of_freedom, self.on_boundary)

    @property
    def monte_carlo_p_value(self) -> float:
        has_draws = self.simulated.size > 0
        return monte_carlo_p_value(self.statistic, self.simulated) if has_draws else math.nan

    @property
    def failed(self) -> int:
        return int(np.isnan(self.simulated).sum())

    @property
    def reference(self) -> str:
        degrees = self.degrees_of_freedom
        if not self.on_boundary:
            return f"χ²({degrees})"
        mixture = f"½χ²({degrees - 1}) + ½χ²({degrees})"
        return Message("checks.at_most", law=mixture) if self.on_boundary > 1 else mixture


@in_float64
def likelihood_ratio_test(
    smaller: Fit, larger: Fit, *, replicates: int = 0, seed: int = 0, progress: bool = False
) -> RatioTest:
    """Test a fit against one that contains it.

    The statistic is twice the gain in log-likelihood. Its reference law is χ², or a mixture of two
    if the smaller model lies on a boundary of the larger.

    Args:
        smaller: The null.
        larger: A fit to the same hosts, with a larger model, fewer parameters fixed or shared, or
            more terms.
        replicates: If above 0, the statistic is also simulated this often under the null.
        seed: The same seed gives the same draws, however the work is divided.
        progress: Whether to show it on standard error.

    Returns:
        The `statistic`, its `p_value` and any `monte_carlo_p_value`.

    Raises:
        InputError: If the fits are not nested, are to different hosts, or have priors or weights.
    """
    check_request(replicates, seed, fewest=0)
    require_maximum(smaller)
    if smaller.priors or larger.priors:
        raise InputError(Message("checks.priors"))
    require_no_weights(larger, Message("checks.a_ratio_test"))
    if smaller.survey._hosts_digest != larger.survey._hosts_digest:
        notes = (*smaller.survey._origin.notes, *larger.survey._origin.notes)
        cause = Message("checks.hosts_left_out") if marked(notes, INCOMPLETE) else ""
        raise InputError(sentences(Message("checks.different_surveys"), cause))
    if larger._problem.design and not smaller._problem.design:
        smaller = _as_regression(smaller)
    if isinstance(larger._problem.template, Grouped) and not isinstance(smaller.model, Grouped):
        pooled, names = smaller.model, smaller.parameters
        smaller = fit(smaller.survey, pooled, fixed=smaller.fixed, by_group=True, shared=names)
    nested = nesting_of_fits(smaller, larger)
    degrees = larger.free_parameters - smaller.free_parameters
    if nested is None or degrees < 1:
        is_swapped = nesting_of_fits(larger, smaller) and degrees < 0
        code = "checks.wrong_order" if is_swapped else "checks.not_nested"
        raise InputError(Message(code, smaller=smaller.name, larger=larger.name))
    larger = at_least_as_good(larger, smaller)
    require_maximum(larger)
    simulated = np.zeros(0)
    if replicates:
        simulated = _simulate(smaller, larger, nested, replicates, seed, progress)
    statistic = float(_statistic(smaller.log_likelihood, larger.log_likelihood))
    return RatioTest(smaller, larger, statistic, degrees, nested.on_boundary, simulated, seed)


def _as_regression(plain: Fit) -> Fit:
    """Refit a plain fit as a regression, so that it can be nested in one."""
    if isinstance(model := plain.model, Grouped):
        shared = list(model.shared)
        formulas = {name: "factor(group)" for name in model.base.parameters if name not in shared}
        survey = with_covariates(plain.survey, {"group": Covariate.of(plain.survey.group)})  # type: ignore[arg-type]
        return fit(survey, model.member(0), fixed=plain.fixed, formulas=formulas)
    formula = f"{next(iter(model.parameters))} ~ 1"
    return fit(plain.survey, model, fixed=plain.fixed, formulas=formula)


def _statistic(smaller: np.ndarray | float, larger: np.ndarray | float) -> np.ndarray:
    gain = 2 * (larger - smaller)
    return np.where(gain < _NO_GAIN, 0.0, gain)


def _simulate(
    smaller: Fit, larger: Fit, nested: Nesting, replicates: int, seed: int, progress: bool
) -> np.ndarray:
    null, alternative = Refitter(smaller), Refitter(larger)

    def within_larger(quantities: np.ndarray) -> np.ndarray:
        values = nested.embed(null.problem.model(quantities).parameters)
        return alternative.problem.coordinates([values])[0]

    fitted = within_larger(require_maximum(smaller).solution.quantities)

    def test_batch(streams: Streams) -> ReplicateRows:
        drawn = simulator.draw(streams)
        null_refits = null.simulated(simulator, drawn)
        null_heights = null_refits["log_likelihood"]
        heights = alternative.simulated(simulator, drawn, also_from=fitted)["log_likelihood"]
        # The larger model can do no worse than the smaller, so search again from there.
        fell_short = np.isfinite(null_heights) & ~(heights > null_heights - _NO_GAIN)
        if (rows := np.flatnonzero(fell_short)).size:
            starts = np.array([within_larger(row) for row in null_refits["parameters"][rows]])
            heights[rows] = alternative.simulated(simulator, drawn, rows, starts)["log_likelihood"]
        return {"statistic": _statistic(null_heights, heights)}

    label = Message("checks.testing", smaller=smaller.name, larger=larger.name)
    with placed("refits", replicates):
        simulator = simulator_for(smaller)
        return run_replicates(
            test_batch,
            purpose=f"testing {smaller.name} against {larger.name}",
            inputs=[inputs_of(smaller), inputs_of(larger)],
            definition=lambda: [definition_of_fit(smaller), definition_of_fit(larger)],
            replicates=replicates,
            seed=seed,
            chunk=chunk_size(simulator.size, replicates),
            progress=label if progress is True else progress,
        )["statistic"]
