"""Every result as named tables of numbers, for data frames and CSV."""

import csv
import dataclasses
import importlib
import io
from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np

from jaxecho.calibration.fit import RecordsFit
from jaxecho.errors import InputError, require_choice
from jaxecho.estimate import Estimate
from jaxecho.extinction.gillespie import ExtinctionTimes
from jaxecho.extinction.law import ExtinctionLaw
from jaxecho.inference.bootstrap import Bootstrap
from jaxecho.inference.compare import Comparison
from jaxecho.inference.fit import Fit
from jaxecho.inference.goodness import GoodnessOfFit
from jaxecho.inference.profile import Profile
from jaxecho.inference.ratio_test import RatioTest
from jaxecho.inference.region import Region
from jaxecho.inference.regression.prediction import Predictions
from jaxecho.inference.regression.risk_factors import RiskFactors
from jaxecho.inference.residuals import Residuals
from jaxecho.inference.simex import Simex
from jaxecho.planning.result import Plan
from jaxecho.storage.decisions import people_totals, people_years, plan_rows
from jaxecho.storage.documents import Record, fields
from jaxecho.storage.fits import ratio_test_record
from jaxecho.storage.places import fitted_places, mean_series, planned_places, simulated_places
from jaxecho.storage.records import estimate_rows, record_rows
from jaxecho.storage.regressions import prediction_rows, risk_factor_rows
from jaxecho.study.analysis import Tests
from jaxecho.study.pipeline import Study
from jaxecho.surveys.descriptive import SurveySummary
from jaxecho.surveys.records import Records
from jaxecho.surveys.survey import Survey
from jaxecho.transmission.elasticities import Elasticities
from jaxecho.transmission.people import Benefit
from jaxecho.transmission.programmes import ProgrammeComparison
from jaxecho.transmission.scenario.parts import BASELINE
from jaxecho.transmission.simulation import Simulation
from jaxecho.transmission.solvers.time_course import TimeCourse

Columns = Mapping[str, Any]


def _columns(rows: Iterable[Record]) -> Columns:
    """An Estimate in a row becomes three columns."""
    columns: dict[str, list[Any]] = {}
    for row in rows:
        for name, value in row.items():
            cells = {name: value}
            if isinstance(value, Estimate):
                cells = {
                    name: value.estimate,
                    f"{name}_lower": value.lower,
                    f"{name}_upper": value.upper,
                }
            for own, cell in cells.items():
                columns.setdefault(own, []).append(cell)
    return columns


def _estimates(fit: Fit, estimates: Mapping[str, Estimate]) -> Iterable[Record]:
    for name, estimate in estimates.items():
        shown = dataclasses.replace(
            estimate, estimate=fit._verdict.lost.get(name, estimate.estimate)
        )
        yield {"model": fit.name, "status": fit.status, "quantity": name} | dataclasses.asdict(
            shown
        )


def _stacked(name: str, parts: Mapping[str, Columns]) -> Columns:
    first = next(iter(parts.values()))
    labels = [label for label, part in parts.items() for _ in next(iter(part.values()))]
    return {name: labels} | {key: np.concatenate([p[key] for p in parts.values()]) for key in first}


def tables(result: Any) -> dict[str, Columns]:
    """The main one comes first."""
    return _of_a_survey(result) or _of_transmission(result)


def _of_a_survey(result: Any) -> dict[str, Columns]:
    match result:
        case Survey():
            columns = fields(
                result, "line age age_upper count count_upper group cluster weight effort"
            )
            return {"hosts": {name: c for name, c in columns.items() if c is not None}}
        case SurveySummary():
            overall = _columns({"age": age} | vars(c) for age, c in result.classes.items())
            groups = {label: tables(own)["summary"] for label, own in result.groups.items()}
            return {"summary": overall} | ({"groups": _stacked("group", groups)} if groups else {})
        case Fit():
            return {"estimates": _columns(_estimates(result, result.estimates))}
        case Bootstrap():
            estimates = _columns(_estimates(result.fit, result.estimates))
            return {"estimates": estimates, "draws": {"status": result.statuses, **result.draws}}
        case Simex():
            return {"simex": _columns(_estimates(result.fit, result.estimates))}
        case Comparison():
            scores = "status free_parameters log_likelihood aic bic reason"
            return {
                "models": _columns({"model": f.name} | fields(f, scores) for f in result),
                "wald_estimates": _columns(r for f in result for r in _estimates(f, f.estimates)),
            }
        case RatioTest():
            return tables(Tests([result]))
        case Tests():
            return {"tests": _columns(map(ratio_test_record, result.tests))}
        case GoodnessOfFit():
            rows = (
                {
                    "age": age,
                    "check": name,
                    "observed": check.observed,
                    "p_value": check.p_value,
                    "predicted": check.predicted,
                }
                for age, checks in result.classes.items()
                for name, check in fields(
                    checks, "chi_square absolute_error prevalence mean_log_burden"
                ).items()
            )
            return {"goodness": _columns(rows)}
        case RiskFactors():
            return {name: _columns(rows) for name, rows in risk_factor_rows(result).items() if rows}
        case Predictions():
            return {"predictions": _columns(prediction_rows(result))}
        case Profile():
            return {
                "profile": {result.name: result.values, "log_likelihood": result.log_likelihood}
            }
        case Region():
            return {"region": dict(zip(result.names, result.boundary.T, strict=True))}
        case Residuals():
            return {"residuals": {"line": result.line, "residual": result.values}}
    return {}


