"""The records of a programme: positives and tested, by year, host and age."""

import dataclasses
import hashlib
from collections.abc import Sequence

import numpy as np

from jaxecho.messages import Message, year_text
from jaxecho.summary import Summarised
from jaxecho.surveys.age_classes import AgeClasses
from jaxecho.surveys.origin import Origin
from jaxecho.surveys.survey import Survey

_MOST_AGES = 12
_HOST_NAMES = {
    "dog": Message("survey.dogs"),
    "sheep": Message("survey.sheep"),
    "farm": Message("dog_samples.farms"),
    "unreached dog": Message("dog_samples.unreached_dogs"),
}


@dataclasses.dataclass(frozen=True, eq=False, repr=False)
class Records(Summarised):
    """One entry for each row of the table, in its order. NaN marks what a row does not give."""

    year: np.ndarray
    host: np.ndarray
    """"dog", "sheep", or whatever else the table names: a group of dogs, a herd, or farms."""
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
    _dogs_per_farm: np.ndarray
    """The mean number tested on each, in a record of farms."""
    _origins: tuple[Origin, ...]
    _origin_of_row: np.ndarray

    def __len__(self) -> int:
        return self.year.size


COLUMNS = tuple(field.name for field in dataclasses.fields(Records) if field.name[0] != "_")


def concatenate_records(tables: Sequence[Records]) -> Records:
    names = (*COLUMNS, "_dogs", "_dogs_per_farm")
    columns = {name: np.concatenate([getattr(table, name) for table in tables]) for name in names}
    offsets = np.cumsum([0, *(len(table._origins) for table in tables)])
    of_row = [table._origin_of_row + offset for table, offset in zip(tables, offsets, strict=False)]
    origins = tuple(origin for table in tables for origin in table._origins)
    return Records(**columns, _origins=origins, _origin_of_row=np.concatenate(of_row))


def records_of_survey(survey: Survey, host: str, year: float) -> Records:
    """A survey's infected and examined at each age, or in classes if it has many ages."""
    ages = np.stack([survey.age, survey.age_upper], axis=1)
    distinct, age_class = np.unique(ages, axis=0, return_inverse=True)
    if len(distinct) > _MOST_AGES:
        age_class = AgeClasses.for_ages(ages.mean(axis=1), None).of(ages.mean(axis=1))
    members = [age_class.ravel() == index for index in np.unique(age_class)]
    size = len(members)
    unknown = np.full(size, np.nan)
    youngest = np.array([survey.age[hosts].min() for hosts in members])
    oldest = np.array([survey.age_upper[hosts].max() for hosts in members])
    return Records(
        year=np.full(size, year),
        host=np.full(size, host, object),
        age=youngest if survey.has_ages else unknown,
        age_upper=oldest if survey.has_ages else unknown,
        positive=np.array([np.count_nonzero(survey.count[hosts]) for hosts in members], float),
        tested=np.array([hosts.sum() for hosts in members], float),
        cysts=unknown,
        test=np.full(size, "", object),
        days_since_dosing=unknown,
        days_since_dosing_upper=unknown,
        line=np.array([survey.line[hosts][0] for hosts in members]),
        place=np.full(size, "", object),
        _dogs=unknown,
        _dogs_per_farm=unknown,
        _origins=(survey._origin,),
        _origin_of_row=np.zeros(size, int),
    )


def origin_of_row(records: Records, row: int) -> Origin:
    return records._origins[records._origin_of_row[row]]


def digest_of_records(records: Records) -> str:
    left_out = ("line",) if records.place.any() else ("line", "place")
    text = repr([getattr(records, key).tolist() for key in COLUMNS if key not in left_out])
    if not np.isnan(records._dogs_per_farm).all():
        text += repr(records._dogs_per_farm.tolist())
    return hashlib.sha256(text.encode()).hexdigest()


def hosts_text(records: Records, row: int) -> str:
    """Such as "sheep aged 2"."""
    hosts = _HOST_NAMES.get(records.host[row], records.host[row])
    low, high = records.age[row], records.age_upper[row]
    if np.isnan(low):
        return hosts
    if low == high:
        return Message("survey.hosts_of_an_age", hosts=hosts, age=low)
    return Message("survey.hosts_of_a_band", hosts=hosts, low=low, high=high)


def where_and_when(records: Records, row: int) -> Message:
    """Such as "in year 2", or "in Karuo in year 2016"."""
    year = year_text(records.year[row])
    if place := records.place[row]:
        return Message("survey.in_place_and_year", place=place, year=year)
    return Message("survey.in_year", year=year)
