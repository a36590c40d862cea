"""The JSON of `jaxecho simulate`, and snapshots as CSV."""

import hashlib
import json

import numpy as np

from jaxecho.storage.documents import document, plain
from jaxecho.surveys.survey import Survey
from jaxecho.transmission.equilibrium import equilibrium, published_r0, r0
from jaxecho.transmission.reading import tables_of
from jaxecho.transmission.simulation import PREVALENCES, Simulation


def simulation_json(simulation: Simulation) -> str:
    scenario, elimination = simulation.scenario, simulation.elimination
    tables = plain(tables_of(scenario))
    series = {name: simulation.band(name)._asdict() for name in simulation.series}
    for name in PREVALENCES:
        series[name]["limit"] = simulation._limit[name]
    body = {
        "scenario": tables,
        "replicates": simulation.replicates,
        "r0": r0(scenario),
        "published_r0": published_r0(scenario),
        "equilibrium": equilibrium(scenario)._asdict(),
        "simulated": {name: found.estimate for name, found in simulation.averages.items()},
        "standard_errors": {
            name: found.standard_error for name, found in simulation.averages.items()
        },
        "burn_in": simulation.burn_in._asdict(),
        "elimination": {
            name: getattr(elimination, name)
            for name in ("probability", "mean", "lower", "upper", "eliminated", "times")
        },
        "time": simulation.time,
        "series": series,
    }
    return document(
        body,
        seed=simulation.seed,
        input_hash=hashlib.sha256(json.dumps(tables).encode()).hexdigest(),
    )


def survey_csv(survey: Survey) -> str:
    """Exact ages and counts, under the survey's notes as comments."""
    rows = (f"{age:.9g},{count:.0f}" for age, count in np.column_stack([survey.age, survey.count]))
    return "\n".join([*(f"# {note}" for note in survey._origin.notes), "age,count", *rows])
