"""From records or surveys to a plan."""

import contextlib
import dataclasses
import functools
import math
import os
from collections.abc import Callable, Mapping
from typing import Any, TypeVar

import numpy as np

from jaxecho.calibration.fit import fit_description
from jaxecho.calibration.result import RecordsFit, changes_since, is_reusable, with_people
from jaxecho.calibration.update import Update, update_of
from jaxecho.errors import InputError
from jaxecho.estimate import Estimate
from jaxecho.inference.intervals import from_draws
from jaxecho.inference.result import Fit
from jaxecho.messages import Message
from jaxecho.models.parameters import Domain
from jaxecho.notes import WEAK_FIT, marked
from jaxecho.numerics.precision import in_float64
from jaxecho.planning.confirming import room_for_stresses
from jaxecho.planning.plan import plan, require_plannable, search_for
from jaxecho.planning.result import Plan
from jaxecho.replicates.progress import say
from jaxecho.replicates.runner import check_request
from jaxecho.replicates.streams import related_seed
from jaxecho.replicates.threads import begun_early, rehearsing
from jaxecho.study.evidence import Evidence, analyse_survey
from jaxecho.study.posterior import RecordsPosterior
from jaxecho.study.reading import read_study
from jaxecho.study.specification import FUTURE_TABLES, Specification, made_quick
from jaxecho.study.survey_ranking import SurveyRanking, ranking_of
from jaxecho.summary import Summarised
from jaxecho.surveys.survey import is_synthetic
from jaxecho.transmission.conditioning.particles import starting_points
from jaxecho.transmission.programmes import ProgrammeComparison, compare_from
from jaxecho.transmission.scenario.scenario import Scenario
from jaxecho.transmission.scenario.variations import with_values
from jaxecho.transmission.scenario.writing import tables_of
from jaxecho.transmission.solvers.equilibrium import calibrate, calibration, r0
from jaxecho.transmission.uncertainty import TARGET, Variants

_Value = TypeVar("_Value")


@dataclasses.dataclass(frozen=True, eq=False, repr=False)
class Study(Summarised):
    title: str
    seed: int
    scenario: Scenario
    """Fitted and calibrated. Its notes hold the warnings."""
    draws: Mapping[str, np.ndarray]
    """The fits' uncertainty, as `simulate` and `plan` take it."""
    r0: Estimate
    programmes: ProgrammeComparison
    plan: Plan | None
    warnings: tuple[str, ...]
    """One for each weakness of a fit."""
    _evidence: Mapping[str, Evidence]
    _assumptions: tuple[str, ...]
    calibration: RecordsFit | None = None
    """The life cycle's posterior, in a study of records."""
    _update: Update | None = None
    """Against an earlier fit that was given, and could not serve."""
    _is_reused: bool = False
    survey_ranking: SurveyRanking | None = None
    """What to measure next, if the study lists possible surveys."""

    @property
    def fits(self) -> dict[str, Fit]:
        """The fit to each survey of counts that it had: "sheep", "dogs" and "fertility"."""
        return {subject: evidence.fit for subject, evidence in self._evidence.items()}


def _scenario_keys(subject: str, values: Mapping[str, _Value]) -> dict[str, _Value]:
    """A fit's parameters under the scenario's names. The dogs' rate follows from the cycle."""
    renamed = {"rate_shape": "contact_shape", "rate_scale": "contact_scale"}
    return {
        f"{subject}.{renamed.get(name, name)}": values[name] for name in values if name != "rate"
    }


def _per_shedding_dog(scenario: Scenario, row: Mapping[str, float]) -> float:
    """The sheep's fitted rate is their contact rate times the share of dogs that shed eggs."""
    shedding = row[TARGET]
    if scenario.dogs.prepatent is not None and 0 < shedding < 1:
        dogs = with_values(scenario, {key: row[key] for key in row if key.startswith("dogs.")})
        shedding = float(calibration(dogs, shedding)[1])
    return row["sheep.contact_scale"] / shedding if shedding > 0 else math.nan


