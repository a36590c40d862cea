"""The least cost of meeting the goal by each year."""

import math
from collections.abc import Sequence

from jaxecho.planning.design import cut_short
from jaxecho.planning.problem import Candidate
from jaxecho.planning.result import FrontierPoint
from jaxecho.planning.trial import Trial, measures_of, meets_goal_by
from jaxecho.transmission.result import cost_of
from jaxecho.transmission.scenario.writing import plain_tables


def _point_of_trial(trial: Trial, year: float) -> FrontierPoint:
    measures = measures_of(trial.simulation.scenario, trial.control)
    control = tuple(cut_short(measure, year) for measure in measures if measure.start < year)
    return FrontierPoint(year, cost_of(trial.simulation, year), plain_tables(control))


def cheapest_point(
    year: float, forecast: Candidate | None, trials: Sequence[Trial]
) -> FrontierPoint:
    """The cheapest of the forecast's programme and the trials that met the goal by `year`.

    The forecast knows nothing of the draws, and errs low in a small place. So it may find no
    programme for a year by which the runs show that the goal is met.
    """
    points = [_point_of_trial(trial, year) for trial in trials if meets_goal_by(trial, year)]
    if forecast is not None:
        points.append(FrontierPoint(year, forecast.cost, forecast.space.tables(forecast.x)))
    return min(points, key=lambda point: point.cost, default=FrontierPoint(year, math.nan, []))
