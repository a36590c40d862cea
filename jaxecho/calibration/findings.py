"""What a fit hands to its forecasts, so that they can be made conditional on the records."""

from typing import Any

import numpy as np

from jaxecho.calibration.description import Description
from jaxecho.calibration.design import hosts_of
from jaxecho.calibration.places import EVERYWHERE, place_of_each
from jaxecho.calibration.predicting import Implied
from jaxecho.transmission.scenario.findings import ACCURACIES, PREFIX, Accuracy, Finding, Findings
from jaxecho.transmission.scenario.parts import digest_of_biology, place_names_of
from jaxecho.transmission.scenario.scenario import Scenario


def findings_of(description: Description, central: Implied, fitted: Scenario) -> Findings:
    """Of a record that was held back, or has only cysts, the parasite's presence alone counts."""
    records, names, rows = description.records, place_names_of(description.scenario), []
    hosts = hosts_of(records, description.scenario)
    places = place_of_each(records, description.scenario)
    for n, (host, place, test) in enumerate(zip(hosts, places, description.tests, strict=True)):
        is_counted, has_age = not np.isnan(records.positive[n]), not np.isnan(records.age[n])
        rows.append(
            Finding(
                float(records.year[n]),
                host,
                int(records.positive[n] if is_counted else records.cysts[n] > 0),
                int(records.tested[n]),
                test,
                float(central.infected[0, n]) if is_counted and description.fitted[n] else None,
                names[place] if names and place != EVERYWHERE else None,
                *((float(records.age[n]), float(records.age_upper[n])) if has_age else ()),
            )
        )
    tests = (
        Accuracy(name, *(float(central.values[f"tests.{name}.{key}"][0]) for key in ACCURACIES))
        for name in dict.fromkeys(description.tests)
    )
    return Findings(
        float(central.values["survey_sd"][0]), tuple(tests), tuple(rows), digest_of_biology(fitted)
    )


def findings_columns(findings: Findings, drawn: Implied) -> dict[str, Any]:
    """Each draw's own numbers for those findings."""
    columns = {PREFIX + key: column for key, column in drawn.values.items()}
    columns |= {row.column(n + 1): drawn.infected[:, n] for n, row in enumerate(findings.rows)}
    return {name: columns[name] for name in findings.values() if np.ptp(columns[name]) > 0}
