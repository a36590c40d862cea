"""From the draws of a posterior to the estimates, predictions and verdict of a fit."""

import dataclasses
from collections.abc import Mapping
from typing import Literal

import numpy as np

from jaxecho.calibration import checks, drift
from jaxecho.calibration.description import (
    Description,
    definition,
    is_calibration_only,
)
from jaxecho.calibration.for_forecasts import findings_columns, findings_of
from jaxecho.calibration.likelihood import Posterior
from jaxecho.calibration.people.checks import PeopleFit, tallies_of, unexplained_in_people
from jaxecho.calibration.people.description import forecast_keys
from jaxecho.calibration.predicting import Implied, implied, simulate_people, simulate_records
from jaxecho.calibration.result import (
    PlaceFit,
    Prediction,
    RecordsFit,
    with_people,
)
from jaxecho.calibration.sampling import (
    Sample,
)
from jaxecho.calibration.verdict import judge
from jaxecho.errors import InputError
from jaxecho.estimate import Estimate
from jaxecho.messages import Message, sentences
from jaxecho.notes import SYNTHETIC, marked
from jaxecho.replicates.streams import Streams
from jaxecho.transmission.hosts.livestock.biology import MOST_CARCASS_FACTOR
from jaxecho.transmission.scenario.fields import place_names_of
from jaxecho.transmission.scenario.variations import with_values
from jaxecho.transmission.scenario.writing import tables_of
from jaxecho.transmission.uncertainty import by_place_columns


def median_and_interval(
    draws: np.ndarray, method: Literal["linear", "inverted_cdf"] = "linear"
) -> Estimate:
    middle, lower, upper = np.quantile(draws, [0.5, 0.025, 0.975], method=method).tolist()
    return Estimate(middle, float(draws.std()), lower, upper)


def predictions_from(
    description: Description, simulated: Mapping[str, np.ndarray]
) -> list[Prediction]:
    """A summary of what `simulate_records` gave for each record."""
    records = description.records

    def per_host(column: str, row: int) -> Estimate:
        return median_and_interval(simulated[column][:, row] / records.tested[row], "inverted_cdf")

    predictions = []
    for row, is_fitted in enumerate(description.fitted.tolist()):
        cysts = None if np.isnan(records.cysts[row]) else per_host("cysts", row)
        predictions.append(Prediction(is_fitted, per_host("positive", row), cysts))
    return predictions


def summarised(
    description: Description, posterior: Posterior, sampled: Sample, drawn: Implied, seed: int
) -> RecordsFit:
    records = description.records
    central = implied(posterior, np.median(sampled.scores, axis=0)[None])
    at_medians = drift.carried_forward(central.values | central.keys)
    medians = {key: column[0] for key, column in at_medians.items() if not is_calibration_only(key)}
    if (factor := float(medians["sheep.carcass_factor"])) > MOST_CARCASS_FACTOR:
        raise InputError(Message("calibration.impossible_carcass_factor", dogs=factor))
    generator = next(Streams(seed, "records", range(1)).generators())
    simulated = simulate_records(posterior, drawn, generator)
    tails = {key: checks.lower_tail(simulated[key], getattr(records, key)) for key in simulated}
    trends = checks.age_trends(records, simulated["positive"], description.fitted)
    tallies, in_people = [], []
    if (people := description.people) is not None:
        counts = simulate_people(posterior, drawn, generator)
        tallies = tallies_of(people, counts)
        in_people = list(unexplained_in_people(people, tallies, counts))
    verdict = judge(description, sampled, tails, trends, factor, in_people)

    origins = records._origins + (people.records.origins if people else ())
    notes = [note for origin in origins for note in marked(origin.notes, SYNTHETIC)]
    if verdict.status != "converged" or verdict.unexplained:
        notes.append(Message("notes.weak_fit", fault=sentences(verdict.reason, verdict.remedy)))
    if people is not None and not (people.fitted & ~people.records.is_screening).any():
        notes.append(Message("people_fit.no_cases_fitted"))
    tables = tables_of(with_values(description.scenario, medians))
    scenario = description.scenario.replace(**tables | {"notes": notes})
    findings = findings_of(description, central, scenario)

    names = list(description.priors)
    quantities = {name: drawn.values[name] for name in names} | drawn.answers
    shares = checks.prior_shares(sampled.scores[:, : len(names)], quantities)
    # Forecasts take the first draws, which should then come from all along the chains.
    order = generator.permutation(len(sampled.scores))
    columns = drift.carried_forward(drawn.values | drawn.keys, generator)
    draws = by_place_columns(scenario, {key: columns[key] for key in medians})
    draws |= findings_columns(findings, drawn)
    places = zip(place_names_of(description.scenario), drawn.dogs_by_place.T, strict=True)
    fit = RecordsFit(
        *verdict,
        estimates={
            name: median_and_interval(quantities[name]) for name in names if drift.STEP not in name
        },
        answers={name: median_and_interval(column) for name, column in drawn.answers.items()},
        prior_shares={key: dict(zip(names, shares[key].tolist(), strict=True)) for key in shares},
        predictions=predictions_from(description, simulated),
        posterior={name: column[order] for name, column in quantities.items()},
        scenario=dataclasses.replace(scenario, records=findings),
        draws={name: column[order] for name, column in draws.items()},
        _description=description,
        _sample=sampled,
        places={
            name: PlaceFit(
                median_and_interval(before),
                median_and_interval(now),
                float(np.mean(now <= before / 2)),
            )
            for name, (before, now) in places
        },
        _definition=definition(description),
    )
    if people is None:
        return fit
    at_centre, by_draw = (forecast_keys(of.values, of.people["level"]) for of in (central, drawn))
    keys = {key: float(column[0]) for key, column in at_centre.items()}
    varying = {key: column[order] for key, column in by_draw.items() if np.ptp(column) > 0}
    fit = dataclasses.replace(fit, _people=PeopleFit(tallies, keys, varying))
    return with_people(fit, people.table(keys))
