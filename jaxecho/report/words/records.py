"""The words of a fit to records."""

from collections.abc import Container, Mapping

import numpy as np

from jaxecho.calibration.fit import Prediction, RecordsFit
from jaxecho.estimate import Estimate
from jaxecho.inference.result import STATUS_WORDS
from jaxecho.messages import interval, listed, with_interval, year_text
from jaxecho.report.words import places
from jaxecho.summary import Section, Table, counted, describe
from jaxecho.surveys.records import Records, hosts_text, where_and_when

ANSWERS = {
    "r0": "R₀",
    "r_at_present": "R under the present control",
    "dog_prevalence_at_present": "the share of dogs infected now",
    "slaughter_prevalence_at_present": "the share of slaughtered sheep infected now",
}
METHOD = (
    "The life cycle's mean-field model (Heinzmann and others, 2011) was fitted to the records"
    " by generalised Hamiltonian Monte Carlo. It starts from an endemic state. Each record has a"
    " binomial error, and a normal effect of its own on the logit."
)
POOLING = (
    "Places are partly pooled: each has normal effects on its endemic level and on its coverage,"
    " and their spread is estimated."
)
_MOSTLY, _CLEAR_RISE = 0.5, 0.05


@describe.register
def _(fit: RecordsFit) -> list[Section]:
    verdict = Section(f"Verdict on the fit: {STATUS_WORDS[fit.status]}", [fit.reason, fit.remedy])
    return [verdict, *places.of_a_fit(fit), _records(fit), _priors(fit)]


def _percent(share: Estimate) -> str:
    return f"{share.estimate:.1%} ({share.lower:.1%} to {share.upper:.1%})"


def _side(seen: float, predicted: Estimate) -> str:
    return "above" if seen > predicted.upper else "below" if seen < predicted.lower else ""


def record_tables(
    records: Records, predictions: Mapping[int, Prediction], mark: str
) -> list[Table]:
    """Each record beside what was expected. Those that were not fitted have the `mark`."""
    positives, cysts = [], []
    for n, (fitted, share, mean) in predictions.items():
        tested, held = records.tested[n], "" if fitted else mark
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
    return [table for table in tables if table.rows]


def _records(fit: RecordsFit) -> Section:
    tables = record_tables(fit.records, dict(enumerate(fit.predictions)), "held back")
    meaning = "Expected is what a survey of that size would find: the median, and the central 95%."
    return Section("The records", [*tables, meaning, _held_back(fit)])


def _sides(records: Records, row: int, predicted: Prediction) -> dict[str, str]:
    """For its positives and for its cysts: whether it lay above or below, or else ""."""
    what, tested = f"{hosts_text(records, row)} {where_and_when(records, row)}", records.tested[row]
    sides = {}
    if not np.isnan(records.positive[row]):
        sides[what] = _side(records.positive[row] / tested, predicted.positive)
    if predicted.cysts is not None:
        sides[f"the cysts of {what}"] = _side(records.cysts[row] / tested, predicted.cysts)
    return sides


def _rises(records: Records, later: Container[int]) -> list[str]:
    """Where the latest of these is clearly above the last earlier one, by the same test."""
    counted_rows = np.flatnonzero(~np.isnan(records.positive)).tolist()
    pairs: dict[tuple[str, str, str], dict[bool, int]] = {}
    for row in sorted(counted_rows, key=lambda row: records.year[row]):
        pairs.setdefault((hosts_text(records, row), records.place[row], records.test[row]), {})[
            row in later
        ] = row
    rises = []
    for (hosts, place, _), rows in pairs.items():
        if len(rows) == 2 and records.year[old := rows[False]] < records.year[new := rows[True]]:
            from scipy import stats  # slow to import

            table = [
                [records.positive[n], records.tested[n] - records.positive[n]] for n in (new, old)
            ]
            if stats.fisher_exact(np.array(table, int), "greater").pvalue < _CLEAR_RISE:
                before, now = (
                    f"{records.positive[n] / records.tested[n]:.1%} in year "
                    f"{year_text(records.year[n])}"
                    for n in (old, new)
                )
                rises.append(f"{hosts}{place and f' in {place}'}, from {before} to {now}")
    return rises


def as_predicted(records: Records, predictions: Mapping[int, Prediction], by: str) -> str:
    """Whether these rows are as predicted, which says nothing of the programme's goal."""
    if not predictions:
        return ""
    sides = [_sides(records, row, predicted) for row, predicted in predictions.items()]
    above, below = (
        [what for of_row in sides for what in of_row if of_row[what] == side]
        for side in ("above", "below")
    )
    within = sum(not any(of_row.values()) for of_row in sides)
    words = [f"Of {counted(len(sides), 'later record')}, {within} lay within what {by} predicted."]
    if above:
        words.append(f"There is more infection than predicted in {listed(above, 6)}.")
    if below:
        words.append(f"There is less than predicted in {listed(below, 6)}.")
    if rises := _rises(records, predictions):
        words.append(f"The share positive has risen in {'; '.join(rises[:6])}.")
    if within:
        words.append("To be as predicted is not to be meeting a goal; the forecasts speak to that.")
    return " ".join(words)


def _held_back(fit: RecordsFit) -> str:
    later = {
        row: predicted for row, predicted in enumerate(fit.predictions) if not predicted.fitted
    }
    return as_predicted(fit.records, later, "the earlier ones")


def _from_priors(fit: RecordsFit, name: str) -> float:
    return sum(fit.prior_shares[name].values())


def _priors(fit: RecordsFit) -> Section:
    rows = []
    for name, prior in fit._description.priors.items():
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
        filter(
            None, [verdict, state, places.responses(fit), _held_back(fit), resting_on_priors(fit)]
        )
    )
