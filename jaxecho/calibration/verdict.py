"""Whether a fit to records can be trusted, and what to do if not."""

import math
from collections.abc import Iterator, Mapping, Sequence
from typing import NamedTuple

import numpy as np

from jaxecho.calibration.checks import AgeTrend
from jaxecho.calibration.description import PRESSURE, Description
from jaxecho.calibration.design import hosts_of
from jaxecho.calibration.sampling import ENOUGH_EFFECTIVE, Sample
from jaxecho.messages import Message, listed, sentences
from jaxecho.surveys.records import Records, hosts_text, origin_of_row, where_and_when
from jaxecho.transmission.scenario.fields import livestock_of

_RARE = 0.005
_RARE_IF_FLAT = 0.25
_FAR_FROM_THE_PRIOR = 2.3
_HARDLY_NARROWED = 0.8
_MANY_DIVERGENT = 0.03
_MANY_DOGS = 20


class RecordsVerdict(NamedTuple):
    status: str
    reason: str
    remedy: str
    unexplained: tuple[str, ...]


def judge(
    description: Description,
    sample: Sample,
    tails: Mapping[str, np.ndarray],
    trends: Sequence[AgeTrend],
    carcass_factor: float,
    in_people: Sequence[str] = (),
) -> RecordsVerdict:
    """`tails` has, for each column of counts, each record's lower tail among simulations."""
    names = description.coordinates
    spread = dict(zip(names, sample.scores.std(axis=0), strict=True))
    loose = [key for key in ("dog_prevalence", PRESSURE) if spread.get(key, 0) > _HARDLY_NARROWED]
    status = "converged"
    reason = _diagnostics(sample)
    remedy = ""
    if not sample.has_converged or _diverges_often(sample):
        status = "failed"
        reason, remedy = _failure(sample, names, reason)
    elif loose:
        status = "unidentified"
        reason = sentences(Message("calibration.hardly_narrowed", names=listed(loose)), reason)
        remedy = Message("calibration.add_records")
    if sample.divergent and not sample.effort.is_quick:
        harm = "" if _diverges_often(sample) else Message("calibration.few_divergent")
        remedy = sentences(remedy, harm, _divergence_remedy(sample))
    unexplained = (
        *_odd_records(description, tails),
        *_odd_trends(description, trends),
        *in_people,
        *_conflicts(description, sample, carcass_factor),
    )
    if unexplained:
        reason = sentences(reason, Message("calibration.misfit"), *unexplained)
        remedy = sentences(remedy, Message("calibration.misfit_remedy"))
        remedy = sentences(remedy, Message("people_fit.misfit_remedy")) if in_people else remedy
    else:
        reason = sentences(reason, Message("calibration.no_misfit"))
    return RecordsVerdict(status, reason, remedy, unexplained)


def _diverges_often(sample: Sample) -> bool:
    return sample.divergent > _MANY_DIVERGENT * len(sample.scores)


def _diagnostics(sample: Sample) -> str:
    diverged = Message("calibration.steps_diverged", steps=sample.divergent)
    if sample.is_outside and sample.diverging is None:
        diverged = Message("calibration.divergence_unknown")
    chains = "calibration.outside_chains" if sample.is_outside else "calibration.chains"
    return Message(
        "calibration.nested_diagnostics" if sample.superchains else "calibration.diagnostics",
        draws=len(sample.scores),
        chains=Message(chains, chains=sample.chains),
        # Each is rounded towards failing, so that a miss never reads as a pass.
        effective=math.floor(sample.effective.min()),
        r_hat=np.ceil(1000 * sample.r_hat.max()) / 1000,
        diverged=diverged,
    )


def _failure(sample: Sample, names: Sequence[str], diagnostics: str) -> tuple[str, str]:
    """The reason, and the remedy for any but divergent steps."""
    if sample.has_converged:
        return sentences(Message("calibration.many_divergent"), diagnostics), ""
    needed = {"effective": ENOUGH_EFFECTIVE, "r_hat": sample.largest_r_hat}
    fields = {"diagnostics": diagnostics, **needed}
    if sample.effort.is_quick:
        return Message("calibration.quick_fit", **fields), Message("calibration.run_in_full")
    is_short = sample.effective.min() < ENOUGH_EFFECTIVE
    slowest = names[int(sample.effective.argmin() if is_short else sample.r_hat.argmax())]
    remedy = Message("calibration.draw_more" if sample.is_outside else "calibration.raise_draws")
    return Message("calibration.not_converged", slowest=slowest, **fields), remedy


def _divergence_remedy(sample: Sample) -> str:
    """How to avoid divergent steps. More draws would only give more of them."""
    if sample.is_outside:
        return Message("calibration.shorten_outside_steps")
    if (acceptance := sample.effort.acceptance) >= 0.99:
        return Message("calibration.narrow_priors")
    return Message("calibration.shorten_steps", acceptance=0.95 if acceptance < 0.95 else 0.99)


def _survey_text(records: Records, hosts: str, rows: Sequence[int]) -> str:
    """Such as "sheep in year 2 (lines 4 and 5)"."""
    lines = origin_of_row(records, rows[0]).rows(records.line[rows].tolist())
    when = where_and_when(records, rows[0])
    return Message("calibration.survey", hosts=hosts, where_and_when=when, lines=lines)


def _odd_records(description: Description, tails: Mapping[str, np.ndarray]) -> Iterator[str]:
    records = description.records
    for column, tail in tails.items():
        for side, is_odd in (("fewer", tail < _RARE), ("more", tail > 1 - _RARE)):
            if rows := np.flatnonzero(is_odd & description.fitted).tolist():
                surveys = [_survey_text(records, hosts_text(records, row), [row]) for row in rows]
                yield Message(f"calibration.far_{side}_{column}", records=listed(surveys, 6))


def _odd_trends(description: Description, trends: Sequence[AgeTrend]) -> Iterator[str]:
    records = description.records
    hosts = hosts_of(records, description.scenario)
    livestock = livestock_of(description.scenario)
    start = min((float(measure.start) for measure in description.scenario.history), default=np.inf)
    for rows, slope, tail in trends:
        survey = _survey_text(records, records.host[rows[0]], rows.tolist())
        must_rise = records.year[rows[0]] <= start and hosts[rows[0]] in livestock
        if must_rise and slope <= 0 and tail < _RARE_IF_FLAT:
            yield Message("calibration.flat_trend", survey=survey, share=tail)
        elif not _RARE <= tail <= 1 - _RARE:
            code = "calibration.trend_too_shallow" if tail < 0.5 else "calibration.trend_too_steep"
            yield Message(code, survey=survey)


def _conflicts(description: Description, sample: Sample, carcass_factor: float) -> Iterator[str]:
    mean_scores = sample.scores.mean(axis=0)
    for (name, prior), score in zip(description.priors.items(), mean_scores, strict=False):
        if abs(score) > _FAR_FROM_THE_PRIOR:
            code = "calibration.above_prior" if score > 0 else "calibration.below_prior"
            yield Message(code, name=name, prior=prior.law)
    if carcass_factor > _MANY_DOGS:
        yield Message("calibration.high_carcass_factor", dogs=carcass_factor)
