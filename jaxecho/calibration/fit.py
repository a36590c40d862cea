"""Fit the life cycle to the records of a programme."""

import dataclasses
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any, Literal, NamedTuple

import numpy as np

from jaxecho.calibration import checks, drift
from jaxecho.calibration.description import (
    Description,
    changed_parts,
    definition,
    is_calibration_only,
)
from jaxecho.calibration.design import hosts_of, lay_out
from jaxecho.calibration.likelihood import CountSurvey, Posterior, record_batches
from jaxecho.calibration.model import RecordsModel, with_room_for_any_draw
from jaxecho.calibration.observations.dog_samples import CORRELATION, kind_and_animals
from jaxecho.calibration.people.checks import PeopleFit, tallies_of, unexplained_in_people
from jaxecho.calibration.people.description import forecast_keys, people_records_in
from jaxecho.calibration.people.likelihood import PeopleLikelihood
from jaxecho.calibration.places import EVERYWHERE, place_indices
from jaxecho.calibration.predicting import Implied, implied, simulate_people, simulate_records
from jaxecho.calibration.reading import describe_programme, effort_in
from jaxecho.calibration.sampling import (
    FEWEST_DRAWS,
    MOST_DRAWS,
    USUAL_ACCEPTANCE,
    USUAL_DRAWS,
    Effort,
    Sample,
    sample,
)
from jaxecho.calibration.verdict import judge
from jaxecho.calibration.wide_sampling import wide_sample
from jaxecho.errors import InputError, require_whole
from jaxecho.estimate import Estimate
from jaxecho.inference.likelihood.layout import levels
from jaxecho.inference.result import Fit, require_maximum
from jaxecho.messages import Message, sentences
from jaxecho.notes import SYNTHETIC, marked
from jaxecho.numerics.batching import pad
from jaxecho.numerics.precision import in_float64
from jaxecho.replicates import hardware
from jaxecho.replicates.journal import Journal
from jaxecho.replicates.runner import check_request
from jaxecho.replicates.streams import Streams
from jaxecho.settings import Settings
from jaxecho.summary import Summarised
from jaxecho.surveys.reading.read_records import read_records
from jaxecho.surveys.records import Records
from jaxecho.transmission.hosts.livestock.biology import MOST_CARCASS_FACTOR
from jaxecho.transmission.scenario.fields import digest_of_biology, place_names_of
from jaxecho.transmission.scenario.findings import (
    ACCURACIES,
    FARM_CORRELATION,
    PREFIX,
    Accuracy,
    Finding,
    Findings,
)
from jaxecho.transmission.scenario.scenario import Scenario
from jaxecho.transmission.scenario.variations import with_values
from jaxecho.transmission.scenario.writing import tables_of
from jaxecho.transmission.uncertainty import by_place_columns


class Prediction(NamedTuple):
    """What a survey of a record's size would find: the median, and the central 95%."""

    fitted: bool
    """False for a record that was held back."""
    positive: Estimate
    """The share positive."""
    cysts: Estimate | None
    """The mean cysts of an animal tested, if the record has them."""


class PlaceFit(NamedTuple):
    """The dogs of one place."""

    dog_prevalence: Estimate
    """Before any control."""
    dog_prevalence_at_present: Estimate
    halved: float
    """The chance that it has fallen by half or more."""


@dataclasses.dataclass(frozen=True, eq=False, repr=False)
class RecordsFit(Summarised):
    """The life cycle's posterior. Estimates are medians, with their 2.5% and 97.5% points."""

    status: str
    reason: str
    remedy: str
    unexplained: tuple[str, ...]
    """A sentence for each thing in the records that the model cannot explain."""
    estimates: Mapping[str, Estimate]
    answers: Mapping[str, Estimate]
    """"r0", "r_at_present", "dog_prevalence_at_present" and "slaughter_prevalence_at_present".

    With habits or drift, "offal_at_present" is the factor that they have put on transmission.
    Records of people add "incidence_before_control", "incidence_at_present" and "mean_delay".
    """
    prior_shares: Mapping[str, Mapping[str, float]]
    """For each estimate and answer, the share of its variance that each prior accounts for."""
    predictions: Sequence[Prediction]
    """One for each record."""
    posterior: Mapping[str, np.ndarray]
    """The draws of each estimate and answer, in the order of `draws`."""
    scenario: Scenario
    """At the medians, with the history. Its runs go on from the present, given the records."""
    draws: Mapping[str, np.ndarray]
    """The posterior, as `simulate` and `plan` take it."""
    _description: Description
    _sample: Sample
    places: Mapping[str, PlaceFit] = dataclasses.field(default_factory=dict)
    """By name. With places, the `estimates` are those of a typical one."""
    _definition: Mapping[str, str] = dataclasses.field(default_factory=dict)
    _people: PeopleFit | None = None

    @property
    def records(self) -> Records:
        return self._description.records


