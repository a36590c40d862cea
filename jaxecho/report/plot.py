"""`jaxecho.plot`. Each function draws on `ax`, or on a new figure, and returns the axes."""

from jaxecho.report.burden_plots import burdens, infection_rates
from jaxecho.report.check_plots import (
    predictions,
    profile,
    reference_distribution,
    region,
    residuals,
)
from jaxecho.report.control_plots import elimination, extinction, frontier, time_course
from jaxecho.report.decision_plots import outlook, people
from jaxecho.report.place_plots import places
from jaxecho.report.records_plots import posterior, records
from jaxecho.report.regression_plots import flocks, forest
from jaxecho.report.sensitivity_plots import elasticities, simex
from jaxecho.report.survey_plots import fertility, prevalence

__all__ = [
    "burdens",
    "elasticities",
    "elimination",
    "extinction",
    "fertility",
    "flocks",
    "forest",
    "frontier",
    "infection_rates",
    "outlook",
    "people",
    "places",
    "posterior",
    "predictions",
    "prevalence",
    "profile",
    "records",
    "reference_distribution",
    "region",
    "residuals",
    "simex",
    "time_course",
]
