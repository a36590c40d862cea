"""The records of a programme: positives and tested, by year, host and age."""

import dataclasses
import hashlib
from collections.abc import Sequence

import numpy as np

from jaxecho.messages import year_text
from jaxecho.summary import Summarised
from jaxecho.surveys.age_classes import AgeClasses
from jaxecho.surveys.origin import Origin
from jaxecho.surveys.survey import Survey

_MOST_AGES = 12


@dataclasses.dataclass(frozen=True, eq=False, repr=False)
class Records(Summarised):
    """One entry for each row of the table, in its order. NaN marks what a row does not give."""

    year: np.ndarray
    host: np.ndarray
    """"dog", "sheep", or whatever else the table names: a group of dogs or another herd."""
    age: np.ndarray
    age_upper: np.ndarray
    """In years. It is above `age` for a band."""
    positive: np.ndarray
    tested: np.ndarray
    cysts: np.ndarray
    """In all the animals tested."""
    test: np.ndarray
    """Its name, or "" if none is given."""
    days_since_dosing: np.ndarray
    days_since_dosing_upper: np.ndarray
    line: np.ndarray
    place: np.ndarray
    """Its name, or "" for a record of all places together."""
    _dogs: np.ndarray
    """The dogs that live in the place."""
    _origins: tuple[Origin, ...]
    _origin_of_row: np.ndarray

    def __len__(self) -> int:
        return self.year.size


COLUMNS = tuple(own.name for own in dataclasses.fields(Records) if not own.name.startswith("_"))


def joined(parts: Sequence[Records]) -> Records:
    keys = (*COLUMNS, "_dogs")
    columns = {key: np.concatenate([getattr(p, key) for p in parts]) for key in keys}
    before = np.cumsum([0, *(len(part._origins) for part in parts)])
    of_row = [part._origin_of_row + n for part, n in zip(parts, before, strict=False)]
    origins = tuple(origin for part in parts for origin in part._origins)
    return Records(**columns, _origins=origins, _origin_of_row=np.concatenate(of_row))


def records_of_survey(survey: Survey, host: str, year: float) -> Records:
    """A survey's infected and examined at each age, or in classes if it has many ages."""
    ages = np.stack([survey.age, survey.age_upper], axis=1)
    distinct, which = np.unique(ages, axis=0, return_inverse=True)
    if len(distinct) > _MOST_AGES:
        which = AgeClasses.for_ages(ages.mean(axis=1), None).of(ages.mean(axis=1))
    members = [which.ravel() == each for each in np.unique(which)]
    size, none = len(members), np.full(len(members), np.nan)
    youngest = np.array([survey.age[own].min() for own in members])
    oldest = np.array([survey.age_upper[own].max() for own in members])
    return Records(
        np.full(size, year),
        np.full(size, host, object),
        *((youngest, oldest) if survey.has_ages else (none, none)),
        np.array([np.count_nonzero(survey.count[own]) for own in members], float),
        np.array([own.sum() for own in members], float),
        none,
        np.full(size, "", object),
        none,
        none,
        np.array([survey.line[own][0] for own in members]),
        np.full(size, "", object),
        none,
        (survey._origin,),
        np.zeros(size, int),
    )


def origin_of_row(records: Records, row: int) -> Origin:
    return records._origins[records._origin_of_row[row]]


def digest_of_records(records: Records) -> str:
    left_out = ("line",) if records.place.any() else ("line", "place")
    text = repr([getattr(records, key).tolist() for key in COLUMNS if key not in left_out])
    return hashlib.sha256(text.encode()).hexdigest()


def _age_text(records: Records, row: int) -> str:
    low, high = records.age[row], records.age_upper[row]
    return "" if np.isnan(low) else f"{low:.3g}" if low == high else f"{low:.3g} to {high:.3g}"


def hosts_text(records: Records, row: int) -> str:
    """Such as "sheep aged 2"."""
    host, age = "dogs" if records.host[row] == "dog" else records.host[row], _age_text(records, row)
    return f"{host} aged {age}" if age else host


def where_and_when(records: Records, row: int) -> str:
    """Such as "in year 2", or "in Karuo in year 2016"."""
    where = f"in {records.place[row]} " if records.place[row] else ""
    return f"{where}in year {year_text(records.year[row])}"
