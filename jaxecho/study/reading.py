"""Study files: a scenario whose biology is left to be fitted from records or surveys."""

import os
from collections.abc import Mapping
from numbers import Real
from pathlib import Path
from typing import Any

from jaxecho.calibration import reading as programme
from jaxecho.calibration.defaults import PUBLISHED_FERTILITY
from jaxecho.calibration.farms import FARM_KEYS
from jaxecho.calibration.people.description import people_records_in
from jaxecho.calibration.possible_surveys import (
    POSSIBLE_SURVEYS,
    read_possible_surveys,
    without_tests_of_surveys,
)
from jaxecho.messages import Message
from jaxecho.models.base import Model
from jaxecho.models.shot_noise.model import shot_noise
from jaxecho.settings import Settings, read_settings
from jaxecho.study.specification import FUTURE_TABLES, Specification, with_a_plan_if_priced
from jaxecho.surveys.people_records import PeopleRecords
from jaxecho.surveys.reading.read_records import read_records
from jaxecho.surveys.records import Records, concatenate_records, records_of_survey
from jaxecho.surveys.survey import Survey
from jaxecho.transmission.declarations import DeclaredTable, Key, keys_of
from jaxecho.transmission.effects.kinds import NEVER
from jaxecho.transmission.hosts.livestock.ripening import CYST_CLOCK, HerdFertility
from jaxecho.transmission.measures.base import uses
from jaxecho.transmission.scenario.fields import CARRYING_ON, Run
from jaxecho.transmission.scenario.laws import CLUMP_LAW, DOG_LAW, UsersLaw, parameters_of
from jaxecho.transmission.scenario.reading import SCENARIO_KEYS
from jaxecho.transmission.scenario.reading_hosts import ages_at_slaughter
from jaxecho.transmission.scenario.scenario import scenario_in
from jaxecho.transmission.scenario.writing import tables_of

EXAMPLES = Path(__file__).with_name("examples")
DOG_MODELS = ("PT", "CS")
SURVEY_KEYS = {
    "records": Key("file", "positives and tested, over the years", absent="a study of counts"),
    "people": Key("files", "cases in people, or their screening", absent="none"),
    "sheep": Key("file", "cysts in sheep", absent="none, with records"),
    "dogs": Key("file", "worms in dogs", absent="none, with records"),
    "fertility": Key("file", "columns `age`, `cysts` and `fertile`", absent="the published values"),
}
_TABLES = SCENARIO_KEYS | {
    "tests": Key("tests", "the accuracy of each test", absent="perfect, or known by name"),
    "farms": Key("table", "for records of farms", keys=FARM_KEYS, absent="none"),
    "priors": Key("priors", "a law or a number for any quantity", absent="the default priors"),
}
_ANALYSIS_KEYS = keys_of(Specification) | programme.OPTIONS
STUDY_KEYS = {
    "title": Key("text", "of the report", default=Message("study_file.title"), static=True),
    "surveys": Key("table", "the data", keys=SURVEY_KEYS),
    "analysis": Key("table", "how it is fitted and simulated", keys=_ANALYSIS_KEYS, absent="none"),
    **{name: _TABLES[name] for name in (*programme.TABLES, *FUTURE_TABLES)},
    "possible_survey": POSSIBLE_SURVEYS,
}

_HOSTS = {"sheep": "sheep", "dogs": "dog"}
_OF_THE_FIT = ("model", "stages")
_FOR_RECORDS = ("history", "tests", "farms", "priors", "possible_survey")


def read_study(source: str | os.PathLike[str] | Mapping[str, Any]) -> Specification:
    if isinstance(source, Mapping):
        return specification_in(source, Path())
    return read_settings(source, EXAMPLES, specification_in)


