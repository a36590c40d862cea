"""What a fit hands to its forecasts, so that they can be made conditional on the records."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from jaxecho.calibration.description import Description
from jaxecho.calibration.design import hosts_of
from jaxecho.calibration.places import EVERYWHERE, place_of_each
from jaxecho.calibration.predicting import Implied
from jaxecho.transmission.scenario.findings import ACCURACIES, PREFIX, Accuracy, Finding, Findings
from jaxecho.transmission.scenario.parts import place_names_of


def findings_of(description: Description, central: Implied) -> Findings:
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
    return Findings(float(central.values["survey_sd"][0]), tuple(tests), tuple(rows))


def findings_columns(description: Description, drawn: Implied) -> Mapping[str, Any]:
    """Each draw's own numbers for those findings."""
    wanted = [key for key in description.priors if key.endswith(("survey_sd", *ACCURACIES))]
    counted = np.flatnonzero(description.fitted & ~np.isnan(description.records.positive))
    return {PREFIX + key: drawn.values[key] for key in wanted} | {
        f"{PREFIX}{n + 1}.expected": drawn.infected[:, n] for n in counted
    }
