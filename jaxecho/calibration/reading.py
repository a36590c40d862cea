"""The tables that describe a programme, in which any number may be left to the records."""

import dataclasses
from collections.abc import Mapping, Sequence
from numbers import Real
from pathlib import Path
from typing import Any

import numpy as np

from jaxecho.calibration import defaults
from jaxecho.calibration.accuracies import names_of_tests, settle_accuracies
from jaxecho.calibration.description import PRESSURE, Description, is_calibration_only
from jaxecho.calibration.design import hosts_of, lay_out
from jaxecho.calibration.drift import drift_table
from jaxecho.calibration.farms import with_farms
from jaxecho.calibration.people.description import (
    INCIDENCE,
    check_dates,
    describe_people,
    people_assumptions,
)
from jaxecho.calibration.places import SD, delivery_keys, study_places
from jaxecho.calibration.sampling import FEWEST_DRAWS, MOST_DRAWS, Effort
from jaxecho.calibration.unknowns import Unknowns, as_table, dotted, fittable
from jaxecho.errors import InputError, error_in
from jaxecho.messages import Message, year_text
from jaxecho.settings import Settings
from jaxecho.surveys.people_records import PeopleRecords
from jaxecho.surveys.records import Records
from jaxecho.surveys.survey import Survey
from jaxecho.transmission.declarations import Key
from jaxecho.transmission.effects.kinds import NEVER
from jaxecho.transmission.hosts.dogs.biology import DogGroup
from jaxecho.transmission.hosts.livestock.ripening import CYST_CLOCK, FERTILITY_KEYS
from jaxecho.transmission.hosts.offal import Habits
from jaxecho.transmission.hosts.pasture import Eggs
from jaxecho.transmission.measures.base import keys_of, time_between_rounds
from jaxecho.transmission.measures.registry import BUILT_IN
from jaxecho.transmission.measures.vaccinate_lambs import VaccinateLambs
from jaxecho.transmission.scenario.fields import Run, livestock_of
from jaxecho.transmission.scenario.laws import CLUMP_LAW, DOG_LAW, LawChoice, UsersLaw
from jaxecho.transmission.scenario.reading_control import FIRST_CALENDAR_YEAR, PAST_YEAR, kind_of
from jaxecho.transmission.scenario.reading_hosts import ages_at_slaughter
from jaxecho.transmission.scenario.scenario import Scenario, read_scenario, scenario_in
from jaxecho.transmission.scenario.variations import OFFTAKE, with_values

HOST_TABLES = ("dogs", "sheep", "fertility", "eggs", "dog_group", "herd", "place", "links")
TABLES = (*HOST_TABLES, "habits", "history", "tests", "farms", "priors", "run")
OPTIONS = {
    "default_priors": Key("flag", "estimate all that has a default prior", default=True),
    "fit_until": Key(
        "number",
        "the last year that is fitted; later records are predicted",
        lowest=-NEVER,
        default=NEVER,
        absent="all are fitted",
    ),
    "draws": Key(
        "whole",
        "the least number from the posterior",
        lowest=FEWEST_DRAWS,
        highest=MOST_DRAWS,
        default=Effort().draws,
    ),
    "acceptance": Key(
        "share",
        "of the sampler's proposals; raise it if steps diverge",
        lowest=0.6,
        highest=0.99,
        default=Effort().acceptance,
    ),
}

_USUAL_RUN = {"years": 20.0, "step": 0.02}
_SHORTEST_STEP = 1 / 400
_LONGEST_HISTORY = 150
_SLAUGHTER_AGES = (1.0, 2.0, 3.0, 4.0, 5.0, 6.0, 7.0, 8.0)


