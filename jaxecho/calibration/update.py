"""What has changed since an earlier fit, and whether it predicted the records that came after."""

import collections
import dataclasses
from collections.abc import Mapping, Sequence

import numpy as np

from jaxecho.calibration.description import Description
from jaxecho.calibration.likelihood import COUNT_COLUMNS, posterior_of
from jaxecho.calibration.people.checks import Tally, tallies_of
from jaxecho.calibration.predicting import implied, simulate_people, simulate_records
from jaxecho.calibration.priors import SCORES
from jaxecho.calibration.result import Prediction, RecordsFit, changes_since
from jaxecho.calibration.summarising import predictions_from
from jaxecho.inference.result import Fit
from jaxecho.replicates.streams import Streams
from jaxecho.surveys.people_records import SUBJECT
from jaxecho.surveys.records import COLUMNS, Records
from jaxecho.transmission.scenario.scenario import Scenario


@dataclasses.dataclass(frozen=True, eq=False)
class Update:
    earlier: RecordsFit
    changed: tuple[str, ...]
    """What differs in the definition of the fit, such as "the records"."""
    predictions: Mapping[int, Prediction]
    """For the row of each new record: what the earlier fit gives, with the history as it now is."""
    corrected: int
    removed: int
    """The numbers of earlier records that were corrected, and removed."""
    people: Sequence[Tally] = ()
    """What the earlier fit gives for the new records of people, if it had any of their kind."""


def _row_texts(records: Records, with_counts: bool) -> list[str]:
    """A text for each record. Without its counts, it says only which survey the record is of."""
    left_out = ("line",) if with_counts else ("line", *COUNT_COLUMNS)
    names = [name for name in COLUMNS if name not in left_out]
    return list(map(repr, zip(*(getattr(records, name).tolist() for name in names), strict=True)))


def _key_prefixes(scenario: Scenario) -> dict[object, str]:
    """The prefix, such as "history.2", of each measure, herd and group, by what identifies it."""
    history = scenario.history
    lists: dict[str, list[object]] = {
        "history": [(m.kind, float(m.start), m.groups, m.herds, m.places) for m in history],
        "herd": [herd.name for herd in scenario.herds],
        "dog_group": [group.name for group in scenario.dog_groups],
    }
    return {
        (table, entry): f"{table}.{number}"
        for table, entries in lists.items()
        for number, entry in enumerate(entries, 1)
    }


def names_now(earlier: RecordsFit, description: Description) -> dict[str, str]:
    """Today's name for each of the earlier fit's coordinates that remains. Lists may have moved."""
    now = _key_prefixes(description.scenario)
    moved = {prefix: now.get(entry) for entry, prefix in _key_prefixes(earlier.scenario).items()}
    names = {}
    for name in earlier._description.coordinates:
        prefix, _, key = name.rpartition(".")
        if not prefix.partition(".")[2].isdigit():
            names[name] = name
        elif moved.get(prefix):
            names[name] = f"{moved[prefix]}.{key}"
    return {name: today for name, today in names.items() if today in description.coordinates}


def _scores_in(
    description: Description, earlier: RecordsFit, generator: np.random.Generator
) -> np.ndarray:
    """The earlier draws under today's priors. What they did not estimate comes from its prior."""
    before = earlier._description
    drawn = earlier._sample.scores
    columns = {}
    for name, today in names_now(earlier, description).items():
        columns[today] = drawn[:, before.coordinates.index(name)]
        if name in before.priors:
            values = np.interp(columns[today], SCORES, before.priors[name].values)
            columns[today] = np.interp(values, description.priors[today].values, SCORES)
    fresh = {name: generator.normal(size=len(drawn)) for name in description.coordinates}
    return np.column_stack([columns.get(name, fresh[name]) for name in fresh])


def _new_people(earlier: Description, description: Description) -> np.ndarray:
    """Which rows are new. One of a new kind is left out, as only priors could predict it."""
    if earlier.people is None or description.people is None:
        return np.zeros(0, bool)
    before, now = earlier.people.records, description.people.records
    is_known_kind = np.isin(now.is_screening, before.is_screening)
    return is_known_kind & ~np.isin(now.keys(*SUBJECT), before.keys(*SUBJECT))


def update_of(
    earlier: RecordsFit, description: Description, fits: Mapping[str, Fit], seed: int
) -> Update:
    old_rows, old_surveys = (_row_texts(earlier.records, counts) for counts in (True, False))
    new_rows, new_surveys = (_row_texts(description.records, counts) for counts in (True, False))
    unmatched = collections.Counter(old_rows)
    gone = unmatched - collections.Counter(new_rows)
    altered = collections.Counter(
        survey for row, survey in zip(old_rows, old_surveys, strict=True) if gone[row]
    )
    added = []
    corrected = 0
    for index, (row, survey) in enumerate(zip(new_rows, new_surveys, strict=True)):
        if unmatched[row]:
            unmatched[row] -= 1
        elif altered[survey]:
            altered[survey] -= 1
            corrected += 1
        else:
            added.append(index)
    predictions = []
    tallies = []
    new_people = _new_people(earlier._description, description)
    if added or new_people.any():
        generator = next(Streams(seed, "update", range(1)).generators())
        posterior = posterior_of(description, fits)
        drawn = implied(posterior, _scores_in(description, earlier, generator))
        predictions = predictions_from(description, simulate_records(posterior, drawn, generator))
        if description.people is not None and new_people.any():
            counts = simulate_people(posterior, drawn, generator)
            tallies = tallies_of(description.people, counts, new_people)
    of_added = {index: predictions[index]._replace(fitted=False) for index in added}
    changed = tuple(changes_since(earlier, description))
    return Update(earlier, changed, of_added, corrected, gone.total() - corrected, tallies)