def _notes(specification: Specification, warnings: list[str]) -> list[str]:
    has_synthetic = any(map(is_synthetic, specification.surveys.values()))
    labels = [Message("notes.synthetic_study")] if has_synthetic else []
    return [*labels, *warnings, *specification.scenario.notes]


def _fitted_scenario(
    specification: Specification, evidence: Mapping[str, Evidence], warnings: list[str]
) -> Scenario:
    """The scenario at the surveys' estimates, calibrated to the prevalence seen in dogs."""
    dogs = evidence["dogs"].fit
    values: dict[str, float] = {}
    for subject, of_subject in evidence.items():
        values |= _scenario_keys(subject, of_subject.fit.parameters)
    notes = _notes(specification, warnings)
    scenario = specification.scenario.replace(dogs={"model": dogs}, notes=notes)
    observed = dogs.survey.infected / dogs.survey.hosts
    values["sheep.contact_scale"] = _per_shedding_dog(scenario, values | {TARGET: observed})
    # As Python's floats they would be weakly typed, and compile apart from the draws.
    typed = {key: np.float64(value) for key, value in values.items()}
    return calibrate(with_values(scenario, typed), dog_prevalence=observed)


def _bootstrap_draws(scenario: Scenario, evidence: Mapping[str, Evidence]) -> dict[str, np.ndarray]:
    draws: dict[str, np.ndarray] = {}
    for subject, of_subject in evidence.items():
        columns = zip(of_subject.fit.parameters, of_subject.bootstrap._parameters.T, strict=True)
        draws |= _scenario_keys(subject, dict(columns))
    dogs = evidence["dogs"]
    # Refits leave out newborns, which are never infected.
    draws[TARGET] = dogs.bootstrap._prevalence * np.mean(dogs.fit.survey.age_upper > 0)
    rows = (dict(zip(draws, row, strict=True)) for row in zip(*draws.values(), strict=True))
    contact_scales = np.array([_per_shedding_dog(scenario, row) for row in rows])
    return draws | {"sheep.contact_scale": contact_scales}


def _r0_among(scenario: Scenario, variants: Variants) -> Estimate:
    numbers = np.append(variants.r0s[variants.distinct], [math.nan] * variants.unusable)
    return from_draws(float(r0(scenario)), numbers, Domain.POSITIVE)


@in_float64
def run_study(
    source: str | os.PathLike[str] | Mapping[str, Any] | RecordsPosterior,
    *,
    seed: int = 0,
    progress: bool = False,
    earlier: RecordsFit | None = None,
    quick: bool = False,
) -> Study:
    """Fit a study's records or surveys, compare its programmes, and search for its plan.

    Args:
        source: A TOML file, "example:hutubi", "example:district", or a mapping of its tables. In a
            mapping, a data frame may take the place of any file. It may also be a
            `records_posterior`, with any terms that were added to it.
        seed: Of every random step.
        progress: Whether to show it on standard error.
        earlier: A fit to records, such as an earlier study's `calibration`. It is used again if
            what defines it has not changed. Otherwise the study says what has, and whether it
            predicted any new records.
        quick: If true, few draws and runs give a rough answer, which is marked as such.

    Returns:
        The fits, the scenario and draws that they give, the programmes and any plan.

    Raises:
        InputError: If the study or one of its files cannot be used. The message names the key.
    """
    if isinstance(source, RecordsPosterior):
        specification = source._specification
    else:
        specification = read_study(source)
    return carry_out(made_quick(specification) if quick else specification, seed, progress, earlier)


def _evidence(specification: Specification, seed: int, progress: bool) -> dict[str, Evidence]:
    with contextlib.ExitStack() as stack:
        analyses = {}
        for n, subject in enumerate(specification.surveys):
            arguments = specification, subject, related_seed(seed, n), progress
            begun = begun_early(functools.partial(analyse_survey, *arguments))
            analyses[subject] = stack.enter_context(begun)
        return {subject: analysed() for subject, analysed in analyses.items()}


