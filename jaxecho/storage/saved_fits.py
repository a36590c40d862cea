"""Fits and bootstraps, saved whole. A file holds nothing that depends on how fits are searched."""

import dataclasses
import functools

import jax
import numpy as np

from jaxecho.errors import InputError
from jaxecho.formulas.design import ModelMatrix
from jaxecho.formulas.parsing import read_formulas
from jaxecho.inference.by_sheep import problem_without_formulas
from jaxecho.inference.refits.bootstrap import Bootstrap
from jaxecho.inference.refits.refitter import STATUSES
from jaxecho.inference.regression.flocks import NODE_COUNTS
from jaxecho.inference.regression.problem import RegressionProblem
from jaxecho.inference.regression.search import with_sandwich
from jaxecho.inference.result import Fit
from jaxecho.inference.search.maximum import Maximum, maximise
from jaxecho.inference.search.problem import Problem
from jaxecho.inference.verdict import FitVerdict
from jaxecho.messages import Message
from jaxecho.models import registry
from jaxecho.models.base import Model
from jaxecho.models.compartments import Compartments, read_compartments
from jaxecho.models.fertility import FertilityBySheep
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
        case FertilityBySheep():
            return {"by_sheep": model.name}
        case Compartments():
            return {"compartments": model.tables()}
    is_ours = type(registry.MODELS.get(model.name)) is type(model)
    return {"name" if is_ours else "custom": model.name}


def _rebuild(stored: JsonObject, custom: Model | None) -> Model:
    if "by_group" in stored:
        return Grouped.of(_rebuild(stored["by_group"], custom), stored["labels"], stored["shared"])
    if "imperfect_tests" in stored:
        return imperfect_tests(_rebuild(stored["imperfect_tests"], custom), tests=stored["tests"])
    if "published_scheme" in stored:
        nodes, order = stored["nodes"], stored["order"]
        return published_scheme(stored["published_scheme"], nodes=nodes, order=order)
    if "compartments" in stored:
        return read_compartments(stored["compartments"])
    if "by_sheep" in stored:
        return FertilityBySheep()
    if "name" in stored:
        return registry.template(stored["name"])
    if custom is None or custom.name != stored["custom"]:
        raise InputError(Message("fit.custom_model", model=stored["custom"]))
    return custom


def survey_json(survey: Survey) -> JsonObject:
    return {
        **{name: numbers(getattr(survey, name)) for name in _COLUMNS},
        **fields(survey, "line group cluster outcome tests has_ages"),
        "origin": survey._origin,
        **fields(survey, "weight effort"),
        "covariates": survey._covariates,
        **({"cysts": survey._cysts, "fertile": survey._fertile} if survey._by_sheep else {}),
    }


def saved_json(result: Fit | Bootstrap) -> str:
    fit = result if isinstance(result, Fit) else result.fit
    body: JsonObject = {
        "survey": survey_json(fit.survey),
        "model": _describe(fit._problem.template),
        **fields(fit, "fixed priors status reason remedy notes log_likelihood"),
        "has_estimates": fit._maximum is not None,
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
    return json_with_codes(document(KIND, body, seed=seed, input_hash=fit.survey._digest))


def origin_from(stored: JsonObject) -> Origin:
    entries: JsonObject = {key: tuple(v) if isinstance(v, list) else v for key, v in stored.items()}
    entries["notes"] = tuple(map(note_from_file, stored["notes"]))
    return Origin(**entries)


def survey_of(stored: JsonObject) -> Survey:
    columns: JsonObject = {name: np.array(stored[name], float) for name in _COLUMNS}
    if stored["tests"]:
        patterns = columns.pop("count").astype(int)
        del columns["count_upper"]
        columns["tests"] = {name: patterns >> i & 1 for i, name in enumerate(stored["tests"])}
    else:
        columns["outcome"] = stored["outcome"]
    if not stored["has_ages"]:
        del columns["age"], columns["age_upper"]
    columns |= {name: stored.get(name) for name in ("group", "cluster", "weight", "effort")}
    columns |= {f"_{name}": stored.get(name) for name in ("cysts", "fertile")}
    columns["covariates"] = {
        name: np.array(covariate["levels"], object)[covariate["position"]]
        for name, covariate in stored.get("covariates", {}).items()
    }
    return Survey(**columns, _origin=origin_from(stored["origin"]), _line=np.array(stored["line"]))


def _search_again(problem: Problem, survey: Survey, values: dict[str, float]) -> Maximum:
    with jax.enable_x64(True):
        return with_sandwich(problem, survey, maximise(problem, problem.restarts(values)))


def _problem(stored: JsonObject, survey: Survey, custom: Model | None) -> Problem:
    model = stored["model"]
    fixed, priors = stored["fixed"], stored["priors"]
    template = _rebuild(model.get("regression", model), custom)
    if "regression" in model:
        design = ModelMatrix(survey, read_formulas(model["formulas"]), model["reference"])
        template = Regression.of(template, design)
    template = template.replace(**template.parameters).replace(**fixed)
    if isinstance(template, Regression):
        by_group = model.get("within_groups", False)
        problem = RegressionProblem.of(template, design, fixed, priors, by_group=by_group)
        return dataclasses.replace(problem, nodes=NODE_COUNTS[NODE_COUNTS.index(model["nodes"])])
    return problem_without_formulas(template, survey, fixed, priors)


def restored_fit(stored: JsonObject, custom: Model | None) -> Fit | Bootstrap:
    survey = survey_of(stored["survey"])
    problem = _problem(stored, survey, custom)
    estimates = {name: estimate_of(row) for name, row in stored["estimates"].items()}
    lost = {name: number(value) for name, value in stored["limits"].items()}
    words = stored["status"], stored["reason"], stored["remedy"]
    verdict = FitVerdict(*words, lost, tuple(stored["notes"]))
    values = {name: estimates[name].estimate for name in problem.template.parameters}
    search = functools.cache(functools.partial(_search_again, problem, survey, values))
    log_likelihood = number(stored["log_likelihood"])
    excess = stored["model"].get("excess_parameters", 0.0)
    maximum = search if stored["has_estimates"] else None
    fit = Fit(survey, log_likelihood, estimates, problem, verdict, maximum, excess)
    if (refits := stored["bootstrap"]) is None:
        return fit
    draws = {name: np.array(column, float) for name, column in refits["draws"].items()}
    statuses = np.array([STATUSES.index(status) for status in refits["statuses"]], np.int8)
    parameters, prevalence = (np.array(refits[key], float) for key in ("parameters", "prevalence"))
    return Bootstrap(fit, refits["method"], refits["seed"], draws, statuses, parameters, prevalence)