def with_people(fit: RecordsFit, table: Mapping[str, Any] | None) -> RecordsFit:
    """A fit to records of people, whose `scenario` and `draws` are for this `[people]`, or none."""
    assert fit._people is not None
    fitted = {key.partition(".")[2]: value for key, value in fit._people.central.items()}
    scenario = fit.scenario.replace(people=None).replace(people=table and {**table, **fitted})
    draws = {key: column for key, column in fit.draws.items() if key not in fit._people.draws}
    draws |= fit._people.draws if table else {}
    return dataclasses.replace(fit, scenario=scenario, draws=draws)


def changes_since(earlier: RecordsFit, description: Description) -> list[str]:
    """What differs between the earlier fit's definition and this one's."""
    return changed_parts(earlier._definition, definition(description))


def is_reusable(earlier: RecordsFit, description: Description, effort: Effort, seed: int) -> bool:
    """Whether its draws are from this posterior, with no less effort. A failure may be retried."""
    spent = earlier._sample.effort
    is_enough = spent.draws >= effort.draws and spent.acceptance >= effort.acceptance
    is_enough &= effort.is_quick or not spent.is_quick
    is_enough &= earlier.status != "failed" or earlier._sample.seed == seed
    return is_enough and not changes_since(earlier, description)


def median_and_interval(
    draws: np.ndarray, method: Literal["linear", "inverted_cdf"] = "linear"
) -> Estimate:
    middle, lower, upper = np.quantile(draws, [0.5, 0.025, 0.975], method=method).tolist()
    return Estimate(middle, float(draws.std()), lower, upper)


def posterior_of(
    description: Description, fits: Mapping[str, Fit], finest: bool = False
) -> Posterior:
    """`fits` are of the surveys of counts. With `finest`, they take their safest schemes."""
    surveys = []
    for subject, fit in fits.items():
        problem = fit._problem
        last = levels(problem.schemes, problem.cells) - 1
        likelihood = problem.likelihood(last if finest else require_maximum(fit).level)
        hosts = pad(problem.cells.hosts, likelihood.size, 0.0)
        surveys.append(CountSurvey(subject, problem.template, likelihood, hosts))
    timeline, observations = lay_out(description.records, description.scenario)
    model = RecordsModel.of(description, timeline, observations)
    people = description.people
    if people is not None:
        end = people.records.end[people.fitted].max(initial=-np.inf)
        steps = timeline.step_at(end - description.scenario.run.origin) + 1
        model = dataclasses.replace(model, fitted_steps=max(model.fitted_steps, steps))
    return Posterior(
        model,
        record_batches(timeline, observations),
        description.fitted,
        tuple(surveys),
        description.terms,
        with_room_for_any_draw(description) if description.terms else None,
        None if people is None else PeopleLikelihood(people, timeline, model.stride),
    )


def predictions_from(
    description: Description, simulated: Mapping[str, np.ndarray]
) -> list[Prediction]:
    """A summary of what `simulate_records` gave for each record."""
    records = description.records

    def per_host(column: str, row: int) -> Estimate:
        return median_and_interval(simulated[column][:, row] / records.tested[row], "inverted_cdf")

    predictions = []
    for row, is_fitted in enumerate(description.fitted.tolist()):
        cysts = None if np.isnan(records.cysts[row]) else per_host("cysts", row)
        predictions.append(Prediction(is_fitted, per_host("positive", row), cysts))
    return predictions