@in_float64
def fit_only(specification: Specification, seed: int, progress: bool) -> RecordsFit:
    """The fit to records that `carry_out` would make, with no forecast."""
    if (description := specification.description) is None:
        raise InputError(Message("study.fit_only_without_records"))
    check_request(1, seed)
    evidence = _evidence(specification, seed, progress)
    fits = {subject: of_subject.fit for subject, of_subject in evidence.items()}
    say(Message("study.fitting"), progress)
    return fit_description(description, fits, specification.effort, seed, progress)


def for_study(fit: RecordsFit, specification: Specification) -> RecordsFit:
    """A saved fit to records of people, for the study's `[people]` as it now is."""
    if specification.description is None or specification.description.people is None:
        return fit
    people = specification.scenario.people
    return with_people(fit, people.table() if people else None)


def with_future(fit: RecordsFit, specification: Specification, warnings: list[str]) -> Scenario:
    """The fitted scenario, with the study's programmes, prices, people, plan and notes."""
    tables = tables_of(specification.scenario)
    future = {key: tables[key] for key in tables if key in FUTURE_TABLES}
    if (counted := for_study(fit, specification)) is not fit:
        future.pop("people", None)
    future["notes"] = _notes(specification, [*fit.scenario.notes, *warnings])
    return counted.scenario.replace(**future)


@in_float64
def carry_out(
    specification: Specification,
    seed: int,
    progress: bool,
    earlier: RecordsFit | None = None,
    unfinished: RecordsFit | None = None,
    save_fit: Callable[[RecordsFit], object] = id,
) -> Study:
    """`save_fit` is given a fit to records as soon as it is done, to come back as `unfinished`."""
    if earlier is not None and not isinstance(earlier, RecordsFit):
        raise InputError(Message("study.earlier_not_a_fit", key="earlier"))
    if earlier is not None and specification.description is None:
        raise InputError(Message("study.earlier_without_records"))
    replicates = specification.replicates
    check_request(replicates, seed)
    if specification.scenario.plan is not None:
        require_plannable(specification.scenario, replicates, seed)
    evidence = _evidence(specification, seed, progress)
    warnings = [warning for of_subject in evidence.values() for warning in of_subject.warnings]
    fitted = update = ready = None
    if (description := specification.description) is None:
        say(Message("study.calibrating"), progress)
        scenario = _fitted_scenario(specification, evidence, warnings)
    else:
        effort = specification.effort
        fits = {subject: of_subject.fit for subject, of_subject in evidence.items()}
        if unfinished is not None and unfinished._sample.seed != seed:
            unfinished = None
        offered = filter(None, (earlier, unfinished))
        usable = (fit for fit in offered if is_reusable(fit, description, effort, seed))
        ready = next((fit._sample for fit in usable), None)
        say(Message("study.using_earlier_fit" if ready else "study.fitting"), progress)
        save_fit(fitted := fit_description(description, fits, effort, seed, progress, ready))
        if earlier is not None and changes_since(earlier, description):
            update = update_of(earlier, description, fits, seed)
        scenario = with_future(fitted, specification, warnings)
        warnings = marked(fitted.scenario.notes, WEAK_FIT) + warnings
    with rehearsing(search_for, scenario) if scenario.plan else contextlib.nullcontext():
        draws = _bootstrap_draws(scenario, evidence) if fitted is None else fitted.draws
        variants = starting_points(scenario, draws, replicates, seed, progress)
        options: dict[str, Any] = {"replicates": replicates, "seed": seed, "progress": progress}
        options["draws"] = variants
        room = room_for_stresses(scenario, variants, replicates)
        with begun_early(lambda: plan(scenario, **options) if scenario.plan else None) as searched:
            programmes = compare_from(scenario, variants, replicates, seed, progress, room)
            planned = searched()
    ranking = None
    if fitted and (possible := specification.possible_surveys):
        ranking = ranking_of(fitted, possible, planned or programmes, seed, progress)
    return Study(
        specification.title,
        int(seed),
        scenario,
        draws,
        fitted.answers["r0"] if fitted else _r0_among(scenario, variants),
        programmes,
        planned,
        tuple(warnings),
        evidence,
        specification.assumptions,
        fitted,
        update,
        earlier is not None and ready is earlier._sample,
        ranking,
    )