class _Reader:
    def __init__(
        self, top: Settings, records: Records, surveys: Mapping[str, Survey], use_defaults: bool
    ) -> None:
        self.top = top
        self.records = records
        self.surveys = surveys
        self.unknowns = Unknowns(top.get("priors", {}), use_defaults)
        self.assumptions: list[str] = []
        self.assume = self.assumptions.append

    def _with_counts(self, subject: str, keys: dict[str, Key]) -> dict[str, Key]:
        """What a survey of counts can tell is estimated, whether or not the defaults are on."""
        return keys | {
            name: dataclasses.replace(key, prior=key.prior_with_counts or key.prior, usual=None)
            for name, key in keys.items()
            if subject in self.surveys and name != "mean_lifespan"
        }

    def _with_law(
        self, table: dict[str, Any], path: str, choice: LawChoice
    ) -> tuple[dict[str, Any], dict[str, Key]]:
        """A host's table with the name of its law, and the keys of both that may be estimated."""
        spelt = choice.spelt_out(table, path)
        law = choice.chosen(spelt, path)
        if isinstance(name := choice.name_of(law), UsersLaw):
            self.assume(Message("study_file.users_law", law=str(name)))
        published = defaults.PUBLISHED_DOGS.get(name, defaults.PUBLISHED_BURDEN)
        published = published if choice is DOG_LAW else defaults.PUBLISHED_LIVESTOCK
        in_order = choice.keys_with(law)
        of_law = choice.keys_of(law)
        keys = {n: dataclasses.replace(key, usual=spelt.get(n)) for n, key in of_law.items()}
        keys |= self._with_counts(path, fittable(in_order, published))
        return table | {choice.name: name}, {n: keys[n] for n in in_order if n in keys}

    def hosts(self) -> dict[str, Any]:
        top = self.top
        fill = self.unknowns.fill
        for name, key in defaults.STUDY_QUANTITIES.items():
            self.unknowns.settle(name, key)
        dogs = {"model": "PT"} | as_table(top.get("dogs"), "dogs")
        dogs, dog_keys = self._with_law(dogs, "dogs", DOG_LAW)
        if "prepatent" not in dogs:
            self.assume(Message("study_file.usual_prepatent"))
        groups, herds = map(top.numbered, ("dog_group", "herd"))
        return {
            "dogs": fill({"prepatent": "6 weeks"} | dogs, "dogs", dog_keys),
            "sheep": self._livestock(top.get("sheep"), "sheep"),
            "fertility": self._fertility(),
            "eggs": fill(top.get("eggs", {}), "eggs", fittable(keys_of(Eggs))),
            "habits": self._habits(),
            "dog_group": [fill(*group, fittable(keys_of(DogGroup))) for group in groups],
            "herd": [self._livestock(*herd) for herd in herds],
        }

    @property
    def _clock(self) -> Any:
        usual = CYST_CLOCK if self.unknowns.use_defaults else FERTILITY_KEYS["clock"].default
        return as_table(self.top.get("fertility", {}), "fertility").get("clock", usual)

    def _fertility(self) -> dict[str, Any]:
        keys = fittable(FERTILITY_KEYS, defaults.PUBLISHED_FERTILITY)
        # Cysts that are pooled by age say nothing of the hosts.
        is_by_sheep = "fertility" in self.surveys and self.surveys["fertility"]._by_sheep
        uninformed = {} if is_by_sheep else {"hosts": keys["hosts"]}
        keys = self._with_counts("fertility", keys) | uninformed
        table = {"clock": self._clock} | as_table(self.top.get("fertility", {}), "fertility")
        table = self.unknowns.fill(table, "fertility", keys)
        if "fertility.hosts" in self.unknowns.priors:
            table["hosts"] = max(table["hosts"], table["plateau"])
        elif "fertility.plateau" in self.unknowns.priors:
            table["plateau"] = min(table["hosts"], table["plateau"])
        return self._without_idle(table, "fertility", "hosts", 1)

    def _without_idle(self, table: dict[str, Any], path: str, name: str, idle: float) -> Any:
        """Leave out a key that is fixed at the value at which it does nothing, to save its cost."""
        is_idle = table.get(name) == idle and f"{dotted(path)}.{name}" not in self.unknowns.priors
        return {key: value for key, value in table.items() if not (is_idle and key == name)}

    def _habits(self) -> dict[str, Any] | None:
        keys = fittable(keys_of(Habits))
        table = Settings(self.top.get("habits", {}), "habits", keys).entries
        if share := self.unknowns.fill(table, "habits", {"share": keys.pop("share")})["share"]:
            return self.unknowns.fill(table, "habits", keys) | {"share": share}
        for name in (n for n in keys if n in table or f"habits.{n}" in self.unknowns.stated):
            raise self.top.refusal(f"habits.{name}", "study_file.habits_without_share")
        return None

    def _livestock(self, entries: object, path: str) -> dict[str, Any]:
        table, quantities = self._with_law(as_table(entries, path), path, CLUMP_LAW)
        table = on_clock(table, self._clock)
        if path == "sheep":
            del quantities["carcass_factor"]
            for key in table.keys() & {"contact_scale", "carcass_factor"}:
                raise self.top.refusal(f"sheep.{key}", "study_file.contact_is_fitted")
        elif "contact_scale" not in table:
            quantities[PRESSURE] = defaults.PRESSURE
        has_ages = bool(table.keys() & {"slaughter_ages", "slaughter_survey"})
        has_offtake = OFFTAKE in table or f"{dotted(path)}.{OFFTAKE}" in self.unknowns.stated
        if has_offtake and table.keys() & {"slaughter_weights", "slaughter_survey"}:
            raise self.top.refusal(path, "study_file.offtake_and_weights")
        if has_offtake or not (has_ages or path in self.surveys or not self.unknowns.use_defaults):
            quantities[OFFTAKE] = defaults.OFFTAKE
            table.setdefault("slaughter_ages", _SLAUGHTER_AGES)
        elif not has_ages:
            table |= self._usual_ages(path, table.get("name", path))
        table = {"contact_scale": 1.0} | self.unknowns.fill(table, path, quantities)
        return {key: value for key, value in table.items() if key not in (OFFTAKE, PRESSURE)}

    def _usual_ages(self, path: str, name: str) -> dict[str, Any]:
        if path in self.surveys:
            ages, weights = ages_at_slaughter(self.surveys[path], 0.1)
            self.assume(Message("study_file.surveyed_ages"))
        else:
            sheep = read_scenario("example:kazakhstan").sheep
            ages, weights = np.asarray(sheep.slaughter_ages), np.asarray(sheep.slaughter_weights)
            self.assume(Message("study_file.usual_ages", name=name))
        return {"slaughter_ages": ages, "slaughter_weights": weights}

    def history(self) -> list[dict[str, Any]]:
        measures = []
        for entry, path in self.top.numbered("history"):
            kind = kind_of(entry, path)
            table = as_table(entry, path)
            if "start" not in table:
                table["start"] = float(self.records.year.min())
                year = year_text(table["start"])
                self.assume(Message("study_file.usual_start", path=path, year=year))
            shares = {
                name: key if kind in BUILT_IN else _with_prior_if_required(name, key)
                for name, key in keys_of(kind).items()
                if key.unit == "share" and (name != "follow_up" or "doses" in table)
                if not isinstance(table.get(name), Mapping)
            }
            table = self.unknowns.fill(table, path, shares)
            is_vaccine = kind is VaccinateLambs
            measures.append(self._without_idle(table, path, "complete", 0) if is_vaccine else table)
        return measures

    def place_effects(self, scenario: Scenario, people: PeopleRecords | None) -> tuple[str, ...]:
        """Places may differ only in what the records could show."""
        hosts = zip(hosts_of(self.records, scenario), self.records.place, strict=True)
        is_seen = {
            "dog_prevalence": True,
            PRESSURE: any(place and host in livestock_of(scenario) for host, place in hosts),
            "coverage": bool(delivery_keys(scenario, self.unknowns.priors)),
            INCIDENCE: people is not None and any(people.place),
        }
        keys = [key for key in defaults.PLACE_SD if is_seen[key] and scenario.places is not None]
        return tuple(key for key in keys if self.unknowns.settle(SD + key, defaults.PLACE_SD[key]))

    def run(
        self, history: Sequence[Mapping[str, Any]], people: PeopleRecords | None
    ) -> dict[str, Any]:
        run = as_table(self.top.get("run", {}), "run")
        if "initial_dog_prevalence" in run:
            raise self.top.refusal("run.initial_dog_prevalence", "study_file.start_is_fitted")
        years = self.records.year
        latest = float(years.max())
        for n, measure in enumerate(history, 1):
            table = Settings(measure, f"history[{n}]")
            for key in measure.keys() & {"start", "stop"}:
                date = float(PAST_YEAR.read(table, key))
                if np.abs(date - years).max() > _LONGEST_HISTORY:
                    is_calendar = latest >= FIRST_CALENDAR_YEAR
                    code = "study_file.use_calendar" if is_calendar else "study_file.use_one_count"
                    raise table.refusal(key, code, year=date, first=years.min(), last=years.max())
                latest = max(latest, date)
        if isinstance(run.get("present"), Real) and run["present"] < years.max():
            raise self.top.refusal("run.present", "study_file.present_too_early", year=years.max())
        if people is not None:
            check_dates(people, years, run.get("present"))
            latest = max(latest, float(people.end.max()))
        return _USUAL_RUN | {"present": latest} | run


