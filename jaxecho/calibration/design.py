"""Sorts a programme's records into their kinds, and places them in the mean-field history."""

import numpy as np

from jaxecho.calibration.observations.base import Observation
from jaxecho.calibration.observations.dog_samples import kind_and_animals, sample_host
from jaxecho.calibration.observations.registry import KINDS
from jaxecho.calibration.places import EVERYWHERE, error_at
from jaxecho.calibration.timing import Timeline
from jaxecho.errors import suggest
from jaxecho.messages import Message
from jaxecho.surveys.dog_samples import dog_sample
from jaxecho.surveys.reading.words import HUMAN_HOSTS, normalise
from jaxecho.surveys.records import Records
from jaxecho.transmission.scenario.scenario import Scenario
from jaxecho.transmission.solvers.by_age import DOG


def _populations(scenario: Scenario) -> dict[str, np.ndarray]:
    return {host: counts for kind in KINDS for host, counts in kind.hosts(scenario).items()}


def hosts_of(records: Records, scenario: Scenario) -> list[str]:
    """Each record's host, under the scenario's name for it, or as `sample_host` gives it."""

    def stem(name: str) -> str:
        words = [word.removesuffix("s") for word in normalise(name).split()]
        return " ".join([word for word in words if word != DOG] or words)

    populations = _populations(scenario)
    names = [name for name in populations if not kind_and_animals(name)[0]]
    by_stem = {stem(name): name for name in names}

    def known_as(index: int, host: str) -> str:
        # The study's own names come first, so a group may be called "farm".
        if stem(host) in by_stem:
            return by_stem[stem(host)]
        kind, dogs = dog_sample(host) or ("", "")
        if (sample := sample_host(kind, by_stem.get(stem(dogs), ""))) in populations:
            return sample
        if HUMAN_HOSTS.appear_in(host):
            raise error_at(records, index, Message("people_fit.among_animals", host=host))
        hint = suggest(host, [*names, "farm", "unreached dog"])
        complaint = Message("calibration.unknown_host", host=host, suggestion=hint)
        raise error_at(records, index, complaint)

    return [known_as(*entry) for entry in enumerate(records.host)]


def lay_out(records: Records, scenario: Scenario) -> tuple[Timeline, tuple[Observation, ...]]:
    """The timeline, and each kind that has a row on it. Raises at the first unusable record."""
    timeline = Timeline(records, scenario, hosts_of(records, scenario))
    populations = _populations(scenario)
    complaints = [complaint for kind in KINDS for complaint in kind.record_errors(timeline)]
    for row in timeline.rows[: len(records)]:
        if row.place != EVERYWHERE and not populations[row.host][row.place]:
            place, host = records.place[row.number], kind_and_animals(row.host)[1]
            complaint = Message("calibration.host_absent", place=place, host=host)
            complaints.append((row.number, complaint))
    if complaints:
        raise error_at(records, *min(complaints, key=lambda complaint: complaint[0]))
    hosts = {row.host for row in timeline.rows}
    kinds = (k for k in KINDS if hosts & k.hosts(scenario).keys() or k.record_mask(timeline).any())
    return timeline, tuple(kind(timeline) for kind in kinds)
