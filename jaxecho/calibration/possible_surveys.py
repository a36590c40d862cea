"""Surveys that might be made at the present, as records whose results are not yet known."""

import dataclasses
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from jaxecho.calibration.accuracies import name_of_test, names_of_tests, settle_accuracies
from jaxecho.calibration.description import Description
from jaxecho.calibration.design import hosts_of, lay_out
from jaxecho.calibration.farms import FARM_KEYS
from jaxecho.calibration.observations.dog_samples import CORRELATION, kind_and_animals
from jaxecho.calibration.observations.dogs import DogsPositive
from jaxecho.calibration.observations.livestock import LivestockPositive
from jaxecho.calibration.places import EVERYWHERE, place_indices
from jaxecho.calibration.unknowns import Unknowns, as_table
from jaxecho.errors import InputError
from jaxecho.messages import Message, joined
from jaxecho.settings import Settings
from jaxecho.surveys.dog_samples import FARM, dog_sample
from jaxecho.surveys.origin import Origin
from jaxecho.surveys.records import COLUMNS, Records, concatenate_records, hosts_text
from jaxecho.surveys.validation import OLDEST_POSSIBLE_AGE
from jaxecho.transmission.declarations import (
    DeclaredTable,
    Key,
    UniformRange,
    declare_static,
    keys_of,
)
from jaxecho.transmission.scenario.fields import livestock_of
from jaxecho.transmission.scenario.scenario import Scenario

HEADING = "possible_survey"


@dataclasses.dataclass(frozen=True, kw_only=True)
class PossibleSurvey:
    """A field that has the name of a column of records fills that column."""

    name: str = declare_static("text", "what results call it", default="", absent="its description")
    host: str = declare_static("text", "as in the records")
    age: UniformRange | None = declare_static(
        "years",
        "of the animals tested",
        highest=OLDEST_POSSIBLE_AGE,
        is_range=True,
        absent="all dogs; livestock at their ages at slaughter",
    )
    test: str = declare_static(
        "text", "a name, for `[tests]`", default="", absent="the host's name"
    )
    tested: int = declare_static("whole", "the number of animals", lowest=1, highest=10_000_000)
    price: float = declare_static("number", "of the whole survey", positive=True)
    place: str = declare_static("text", "where it is made", default="", absent="in all places")
    days_since_dosing: UniformRange | None = declare_static(
        "number",
        "for dogs: since the last round",
        is_range=True,
        absent="the mean over the interval between rounds",
    )
    dogs_per_farm: float | None = declare_static(
        "number",
        "for farms: the mean number tested on each",
        lowest=1,
        highest=FARM_KEYS["dogs_per_farm"].highest,
        absent="it is not of farms",
    )


POSSIBLE_SURVEYS = Key(
    "tables", "surveys to be ranked", keys=keys_of(PossibleSurvey), highest=32, absent="none"
)


@dataclasses.dataclass(frozen=True, eq=False)
class PossibleSurveys:
    surveys: tuple[PossibleSurvey, ...]
    description: Description
    """The fit's, with a last record for each survey, which is not fitted, and any new tests."""
    assumptions: tuple[str, ...]


class _Table(Origin):
    """Errors name the table, as it has no line."""

    def error(self, line: int, message: str) -> InputError:
        return InputError(Message("advice.in_table", key=self.source, text=message))


def _record(survey: PossibleSurvey, path: str, like: Records, year: float) -> Records:
    cells: dict[str, Any] = {"year": year, "positive": 0, "line": 0}
    for key, value in vars(survey).items():
        if isinstance(value, UniformRange):
            cells |= {key: value.low, f"{key}_upper": value.high}
        elif value is not None:
            cells[key] = value
    columns = {}
    for name in (*COLUMNS, "_dogs", "_dogs_per_farm"):
        kind = getattr(like, name).dtype
        blank = {"f": np.nan, "O": ""}.get(kind.kind, 0)
        columns[name] = np.array([cells.get(name.lstrip("_"), blank)], kind)
    return Records(**columns, _origins=(_Table(path),), _origin_of_row=np.zeros(1, int))