def on_clock(herd: Any, clock: object) -> Any:
    """A herd's table, whose own `fertility` has the study's clock unless it names another."""
    if not (isinstance(herd, Mapping) and isinstance(herd.get("fertility"), Mapping)):
        return herd
    return {**herd, "fertility": {"clock": clock, **herd["fertility"]}}


def _with_prior_if_required(name: str, key: Key) -> Key:
    prior = defaults.SHARE_PRIORS.get(name) or defaults.ANY_SHARE
    return dataclasses.replace(key, prior=prior) if key.is_required else key


def effort_in(options: Settings) -> Effort:
    draws, acceptance = (OPTIONS[name].read(options, name) for name in ("draws", "acceptance"))
    return Effort(draws, float(acceptance))


def describe_programme(
    tables: Mapping[str, Any],
    records: Records,
    surveys: Mapping[str, Survey],
    options: Settings,
    folder: Path = Path(),
    people_records: PeopleRecords | None = None,
) -> Description:
    default_priors = OPTIONS["default_priors"].read(options, "default_priors")
    fit_until = OPTIONS["fit_until"].read(options, "fit_until")
    known_tables = TABLES if people_records is None else (*TABLES, "people")
    reader = _Reader(Settings(tables, "", known_tables), records, surveys, default_priors)
    filled: dict[str, Any] = reader.hosts() | {"history": reader.history()}
    filled["place"] = study_places(reader.top, records, folder, reader.assumptions)
    filled["links"] = tables.get("links")
    filled["run"] = reader.run(filled["history"], people_records)
    unknowns = reader.unknowns
    starts = (PAST_YEAR.read(Settings(measure, ""), "start") for measure in filled["history"])
    present = keys_of(Run)["present"].read(Settings(filled["run"], "run"), "present")
    filled["drift"] = drift_table(unknowns, float(min([records.year.min(), *starts])), present)
    if "step" not in tables.get("run", {}):
        finest = scenario_in(folder, filled | {"run": filled["run"] | {"step": _SHORTEST_STEP}})
        rounds = filter(None, map(time_between_rounds, finest.history))
        filled["run"]["step"] = min([_USUAL_RUN["step"], *rounds])
    offtakes = {key: value for key, value in unknowns.values.items() if key.endswith(OFFTAKE)}
    scenario = with_values(scenario_in(folder, filled), offtakes)
    tests = names_of_tests(records, scenario)
    reader.assumptions += settle_accuracies(reader.top.get("tests", {}), tests, records, unknowns)
    records = with_farms(records, reader.top.get("farms", {}), scenario, unknowns)
    place_effects = reader.place_effects(scenario, people_records)
    people = None
    if people_records is not None:
        stated = reader.top.get("people", {})
        people = describe_people(people_records, stated, scenario, unknowns, fit_until)
        reader.assumptions += people_assumptions(people)
    unknowns.refuse_unused()

    lay_out(records, scenario)  # for its errors, which name a line
    fitted = records.year <= fit_until
    if not fitted.any():
        raise options.refusal("fit_until", "study_file.nothing_fitted", year=records.year.min())
    positives = np.nansum([records.positive[fitted], records.cysts[fitted]])
    if not positives and not any(survey.infected for survey in surveys.values()):
        code = "study_file.no_positive" if fitted.all() else "study_file.no_positive_fitted"
        raise error_in(records._origins[0].source, Message(code))
    if surveys:
        reader.assume(Message("study_file.counts_before_control"))
    priors = unknowns.priors
    known = {k: v for k, v in unknowns.values.items() if is_calibration_only(k) and k not in priors}
    for key in known.keys() & {"dog_prevalence", PRESSURE}:
        if (value := known[key]) == 0 or (key, value) == ("dog_prevalence", 1):
            raise reader.top.refusal(f"priors.{key}", "study_file.impossible_value", value=value)
    if not priors:
        raise InputError(Message("study_file.nothing_to_estimate"))
    assumptions = tuple(reader.assumptions)
    return Description(
        records,
        surveys,
        scenario,
        priors,
        known,
        tests,
        fitted,
        assumptions,
        place_effects,
        (),
        people,
    )