@in_float64
def fit_description(
    description: Description,
    fits: Mapping[str, Fit],
    effort: Effort,
    seed: int,
    progress: bool,
    ready: Sample | None = None,
) -> RecordsFit:
    """Sample the posterior, unless a sample is `ready`. `fits` are of the surveys of counts."""
    for finest in (False, True):
        posterior = posterior_of(description, fits, finest)
        with hardware.placed("posterior"):
            draw = wide_sample if hardware.is_wide() else sample
            purpose = "wide posterior" if hardware.is_wide() else "posterior"
            # It is opened even if nothing is drawn, so that later steps find their own checkpoints.
            journal = Journal(purpose, [definition(description), effort, int(seed), finest])
            sampled = ready or draw(posterior, effort, seed, journal, progress)
        drawn = implied(posterior, sampled.scores)
        if drawn.is_accurate.mean() > 0.99:
            break
    return _summarised(description, posterior, sampled, drawn, seed)


def _summarised(
    description: Description, posterior: Posterior, sampled: Sample, drawn: Implied, seed: int
) -> RecordsFit:
    records = description.records
    central = implied(posterior, np.median(sampled.scores, axis=0)[None])
    at_medians = drift.carried_forward(central.values | central.keys)
    medians = {key: column[0] for key, column in at_medians.items() if not is_calibration_only(key)}
    if (factor := float(medians["sheep.carcass_factor"])) > MOST_CARCASS_FACTOR:
        raise InputError(Message("calibration.impossible_carcass_factor", dogs=factor))
    generator = next(Streams(seed, "records", range(1)).generators())
    simulated = simulate_records(posterior, drawn, generator)
    tails = {key: checks.lower_tail(simulated[key], getattr(records, key)) for key in simulated}
    trends = checks.age_trends(records, simulated["positive"], description.fitted)
    tallies, in_people = [], []
    if (people := description.people) is not None:
        counts = simulate_people(posterior, drawn, generator)
        tallies = tallies_of(people, counts)
        in_people = list(unexplained_in_people(people, tallies, counts))
    verdict = judge(description, sampled, tails, trends, factor, in_people)

    origins = records._origins + (people.records.origins if people else ())
    notes = [note for origin in origins for note in marked(origin.notes, SYNTHETIC)]
    if verdict.status != "converged" or verdict.unexplained:
        notes.append(Message("notes.weak_fit", fault=sentences(verdict.reason, verdict.remedy)))
    if people is not None and not (people.fitted & ~people.records.is_screening).any():
        notes.append(Message("people_fit.no_cases_fitted"))
    tables = tables_of(with_values(description.scenario, medians))
    scenario = description.scenario.replace(**tables | {"notes": notes})
    findings = _findings_of(description, central, scenario)

    names = list(description.priors)
    quantities = {name: drawn.values[name] for name in names} | drawn.answers
    shares = checks.prior_shares(sampled.scores[:, : len(names)], quantities)
    # Forecasts take the first draws, which should then come from all along the chains.
    order = generator.permutation(len(sampled.scores))
    columns = drift.carried_forward(drawn.values | drawn.keys, generator)
    draws = by_place_columns(scenario, {key: columns[key] for key in medians})
    draws |= _findings_columns(findings, drawn)
    places = zip(place_names_of(description.scenario), drawn.dogs_by_place.T, strict=True)
    fit = RecordsFit(
        *verdict,
        estimates={
            name: median_and_interval(quantities[name]) for name in names if drift.STEP not in name
        },
        answers={name: median_and_interval(column) for name, column in drawn.answers.items()},
        prior_shares={key: dict(zip(names, shares[key].tolist(), strict=True)) for key in shares},
        predictions=predictions_from(description, simulated),
        posterior={name: column[order] for name, column in quantities.items()},
        scenario=dataclasses.replace(scenario, records=findings),
        draws={name: column[order] for name, column in draws.items()},
        _description=description,
        _sample=sampled,
        places={
            name: PlaceFit(
                median_and_interval(before),
                median_and_interval(now),
                float(np.mean(now <= before / 2)),
            )
            for name, (before, now) in places
        },
        _definition=definition(description),
    )
    if people is None:
        return fit
    at_centre, by_draw = (forecast_keys(of.values, of.people["level"]) for of in (central, drawn))
    keys = {key: float(column[0]) for key, column in at_centre.items()}
    varying = {key: column[order] for key, column in by_draw.items() if np.ptp(column) > 0}
    fit = dataclasses.replace(fit, _people=PeopleFit(tallies, keys, varying))
    return with_people(fit, people.table(keys))


