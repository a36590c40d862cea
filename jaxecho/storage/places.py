"""Results by place, as rows for JSON and for tables."""

import numpy as np

from jaxecho.calibration.fit import RecordsFit
from jaxecho.planning.result import Plan
from jaxecho.storage.documents import JsonObject, fields
from jaxecho.transmission.result import Simulation, in_the_year_to
from jaxecho.transmission.solvers.cycle import PREVALENCES


def simulated_places(simulation: Simulation) -> list[JsonObject]:
    if not simulation.places:
        return []
    end = simulation.scenario.run.end
    final = {key: in_the_year_to(simulation, end, key).mean(axis=0) for key in PREVALENCES[:2]}
    return [
        {"place": name}
        | fields(own, "r0 r_under_control reinfection share_of_spread")
        | {f"final_{key}": means[n] for key, means in final.items()}
        | {
            f"elimination_{key}": value
            for key, value in fields(own.elimination, "probability mean lower upper").items()
        }
        for n, (name, own) in enumerate(simulation.places.items())
    ]


def mean_series(simulation: Simulation) -> dict[str, JsonObject]:
    """By place: the mean over runs of each prevalence, and the share of runs that are free."""

    def mean(rows: np.ndarray) -> np.ndarray:
        with np.errstate(invalid="ignore"):
            return (np.nansum(rows, axis=0, dtype=float) / np.isfinite(rows).sum(axis=0)).round(6)

    return {
        name: {key: mean(rows) for key, rows in {**own.series, "free": own.is_free}.items()}
        for name, own in simulation.places.items()
    }


def fitted_places(fit: RecordsFit) -> list[JsonObject]:
    return [{"place": name} | own._asdict() for name, own in fit.places.items()]


def planned_places(plan: Plan) -> list[JsonObject]:
    return [{"place": name} | own._asdict() for name, own in plan.places.items()]
