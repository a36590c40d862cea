"""The life cycle's fit to records, and whether an earlier one can be used again."""

import dataclasses
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from jaxecho.calibration.description import (
    Description,
    changed_parts,
    definition,
)
from jaxecho.calibration.people.checks import PeopleFit
from jaxecho.calibration.sampling import (
    Effort,
    Sample,
)
from jaxecho.estimate import Estimate
from jaxecho.summary import Summarised
from jaxecho.surveys.records import Records
from jaxecho.transmission.scenario.scenario import Scenario


class Prediction(NamedTuple):
    """What a survey of a record's size would find: the median, and the central 95%."""

    fitted: bool
    """False for a record that was held back."""
    positive: Estimate
    """The share positive."""
    cysts: Estimate | None
    """The mean cysts of an animal tested, if the record has them."""


class PlaceFit(NamedTuple):
    """The dogs of one place."""

    dog_prevalence: Estimate
    """Before any control."""
    dog_prevalence_at_present: Estimate
    halved: float
    """The chance that it has fallen by half or more."""


@dataclasses.dataclass(frozen=True, eq=False, repr=False)
class RecordsFit(Summarised):
    """The life cycle's posterior. Estimates are medians, with their 2.5% and 97.5% points."""

    status: str
    reason: str
    remedy: str
    unexplained: tuple[str, ...]
    """A sentence for each thing in the records that the model cannot explain."""
    estimates: Mapping[str, Estimate]
    answers: Mapping[str, Estimate]
    """"r0", "r_at_present", "dog_prevalence_at_present" and "slaughter_prevalence_at_present".

    With habits or drift, "offal_at_present" is the factor that they have put on transmission.
    Records of people add "incidence_before_control", "incidence_at_present" and "mean_delay".
    """
    prior_shares: Mapping[str, Mapping[str, float]]
    """For each estimate and answer, the share of its variance that each prior accounts for."""
    predictions: Sequence[Prediction]
    """One for each record."""
    posterior: Mapping[str, np.ndarray]
    """The draws of each estimate and answer, in the order of `draws`."""
    scenario: Scenario
    """At the medians, with the history. Its runs go on from the present, given the records."""
    draws: Mapping[str, np.ndarray]
    """The posterior, as `simulate` and `plan` take it."""
    _description: Description
    _sample: Sample
    places: Mapping[str, PlaceFit] = dataclasses.field(default_factory=dict)
    """By name. With places, the `estimates` are those of a typical one."""
    _definition: Mapping[str, str] = dataclasses.field(default_factory=dict)
    _people: PeopleFit | None = None

    @property
    def records(self) -> Records:
        return self._description.records


def with_people(fit: RecordsFit, table: Mapping[str, Any] | None) -> RecordsFit:
    """A fit to records of people, whose `scenario` and `draws` are for this `[people]`, or none."""
    assert fit._people is not None
    fitted = {key.partition(".")[2]: value for key, value in fit._people.central.items()}
    scenario = fit.scenario.replace(people=None).replace(people=table and {**table, **fitted})
    draws = {key: column for key, column in fit.draws.items() if key not in fit._people.draws}
    draws |= fit._people.draws if table else {}
    return dataclasses.replace(fit, scenario=scenario, draws=draws)


def changes_since(earlier: RecordsFit, description: Description) -> list[str]:
    """What differs between the earlier fit's definition and this one's."""
    return changed_parts(earlier._definition, definition(description))


def is_reusable(earlier: RecordsFit, description: Description, effort: Effort, seed: int) -> bool:
    """Whether its draws are from this posterior, with no less effort. A failure may be retried."""
    spent = earlier._sample.effort
    is_enough = spent.draws >= effort.draws and spent.acceptance >= effort.acceptance
    is_enough &= effort.is_quick or not spent.is_quick
    is_enough &= earlier.status != "failed" or earlier._sample.seed == seed
    return is_enough and not changes_since(earlier, description)
