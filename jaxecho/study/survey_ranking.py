"""What to measure next: the value of the information that each possible survey would give."""

import dataclasses
import math
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
from jaxtyping import Float

from jaxecho.calibration.possible_results import paired_draws, possible_results
from jaxecho.calibration.possible_surveys import (
    PossibleSurvey,
    PossibleSurveys,
    read_possible_surveys,
)
from jaxecho.calibration.result import RecordsFit
from jaxecho.calibration.summarising import median_and_interval
from jaxecho.errors import InputError
from jaxecho.estimate import Estimate
from jaxecho.messages import Message
from jaxecho.numerics.precision import in_float64
from jaxecho.numerics.reweighting import Reweighting, effective_draws
from jaxecho.planning.by_draw import ForecastsByDraw
from jaxecho.planning.choice import (
    Alternative,
    Choice,
    Course,
    plan_courses,
    programme_courses,
    with_a_goal,
)
from jaxecho.planning.options import under_way
from jaxecho.planning.result import Plan
from jaxecho.replicates.progress import say
from jaxecho.replicates.runner import check_request
from jaxecho.replicates.streams import Streams
from jaxecho.summary import Summarised
from jaxecho.transmission.effects.kinds import NEVER
from jaxecho.transmission.programmes import ProgrammeComparison
from jaxecho.transmission.scenario.fields import BASELINE, CARRYING_ON, digest_of_biology
from jaxecho.transmission.scenario.goal import Goal
from jaxecho.transmission.scenario.scenario import Scenario

FEWEST_EFFECTIVE = 40
_YEARS_AHEAD = 5.0
_FEWEST_DRAWS = 400
_THINNINGS = (4, 2)
_LEAST_NARROWING = 0.01
_MOST_UNUSABLE = 0.01


class SurveyValue(NamedTuple):
    """What one survey is expected to give. If its weights degenerate, the answers are NaN."""

    survey: PossibleSurvey
    positive: Estimate
    """The number that it would find: the median, and the central 95%."""
    effective_draws: float
    """After reweighting. Nine of its results in ten leave as many."""
    narrowing: Estimate = Estimate(math.nan)
    """The share of a 95% interval's width that would go, with its Monte Carlo error. It is the
    mean of the next two."""
    dog_narrowing: float = math.nan
    slaughter_narrowing: float = math.nan
    change: float = math.nan
    """The chance that another option would be chosen; NaN if there is no choice to judge."""

    @property
    def narrowing_for_price(self) -> float:
        """0 unless the narrowing is clearly above 0, or else cheap noise could come first."""
        if self.narrowing.lower <= 0 or self.narrowing.estimate < _LEAST_NARROWING:
            return 0.0
        return self.narrowing.estimate / self.survey.price


@dataclasses.dataclass(frozen=True, eq=False, repr=False)
class SurveyRanking(Summarised):
    surveys: Sequence[SurveyValue]
    """The most narrowing for the price comes first, and any that could not be judged come last."""
    year: float
    under: str
    """The name of the plan or programme that is forecast."""
    dog_prevalence: Estimate
    slaughter_prevalence: Estimate
    """The forecasts for the year to `year`, on what is known now."""
    options: Sequence[Alternative]
    """Those that a survey might decide between, the cheapest first."""
    chosen: str | None
    """The cheapest that now meets the goal with the required probability, if any does."""
    draws: int
    _goal: Goal
    _has_prices: bool
    _assumptions: tuple[str, ...]
    _notes: tuple[str, ...]


def _carrying_on(scenario: Scenario) -> Course:
    scenario = with_a_goal(dataclasses.replace(scenario, plan=None))
    if not under_way(scenario):
        return Course(BASELINE, scenario)
    return Course(CARRYING_ON, dataclasses.replace(scenario, _history_ends=np.float64(NEVER)))  # type: ignore[arg-type]


def _thinning(logs: Float[np.ndarray, "survey result draw"]) -> int:
    """A draw's forecasts are dear, so take few, unless a survey can be judged only with more."""
    judged = [of_survey for of_survey in logs if effective_draws(of_survey) >= FEWEST_EFFECTIVE]
    for step in (step for step in _THINNINGS if logs.shape[2] >= step * _FEWEST_DRAWS):
        if all(effective_draws(of_survey[:, ::step]) >= FEWEST_EFFECTIVE for of_survey in judged):
            return step
    return 1


def _value(
    survey: PossibleSurvey,
    positives: np.ndarray,
    logs: Float[np.ndarray, "result draw"],
    shares: Float[np.ndarray, "draw 2"],
    choice: Choice | None,
) -> SurveyValue:
    predicted = median_and_interval(positives, "inverted_cdf")
    if not (effective := effective_draws(logs)) >= FEWEST_EFFECTIVE:
        return SurveyValue(survey, predicted, effective)
    reweighting = Reweighting(logs)
    change = math.nan
    if choice is not None:
        after = choice.cheapest(reweighting.means(choice.chances))
        change = float(np.mean(after != choice.cheapest(choice.chances.mean(axis=0))))
    narrowing, (dogs, sheep) = reweighting.narrowing(shares)
    return SurveyValue(survey, predicted, effective, narrowing, dogs, sheep, change)