def specification_in(tables: Mapping[str, Any], folder: Path) -> Specification:
    top = DeclaredTable(tables, "", STUDY_KEYS)
    files = Settings(top.get("surveys"), "surveys", SURVEY_KEYS)
    surveys = {host: files.survey(host, folder) for host in _HOSTS if host in files}
    if "fertility" in files:
        surveys["fertility"] = files.survey("fertility", folder, positive="fertile", tested="cysts")
    batches = [files.read("records", folder, read_records, Records)] if "records" in files else []
    for host in [host for host in _HOSTS if host in surveys and surveys[host].outcome != "count"]:
        batches.append(records_of_survey(surveys.pop(host), _HOSTS[host], _baseline(top, batches)))
    for host in _HOSTS.keys() & surveys.keys():
        if not surveys[host].infected:
            raise files.refusal(host, "study_file.no_infected")
    if batches:
        people = people_records_in(files, "people", folder)
        return _of_records(top, concatenate_records(batches), surveys, folder, people)
    if "people" in files:
        raise files.refusal("people", "people_fit.needs_animals")
    for host in (host for host in _HOSTS if host not in files):
        raise files.refusal(host, "study_file.missing_survey")
    return _of_counts(top, surveys, folder)


def _baseline(top: Settings, batches: list[Records]) -> float:
    """A year before any control."""
    starts = [entry.get("start") for entry in top.tables("history") if isinstance(entry, Mapping)]
    years = [float(start) for start in starts if isinstance(start, Real)]
    return min([*years, *(float(batch.year.min()) for batch in batches)], default=0.0)


def _with_surveys_read(top: Settings, folder: Path) -> dict[str, Any]:
    """The tables, with any `slaughter_survey` read from beside the study's file."""

    def read(table: Any, path: str) -> Any:
        if not isinstance(table, Mapping) or "slaughter_survey" not in table:
            return table
        survey = Settings(table, path).survey("slaughter_survey", folder)
        return {**table, "slaughter_survey": survey}

    herds = [read(*herd) for herd in top.numbered("herd")]
    return top.entries | {"sheep": read(top.get("sheep"), "sheep"), "herd": herds}


def _of_records(
    top: DeclaredTable,
    records: Records,
    surveys: dict[str, Survey],
    folder: Path,
    people: PeopleRecords | None,
) -> Specification:
    analysis = Settings(top.get("analysis", {}), "analysis", _ANALYSIS_KEYS)
    tables = _with_surveys_read(top, folder)
    past = {key: tables[key] for key in programme.TABLES if key in tables}
    tests = tables.get("tests", {})
    if possible := top.tables("possible_survey"):
        past["tests"] = without_tests_of_surveys(tests, possible, records)
    past |= {} if people is None else {"people": tables.get("people")}
    description = programme.describe_programme(past, records, surveys, analysis, folder, people)
    scenario = description.scenario
    assumptions = list(description.assumptions)

    future = {key: tables[key] for key in FUTURE_TABLES if key in tables}
    if description.people is not None:
        medians = {key: prior.at(0.0) for key, prior in description.priors.items()}
        future["people"] = description.people.table({**description.known, **medians})
    listed = [table for table in top.tables("programme") if isinstance(table, Mapping)]
    is_under_way = any(uses(measure) and measure.stop == NEVER for measure in scenario.history)
    if is_under_way and not any(
        p.get("name") == CARRYING_ON or (p.get("carry_on") and not p.get("control")) for p in listed
    ):
        future["programme"] = [{"name": CARRYING_ON, "carry_on": True}, *top.tables("programme")]
    scenario = with_a_plan_if_priced(scenario.replace(**future), assumptions)
    is_missed = any(key.endswith(".unreached") for key in description.priors)
    if (listed or scenario.plan) and is_missed:
        assumptions.append(Message("study_file.every_dog_reached"))
    return Specification(
        top.value("title"),
        surveys,
        (_dog_model(tables_of(scenario)["dogs"]),),
        scenario,
        tuple(assumptions),
        **{name: key.read(analysis, name) for name, key in keys_of(Specification).items()},
        description=description,
        effort=programme.effort_in(analysis),
        possible_surveys=read_possible_surveys(possible, tests, description) if possible else None,
    )


