"""Fits and bootstraps, saved whole. A file holds nothing that depends on how fits are searched."""

import dataclasses
import functools

import jax
import numpy as np

from jaxecho.errors import InputError
from jaxecho.formulas.design import ModelMatrix
from jaxecho.formulas.parsing import read_formulas
from jaxecho.inference.plain_problem import PlainProblem
from jaxecho.inference.refits.bootstrap import Bootstrap
from jaxecho.inference.refits.refitter import STATUSES
from jaxecho.inference.regression.flocks import NODE_COUNTS
from jaxecho.inference.regression.problem import RegressionProblem
from jaxecho.inference.regression.search import with_sandwich
from jaxecho.inference.result import Fit, was_searched
from jaxecho.inference.search.maximum import Maximum, maximise
from jaxecho.inference.search.problem import Problem
from jaxecho.inference.verdict import Verdict
from jaxecho.models import registry
from jaxecho.models.base import Model
from jaxecho.models.compartments import Compartments, read_compartments
from jaxecho.models.grouped import Grouped
from jaxecho.models.regression import Regression
from jaxecho.models.shot_noise.published import Published, published_scheme
from jaxecho.models.status import Tested, imperfect_tests
from jaxecho.notes import note_from_file
from jaxecho.storage.documents import JsonObject, document, fields
from jaxecho.storage.exact import estimate_of, estimate_row, number, numbers
from jaxecho.storage.message_codes import json_with_codes
from jaxecho.surveys.origin import Origin
from jaxecho.surveys.survey import Survey

KIND = "saved fit"
_COLUMNS = ("age", "age_upper", "count", "count_upper")


def _describe(model: Model) -> JsonObject:
    match model:
        case Regression():
            return _describe(model.law)
        case Grouped():
            return {"by_group": _describe(model.base), **fields(model, "labels shared")}
        case Tested():
            return {"imperfect_tests": _describe(model.curve), "tests": model.tests}
        case Published():
            return {"published_scheme": model.exact.name, **fields(model, "nodes order")}
        case Compartments():
            return {"compartments": model.tables()}
    is_ours = type(registry.MODELS.get(model.name)) is type(model)
    return {"name" if is_ours else "custom": model.name}


def _rebuild(record: JsonObject, custom: Model | None) -> Model:
    if "by_group" in record:
        return Grouped.of(_rebuild(record["by_group"], custom), record["labels"], record["shared"])
    if "imperfect_tests" in record:
        return imperfect_tests(_rebuild(record["imperfect_tests"], custom), tests=record["tests"])
    if "published_scheme" in record:
        return published_scheme(
            record["published_scheme"], nodes=record["nodes"], order=record["order"]
        )
    if "compartments" in record:
        return read_compartments(record["compartments"])
    if "name" in record:
        return registry.template(record["name"])
    if custom is None or custom.name != record["custom"]:
        raise InputError(
            f"it is a fit of your own model '{record['custom']}'. Pass that as model=."
        )
    return custom


def survey_record(survey: Survey) -> JsonObject:
    return {
        **{name: numbers(getattr(survey, name)) for name in _COLUMNS},
        **fields(survey, "line group cluster outcome tests has_ages"),
        "origin": survey._origin,
        **fields(survey, "weight effort"),
        "covariates": survey._covariates,
    }


def saved_json(result: Fit | Bootstrap) -> str:
    fit = result if isinstance(result, Fit) else result.fit
    survey = fit.survey
    body: JsonObject = {
        "survey": survey_record(survey),
        "model": _describe(fit._problem.template),
        **fields(fit, "fixed priors status reason remedy notes log_likelihood"),
        "has_estimates": was_searched(fit),
        "estimates": {name: estimate_row(e) for name, e in fit.estimates.items()},
        "limits": {name: numbers(value) for name, value in fit._verdict.lost.items()},
        "bootstrap": None,
    }
    if fit._problem.design:
        body["model"] = {"regression": body["model"], **fields(fit, "formulas reference")}
        body["model"] |= fit._problem.settings | {"excess_parameters": fit._excess_parameters}
    if isinstance(result, Bootstrap):
        body["bootstrap"] = {
            **fields(result, "method seed statuses"),
            "draws": {name: numbers(column) for name, column in result.draws.items()},
            "parameters": numbers(result._parameters),
            "prevalence": result._prevalence,
        }
    seed = result.seed if isinstance(result, Bootstrap) else None
    return json_with_codes(document(KIND, body, seed=seed, input_hash=survey._digest))