def fit_records(
    records: Any,
    *,
    dogs: Mapping[str, Any],
    sheep: Mapping[str, Any],
    default_priors: bool = True,
    fit_until: float | None = None,
    draws: int = USUAL_DRAWS,
    acceptance: float = USUAL_ACCEPTANCE,
    seed: int = 0,
    progress: bool = False,
    people_records: Any = None,
    **tables: Any,
) -> RecordsFit:
    """The posterior of the life cycle, given positives and tested by year, host and age.

    Args:
        records: From `read_records`, or anything that it reads, such as a data frame.
        dogs: The study's table `dogs`, with at least `count`.
        sheep: The study's table `sheep`, with at least `count`.
        default_priors: If false, what has no law keeps its published value, where it has one.
        fit_until: The last year that is fitted. Later records are predicted.
        draws: The least number to draw from the posterior.
        acceptance: The share of the sampler's proposals that should be accepted. Raise it, up to
            0.99, if steps diverge; they are then shorter, and sampling is slower.
        seed: Of the sampler.
        progress: Whether to show it on standard error.
        people_records: Cases in people or their screening, as a study's `surveys.people` takes
            them: a file or a data frame, a mapping of `file` and its options, or a list of those.
        **tables: Any of a study's `history`, `priors`, `tests`, `farms`, `fertility`, `eggs`,
            `habits`, `dog_group`, `herd`, `place`, `links` and `run`; and `people`, with
            `people_records`.

    Returns:
        The verdict, the estimates, each record's prediction, and a `scenario` and `draws` from
        which `simulate`, `compare_programmes` and `plan` go on.

    Raises:
        InputError: If a record or a key cannot be used. The message names it.
    """
    check_request(1, seed)
    require_whole("draws", draws, FEWEST_DRAWS, MOST_DRAWS)
    arguments = {"default_priors": default_priors, "fit_until": fit_until, "acceptance": acceptance}
    options = Settings(arguments, "", arguments)
    effort = effort_in(options)._replace(draws=int(draws))
    records = records if isinstance(records, Records) else read_records(records)
    files = Settings({"people_records": people_records}, "")
    people = people_records_in(files, "people_records", Path())
    tables = {"dogs": dogs, "sheep": sheep, **tables}
    description = describe_programme(tables, records, {}, options, Path(), people)
    return fit_description(description, {}, effort, seed, progress)


def _findings_of(description: Description, central: Implied, fitted: Scenario) -> Findings:
    """What a fit hands to its forecasts, so that they can be made conditional on the records.

    Of a record that was held back, or has only cysts, the parasite's presence alone counts.
    """
    records = description.records
    names = place_names_of(description.scenario)
    rows = []
    hosts = hosts_of(records, description.scenario)
    places = place_indices(records, description.scenario)
    for n, (host, place, test) in enumerate(zip(hosts, places, description.tests, strict=True)):
        is_counted = not np.isnan(records.positive[n])
        optional = records.age[n], records.age_upper[n], records._dogs_per_farm[n]
        rows.append(
            Finding(
                float(records.year[n]),
                kind_and_animals(host)[1],
                int(records.positive[n] if is_counted else records.cysts[n] > 0),
                int(records.tested[n]),
                test,
                float(central.infected[0, n]) if is_counted and description.fitted[n] else None,
                names[place] if names and place != EVERYWHERE else None,
                *(None if np.isnan(number) else float(number) for number in optional),
            )
        )
    tests = (
        Accuracy(name, *(float(central.values[f"tests.{name}.{key}"][0]) for key in ACCURACIES))
        for name in dict.fromkeys(description.tests)
    )
    survey_sd = float(central.values["survey_sd"][0])
    correlation = float(central.values[CORRELATION][0]) if CORRELATION in central.values else None
    return Findings(survey_sd, tuple(tests), tuple(rows), digest_of_biology(fitted), correlation)


def _findings_columns(findings: Findings, drawn: Implied) -> dict[str, np.ndarray]:
    """A column for each of the findings' numbers that differs between draws."""
    columns = {PREFIX + key: column for key, column in drawn.values.items()}
    if CORRELATION in drawn.values:
        columns[FARM_CORRELATION] = drawn.values[CORRELATION]
    columns |= {row.column(n + 1): drawn.infected[:, n] for n, row in enumerate(findings.rows)}
    return {name: columns[name] for name in findings.values() if np.ptp(columns[name]) > 0}
