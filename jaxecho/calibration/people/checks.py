"""Sets the records of people, summed by year, age and place, against simulated ones."""

import itertools
from collections.abc import Iterator, Mapping, Sequence
from typing import NamedTuple

import numpy as np
from jaxtyping import Bool, Int

from jaxecho.calibration.checks import lower_tail
from jaxecho.calibration.people.description import PeopleDescription
from jaxecho.estimate import Estimate
from jaxecho.messages import Message, listed
from jaxecho.surveys.people_records import PeopleRecords

SUMS = {"year": ("start", "end"), "age": ("age", "age_upper"), "place": ("place",)}
"""What the rows of each sum of cases share."""

_RARE = 0.005
_RARE_IN_ANY = 0.025


class Tally(NamedTuple):
    """The count in some rows together, as the fit expects it."""

    kind: str
    """One of `SUMS`; or "cases" or "screening", for a row by itself."""
    rows: Sequence[int]
    fitted: bool
    expected: Estimate
    """The median, and the central 95%."""

    def observed(self, records: PeopleRecords) -> int:
        return int(records.count[list(self.rows)].sum())

    def exposure(self, records: PeopleRecords) -> float:
        return float(records.exposure[list(self.rows)].sum())


class PeopleFit(NamedTuple):
    tallies: Sequence[Tally]
    central: Mapping[str, float]
    """The keys of a scenario's `[people]` that the fit supplies, at the medians."""
    draws: Mapping[str, np.ndarray]
    """Those that differ between draws."""


def _groups(people: PeopleDescription, chosen: np.ndarray) -> Iterator[tuple[str, list[int]]]:
    records = people.records
    for row in np.flatnonzero(chosen).tolist():
        yield "screening" if records.is_screening[row] else "cases", [row]
    cases = chosen & ~records.is_screening
    # A sum over the years is of the fitted ones, or else of those that were held back.
    alike = cases & people.fitted if (cases & people.fitted).any() else cases
    for kind, columns in SUMS.items():
        groups: dict[str, list[int]] = {}
        keys = enumerate(records.keys(*columns))
        for row, key in itertools.compress(keys, cases if kind == "year" else alike):
            groups.setdefault(key, []).append(row)
        if kind == "year" or len(groups) > 1:
            order = np.argsort([getattr(records, columns[0])[rows[0]] for rows in groups.values()])
            yield from ((kind, list(groups.values())[n]) for n in order)


def tallies_of(
    people: PeopleDescription,
    simulated: Int[np.ndarray, "simulation row"],
    chosen: Bool[np.ndarray, " row"] | None = None,
) -> list[Tally]:
    """For the `chosen` rows, or all: each by itself, and then the sums of cases."""
    tallies = []
    for kind, rows in _groups(people, np.ones_like(people.fitted) if chosen is None else chosen):
        counts = simulated[:, rows].sum(axis=1)
        middle, *ends = np.quantile(counts, [0.5, 0.025, 0.975], method="inverted_cdf").tolist()
        expected = Estimate(float(middle), float(counts.std()), *map(float, ends))
        tallies.append(Tally(kind, rows, bool(people.fitted[rows[0]]), expected))
    return tallies


def tally_name(records: PeopleRecords, tally: Tally) -> str:
    """Such as "the cases of 2020"."""
    row = tally.rows[0]
    origin = records.origins[records.table[row]]
    subject = {"year": records.period_text(row), "age": records.ages_text(row)}
    place = records.place[row] or Message("people_fit.all_places")
    line = origin.rows([records.line[row]])
    return Message(f"people_fit.named_{tally.kind}", **subject, place=place, row=line)


def unexplained_in_people(
    people: PeopleDescription,
    tallies: Sequence[Tally],
    simulated: Int[np.ndarray, "simulation row"],
) -> Iterator[str]:
    """Single rows of cases are not judged, and the rest share one chance of a false alarm."""
    records = people.records
    judged = [tally for tally in tallies if tally.fitted and tally.kind != "cases"]
    rare = min(_RARE, _RARE_IN_ANY / max(len(judged), 1))
    tails = np.array(
        [
            lower_tail(simulated[:, t.rows].sum(axis=1), np.array(t.observed(records)))
            for t in judged
        ]
    )
    for side, is_odd in (("fewer", tails < rare), ("more", tails > 1 - rare)):
        if names := [tally_name(records, t) for t in itertools.compress(judged, is_odd)]:
            yield Message(f"people_fit.far_{side}", records=listed(names, 6))
    # A wrong trend can hide in the years' own variation, so the mean date of a case is judged too.
    rows = people.fitted & ~records.is_screening
    if np.unique(records.start[rows]).size > 2:
        dates = records.start[rows] - records.start[rows].mean()
        observed, dated = (
            counts @ dates / np.maximum(counts.sum(axis=-1), 1)
            for counts in (records.count[rows], simulated[:, rows])
        )
        if not _RARE <= (tail := lower_tail(dated, np.array(observed))) <= 1 - _RARE:
            yield Message("people_fit.trend_lower" if tail < 0.5 else "people_fit.trend_higher")
