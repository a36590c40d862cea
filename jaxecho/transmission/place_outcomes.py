"""What a simulation comes to in each place, and which places keep the parasite going."""

import dataclasses
import math
from collections.abc import Mapping

import numpy as np

from jaxecho.numerics.precision import in_float64
from jaxecho.replicates.checkpoints import ReplicateRows
from jaxecho.transmission.elimination import Elimination, elimination_in
from jaxecho.transmission.scenario.fields import dogs_by_place, place_names_of
from jaxecho.transmission.scenario.scenario import Scenario
from jaxecho.transmission.scenario.variations import years_of_change
from jaxecho.transmission.solvers.cycle import PREVALENCES
from jaxecho.transmission.solvers.equilibrium import reproduction
from jaxecho.transmission.solvers.steady import local_reproduction_numbers
from jaxecho.transmission.solvers.time_course import TimeCourse

_MOMENT = 1e-6


@dataclasses.dataclass(frozen=True, eq=False)
class PlaceOutcome:
    series: Mapping[str, np.ndarray]
    """The three prevalences, as replicates by times. Those of sheep are NaN if it has none."""
    is_free: np.ndarray
    """Replicates by times: whether no host in the place held a parasite."""
    elimination: Elimination
    """From when it stayed free until the end of the run."""
    reinfection: float
    """Of the runs in which it was ever free after the burn-in, the share in which it then was not.

    It is NaN if there were none.
    """
    r0: float
    """With no control, if all other places were kept clear. Above 1, it needs no other place."""
    r_under_control: float
    """Its reproduction number under the control's strongest phase, with the others kept clear."""
    share_of_spread: float
    """Of the infections of dogs that cross between places, the share that comes from its dogs.

    It is for the run's last year, and NaN if none cross.
    """


@in_float64
def place_outcomes(
    scenario: Scenario, runs: ReplicateRows, mean_field: TimeCourse
) -> dict[str, PlaceOutcome]:
    def local_numbers(at: float | None) -> np.ndarray:
        return np.asarray(local_reproduction_numbers(reproduction(scenario, at)["matrix"]))

    run = scenario.run
    last = runs["last_parasite"]
    years = years_of_change(scenario)
    controlled = np.min([local_numbers(year + _MOMENT) for year in years], axis=0)
    r0s = local_numbers(None)
    spread = _spread(scenario, mean_field)
    was_free = runs["is_free"] & (run.times >= run.origin)
    first_free = np.where(was_free.any(axis=2), run.times[was_free.argmax(axis=2)], np.inf)
    cleared = np.isfinite(first_free).sum(axis=0)
    reinfected = (first_free - run.origin + _MOMENT < last).sum(axis=0)
    return {
        name: PlaceOutcome(
            {key: runs[key][:, n] for key in PREVALENCES},
            runs["is_free"][:, n],
            elimination_in(last[:, n], run),
            float(reinfected[n] / cleared[n]) if cleared[n] else math.nan,
            float(r0s[n]),
            float(controlled[n]),
            float(spread[n]),
        )
        for n, name in enumerate(place_names_of(scenario))
    }


def _spread(scenario: Scenario, mean_field: TimeCourse) -> np.ndarray:
    """To first order: each place's infected dogs, times those that one infects in other places."""
    run, dogs = scenario.run, dogs_by_place(scenario)
    matrix = np.asarray(reproduction(scenario, run.end - _MOMENT)["matrix"])
    infected = np.asarray(mean_field.by_place["dog_prevalence"])[run.year_to(run.end)].mean(axis=0)
    sent = 0 * dogs
    if matrix.shape[1] > 1:
        sent = infected * (dogs @ (matrix * (1 - np.eye(dogs.size))))
    return sent / sent.sum() if sent.sum() > 0 else np.full(dogs.size, np.nan)