def _of_places(simulation: Simulation) -> dict[str, Columns]:
    if not simulation.places:
        return {}
    courses = {k: {"time": simulation.time} | own for k, own in mean_series(simulation).items()}
    return {
        "places": _columns(simulated_places(simulation)),
        "place_courses": _stacked("place", courses),
    }


def _of_people(prefix: str, benefits: Mapping[str, Benefit]) -> dict[str, Columns]:
    if not benefits:
        return {}
    totals = ({"programme": name} | people_totals(own) for name, own in benefits.items())
    years = {name: _columns(people_years(own)) for name, own in benefits.items()}
    return {f"{prefix}people": _columns(totals), f"{prefix}cases": _stacked("programme", years)}


def _of_transmission(result: Any) -> dict[str, Columns]:
    match result:
        case TimeCourse():
            return {"time_course": result._asdict() | {"removed": result.removed} | result.by_host}
        case Simulation():
            course = {"time": result.time}
            for name in result.series:
                course |= zip(
                    (name, f"{name}_lower", f"{name}_upper"), result.band(name), strict=True
                )
            part = {"time_course": course, "elimination": {"years": result.elimination.times}}
            return part | _of_places(result)
        case ProgrammeComparison():
            each = {name: tables(part.simulation) for name, part in result.outcomes.items()}
            rows = (
                {
                    "programme": name,
                    "reproduction_number": min(part.reproduction_numbers.values()),
                    **{
                        f"elimination_{k}": v
                        for k, v in fields(
                            part.simulation.elimination, "probability mean lower upper"
                        ).items()
                    },
                    **fields(part, "rebound final_dog_prevalence cost"),
                    **part.used,
                }
                for name, part in result.outcomes.items()
            )
            stacked = {
                key: _stacked("programme", {n: own[key] for n, own in each.items()})
                for key in each[BASELINE]
            }
            benefits = {name: own.people for name, own in result.outcomes.items() if own.people}
            return {"programmes": _columns(rows)} | stacked | _of_people("", benefits)
        case Plan():
            rows = (
                {"year": year, "cost": cost, "programme": "; ".join(result._in_words(control))}
                for year, cost, control in result.frontier
            )
            runs = {f"plan_{k}": v for k, v in tables(result.simulation).items()}
            places = _columns(
                row | {"control": "; ".join(result._in_words(row["control"]))}
                for row in planned_places(result)
            )
            own = {name: _columns(each) for name, each in plan_rows(result).items()}
            own |= _of_people("plan_", {"the plan": result.people} if result.people else {})
            own = {"frontier": _columns(rows), **own, **runs, "allocation": places}
            return {name: columns for name, columns in own.items() if columns}
        case Records():
            return {"records_as_read": fields(result, " ".join(result._columns()))}
        case RecordsFit():
            rows = ({"quantity": name} | row for name, row in estimate_rows(result).items())
            predicted = _columns(record_rows(result))
            return {
                "estimates": _columns(rows),
                "records": predicted,
                "posterior": result.posterior,
            } | ({"fitted_places": _columns(fitted_places(result))} if result.places else {})
        case Elasticities():
            return {
                "elasticities": _columns({"parameter": k, **v} for k, v in result.values.items())
            }
        case Study():
            return (
                tables(result.programmes)
                | tables(result.plan)
                | {"draws": result.draws}
                | tables(result.calibration)
            )
        case ExtinctionLaw():
            levels = np.arange(1, 100) / 100
            return {"extinction": {"probability": levels, "time": result.quantile(levels)}}
        case ExtinctionTimes():
            return {"runs": {"time": result.times, "last_event": result.stopped_at}}
    return {}


def to_frame(result: Any, table: str | None = None, *, library: str = "pandas") -> Any:
    """One of a result's tables as a data frame.

    Args:
        result: Any result, or a survey.
        table: The name of a table that `--out` writes for it. By default, the main one.
        library: "pandas" or "polars", which must be installed.

    Returns:
        The data frame.

    Raises:
        InputError: If there is no such table. The message lists those that there are.
    """
    require_choice("library", library, ("pandas", "polars"))
    if not (named := tables(result)):
        raise InputError(f"A {type(result).__name__} has no table.")
    require_choice("table", table := table or next(iter(named)), named)
    columns = {name: np.asarray(values).tolist() for name, values in named[table].items()}
    return importlib.import_module(library).DataFrame(columns)


def _cell(value: Any) -> Any:
    # A spreadsheet would run text that starts like a formula; an apostrophe keeps it text.
    if isinstance(value, str):
        return ("'" if value.lstrip().startswith(("=", "+", "-", "@")) else "") + value
    return "" if value != value else value


def as_csv(columns: Columns) -> str:
    """With a byte-order mark, without which Excel misreads anything but English."""
    rows = zip(*(np.asarray(values).tolist() for values in columns.values()), strict=True)
    text = io.StringIO()
    csv.writer(text, lineterminator="\n").writerows(map(_cell, row) for row in (columns, *rows))
    return "\ufeff" + text.getvalue()


def survey_csv(survey: Survey) -> str:
    """A snapshot's exact ages and counts, and any places, under its notes as comments."""
    ages = [f"{age:.9g}" for age in survey.age]
    columns: dict[str, Any] = {"age": ages, "count": survey.count.astype(np.int64)}
    if survey.group is not None:
        columns["place"] = survey.group
    notes = "".join(f"# {note}\n" for note in survey._origin.notes)
    return notes + as_csv(columns).removeprefix("\ufeff").removesuffix("\n")
