"""Profile-likelihood intervals."""

import dataclasses
import math
from collections.abc import Mapping

import numpy as np

from jaxecho.errors import InputError, suggest
from jaxecho.inference.result import Fit, require_maximum, require_no_weights
from jaxecho.inference.search.maximum import maximise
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


class _Walk:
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
        """Where to start on that scale, and the first step."""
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
        """Whether the last search reached a limit at which this parameter has gone to `end`."""
        problem = self.fit._problem
        limits = problem.template.replace(**self.neighbour).limits(problem.ages)
        return any(limit.reached and limit.values.get(self.name) == end for limit in limits)

    def side(self, sign: int) -> tuple[float, str]:
        """One end of the interval, and a note if it is not an ordinary one."""
        from scipy.optimize import brentq

        word, end = "upper" if sign > 0 else "lower", self.value(sign * math.inf)
        self.neighbour = self.fit.parameters
        (u, step), height, flat_steps = self.origin(), self.fit.log_posterior, 0
        for _ in range(_MOST_STEPS):
            while step > 1e-3 and not self.in_range(u + sign * step):
                step /= 2
            if flat_steps >= 3 or not self.in_range(u + sign * step):
                break
            try:
                next_height = self.height(u + sign * step)
                if next_height < self.floor:
                    if self.height(u) < self.floor:  # within 1e-4 of a limit
                        return self.value(u), ""
                    root = brentq(
                        lambda v: self.height(v) - self.floor, u, u + sign * step, xtol=1e-4 * step
                    )
                    return self.value(root), ""
            except (FloatingPointError, ValueError):
                return math.nan, f"A search failed before the {word} end was found."
            levelled = abs(next_height - height) < 3e-4 and (
                step >= 0.4 or self.domain is Domain.REAL
            )
            # A coefficient that has run off to infinity starts on level ground, and must leave it.
            levelled &= (
                self.domain is not Domain.REAL or self.fit._verdict.lost.get(self.name) != -end
            )
            flat_steps = flat_steps + 1 if levelled or self.on_a_plateau(end) else 0
            if flat_steps and self.on_a_plateau(end):
                flat_steps = 3
            u, height = u + sign * step, next_height
            step = 1.3 * step if self.domain is Domain.REAL else min(1.3 * step, _LONGEST_LOG_STEP)
        how = (
            "levels off at"
            if flat_steps
            else f"reaches {self.value(u):.3g}, the end of the search, at"
        )
        return end, (
            f"There is no {word} bound: the profile {how} {height:.3f}, only "
            f"{max(self.fit.log_posterior - height, 0):.3f} below the maximum."
        )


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
    require_no_weights(fit, "A profile")
    free = [known for known in fit.parameters if known not in fit.fixed]
    if name not in free:
        raise InputError(f"'{name}' is not a free parameter of {fit.name}. {suggest(name, free)}")
    walk = _Walk(fit, name)
    (lower, lower_note), (upper, upper_note) = walk.side(-1), walk.side(1)
    values, heights = np.array(sorted(walk.heights.items())).T
    notes = [lower_note, upper_note]
    if heights.max() > fit.log_posterior + 0.01:
        notes.append(
            f"The profile rises to {heights.max():.3f}, above the fit, at "
            f"{values[heights.argmax()]:.4g}. Fit again from there."
        )
    return Profile(fit, name, values, heights, lower, upper, tuple(filter(None, notes)))
