"""All that a fit to records starts from."""

import dataclasses
from collections.abc import Mapping, Sequence

import numpy as np

from jaxecho.calibration import defaults
from jaxecho.calibration.places import EFFECT, SD
from jaxecho.calibration.priors import Prior
from jaxecho.surveys.records import Records
from jaxecho.surveys.survey import Survey
from jaxecho.transmission.scenario.parts import place_names_of
from jaxecho.transmission.scenario.scenario import Scenario

PRESSURE = "infection_pressure"


@dataclasses.dataclass(frozen=True, eq=False)
class Description:
    """A programme and its records, checked throughout before any fitting starts."""

    records: Records
    surveys: Mapping[str, Survey]
    """Of counts, by subject: "sheep", "dogs" or "fertility"."""
    scenario: Scenario
    """Each prior's median holds the place of what is to be estimated."""
    priors: Mapping[str, Prior]
    known: Mapping[str, float]
    """The numbers that are not estimated, and are no part of a scenario."""
    tests: Sequence[str]
    """Each record's."""
    fitted: np.ndarray
    assumptions: tuple[str, ...]
    place_effects: tuple[str, ...] = ()
    """The keys of `defaults.PLACE_SD` in which places differ."""

    @property
    def coordinates(self) -> list[str]:
        """What the sampler moves in: the priors, and then each kind of effect in each place."""
        places = place_names_of(self.scenario)
        return [
            *self.priors,
            *(f"{key} in {name}" for key in self.place_effects for name in places),
        ]


def is_own(key: str) -> bool:
    """Whether a quantity belongs to the fit, and is no key of a scenario."""
    return key in defaults.OWN or key.startswith(("tests.", SD, EFFECT)) or key.endswith(PRESSURE)
