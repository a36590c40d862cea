"""The records of people in a study: their quantities and priors, and whom forecasts are for."""

import dataclasses
from collections.abc import Mapping
from numbers import Real
from pathlib import Path
from typing import Any

import numpy as np
from jaxtyping import Bool, Float, Int

from jaxecho.calibration.people import ages
from jaxecho.calibration.places import EVERYWHERE, indices_among
from jaxecho.calibration.unknowns import Unknowns
from jaxecho.errors import InputError
from jaxecho.messages import Message, listed
from jaxecho.settings import Settings
from jaxecho.surveys.people_records import COLUMNS, PeopleRecords, concatenate_people
from jaxecho.surveys.reading.read_people import counted_twice, read_people_records
from jaxecho.transmission.declarations import Key
from jaxecho.transmission.scenario.people import BEFORE_CONTROL, PEOPLE_KEYS
from jaxecho.transmission.scenario.reading_places import plain_name
from jaxecho.transmission.scenario.scenario import Scenario

PREFIX = "people."
INCIDENCE = "incidence"
"""The name of the places' effects on it."""


def _fittable(name: str, prior: str | None, low: float, high: float, **changes: Any) -> Key:
    return dataclasses.replace(PEOPLE_KEYS[name], prior=prior, fit_range=(low, high), **changes)


OF_FORECASTS = {
    BEFORE_CONTROL: _fittable(
        BEFORE_CONTROL, "lognormal(2.7, 1.3)", 0.001, 5000, help="diagnoses a year in 100,000"
    ),
    "delay": _fittable("delay", "lognormal(1.6, 0.6)", 0.25, 60),
    "long_delay": _fittable("long_delay", "lognormal(3.5, 0.45)", 1, 200),
    "long_share": _fittable("long_share", "beta(2, 2)", 0, 1),
    "delay_shape": _fittable("delay_shape", None, 0.5, 20),
}
FITTED_KEYS = {*OF_FORECASTS, "incidence", "age_shares", "fitted"}
"""The keys of `[people]` that a study with records of people may not give."""
QUANTITIES = OF_FORECASTS | {
    "year_sd": Key(
        "number", "of a factor on all cases of a year", highest=3, prior="lognormal(-1.6, 0.6)"
    ),
    "age_sd": Key(
        "number", "of a factor on one age's share of them", highest=3, prior="lognormal(-1.4, 0.6)"
    ),
    "screening_factor": Key(
        "number",
        "found by screening, for each infection that awaits diagnosis",
        fit_range=(0.001, 1000),
        prior="lognormal(1.4, 1.1)",
    ),
}
_REPORTED = Key("share", fit_range=(0.001, 1))
_NEARLY_ALL = 0.95
_LONGEST_SPAN = 150


@dataclasses.dataclass(frozen=True, eq=False)
class PeopleDescription:
    records: PeopleRecords
    places: Int[np.ndarray, " row"]
    """Each row's place by its number, or `EVERYWHERE`."""
    fitted: Bool[np.ndarray, " row"]
    stated: Mapping[str, Any]
    """The study's `[people]`, on which the posterior does not depend."""

    @property
    def definition(self) -> list[object]:
        records = self.records
        columns = [getattr(records, name).tolist() for name in COLUMNS if name != "line"]
        return [columns, self.fitted, [list(period) for period in records.reporting]]

    @property
    def census(self) -> Int[np.ndarray, " latest"]:
        """The rows that give each place's latest population; none if they leave out some ages."""
        records = self.records
        rows = np.flatnonzero(~records.is_screening)
        if not rows.size:
            return rows
        is_pooled = self.places[rows] == EVERYWHERE
        rows = rows[is_pooled == is_pooled[records.end[rows].argmax()]]
        latest = []
        for here in (rows[self.places[rows] == place] for place in np.unique(self.places[rows])):
            latest.append(last := here[records.end[here] == records.end[here].max()])
            covered = np.max(list(map(ages.within, records.age[last], records.age_upper[last])), 0)
            if covered.sum() < _NEARLY_ALL:
                return rows[:0]
        return np.concatenate(latest)

    @property
    def age_shares(self) -> Float[np.ndarray, " age"]:
        """Of the people that an incidence at all ages is for."""
        records, rows = self.records, self.census
        by_row = list(map(ages.spread, records.age[rows], records.age_upper[rows]))
        return np.average(by_row, 0, records.size[rows]) if rows.size else ages.USUAL

    @property
    def reported_names(self) -> list[str]:
        """The quantity of each period of reporting. A later table's repeat has its number too."""
        names: list[str] = []
        for period in self.records.reporting:
            name = f"{PREFIX}reported.{period.label}"
            names.append(f"{name}.{period.table + 1}" if name in names else name)
        return names

    def table(self, values: Mapping[str, Any]) -> dict[str, Any] | None:
        """A scenario's `[people]` with these values of the fit; None if they are not counted."""
        counted = round(self.records.size[self.census].sum())
        if not (counted or self.stated):
            return None
        fitted = {name: float(values[PREFIX + name]) for name in OF_FORECASTS}
        usual = {"population": counted or None, "age_shares": ages.in_bands(self.age_shares)}
        return usual | fitted | {"fitted": True, **self.stated}


