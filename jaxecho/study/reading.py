"""Study files: a scenario whose biology is left to be fitted from records or surveys."""

import os
from collections.abc import Mapping
from numbers import Real
from pathlib import Path
from typing import Any

from jaxecho.calibration import reading as programme
from jaxecho.errors import InputError
from jaxecho.models.base import Model
from jaxecho.models.published_values import published_model
from jaxecho.models.shot_noise.model import shot_noise
from jaxecho.replicates.runner import MOST_REPLICATES
from jaxecho.settings import Settings, read_settings
from jaxecho.study.specification import FUTURE_TABLES, Specification, with_a_plan_if_priced
from jaxecho.surveys.reading.read_records import read_records
from jaxecho.surveys.records import Records, joined, records_of_survey
from jaxecho.surveys.survey import Survey
from jaxecho.transmission.effects.kinds import NEVER
from jaxecho.transmission.measures.base import uses
from jaxecho.transmission.scenario import laws
from jaxecho.transmission.scenario.reading_hosts import DOG_KEYS, HERD_KEYS, ages_at_slaughter
from jaxecho.transmission.scenario.scenario import scenario_in
from jaxecho.transmission.scenario.writing import tables_of

EXAMPLES = Path(__file__).with_name("examples")
DOG_MODELS = ("PT", "CS")
CARRYING_ON = "the present programme"

_HOSTS = {"sheep": "sheep", "dogs": "dog"}
_SIZES = ("bootstrap", "goodness", "replicates")
_OF_THE_FIT = ("model", "stages")
_FOR_RECORDS = ("history", "tests", "priors", "fertility")


def read_study(source: str | os.PathLike[str] | Mapping[str, Any]) -> Specification:
    if isinstance(source, Mapping):
        return _build(source, Path())
    return read_settings(source, EXAMPLES, _build)


def _build(tables: Mapping[str, Any], folder: Path) -> Specification:
    top = Settings(tables, "", ("title", "surveys", "analysis", *programme.TABLES, *FUTURE_TABLES))
    files = Settings(top.get("surveys"), "surveys", ("records", *_HOSTS, "fertility"))
    surveys = {host: files.survey(host, folder) for host in _HOSTS if host in files}
    if "fertility" in files:
        surveys["fertility"] = files.survey("fertility", folder, positive="fertile", tested="cysts")
    parts = [files.read("records", folder, read_records, Records)] if "records" in files else []
    for host in [host for host in _HOSTS if host in surveys and surveys[host].outcome != "count"]:
        parts.append(records_of_survey(surveys.pop(host), _HOSTS[host], _baseline(top, parts)))
    for host in _HOSTS.keys() & surveys.keys():
        if not surveys[host].infected:
            raise files.error(host, "has no infected animal, so it says nothing of transmission.")
    if parts:
        return _of_records(top, joined(parts), surveys, folder)
    for host in (host for host in _HOSTS if host not in files):
        raise files.error(host, "is missing. Give counts for both hosts, or give surveys.records.")
    return _of_counts(top, surveys, folder)


def _baseline(top: Settings, parts: list[Records]) -> float:
    """A year before any control."""
    starts = [entry.get("start") for entry in top.tables("history") if isinstance(entry, Mapping)]
    years = [float(start) for start in starts if isinstance(start, Real)]
    return min([*years, *(float(part.year.min()) for part in parts)], default=0.0)


def _sizes(analysis: Settings) -> tuple[int, int, int]:
    return (
        analysis.whole("bootstrap", 1, MOST_REPLICATES, 1000),
        analysis.whole("goodness", 0, MOST_REPLICATES, 1000),
        analysis.whole("replicates", 1, MOST_REPLICATES, 400),
    )


def _title(top: Settings) -> str:
    return str(top.get("title", "Echinococcus study"))


def _with_surveys_read(top: Settings, folder: Path) -> dict[str, Any]:
    """The tables, with any `slaughter_survey` read from beside the study's file."""

    def read(table: Any, path: str) -> Any:
        if not isinstance(table, Mapping) or "slaughter_survey" not in table:
            return table
        survey = Settings(table, path, table).survey("slaughter_survey", folder)
        return {**table, "slaughter_survey": survey}

    herds = [read(*each) for each in top.numbered("herd", len(top.tables("herd")))]
    return top.entries | {"sheep": read(top.get("sheep"), "sheep"), "herd": herds}


