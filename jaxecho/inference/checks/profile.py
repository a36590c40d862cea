"""Profile-likelihood intervals."""

import dataclasses
import math
from collections.abc import Mapping

import numpy as np

from jaxecho.errors import InputError, suggest
from jaxecho.inference.result import Fit, require_maximum, require_no_weights
from jaxecho.inference.search.maximum import maximise
from jaxecho.messages import Message
from jaxecho.models.parameters import Domain
from jaxecho.numerics.precision import in_float64
from jaxecho.summary import Summarised

DROP = 1.920729410347062
"""Half of the 95% point of χ² with one degree of freedom."""
_MOST_STEPS = 60
_LONGEST_LOG_STEP = 0.8


@dataclasses.dataclass(frozen=True, eq=False, repr=False)
class Profile(Summarised):
    """The best log-likelihood at each value of one parameter, and the 95% interval from it.

    A side that the data do not bound is given as the end of the parameter's range, such as 0 or
    ∞. A side on which the searches failed is NaN. The heights include any priors.
    """

    fit: Fit
    name: str
    values: np.ndarray
    log_likelihood: np.ndarray
    lower: float
    upper: float
    notes: tuple[str, ...]


class _Profiler:
    """Steps away from the estimate, on a scale that covers the parameter's whole range."""

    def __init__(self, fit: Fit, name: str) -> None:
        self.fit, self.name = fit, name
        self.domain = fit._problem.template.declarations[name].domain
        self.heights = {fit.parameters[name]: fit.log_posterior}
        self.neighbour = fit.parameters
        self.floor = fit.log_posterior - DROP

    def value(self, u: float) -> float:
        if self.domain is Domain.PROBABILITY:
            return 1 / (1 + math.exp(-u))
        return u if self.domain is Domain.REAL else math.exp(u)

    def origin(self) -> tuple[float, float]:
        """The estimate on the unconstrained scale, and the length of the first step."""
        estimate = self.fit.estimates[self.name]
        value, error = estimate.estimate, np.nan_to_num(estimate.standard_error, nan=math.inf)
        if self.domain is Domain.REAL:
            return value, error / 2 if math.isfinite(error) else 0.5
        if self.name in self.fit._verdict.lost:
            value = min(max(value, 1e-4), 1 - 1e-4 if self.domain is Domain.PROBABILITY else 1e4)
        if self.domain is Domain.PROBABILITY:
            return math.log(value / (1 - value)), min(error / (2 * value * (1 - value)), 0.4)
        return math.log(value), min(error / (2 * value), 0.4)

    def in_range(self, u: float) -> bool:
        problem = self.fit._problem
        axis = list(problem.template.parameters).index(self.name)
        x = problem.template.replace(**{**self.neighbour, self.name: self.value(u)}).coordinates()
        return bool(problem.space.lower[axis] <= x[axis] <= problem.space.upper[axis])

    def height(self, u: float) -> float:
        problem = self.fit._problem.holding(self.name, self.value(u))
        starts: list[Mapping[str, float]] = [self.neighbour, self.fit.parameters]
        if not problem.has_flocks:  # with flocks, each start is dear
            starts = [self.neighbour, *problem.template.starting_values(problem.cells)]
        maximum = maximise(problem, starts)
        if not maximum.is_reached:
            raise FloatingPointError
        self.neighbour = problem.model(maximum.solution.quantities).parameters
        self.heights[self.value(u)] = -float(maximum.solution.cost)
        return self.heights[self.value(u)]

    def on_a_plateau(self, end: float) -> bool:
        """Whether the last search reached a degeneracy that takes this parameter to `end`."""
        problem = self.fit._problem
        cases = problem.template.replace(**self.neighbour).degeneracies(problem.ages)
        return any(case.reached and case.values.get(self.name) == end for case in cases)

    def interval_end(self, sign: int) -> tuple[float, str]:
        """One end of the interval, and a note if it is not an ordinary one."""
        from scipy.optimize import brentq

        side = "upper" if sign > 0 else "lower"
        end = self.value(sign * math.inf)
        self.neighbour = self.fit.parameters
        u, step = self.origin()
        height = self.fit.log_posterior
        flat_steps = 0
        for _ in range(_MOST_STEPS):
            while step > 1e-3 and not self.in_range(u + sign * step):
                step /= 2
            if flat_steps >= 3 or not self.in_range(u + sign * step):
                break
            try:
                next_height = self.height(u + sign * step)
                if next_height < self.floor:
                    if self.height(u) < self.floor:  # within 1e-4 of a degeneracy
                        return self.value(u), ""
                    bracket = u, u + sign * step
                    root = brentq(lambda v: self.height(v) - self.floor, *bracket, xtol=1e-4 * step)
                    return self.value(root), ""
            except (FloatingPointError, ValueError):
                return math.nan, Message(f"checks.{side}_search_failed")
            # A coefficient that has diverged starts on level ground, and must leave it.
            has_diverged = self.fit._verdict.lost.get(self.name) == -end
            may_level = not has_diverged if self.domain is Domain.REAL else step >= 0.4
            is_level = may_level and abs(next_height - height) < 3e-4
            flat_steps = 3 if self.on_a_plateau(end) else flat_steps + 1 if is_level else 0
            u, height = u + sign * step, next_height
            step = 1.3 * step if self.domain is Domain.REAL else min(1.3 * step, _LONGEST_LOG_STEP)
        code = f"checks.{side}_levels_off" if flat_steps else f"checks.{side}_end_of_search"
        drop = max(self.fit.log_posterior - height, 0)
        return end, Message(code, value=self.value(u), height=height, drop=drop)


@in_float64
def profile(fit: Fit, name: str) -> Profile:
    """Hold one parameter at a series of values, refit the rest, and see how far it can go.

    Args:
        fit: From `fit`.
        name: A parameter that is not fixed.

    Returns:
        The `lower` and `upper` ends of the 95% interval, in the parameter's unit, and the
        `log_likelihood` at each of the `values` tried.

    Raises:
        InputError: If the fit has no estimates or has sampling weights, or the name is not of a
            free parameter.
    """
    require_maximum(fit)
    require_no_weights(fit, Message("checks.a_profile"))
    free = [parameter for parameter in fit.parameters if parameter not in fit.fixed]
    if name not in free:
        hint = suggest(name, free)
        raise InputError(Message("checks.not_free", name=name, model=fit.name, hint=hint))
    profiler = _Profiler(fit, name)
    lower, lower_note = profiler.interval_end(-1)
    upper, upper_note = profiler.interval_end(1)
    values, heights = np.array(sorted(profiler.heights.items())).T
    notes = [lower_note, upper_note]
    if (height := heights.max()) > fit.log_posterior + 0.01:
        notes.append(Message("checks.profile_rises", height=height, value=values[heights.argmax()]))
    return Profile(fit, name, values, heights, lower, upper, tuple(filter(None, notes)))
