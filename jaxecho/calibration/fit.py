"""Fit the life cycle to the records of a programme."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

from jaxecho.calibration.description import (
    Description,
    definition,
)
from jaxecho.calibration.likelihood import posterior_of
from jaxecho.calibration.people.description import people_records_in
from jaxecho.calibration.predicting import implied
from jaxecho.calibration.reading import describe_programme, effort_in
from jaxecho.calibration.result import RecordsFit
from jaxecho.calibration.sampling import (
    FEWEST_DRAWS,
    MOST_DRAWS,
    USUAL_ACCEPTANCE,
    USUAL_DRAWS,
    Effort,
    Sample,
    sample,
)
from jaxecho.calibration.summarising import summarised
from jaxecho.calibration.wide_sampling import wide_sample
from jaxecho.errors import require_whole
from jaxecho.inference.result import Fit
from jaxecho.numerics.precision import in_float64
from jaxecho.replicates import hardware
from jaxecho.replicates.journal import Journal
from jaxecho.replicates.runner import check_request
from jaxecho.settings import Settings
from jaxecho.surveys.reading.read_records import read_records
from jaxecho.surveys.records import Records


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
    return summarised(description, posterior, sampled, drawn, seed)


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
