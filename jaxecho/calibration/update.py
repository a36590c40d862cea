"""What has changed since an earlier fit, and whether it predicted the records that came after."""

import collections
import dataclasses
from collections.abc import Mapping

import numpy as np

from jaxecho.calibration.description import Description
from jaxecho.calibration.fit import (
    Prediction,
    RecordsFit,
    changes_since,
    posterior_of,
    predictions_from,
)
from jaxecho.calibration.predicting import implied
from jaxecho.calibration.priors import SCORES
from jaxecho.inference.result import Fit
from jaxecho.replicates.streams import Streams
from jaxecho.surveys.records import COLUMNS, Records
from jaxecho.transmission.scenario.scenario import Scenario

_COUNTS = ("positive", "tested", "cysts")


@dataclasses.dataclass(frozen=True, eq=False)
class Update:
    earlier: RecordsFit
    changed: tuple[str, ...]
    """What differs in the definition of the fit, such as "the records"."""
    predictions: Mapping[int, Prediction]
    """For the row of each new record: what the earlier fit gives, with the history as it now is."""
    corrected: int
    removed: int
    """Of the earlier records."""


def _rows(records: Records, with_counts: bool) -> list[str]:
    names = [name for name in COLUMNS if name != "line" and (with_counts or name not in _COUNTS)]
    return list(map(repr, zip(*(getattr(records, name).tolist() for name in names), strict=True)))


def _entries(scenario: Scenario) -> dict[object, str]:
    """The start of the keys of each measure, herd and group, under what identifies it."""
    lists: dict[str, list[object]] = {
        "history": [
            (m.kind, float(m.start), m.groups, m.herds, m.places) for m in scenario.history
        ],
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
    before, now = _entries(earlier.scenario), _entries(description.scenario)
    moved, names = {start: now.get(entry) for entry, start in before.items()}, {}
    for name in earlier._description.coordinates:
        start, _, key = name.rpartition(".")
        if not start.partition(".")[2].isdigit():
            names[name] = name
        elif moved.get(start):
            names[name] = f"{moved[start]}.{key}"
    return {name: today for name, today in names.items() if today in description.coordinates}


def _scores_in(
    description: Description, earlier: RecordsFit, generator: np.random.Generator
) -> np.ndarray:
    """The earlier draws under today's priors. What they did not estimate comes from its prior."""
    before, drawn, columns = earlier._description, earlier._sample.scores, {}
    for name, today in names_now(earlier, description).items():
        columns[today] = drawn[:, before.coordinates.index(name)]
        if name in before.priors:
            values = np.interp(columns[today], SCORES, before.priors[name].values)
            columns[today] = np.interp(values, description.priors[today].values, SCORES)
    fresh = {name: generator.normal(size=len(drawn)) for name in description.coordinates}
    return np.column_stack([columns.get(name, fresh[name]) for name in fresh])


def update_of(
    earlier: RecordsFit, description: Description, fits: Mapping[str, Fit], seed: int
) -> Update:
    was, now = earlier.records, description.records
    gone = collections.Counter(_rows(was, True)) - collections.Counter(_rows(now, True))
    known = collections.Counter(_rows(was, True))
    lost = collections.Counter(
        survey for row, survey in zip(_rows(was, True), _rows(was, False), strict=True) if gone[row]
    )
    added, corrected = [], 0
    for number, (row, survey) in enumerate(zip(_rows(now, True), _rows(now, False), strict=True)):
        if known[row]:
            known[row] -= 1
        elif lost[survey]:
            lost[survey], corrected = lost[survey] - 1, corrected + 1
        else:
            added.append(number)
    predictions = []
    if added:
        generator = next(Streams(seed, "update", range(1)).generators())
        drawn = implied(
            posterior_of(description, fits), _scores_in(description, earlier, generator)
        )
        predictions = predictions_from(description, drawn, generator)[0]
    return Update(
        earlier,
        tuple(changes_since(earlier, description)),
        {number: predictions[number]._replace(fitted=False) for number in added},
        corrected,
        gone.total() - corrected,
    )
