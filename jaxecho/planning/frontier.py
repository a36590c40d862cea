"""The least cost of meeting the goal by each year."""

import math
from collections.abc import Sequence

from jaxecho.planning.design import cut_short
from jaxecho.planning.problem import Candidate
from jaxecho.planning.result import FrontierPoint
from jaxecho.planning.trial import Trial, meets_goal_by
from jaxecho.transmission.result import cost_of
from jaxecho.transmission.scenario.reading_control import ControlReader
from jaxecho.transmission.scenario.writing import plain_tables


def _point_of_trial(trial: Trial, year: float) -> FrontierPoint:
    reader = ControlReader(trial.simulation.scenario)
    measures = [reader.measure(table, "plan") for table in trial.control]
    control = tuple(cut_short(measure, year) for measure in measures if measure.start < year)
    return FrontierPoint(year, cost_of(trial.simulation, year), plain_tables(control))


def cheapest_point(
    year: float, forecast: Candidate | None, trials: Sequence[Trial]
) -> FrontierPoint:
    """Of the forecast's programme, and those whose runs had met the goal by then.

    The forecast knows nothing of the draws, and errs low in a small place. So it may find no
    programme for a year by which the runs show that the goal is met.
    """
    points = [_point_of_trial(trial, year) for trial in trials if meets_goal_by(trial, year)]
    if forecast is not None:
        points.append(FrontierPoint(year, forecast.cost, forecast.design.tables(forecast.x)))
    return min(points, key=lambda point: point.cost, default=FrontierPoint(year, math.nan, []))
