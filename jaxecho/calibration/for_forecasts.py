"""The records as a fit hands them to its forecasts."""

import numpy as np

from jaxecho.calibration.description import (
    Description,
)
from jaxecho.calibration.design import hosts_of
from jaxecho.calibration.observations.dog_samples import CORRELATION, kind_and_animals
from jaxecho.calibration.places import EVERYWHERE, place_indices
from jaxecho.calibration.predicting import Implied
from jaxecho.transmission.scenario.fields import digest_of_biology, place_names_of
from jaxecho.transmission.scenario.findings import (
    ACCURACIES,
    FARM_CORRELATION,
    PREFIX,
    Accuracy,
    Finding,
    Findings,
)
from jaxecho.transmission.scenario.scenario import Scenario


def findings_of(description: Description, central: Implied, fitted: Scenario) -> Findings:
    """What a fit hands to its forecasts, so that they can be made conditional on the records.

    Of a record that was held back, or has only cysts, the parasite's presence alone counts.
    """
    records = description.records
    names = place_names_of(description.scenario)
    rows = []
    hosts = hosts_of(records, description.scenario)
    places = place_indices(records, description.scenario)
    for n, (host, place, test) in enumerate(zip(hosts, places, description.tests, strict=True)):
        is_counted = not np.isnan(records.positive[n])
        optional = records.age[n], records.age_upper[n], records._dogs_per_farm[n]
        rows.append(
            Finding(
                float(records.year[n]),
                kind_and_animals(host)[1],
                int(records.positive[n] if is_counted else records.cysts[n] > 0),
                int(records.tested[n]),
                test,
                float(central.infected[0, n]) if is_counted and description.fitted[n] else None,
                names[place] if names and place != EVERYWHERE else None,
                *(None if np.isnan(number) else float(number) for number in optional),
            )
        )
    tests = (
        Accuracy(name, *(float(central.values[f"tests.{name}.{key}"][0]) for key in ACCURACIES))
        for name in dict.fromkeys(description.tests)
    )
    survey_sd = float(central.values["survey_sd"][0])
    correlation = float(central.values[CORRELATION][0]) if CORRELATION in central.values else None
    return Findings(survey_sd, tuple(tests), tuple(rows), digest_of_biology(fitted), correlation)


def findings_columns(findings: Findings, drawn: Implied) -> dict[str, np.ndarray]:
    """A column for each of the findings' numbers that differs between draws."""
    columns = {PREFIX + key: column for key, column in drawn.values.items()}
    if CORRELATION in drawn.values:
        columns[FARM_CORRELATION] = drawn.values[CORRELATION]
    columns |= {row.column(n + 1): drawn.infected[:, n] for n, row in enumerate(findings.rows)}
    return {name: columns[name] for name in findings.values() if np.ptp(columns[name]) > 0}
