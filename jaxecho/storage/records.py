"""A fit to records, as JSON and as rows of tables."""

import dataclasses

from jaxecho.calibration.fit import RecordsFit
from jaxecho.calibration.update import Update
from jaxecho.storage.documents import JsonObject, fields
from jaxecho.storage.places import fitted_places
from jaxecho.surveys.records import COLUMNS, digest_of_records


def record_rows(fit: RecordsFit) -> list[JsonObject]:
    """In the order of the records. The three ends are for the share positive."""
    records, rows = fit.records, []
    for n, (fitted, share, cysts) in enumerate(fit.predictions):
        row = {name: getattr(records, name)[n] for name in COLUMNS}
        row |= {
            key: int(row[key]) for key in ("positive", "tested", "cysts") if row[key] == row[key]
        }
        row |= {"fitted": fitted} | fields(share, "estimate lower upper")
        ends = dict.fromkeys(("estimate", "lower", "upper"), float("nan"))
        ends = ends if cysts is None else fields(cysts, "estimate lower upper")
        rows.append(row | {f"mean_cysts_{key}": value for key, value in ends.items()})
    return rows


def estimate_rows(fit: RecordsFit) -> dict[str, JsonObject]:
    priors = fit._description.priors
    return {
        name: dataclasses.asdict(estimate)
        | {
            "prior": priors[name].law if name in priors else "",
            "from_priors": sum(fit.prior_shares[name].values()),
        }
        for name, estimate in {**fit.estimates, **fit.answers}.items()
    }


def calibration_record(fit: RecordsFit) -> JsonObject:
    rows, sample = estimate_rows(fit), fit._sample
    return {
        **fields(fit, "status reason remedy unexplained"),
        "draws": len(sample.scores),
        "effective_sample_size": sample.effective.min(),
        "r_hat": sample.r_hat.max(),
        "divergent": sample.divergent,
        "present": fit.scenario.run.present,
        "parameters": {name: rows[name] for name in fit.estimates},
        "answers": {
            name: rows[name] | {"by_prior": fit.prior_shares[name]} for name in fit.answers
        },
        "records": record_rows(fit),
        "places": fitted_places(fit),
        "notes": [note for own in fit.records._origins for note in (own.columns, *own.notes)],
        "dropped_lines": [line for own in fit.records._origins for line in own.dropped],
        "sha256": digest_of_records(fit.records),
    }


def update_record(update: Update, fit: RecordsFit) -> JsonObject:
    rows, earlier = record_rows(fit), update.earlier
    return {
        **fields(update, "changed corrected removed"),
        "earlier": {"present": earlier.scenario.run.present, "answers": earlier.answers},
        "new_records": [
            {name: rows[n][name] for name in COLUMNS}
            | {"predicted": predicted.positive, "predicted_mean_cysts": predicted.cysts}
            for n, predicted in update.predictions.items()
        ],
    }