def _require_possible(table: Settings, record: Records, scenario: Scenario) -> None:
    """What a record may get away with would give a wrong ranking without a word."""
    if record.place[0] and scenario.places is None:
        raise table.refusal("place", "advice.no_places")
    (host,), (place,) = hosts_of(record, scenario), place_indices(record, scenario)
    if kind_and_animals(host)[0] == FARM and "dogs_per_farm" not in table:
        raise table.refusal("dogs_per_farm", "advice.needs_dogs_per_farm")
    if (herd := livestock_of(scenario).get(host)) is not None:
        if "days_since_dosing" in table:
            raise table.refusal("days_since_dosing", "advice.days_are_for_dogs")
        if record.age[0] > (oldest := np.max(herd.slaughter_ages)):
            raise table.refusal("age", "advice.too_old", age=record.age[0], oldest=oldest)
    counts = (DogsPositive.hosts(scenario) | LivestockPositive.hosts(scenario)).get(
        kind_and_animals(host)[1]
    )
    if counts is not None:
        living = counts.sum() if place == EVERYWHERE else counts[place]
        most = living // np.nan_to_num(record._dogs_per_farm[0], nan=1)
        if record.tested[0] > most > 0:
            raise table.refusal("tested", "advice.too_many", tested=record.tested[0], most=most)


def _in_words(survey: PossibleSurvey, record: Records) -> str:
    parts = [Message("advice.so_many", tested=survey.tested, hosts=hosts_text(record, 0))]
    if (days := survey.days_since_dosing) is not None:
        code = "advice.on_a_day" if days.low == days.high else "advice.between_days"
        parts.append(Message(code, low=days.low, high=days.high))
    return joined(filter(None, [*parts, survey.place, survey.test]))


def without_tests_of_surveys(tests: object, surveys: Sequence[object], records: Records) -> object:
    """A study's `[tests]`, less those that only its possible surveys use, which are not fitted."""
    tables = (table for table in surveys if isinstance(table, Mapping))

    def names(test: object, host: object) -> set[str]:
        """The scenario is not yet read, so a farm may stand for its dogs or be a group's name."""
        candidates = [test] if test else [host, *(dog_sample(str(host)) or ())[1:]]
        return {name_of_test(str(name)) for name in candidates}

    unseen = set().union(*(names(table.get("test"), table.get("host")) for table in tables))
    unseen -= set().union(*map(names, records.test, records.host))
    return {k: v for k, v in as_table(tests, "tests").items() if name_of_test(k) not in unseen}


def read_possible_surveys(
    entries: object, tests: object, description: Description
) -> PossibleSurveys:
    """A test that the fit has seen keeps its posterior, whatever `tests` says of it."""
    scenario = description.scenario
    top = DeclaredTable({HEADING: entries}, "", {HEADING: POSSIBLE_SURVEYS})
    surveys, rows = [], []
    for entry, path in top.subtables(HEADING):
        table = DeclaredTable(entry, path, POSSIBLE_SURVEYS.keys)
        survey = PossibleSurvey(**table.values())
        rows.append(_record(survey, path, description.records, scenario.run.origin))
        _require_possible(table, rows[-1], scenario)
        surveys.append(dataclasses.replace(survey, name=survey.name or _in_words(survey, rows[-1])))
    if not surveys:
        raise InputError(Message("advice.no_surveys", key=HEADING))
    records = concatenate_records([description.records, *rows])
    lay_out(records, scenario)  # for its errors

    names = names_of_tests(records, scenario)[-len(rows) :]
    unseen = [name for name in names if name not in description.tests]
    stated = as_table(tests, "tests").items()
    tests = {name: table for name, table in stated if name_of_test(name) not in description.tests}
    unknowns = Unknowns({}, True)
    assumptions = settle_accuracies(tests, unseen, records, unknowns)
    is_fitted = CORRELATION in (*description.priors, *description.known)
    if any(survey.dogs_per_farm for survey in surveys) and not is_fitted:
        unknowns.settle(CORRELATION, FARM_KEYS["correlation"])
    priors = unknowns.priors
    known = {key: value for key, value in unknowns.values.items() if key not in priors}
    extended = dataclasses.replace(
        description,
        records=records,
        priors={**description.priors, **priors},
        known={**description.known, **known},
        tests=[*description.tests, *names],
        fitted=np.pad(description.fitted, (0, len(rows))),
    )
    return PossibleSurveys(tuple(surveys), extended, tuple(assumptions))