def forecast_keys(values: Mapping[str, np.ndarray], level: np.ndarray) -> dict[str, np.ndarray]:
    """The keys of `[people]` by draw. `level` is the incidence that forecasts take as endemic."""
    keys = {PREFIX + name: values[PREFIX + name] for name in OF_FORECASTS}
    return keys | {PREFIX + BEFORE_CONTROL: np.minimum(level, PEOPLE_KEYS[BEFORE_CONTROL].highest)}


def people_records_in(files: Settings, key: str, folder: Path) -> PeopleRecords | None:
    """Read the table under this key, or each in a list."""
    entry = files.entries.get(key, [])
    if isinstance(entry, list | tuple):
        files = Settings({f"{key}[{n}]": one for n, one in enumerate(entry, 1)}, files.path)
    else:
        files = Settings({key: entry}, files.path)
    tables = [
        files.read(name, folder, read_people_records, PeopleRecords) for name in files.entries
    ]
    return concatenate_people(tables) if tables else None


def check_dates(records: PeopleRecords, years_of_animals: np.ndarray, present: object) -> None:
    first, last = years_of_animals.min(), years_of_animals.max()
    for row in np.flatnonzero(np.abs(records.start - last) > _LONGEST_SPAN).tolist():
        raise records.error(row, Message("people_fit.far_from_animals", first=first, last=last))
    # The present may fall in the last year of cases, whose end is then extrapolated.
    latest = np.maximum(records.start, records.end - 1).max()
    if isinstance(present, Real) and present < latest:
        raise InputError(Message("study_file.present_too_early", key="run.present", year=latest))


def _place_indices(records: PeopleRecords, scenario: Scenario) -> np.ndarray:
    if scenario.places is None:
        named = {plain_name(name): name for name in records.place if name}
        if len(named) > 1:
            row = records.place.tolist().index(list(named.values())[1])
            places = listed(list(named.values()), 4)
            raise records.error(row, Message("people_fit.no_places", places=places))
        return np.zeros(len(records), int)
    return np.array(indices_among(scenario.places.names, records.place, records.error))


def _refuse_overlaps(records: PeopleRecords, places: np.ndarray) -> None:
    """No case may be in two rows. Rows of one table with the same subject are parts of it."""
    rows = np.flatnonzero(~records.is_screening)
    low, high = np.nan_to_num(records.age), np.nan_to_num(records.age_upper, nan=np.inf)
    subjects = np.column_stack([records.start, low, records.end, high, places, records.table])[rows]
    for n, subject in enumerate(subjects):
        earlier = subjects[:n]
        meets = ((earlier[:, :2] < subject[2:4]) & (subject[:2] < earlier[:, 2:4])).all(axis=1)
        meets &= np.isin(earlier[:, 4], (subject[4], EVERYWHERE)) | (subject[4] == EVERYWHERE)
        if (meets := meets & (earlier != subject).any(axis=1)).any():
            raise counted_twice(records, rows[n], rows[meets.argmax()])


def describe_people(
    records: PeopleRecords, stated: object, scenario: Scenario, unknowns: Unknowns, fit_until: float
) -> PeopleDescription:
    """Check the records against the study, and add their quantities to `unknowns`."""
    table = Settings(stated, "people", PEOPLE_KEYS)
    for key in table.entries.keys() & FITTED_KEYS:
        raise table.refusal(key, "people_fit.follows_from_records")
    places = _place_indices(records, scenario)
    _refuse_overlaps(records, places)
    fitted = np.maximum(records.start, records.end - 1) <= fit_until
    people = PeopleDescription(records, places, fitted, table.entries)
    if table.entries and "population" not in table and not people.census.size:
        raise InputError(Message("settings.missing", key="people.population"))
    periods = np.column_stack([records.start, records.end, places])[~records.is_screening]
    is_needed = {
        "year_sd": len(periods) > 0,
        "age_sd": len(np.unique(periods, axis=0)) < len(periods),
        "screening_factor": records.is_screening.any(),
    }
    for name in (name for name in QUANTITIES if is_needed.get(name, True)):
        unknowns.settle(PREFIX + name, QUANTITIES[name])
    for name, period in zip(people.reported_names, records.reporting, strict=True):
        path = f"surveys.people.reported.{period.label}"
        if unknowns.settle(name, _REPORTED, period.share, path) is None:
            raise InputError(Message("settings.missing", key=path))
    scenario.replace(people=people.table(unknowns.values))  # for its errors
    return people


def people_assumptions(people: PeopleDescription) -> list[str]:
    records = people.records
    said: list[str] = []
    if not records.is_screening.all():
        code = "people_fit.rest_reported" if records.reporting else "people_fit.all_reported"
        said.append(Message(code))
    if np.isnan(records.age[people.census]).all():
        said.append(Message("people_fit.usual_ages"))
    if not (people.census.size or people.stated):
        said.append(Message("people_fit.no_population"))
    return said
