"""All that a fit to records starts from."""

import dataclasses
from collections.abc import Callable, Mapping, Sequence
from importlib.metadata import version

import numpy as np
from jaxtyping import Array, ArrayLike

from jaxecho.calibration import defaults, drift
from jaxecho.calibration.people.description import PREFIX as PEOPLE
from jaxecho.calibration.people.description import PeopleDescription
from jaxecho.calibration.places import EFFECT, SD
from jaxecho.calibration.priors import Prior
from jaxecho.messages import Message
from jaxecho.replicates.runner import fingerprint
from jaxecho.surveys.records import Records, digest_of_records
from jaxecho.surveys.survey import Survey
from jaxecho.transmission.scenario.fields import place_names_of
from jaxecho.transmission.scenario.laws import code_of_laws
from jaxecho.transmission.scenario.scenario import Scenario
from jaxecho.transmission.scenario.writing import tables_of

PRESSURE = "infection_pressure"

RECORDS = Message("definition.records")
_PEOPLE = Message("definition.people")
_LAWS = Message("definition.laws")
_TERMS = Message("definition.terms")

TermFunction = Callable[[Mapping[str, Array], Scenario], ArrayLike]


@dataclasses.dataclass(frozen=True)
class AddedTerm:
    """A user's log-likelihood. Terms are equal if their programs are, so an edit recompiles."""

    digest: str
    """A hash of the program that it makes, which holds every constant that it reads."""
    function: TermFunction = dataclasses.field(compare=False, repr=False)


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
    """The name of each record's test."""
    fitted: np.ndarray
    assumptions: tuple[str, ...]
    place_effects: tuple[str, ...] = ()
    """The keys of `defaults.PLACE_SD` in which places differ."""
    terms: tuple[AddedTerm, ...] = ()
    """What a user has added to the log-likelihood."""
    people: PeopleDescription | None = None

    @property
    def coordinates(self) -> list[str]:
        """What the sampler moves in: the priors, and then each kind of effect in each place."""
        places = place_names_of(self.scenario)
        effects = [f"{key} in {name}" for key in self.place_effects for name in places]
        return [*self.priors, *effects]


def definition(description: Description) -> dict[str, str]:
    """A hash of each thing that the posterior depends on, under its name in a report."""
    tables = tables_of(description.scenario)
    priors = {key: prior.law for key, prior in description.priors.items()}
    # The drift's knots follow from the records, the history and the present.
    priors = {key: law for key, law in priors.items() if not key.startswith(drift.STEP)}
    surveys = {subject: survey._digest for subject, survey in description.surveys.items()}
    animals = {
        key: tables[key] for key in tables.keys() - {"history", "run", "notes", "carry_on", "drift"}
    }
    parts: dict[str, object] = {
        RECORDS: [digest_of_records(description.records), description.fitted],
        Message("definition.surveys"): surveys,
        Message("definition.history"): tables.get("history"),
        Message("definition.present"): description.scenario.run.origin,
        Message("definition.animals"): animals,
        Message("definition.priors"): [priors, description.known],
        Message("definition.version"): version("jaxecho"),
    }
    if code := code_of_laws(description.scenario):
        parts[_LAWS] = code
    if description.people:
        parts[_PEOPLE] = description.people.definition
    if description.terms:
        parts[_TERMS] = [term.digest for term in description.terms]
    return {name: fingerprint(part) for name, part in parts.items()}


def changed_parts(before: Mapping[str, str], now: Mapping[str, str]) -> list[str]:
    """The parts in which two definitions differ. An older file names its parts in bare text."""
    names = dict.fromkeys([*now, _PEOPLE, _LAWS, _TERMS, *before])
    return [name for name in names if before.get(name) != now.get(name)]


def is_calibration_only(key: str) -> bool:
    """Whether a quantity belongs to the fit, and is no key of a scenario."""
    prefixes = "tests.", "farms.", PEOPLE, SD, EFFECT, drift.STEP
    return key in defaults.STUDY_QUANTITIES or key.startswith(prefixes) or key.endswith(PRESSURE)
