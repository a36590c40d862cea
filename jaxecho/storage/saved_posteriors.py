"""A fit to records, saved whole. Opening it computes nothing."""

import numpy as np

from jaxecho.calibration.description import Description
from jaxecho.calibration.fit import (
    PlaceFit,
    Prediction,
    RecordsFit,
)
from jaxecho.calibration.priors import Prior
from jaxecho.calibration.sampling import Effort, Sample
from jaxecho.storage.documents import JsonObject, document, fields
from jaxecho.storage.exact import estimate_of, estimate_row, numbers, packed, unpacked
from jaxecho.storage.message_codes import json_with_codes
from jaxecho.storage.saved_fits import origin_from, survey_of, survey_record
from jaxecho.surveys.records import (
    COLUMNS,
    Records,
    digest_of_records,
    origin_of_row,
)
from jaxecho.transmission.scenario.scenario import read_scenario
from jaxecho.transmission.scenario.writing import tables_of, tables_to_save

KIND = "saved fit to records"
_TEXT = ("host", "test", "place")


def _records_record(records: Records) -> JsonObject:
    origins = records._origins
    columns = {name: getattr(records, name) for name in COLUMNS}
    return {
        "columns": {k: v if k in (*_TEXT, "line") else numbers(v) for k, v in columns.items()},
        "dogs": records._dogs,
        "origins": origins,
        "origin_of_row": [origins.index(origin_of_row(records, n)) for n in range(len(records))],
    }


def _records(record: JsonObject) -> Records:
    kinds = dict.fromkeys(COLUMNS, float) | dict.fromkeys(_TEXT, object) | {"line": int}
    return Records(
        **{name: np.array(record["columns"][name], kinds[name]) for name in COLUMNS},
        _dogs=np.array(record["dogs"], float),
        _origins=tuple(map(origin_from, record["origins"])),
        _origin_of_row=np.array(record["origin_of_row"]),
    )


def _description_record(description: Description) -> JsonObject:
    priors = description.priors
    return {
        "records": _records_record(description.records),
        "surveys": {name: survey_record(survey) for name, survey in description.surveys.items()},
        "scenario": tables_of(description.scenario),
        "priors": {name: fields(prior, "law is_default") for name, prior in priors.items()},
        "quantiles": packed({name: prior.values for name, prior in priors.items()}),
        **fields(description, "known tests fitted assumptions place_effects"),
    }


def _description(record: JsonObject) -> Description:
    quantiles = unpacked(record["quantiles"])
    return Description(
        _records(record["records"]),
        {name: survey_of(survey) for name, survey in record["surveys"].items()},
        read_scenario(record["scenario"]),
        {name: Prior(values=quantiles[name], **prior) for name, prior in record["priors"].items()},
        record["known"],
        record["tests"],
        np.array(record["fitted"], bool),
        tuple(record["assumptions"]),
        tuple(record["place_effects"]),
    )


def saved_json(fit: RecordsFit) -> str:
    sample = fit._sample
    arrays = fields(sample, "scores effective r_hat diverging")
    body = {
        **fields(fit, "status reason remedy unexplained prior_shares"),
        "estimates": {name: estimate_row(value) for name, value in fit.estimates.items()},
        "answers": {name: estimate_row(value) for name, value in fit.answers.items()},
        "predictions": [[row[0], *map(estimate_row, row[1:])] for row in fit.predictions],
        "places": {name: [*map(estimate_row, row[:2]), row[2]] for name, row in fit.places.items()},
        "scenario": tables_to_save(fit.scenario),
        "definition": fit._definition,
        "description": _description_record(fit._description),
        "sample": {
            **fields(sample, "divergent chains is_outside"),
            "effort": sample.effort._asdict(),
            "arrays": packed({name: array for name, array in arrays.items() if array is not None}),
        },
        "posterior": packed(fit.posterior),
        "draws": packed(fit.draws),
    }
    return json_with_codes(
        document(KIND, body, seed=sample.seed, input_hash=digest_of_records(fit.records))
    )


def restored_fit(record: JsonObject) -> RecordsFit:
    sample, places = record["sample"], record["places"]
    return RecordsFit(
        **{name: record[name] for name in ("status", "reason", "remedy", "prior_shares")},
        unexplained=tuple(record["unexplained"]),
        estimates={name: estimate_of(row) for name, row in record["estimates"].items()},
        answers={name: estimate_of(row) for name, row in record["answers"].items()},
        predictions=[
            Prediction(row[0], *map(estimate_of, row[1:])) for row in record["predictions"]
        ],
        posterior=unpacked(record["posterior"]),
        scenario=read_scenario(record["scenario"]),
        draws=unpacked(record["draws"]),
        _description=_description(record["description"]),
        _sample=_sample(sample, record["seed"]),
        places={
            name: PlaceFit(estimate_of(a), estimate_of(b), c) for name, (a, b, c) in places.items()
        },
        _definition=record["definition"],
    )


def _sample(record: JsonObject, seed: int) -> Sample:
    plain: JsonObject = {k: record[k] for k in ("divergent", "chains", "is_outside") if k in record}
    given: JsonObject = plain | unpacked(record["arrays"])
    return Sample(**given, effort=Effort(**record["effort"]), seed=seed)
