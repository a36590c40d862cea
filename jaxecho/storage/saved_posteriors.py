"""A fit to records, saved whole. Opening it computes nothing."""

import numpy as np

from jaxecho.calibration.description import Description
from jaxecho.calibration.priors import Prior
from jaxecho.calibration.result import PlaceFit, Prediction, RecordsFit
from jaxecho.calibration.sampling import Effort, Sample
from jaxecho.storage.documents import JsonObject, document, fields
from jaxecho.storage.exact import estimate_of, estimate_row, numbers, packed, unpacked
from jaxecho.storage.message_codes import json_with_codes
from jaxecho.storage.saved_fits import origin_from, survey_json, survey_of
from jaxecho.storage.saved_people import (
    people_fit_json,
    people_json,
    restored_people,
    restored_people_fit,
)
from jaxecho.surveys.records import COLUMNS, Records, digest_of_records, origin_of_row
from jaxecho.transmission.scenario.scenario import read_scenario
from jaxecho.transmission.scenario.writing import tables_of, tables_to_save

KIND = "saved fit to records"
_TEXT = ("host", "test", "place")


def _records_json(records: Records) -> JsonObject:
    origins = records._origins
    columns = {name: getattr(records, name) for name in COLUMNS}
    return {
        "columns": {
            name: column if name in (*_TEXT, "line") else numbers(column)
            for name, column in columns.items()
        },
        "dogs": records._dogs,
        "dogs_per_farm": records._dogs_per_farm,
        "origins": origins,
        "origin_of_row": [origins.index(origin_of_row(records, n)) for n in range(len(records))],
    }


def _restored_records(saved: JsonObject) -> Records:
    kinds = dict.fromkeys(COLUMNS, float) | dict.fromkeys(_TEXT, object) | {"line": int}
    return Records(
        **{name: np.array(saved["columns"][name], kinds[name]) for name in COLUMNS},
        _dogs=np.array(saved["dogs"], float),
        _dogs_per_farm=np.array(saved.get("dogs_per_farm", [None] * len(saved["dogs"])), float),
        _origins=tuple(map(origin_from, saved["origins"])),
        _origin_of_row=np.array(saved["origin_of_row"]),
    )


def _description_json(description: Description) -> JsonObject:
    priors = description.priors
    return {
        "records": _records_json(description.records),
        "surveys": {name: survey_json(survey) for name, survey in description.surveys.items()},
        "scenario": tables_of(description.scenario),
        "priors": {name: fields(prior, "law is_default") for name, prior in priors.items()},
        "quantiles": packed({name: prior.values for name, prior in priors.items()}),
        **fields(description, "known tests fitted assumptions place_effects"),
        **({"people": people_json(description.people)} if description.people else {}),
    }


def _restored_description(saved: JsonObject) -> Description:
    quantiles = unpacked(saved["quantiles"])
    return Description(
        _restored_records(saved["records"]),
        {name: survey_of(survey) for name, survey in saved["surveys"].items()},
        read_scenario(saved["scenario"]),
        {name: Prior(values=quantiles[name], **prior) for name, prior in saved["priors"].items()},
        saved["known"],
        saved["tests"],
        np.array(saved["fitted"], bool),
        tuple(saved["assumptions"]),
        tuple(saved["place_effects"]),
        people=restored_people(saved["people"]) if "people" in saved else None,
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
        "description": _description_json(fit._description),
        "sample": {
            **fields(sample, "divergent chains is_outside"),
            **({"superchains": sample.superchains} if sample.superchains else {}),
            "effort": sample.effort._asdict(),
            "arrays": packed({name: array for name, array in arrays.items() if array is not None}),
        },
        "posterior": packed(fit.posterior),
        "draws": packed(fit.draws),
        **({"people": people_fit_json(fit._people)} if fit._people else {}),
    }
    digest = digest_of_records(fit.records)
    return json_with_codes(document(KIND, body, seed=sample.seed, input_hash=digest))


def restored_fit(saved: JsonObject) -> RecordsFit:
    return RecordsFit(
        **{name: saved[name] for name in ("status", "reason", "remedy", "prior_shares")},
        unexplained=tuple(saved["unexplained"]),
        estimates={name: estimate_of(row) for name, row in saved["estimates"].items()},
        answers={name: estimate_of(row) for name, row in saved["answers"].items()},
        predictions=[
            Prediction(row[0], *map(estimate_of, row[1:])) for row in saved["predictions"]
        ],
        posterior=unpacked(saved["posterior"]),
        scenario=read_scenario(saved["scenario"]),
        draws=unpacked(saved["draws"]),
        _description=_restored_description(saved["description"]),
        _sample=_restored_sample(saved["sample"], saved["seed"]),
        places={
            name: PlaceFit(estimate_of(before), estimate_of(now), halved)
            for name, (before, now, halved) in saved["places"].items()
        },
        _definition=saved["definition"],
        _people=restored_people_fit(saved["people"]) if "people" in saved else None,
    )


def _restored_sample(saved: JsonObject, seed: int) -> Sample:
    optional = "divergent", "chains", "is_outside", "superchains"
    values: JsonObject = {key: saved[key] for key in optional if key in saved}
    values |= unpacked(saved["arrays"])
    return Sample(**values, effort=Effort(**saved["effort"]), seed=seed)