def origin_from(record: JsonObject) -> Origin:
    entries: JsonObject = {key: tuple(v) if isinstance(v, list) else v for key, v in record.items()}
    entries["notes"] = tuple(map(note_from_file, record["notes"]))
    return Origin(**entries)


def survey_of(record: JsonObject) -> Survey:
    given: JsonObject = {name: np.array(record[name], float) for name in _COLUMNS}
    if record["tests"]:
        patterns, _ = given.pop("count").astype(int), given.pop("count_upper")
        given["tests"] = {name: patterns >> i & 1 for i, name in enumerate(record["tests"])}
    else:
        given["outcome"] = record["outcome"]
    if not record["has_ages"]:
        del given["age"], given["age_upper"]
    labels: JsonObject = {
        name: record.get(name) for name in ("group", "cluster", "weight", "effort")
    }
    labels["covariates"] = {
        name: np.array(own["levels"], object)[own["position"]]
        for name, own in record.get("covariates", {}).items()
    }
    return Survey(
        **given, **labels, _origin=origin_from(record["origin"]), _line=np.array(record["line"])
    )


def _search_again(problem: Problem, survey: Survey, values: dict[str, float]) -> Maximum:
    with jax.enable_x64(True):
        return with_sandwich(problem, survey, maximise(problem, problem.restarts(values)))


def _problem(record: JsonObject, survey: Survey, custom: Model | None) -> Problem:
    model, fixed, priors = record["model"], record["fixed"], record["priors"]
    template = _rebuild(model.get("regression", model), custom)
    if "regression" in model:
        design = ModelMatrix(survey, read_formulas(model["formulas"]), model["reference"])
        template = Regression.of(template, design)
    template = template.replace(**template.parameters).replace(**fixed)
    if isinstance(template, Regression):
        by_group = model.get("within_groups", False)
        problem = RegressionProblem.of(template, design, fixed, priors, by_group=by_group)
        return dataclasses.replace(problem, nodes=NODE_COUNTS[NODE_COUNTS.index(model["nodes"])])
    return PlainProblem.of(template, survey, fixed, priors)


def restored_fit(record: JsonObject, custom: Model | None) -> Fit | Bootstrap:
    survey = survey_of(record["survey"])
    problem = _problem(record, survey, custom)
    template = problem.template
    estimates = {name: estimate_of(row) for name, row in record["estimates"].items()}
    lost = {name: number(value) for name, value in record["limits"].items()}
    verdict = Verdict(
        record["status"], record["reason"], record["remedy"], lost, tuple(record["notes"])
    )
    values = {name: estimates[name].estimate for name in template.parameters}
    maximum = functools.cache(functools.partial(_search_again, problem, survey, values))
    height = number(record["log_likelihood"])
    excess = record["model"].get("excess_parameters", 0.0)
    fit = Fit(
        survey,
        height,
        estimates,
        problem,
        verdict,
        maximum if record["has_estimates"] else None,
        excess,
    )
    if (refits := record["bootstrap"]) is None:
        return fit
    return Bootstrap(
        fit,
        refits["method"],
        refits["seed"],
        {name: np.array(column, float) for name, column in refits["draws"].items()},
        np.array([STATUSES.index(status) for status in refits["statuses"]], np.int8),
        np.array(refits["parameters"], float),
        np.array(refits["prevalence"], float),
    )
