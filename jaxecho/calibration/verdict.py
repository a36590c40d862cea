"""Whether a fit to records can be trusted, and what to do if not."""

import math
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from jaxecho.calibration.checks import AgeTrend
from jaxecho.calibration.description import PRESSURE, Description
from jaxecho.calibration.design import hosts_of
from jaxecho.calibration.sampling import ENOUGH_EFFECTIVE, LARGEST_R_HAT, Sample
from jaxecho.messages import listed
from jaxecho.summary import counted
from jaxecho.surveys.records import hosts_text, origin_of_row, where_and_when
from jaxecho.transmission.scenario.parts import livestock_of

_RARE, _RARE_IF_FLAT = 0.005, 0.25
_FAR_FROM_THE_PRIOR = 2.3
_HARDLY_NARROWED = 0.8
_MANY_DIVERGENT = 0.03
_MANY_DOGS = 20

_MISFIT_REMEDY = (
    "Check those rows, the dates under [[history]] and the priors. Imperfect [tests], [eggs] or a "
    "[[dog_group]] may be missing. Until then, read the forecasts as rough."
)


class Verdict(NamedTuple):
    status: str
    reason: str
    remedy: str
    unexplained: tuple[str, ...]


def judge(
    description: Description,
    sample: Sample,
    tails: np.ndarray,
    trends: Sequence[AgeTrend],
    carcass_factor: float,
) -> Verdict:
    """`tails` has each record's lower tail among simulations, for its positives and its cysts."""
    names = description.coordinates
    unexplained = (
        *_odd_records(description, tails),
        *_odd_trends(description, trends),
        *_conflicts(description, sample, carcass_factor),
    )
    # Each is rounded towards failing, so that a miss never reads as a pass.
    effective, r_hat = math.floor(sample.effective.min()), np.ceil(1000 * sample.r_hat.max()) / 1000
    chains = f"{sample.chains} chains" + " of another sampler" * sample.is_outside
    diverged = f"{counted(sample.divergent, 'step')} diverged"
    if sample.is_outside and sample.diverging is None:
        diverged = "it is not known whether any step diverged"
    size = (
        f"{len(sample.scores):,} draws from {chains} have an effective sample size of at "
        f"least {effective:,}, R-hat is at most {r_hat:.3f}, and {diverged}."
    )
    misfit = "No record is far from what the model expects."
    if unexplained:
        misfit = f"The model cannot explain all of the records. {' '.join(unexplained)}"
    status, reason, remedy = "converged", size, ""
    spread = dict(zip(names, sample.scores.std(axis=0), strict=True))
    if not sample.has_converged or sample.divergent > _MANY_DIVERGENT * len(sample.scores):
        status, (reason, remedy) = "failed", _failure(sample, names, size)
    elif loose := [k for k in ("dog_prevalence", PRESSURE) if spread.get(k, 0) > _HARDLY_NARROWED]:
        status = "unidentified"
        reason = f"The records hardly narrow the prior of {listed(loose)}. {size}"
        remedy = "Add records of dogs and of sheep, best from before control, or give a prior."
    if sample.divergent and not sample.effort.is_quick:
        remedy = f"{remedy} {_divergence_remedy(sample)}".strip()
    remedy = f"{remedy} {_MISFIT_REMEDY}".strip() if unexplained else remedy
    return Verdict(status, f"{reason} {misfit}", remedy, unexplained)


def _failure(sample: Sample, names: Sequence[str], size: str) -> tuple[str, str]:
    """The reason, and the remedy for any but divergent steps."""
    if sample.has_converged:
        return f"Too many of the sampler's steps diverged. {size}", ""
    needs = f"It needs an effective size of {ENOUGH_EFFECTIVE} and an R-hat of {LARGEST_R_HAT}"
    if sample.effort.is_quick:
        return f"A quick fit stops before it has converged. {size} {needs}.", "Run it in full."
    is_short = sample.effective.min() < ENOUGH_EFFECTIVE
    slowest = names[int(sample.effective.argmin() if is_short else sample.r_hat.argmax())]
    more = "Draw more" if sample.is_outside else "Raise analysis.draws"
    return (
        f"The sampler did not converge. {size} {needs}; {slowest} is the slowest.",
        f"{more}, or narrow or fix that parameter under [priors].",
    )


def _divergence_remedy(sample: Sample) -> str:
    """More draws would only give more of them."""
    is_many = sample.divergent > _MANY_DIVERGENT * len(sample.scores)
    harm = "" if is_many else "So few divergent steps seldom matter. "
    if sample.is_outside:
        return f"{harm}To be rid of them, shorten that sampler's steps."
    if (now := sample.effort.acceptance) >= 0.99:
        return f"{harm}To be rid of them, narrow the widest priors, or fix survey_sd."
    higher = 0.95 if now < 0.95 else 0.99
    return f"{harm}To be rid of them, shorten the steps: set analysis.acceptance = {higher}."


def _odd_records(description: Description, tails: np.ndarray) -> Iterator[str]:
    records = description.records
    for what, own in zip(("positives", "cysts"), tails, strict=True):
        for side, is_odd in (("fewer", own < _RARE), ("more", own > 1 - _RARE)):
            rows = [
                f"{hosts_text(records, n)} {where_and_when(records, n)} "
                f"({origin_of_row(records, n).rows([records.line[n]])})"
                for n in np.flatnonzero(is_odd & description.fitted).tolist()
            ]
            if rows:
                yield f"There are far {side} {what} than it expects among {listed(rows, 6)}."


def _odd_trends(description: Description, trends: Sequence[AgeTrend]) -> Iterator[str]:
    records, livestock = description.records, livestock_of(description.scenario)
    hosts = hosts_of(records, description.scenario)
    first = min((float(measure.start) for measure in description.scenario.history), default=np.inf)
    for rows, slope, tail in trends:
        host, year = records.host[rows[0]], records.year[rows[0]]
        where = (
            f"In {host} {where_and_when(records, rows[0])}"
            f" ({origin_of_row(records, rows[0]).rows(records.line[rows])})"
        )
        if year <= first and hosts[rows[0]] in livestock and slope <= 0 and tail < _RARE_IF_FLAT:
            yield (
                f"{where}, prevalence does not rise with age. In the model it must, because cysts"
                f" last for life; {tail:.0%} of simulated surveys were as flat. Immunity, wrong"
                " ages or a recent rise in infection could cause that."
            )
        elif not _RARE <= tail <= 1 - _RARE:
            yield (
                f"{where}, prevalence rises far {'less' if tail < 0.5 else 'more'} with age than it"
                " expects."
            )


def _conflicts(description: Description, sample: Sample, carcass_factor: float) -> Iterator[str]:
    for (name, prior), score in zip(
        description.priors.items(), sample.scores.mean(axis=0), strict=False
    ):
        if abs(score) > _FAR_FROM_THE_PRIOR:
            side = "above" if score > 0 else "below"
            yield f"They pull {name} far {side} its prior, {prior.law}."
    if carcass_factor > _MANY_DOGS:
        yield (
            f"To infect so many dogs, each carcass would have to feed {carcass_factor:,.0f} of"
            " them. Check the two populations, or add the other livestock under [[herd]]."
        )
