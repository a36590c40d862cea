"""The words of a fit to records."""

import numpy as np

from jaxecho.calibration.fit import RecordsFit, description_of
from jaxecho.estimate import Estimate
from jaxecho.inference.result import STATUS_WORDS
from jaxecho.report.words import places
from jaxecho.summary import (
    Section,
    Table,
    counted,
    describe,
    interval,
    listed,
    with_interval,
    year_text,
)
from jaxecho.surveys.records import hosts_text, where_and_when

ANSWERS = {
    "r0": "R₀",
    "r_at_present": "R under the present control",
    "dog_prevalence_at_present": "the share of dogs infected now",
    "slaughter_prevalence_at_present": "the share of slaughtered sheep infected now",
}
METHOD = (
    "The life cycle's large-population limit (Heinzmann and others, 2011) was fitted to the records"
    " by Hamiltonian Monte Carlo (BlackJAX). It starts from an endemic state. Each record has a"
    " binomial error, and a normal effect of its own on the logit."
)
POOLING = (
    "Places are partly pooled: each has normal effects on its endemic level and on its coverage,"
    " and their spread is estimated."
)
_MOSTLY = 0.5


@describe.register
def _(fit: RecordsFit) -> list[Section]:
    verdict = Section(f"Verdict on the fit: {STATUS_WORDS[fit.status]}", [fit.reason, fit.remedy])
    return [verdict, *places.of_a_fit(fit), _records(fit), _priors(fit)]


def _percent(share: Estimate) -> str:
    return f"{share.estimate:.1%} ({share.lower:.1%} to {share.upper:.1%})"


def _side(seen: float, predicted: Estimate) -> str:
    return "above" if seen > predicted.upper else "below" if seen < predicted.lower else ""


def _records(fit: RecordsFit) -> Section:
    records, positives, cysts = fit.records, [], []
    for n, (fitted, share, mean) in enumerate(fit.predictions):
        tested, held = records.tested[n], "" if fitted else "held back"
        where = f" in {records.place[n]}" if records.place[n] else ""
        which = year_text(records.year[n]), hosts_text(records, n) + where
        if not np.isnan(positive := records.positive[n]):
            marks = ", ".join(filter(None, (held, _side(positive / tested, share))))
            seen = f"{positive:,.0f} of {tested:,.0f}", f"{positive / tested:.1%}"
            positives.append((*which, *seen, _percent(share), marks))
        if mean is not None:
            marks = ", ".join(filter(None, (held, _side(records.cysts[n] / tested, mean))))
            cysts.append((*which, f"{records.cysts[n] / tested:.3g}", with_interval(mean), marks))
    tables = (
        Table(("year", "host", "positive", "share", "expected", ""), positives, "rlrrll"),
        Table(("year", "host", "mean cysts", "expected", ""), cysts, "rlrll"),
    )
    meaning = "Expected is what a survey of that size would find: the median, and the central 95%."
    return Section(
        "The records", [*(table for table in tables if table.rows), meaning, on_track(fit)]
    )


def on_track(fit: RecordsFit) -> str:
    """Whether the records that were held back are as predicted."""
    records, sides = fit.records, {}
    for n, (fitted, share, mean) in enumerate(fit.predictions):
        if not fitted:
            seen = (
                records.positive[n]
                if mean is None or not np.isnan(records.positive[n])
                else records.cysts[n]
            )
            expected = mean if mean is not None and np.isnan(records.positive[n]) else share
            name = f"{hosts_text(records, n)} {where_and_when(records, n)}, {n}"
            sides[name] = _side(seen / records.tested[n], expected)
    if not sides:
        return ""
    above, below = (
        [k.rpartition(",")[0] for k, side in sides.items() if side == s] for s in ("above", "below")
    )
    words = (
        f"Of {counted(len(sides), 'later record')}, {len(sides) - len(above) - len(below)} lay"
        " within what the earlier ones predict."
    )
    if above:
        words += (
            f" There is more infection than predicted in {listed(above, 6)}, so the programme may"
            " be behind."
        )
    if below:
        words += f" There is less than predicted in {listed(below, 6)}."
    return words if above or below else f"{words} The programme is on track."


def _from_priors(fit: RecordsFit, name: str) -> float:
    return sum(fit.prior_shares[name].values())


def _priors(fit: RecordsFit) -> Section:
    rows = []
    for name, prior in description_of(fit).priors.items():
        low, high = prior.at(-1.96), prior.at(1.96)
        law = f"{prior.law}{'*' if prior.is_default else ''}"
        share = f"{_from_priors(fit, name):.0%}"
        rows.append(
            (name, law, interval(low, high, high), with_interval(fit.estimates[name]), share)
        )
    answers = [
        (ANSWERS[name], with_interval(fit.answers[name]), f"{_from_priors(fit, name):.0%}")
        for name in _answers(fit)
    ]
    meaning = (
        "Posteriors are medians, with the central 95%. The last column is the share of the doubt "
        "that comes from the priors, and not from chance in the records. A star marks a default."
    )
    if fit.places:
        meaning += " Those of dogs, pressure and coverage are for a typical place."
    return Section(
        "Priors and posteriors",
        [
            Table(("", "prior", "its 95%", "posterior", "priors"), rows, "llllr"),
            Table(("", "posterior", "priors"), answers, "llr"),
            meaning,
            resting_on_priors(fit),
        ],
    )


def _answers(fit: RecordsFit) -> list[str]:
    return list(ANSWERS) if fit.scenario.history else ["r0"]


def resting_on_priors(fit: RecordsFit) -> str:
    resting = []
    for name in _answers(fit):
        if _from_priors(fit, name) > _MOSTLY:
            shares = fit.prior_shares[name]
            main = [
                k
                for k in sorted(shares, key=lambda k: -shares[k])
                if shares[k] >= max(shares.values()) / 3
            ]
            resting.append(f"{ANSWERS[name]} (on {listed(main[:3])})")
    if not resting:
        return "These answers rest more on the records than on the priors."
    return (
        f"These rest more on the priors than on the records: {'; '.join(resting)}. So do forecasts"
        " that follow from them."
    )


def answer(fit: RecordsFit) -> list[str]:
    verdict = (
        f"The verdict on the fit to {counted(len(fit.records), 'record')}:"
        f" {STATUS_WORDS[fit.status]}."
    )
    if fit.unexplained:
        verdict += " The model cannot explain all of them; see the warning below."
    state = (
        f"Before any control, the reproduction number R₀ was {with_interval(fit.answers['r0'])};"
        " the parasite persists while it is above 1."
    )
    if fit.scenario.history:
        dogs, sheep = (
            fit.answers[f"{host}_prevalence_at_present"] for host in ("dog", "slaughter")
        )
        state += (
            f" In year {year_text(fit.scenario.run.origin)} it is"
            f" {with_interval(fit.answers['r_at_present'])}, and {_percent(dogs)} of dogs and"
            f" {_percent(sheep)} of slaughtered sheep are infected."
        )
    return list(
        filter(None, [verdict, state, places.responses(fit), on_track(fit), resting_on_priors(fit)])
    )