def _merit(value: SurveyValue) -> list[float]:
    return np.nan_to_num([value.narrowing_for_price, value.narrowing.estimate], nan=-1).tolist()


@in_float64
def ranking_of(
    fit: RecordsFit,
    possible: PossibleSurveys,
    options: Plan | ProgrammeComparison | None,
    seed: int,
    progress: bool,
) -> SurveyRanking:
    say(Message("advice.ranking"), progress)
    if isinstance(options, Plan):
        scenario = options._given
        courses = judged = list(plan_courses(options))
    else:
        scenario = options.scenario if options else fit.scenario
        judged = list(programme_courses(options)) if options else []
        courses = [*judged, _carrying_on(scenario)]
    if digest_of_biology(scenario) != digest_of_biology(fit.scenario):
        raise InputError(Message("advice.of_another_fit", key="options"))
    forecast = 0 if isinstance(options, Plan) else -1
    goal = courses[0].scenario.plan
    assert goal is not None

    scores, draws = paired_draws(fit)
    generator = next(Streams(seed, "possible surveys", range(1)).generators())
    positives, logs = possible_results(fit, possible, scores, generator)
    step = _thinning(logs)
    draws = {key: column[::step] for key, column in draws.items()}
    forecasts = ForecastsByDraw([course.scenario for course in courses], draws)
    years = min(_YEARS_AHEAD, goal.by - scenario.run.origin)
    shares = forecasts.prevalences(forecast, years)
    is_usable = np.isfinite(shares).all(axis=1)
    if (unusable := 1 - is_usable.mean()) > _MOST_UNUSABLE:
        raise InputError(Message("advice.unusable_draws", share=unusable))
    has_choice = bool(judged) and goal.budget is None
    choice = Choice(judged, forecasts, is_usable) if has_choice else None

    surveys = zip(possible.surveys, positives, logs[..., ::step][..., is_usable], strict=True)
    values = [_value(*survey, shares[is_usable], choice) for survey in surveys]
    values.sort(key=_merit, reverse=True)
    alternatives = choice.options if choice else []
    likely = (option.name for option in alternatives if option.probability >= goal.probability)
    dogs, sheep = map(median_and_interval, shares[is_usable].T)
    return SurveyRanking(
        values,
        scenario.run.origin + years,
        courses[forecast].name,
        dogs,
        sheep,
        alternatives,
        next(likely, None),
        int(is_usable.sum()),
        goal,
        scenario.prices is not None,
        possible.assumptions,
        tuple(scenario.notes),
    )


def rank_surveys(
    fit: RecordsFit,
    surveys: Sequence[Mapping[str, Any]],
    *,
    options: Plan | ProgrammeComparison | None = None,
    tests: Mapping[str, Any] | None = None,
    seed: int = 0,
    progress: bool = False,
) -> SurveyRanking:
    """Rank surveys that might be made now, by how much each narrows the forecast for its price.

    The forecast is the mean field's prevalence in dogs and in slaughtered sheep, five years on or
    in the goal's year if that is sooner. Each result that a survey might give reweights the
    posterior's draws by its likelihood, so nothing is fitted again.

    Args:
        fit: From `fit_records`, or a study's `calibration`.
        surveys: Tables with the keys of a study's `[[possible_survey]]`: `host`, `tested` (animals)
            and `price` (of the whole survey, in any one currency), and optionally `age` (years),
            `test`, `place`, `days_since_dosing` (days) and `name`.
        options: A plan, or a comparison of programmes, that was made from this fit. The forecast is
            under a plan if there is one, and otherwise under carrying on. With neither, no chance
            of a change is given.
        tests: A study's table `tests`, for those that the fit has not seen.
        seed: Of the simulated surveys, and of the accuracy of new tests.
        progress: Whether to show it on standard error.

    Returns:
        The forecast, the `options`, and the `surveys` in order. Each has its `narrowing` of the
        95% intervals, as a share of their width, and its chance of a `change` of option.

    Raises:
        InputError: If a survey cannot be made, or `options` is from another fit. The message names
            the key.
    """
    check_request(1, seed)
    if not isinstance(fit, RecordsFit):
        raise InputError(Message("advice.not_a_fit", key="fit"))
    if not isinstance(options, Plan | ProgrammeComparison | None):
        raise InputError(Message("advice.of_another_fit", key="options"))
    possible = read_possible_surveys(surveys, tests or {}, fit._description)
    return ranking_of(fit, possible, options, seed, progress)