def _of_records(
    top: Settings, records: Records, surveys: dict[str, Survey], folder: Path
) -> Specification:
    analysis = Settings(top.get("analysis", {}), "analysis", (*_SIZES, *programme.OPTIONS))
    tables = _with_surveys_read(top, folder)
    past = {key: tables[key] for key in programme.TABLES if key in tables}
    description = programme.describe_programme(past, records, surveys, analysis, folder)
    scenario, assumptions = description.scenario, list(description.assumptions)

    future = {key: tables[key] for key in FUTURE_TABLES if key in tables}
    given = [each for each in top.tables("programme") if isinstance(each, Mapping)]
    is_under_way = any(uses(measure) and measure.stop == NEVER for measure in scenario.history)
    if is_under_way and not any(
        p.get("name") == CARRYING_ON or (p.get("carry_on") and not p.get("control")) for p in given
    ):
        future["programme"] = [{"name": CARRYING_ON, "carry_on": True}, *top.tables("programme")]
    scenario = with_a_plan_if_priced(scenario.replace(**future), assumptions)
    is_missed = any(key.endswith(".unreached") for key in description.priors)
    if (given or scenario.plan) and is_missed:
        assumptions.append(
            "A new programme or plan is taken to reach every dog, unless it gives `unreached`. The "
            "history's own unreached share is among the estimates."
        )
    return Specification(
        _title(top),
        surveys,
        (_dog_model(tables_of(scenario)["dogs"]),),
        scenario,
        tuple(assumptions),
        *_sizes(analysis),
        description,
        programme.effort_in(analysis),
    )


def _of_counts(top: Settings, surveys: dict[str, Survey], folder: Path) -> Specification:
    for key in (key for key in _FOR_RECORDS if key in top):
        raise top.error(key, "needs surveys.records. Two surveys of counts describe one moment.")
    if surveys["dogs"].infected == surveys["dogs"].hosts:
        raise InputError("surveys.dogs has no uninfected dog. Include every dog that was examined.")
    dogs = Settings(top.get("dogs"), "dogs", ("count", "mean_lifespan", "prepatent", *_OF_THE_FIT))
    of_sheep = "count", "season", "slaughter_ages", "slaughter_weights", "clumps"
    sheep = Settings(top.get("sheep"), "sheep", of_sheep)
    cells = surveys["dogs"]._cells[0]
    dog_table: dict[str, Any] = {"mean_lifespan": cells.mean(cells.age)}
    dog_table |= {key: value for key, value in dogs.entries.items() if key not in _OF_THE_FIT}
    dog_table |= {"model": "PT", "log_mean": 6.0, "log_sd": 3.0, "decay": 8.8}
    dog_models = (_dog_model(dogs.entries),) if "model" in dogs else DOG_MODELS
    if "stages" in dogs and dog_models != ("GL",):
        raise dogs.error("stages", 'goes with model = "GL", and only with that.')
    sheep_table = {"contact_shape": 1.0, "contact_scale": 1.0}
    sheep_table |= laws.spelt_out(sheep.entries, "sheep", "clumps", HERD_KEYS)
    sheep_table |= laws.parameters_of(laws.chosen_law(sheep_table, "sheep", "clumps"))
    assumptions = []
    if "mean_lifespan" not in dogs:
        assumptions.append("A dog's mean lifespan is taken as the mean age in the dog survey.")
    if "slaughter_ages" not in sheep:
        run = top.get("run", {})
        clock = Settings(run, "run", run if isinstance(run, Mapping) else ())
        ages = ages_at_slaughter(surveys["sheep"], clock.number("step", 0.01, is_time=True))
        sheep_table |= dict(zip(("slaughter_ages", "slaughter_weights"), ages, strict=True))  # type: ignore[arg-type]
        assumptions.append(
            "The sheep survey is taken to show the ages at which sheep are slaughtered."
        )
    if "fertility" not in surveys:
        assumptions.append(
            "There is no fertility table, so the published values for Kyrgyzstan are used, with no "
            "uncertainty."
        )
    tables, as_given = (
        _with_surveys_read(top, folder),
        ("run", "eggs", "dog_group", "herd", "place", "links", *FUTURE_TABLES),
    )
    scenario = scenario_in(
        folder,
        {key: tables[key] for key in as_given if key in tables}
        | {
            "dogs": dog_table,
            "sheep": sheep_table,
            "fertility": published_model("fertility", country="Kyrgyzstan").parameters,
        },
    )
    scenario = with_a_plan_if_priced(scenario, assumptions)
    return Specification(
        _title(top),
        surveys,
        dog_models,
        scenario,
        tuple(assumptions),
        *_sizes(Settings(top.get("analysis", {}), "analysis", _SIZES)),
        fixed={"dogs": {"stages": float(dogs.number("stages"))}} if "stages" in dogs else {},
    )


def _dog_model(table: Mapping[str, Any]) -> str | Model:
    """What to fit to a survey of dogs, for the `model` of this table."""
    given = {"log_mean": 6.0, "log_sd": 3.0} | laws.spelt_out(table, "dogs", "model", DOG_KEYS)
    curve: Any = laws.chosen_law(given, "dogs", "model")
    if not isinstance(name := laws.law_keys("model", curve)["model"], laws.UsersLaw):
        return name
    return shot_noise(curve, rate=0.5, log_mean=given["log_mean"], log_sd=given["log_sd"])
