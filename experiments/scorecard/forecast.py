"""Predict each programme's later records from its earlier ones, and store the predictions.

Usage: python experiments/scorecard/forecast.py LABEL [KEY=LAW ...] [--only PROGRAMME ...]

They go to predictions/LABEL.csv. Each KEY=LAW replaces a default prior wherever that key exists,
and * stands for the number of a measure.
"""

import argparse
import csv
import fnmatch
import time
from pathlib import Path

import jax
import numpy as np
from programmes import PROGRAMMES, Programme
from scipy import special

import jaxecho as je
from jaxecho.calibration.likelihood import posterior_of
from jaxecho.calibration.predicting import implied
from jaxecho.calibration.reading import describe_programme
from jaxecho.settings import Settings

FOLDER = Path(__file__).with_name("predictions")
HEADER = [
    "programme",
    "cut",
    "status",
    "year",
    "host",
    "age",
    "positive",
    "tested",
    "median",
    "lower",
    "upper",
    "log_score",
]


def log_scores(fit) -> np.ndarray:
    """Minus the log of each record's probability, averaged over the posterior's draws."""
    with jax.enable_x64(True):
        drawn = implied(posterior_of(fit._description, {}), fit._sample.scores)
    by_draw = drawn.log_likelihood
    return np.log(len(by_draw)) - special.logsumexp(by_draw, axis=0)


def priors_for(programme: Programme, changes: dict[str, str]) -> dict[str, str | float]:
    records = je.read_records(programme.records)
    usual = describe_programme(programme.tables, records, {}, Settings({}, "", ())).priors
    return {
        key: law if "(" in law else float(law)
        for pattern, law in changes.items()
        for key in fnmatch.filter(usual, pattern)
        if usual[key].is_default
    }


def predictions(name: str, changes: dict[str, str]) -> list[list]:
    programme, rows = PROGRAMMES[name], []
    priors = priors_for(programme, changes)
    for cut in programme.cuts:
        began = time.perf_counter()
        fit = je.fit_records(programme.records, fit_until=cut, priors=priors, **programme.tables)
        for record, prediction, score in zip(
            programme.rows, fit.predictions, log_scores(fit), strict=True
        ):
            if not prediction.fitted:
                share = prediction.positive
                numbers = share.estimate, share.lower, share.upper, score
                rows.append([name, cut, fit.status, *record[:5], *np.round(numbers, 4)])
        print(f"{name} to {cut}: {fit.status}, {time.perf_counter() - began:.0f} s", flush=True)
    return rows


def main() -> None:
    parser = argparse.ArgumentParser()
    parser.add_argument("label")
    parser.add_argument("priors", nargs="*")
    parser.add_argument("--only", nargs="+", default=list(PROGRAMMES), choices=PROGRAMMES)
    options = parser.parse_args()
    changes = dict(change.split("=") for change in options.priors)
    je.use_cache()
    FOLDER.mkdir(exist_ok=True)
    with (FOLDER / f"{options.label}.csv").open("w", encoding="utf-8", newline="") as file:
        writer = csv.writer(file, lineterminator="\n")
        writer.writerow(HEADER)
        for name in options.only:
            writer.writerows(predictions(name, changes))
            file.flush()


if __name__ == "__main__":
    main()