def _of_counts(top: DeclaredTable, surveys: dict[str, Survey], folder: Path) -> Specification:
    for key in (key for key in _FOR_RECORDS if key in top):
        raise top.refusal(key, "study_file.needs_records")
    if surveys["dogs"].infected == surveys["dogs"].hosts:
        raise top.refusal("surveys.dogs", "study_file.no_uninfected")
    dogs = Settings(top.get("dogs"), "dogs", ("count", "mean_lifespan", "prepatent", *_OF_THE_FIT))
    of_sheep = "count", "season", "slaughter_ages", "slaughter_weights", "clumps"
    sheep = Settings(top.get("sheep"), "sheep", of_sheep)
    cells = surveys["dogs"]._cells[0]
    dog_table: dict[str, Any] = {"mean_lifespan": cells.mean(cells.age)}
    dog_table |= {key: value for key, value in dogs.entries.items() if key not in _OF_THE_FIT}
    dog_table |= {"model": "PT", "log_mean": 6.0, "log_sd": 3.0, "decay": 8.8}
    dog_models = (_dog_model(dogs.entries),) if "model" in dogs else DOG_MODELS
    if "stages" in dogs and dog_models != ("GL",):
        raise dogs.refusal("stages", "study_file.stages_need_gl")
    sheep_table = {"contact_shape": 1.0, "contact_scale": 1.0}
    sheep_table |= CLUMP_LAW.spelt_out(sheep.entries, "sheep")
    sheep_table |= parameters_of(CLUMP_LAW.chosen(sheep_table, "sheep"))
    assumptions: list[str] = []
    if "mean_lifespan" not in dogs:
        assumptions.append(Message("study_file.surveyed_lifespan"))
    if "slaughter_ages" not in sheep:
        step = Settings(top.get("run", {}), "run").number("step", Run.step, is_time=True)
        ages = ages_at_slaughter(surveys["sheep"], step)
        sheep_table |= dict(zip(("slaughter_ages", "slaughter_weights"), ages, strict=True))  # type: ignore[arg-type]
        assumptions.append(Message("study_file.surveyed_slaughter"))
    if "fertility" not in surveys:
        assumptions.append(Message("study_file.usual_fertility"))
    tables = _with_surveys_read(top, folder)
    ripening = Settings(top.get("fertility", {}), "fertility", keys_of(HerdFertility)).entries
    fertility = {**PUBLISHED_FERTILITY, "clock": CYST_CLOCK, **ripening}
    hosts = {"dogs": dog_table, "sheep": sheep_table, "fertility": fertility}
    tables["herd"] = [programme.on_clock(herd, fertility["clock"]) for herd in tables["herd"]]
    fixed = {"dogs": {"stages": float(dogs.number("stages"))}} if "stages" in dogs else {}
    written = {key: tables[key] for key in (*programme.TABLES, *FUTURE_TABLES) if key in tables}
    scenario = with_a_plan_if_priced(scenario_in(folder, written | hosts), assumptions)
    if "hosts" in ripening and "fertility" in surveys and surveys["fertility"]._by_sheep:
        fixed["fertility"] = {"hosts": float(ripening["hosts"])}
    return Specification(
        top.value("title"),
        surveys,
        dog_models,
        scenario,
        tuple(assumptions),
        **DeclaredTable(top.get("analysis", {}), "analysis", keys_of(Specification)).values(),
        fixed=fixed,
    )


def _dog_model(table: Mapping[str, Any]) -> str | Model:
    """What to fit to a survey of dogs, for the `model` of this table."""
    dogs = {"log_mean": 6.0, "log_sd": 3.0} | DOG_LAW.spelt_out(table, "dogs")
    curve: Any = DOG_LAW.chosen(dogs, "dogs")
    if not isinstance(name := DOG_LAW.name_of(curve), UsersLaw):
        return name
    return shot_noise(curve, rate=0.5, log_mean=dogs["log_mean"], log_sd=dogs["log_sd"])
