"""A fit's estimates, with the intervals of the fit itself or of its bootstrap."""

import math
from collections.abc import Iterator, Mapping

from jaxecho.estimate import Estimate
from jaxecho.inference.result import STATUS_WORDS, Fit, has_maximum
from jaxecho.messages import Message, interval, joined, listed, number, sentences, with_interval
from jaxecho.report.sections import Section, Table, headings
from jaxecho.storage.documents import JsonObject

Estimates = Mapping[str, Estimate]

_EXPLAINED = (
    "rate",
    "rate_mean",
    "clump_mean",
    "infection_length",
    "loss",
    "plateau",
    "hosts",
    "infected_share",
)
"""The quantities whose meaning the answer of a report gives."""


def interval_heading(kind: str) -> str:
    """The heading of a column of "Wald", "sandwich" or "bootstrap" intervals."""
    return Message(f"fit_report.interval_{kind.lower()}")


def answer(fit: Fit, estimates: Estimates) -> Iterator[str]:
    if fit.status != "converged":
        yield Message(
            "fit_report.verdict",
            model=fit.name,
            status=STATUS_WORDS[fit.status],
            reason=fit.reason,
            remedy=fit.remedy,
        )
    lost = fit._verdict.lost
    known = {name: estimate for name, estimate in estimates.items() if name not in lost}
    shown = []
    for name, estimate in known.items():
        quantity, _, group = name.partition("[")
        if quantity in _EXPLAINED and not math.isnan(estimate.lower):
            meaning = Message(f"fit_report.meaning_{quantity}")
            if group:
                meaning = Message("fit_report.in_group", meaning=meaning, group=group[:-1])
            shown.append(joined([meaning, with_interval(estimate)]))
    shown = shown or [
        joined([name, with_interval(known[name])]) for name in fit.parameters if name in known
    ]
    if has_maximum(fit) and shown:
        code = "fit_report.reference_estimates" if fit.formulas else "fit_report.estimates"
        yield Message(code, model=fit.name, estimates=shown)


def section(fit: Fit, estimates: Estimates, interval_kind: str, *notes: str) -> Section:
    """The verdict, and then the estimates."""
    heading = Message("common.about", subject=fit.name, text=STATUS_WORDS[fit.status])
    verdict = [sentences(fit.reason, fit.remedy), *fit.notes]
    if not has_maximum(fit):
        return Section(heading, verdict)
    scores = [
        Message(
            "fit_report.scores",
            log_likelihood=fit.log_likelihood,
            aic=fit.aic,
            hosts=fit.survey.hosts,
        )
    ]
    if fit.priors:
        laws = listed([f"{name} ~ {law}" for name, law in fit.priors.items()], 60)
        scores.append(Message("fit_report.posterior_mode", priors=laws))
    if fit.status == "boundary" and interval_kind != "bootstrap":
        scores.append(Message("fit_report.boundary_known"))
    if fit.survey.weight is not None:
        scores.append(Message("fit_report.weighted"))
    table = _table(fit, estimates, interval_kind)
    return Section(heading, [*verdict, _reference_host(fit), table, sentences(*scores), *notes])


def _reference_host(fit: Fit) -> str:
    """What the parameters of a regression mean."""
    if (design := fit._problem.design) is None:
        return ""
    parts = [Message("fit_report.formulas", formulas=fit.formulas)] if fit.formulas else []
    traits = [design.reference_text] if design.reference_text else []
    if design.survey.effort is not None:
        traits.append(Message("fit_report.unit_effort"))
    if traits or fit._problem.has_flocks:
        host = Message("fit_report.host_with", traits=traits) if traits else ""
        flock = ""
        if design.flock_formula:
            flock = Message("fit_report.in_median_flock", flock=design.flock_formula.flock)
        parts.append(Message("fit_report.reference_host", traits=host, flock=flock))
    if coefficients_of(fit):
        parts.append(Message("fit_report.coefficients"))
    return sentences(*parts)


def coefficients_of(fit: Fit) -> tuple[str, ...]:
    """The names of a regression's further parameters. Any spread between flocks comes last."""
    return getattr(fit._problem.template, "names", ())


def _table(fit: Fit, estimates: Estimates, interval_kind: str) -> Table:
    template = fit._problem.template
    lost = fit._verdict.lost
    symbols = {name: declared.symbol for name, declared in template.declarations.items()}
    symbols.update(template.symbols)
    rows = []
    for name, estimate in estimates.items():
        value = lost.get(name, estimate.estimate)
        error = estimate.standard_error
        scale = (estimate.upper - estimate.lower) / 4 if math.isnan(error) else error
        is_derived = name not in template.declarations
        if is_derived and name not in lost and value in (0, 1) and not scale > 0:
            continue  # constant in this model
        shown = Message("fit_report.unknown") if math.isnan(value) else number(value, scale)
        if name in fit.fixed:
            ends: str = Message("fit_report.fixed")
        else:
            ends = interval(estimate.lower, estimate.upper, scale)
        rows.append((name, symbols.get(name, ""), shown, number(error, error), ends))
    header = "", "", *headings("estimate standard_error"), interval_heading(interval_kind)
    return Table(header, rows, "llrrl")


def rows(fit: Fit, estimates: Estimates) -> Iterator[JsonObject]:
    """A quantity that has no standard error is given at its limiting value."""
    for name, estimate in estimates.items():
        row = {"model": fit.name, "status": fit.status, "quantity": name} | vars(estimate)
        yield row | {"estimate": fit._verdict.lost.get(name, estimate.estimate)}


def json(fit: Fit, estimates: Estimates) -> JsonObject:
    by_kind: JsonObject = {"parameters": {}, "derived": {}}
    for name, estimate in estimates.items():
        flags = {"fixed": name in fit.fixed, "estimable": name not in fit._verdict.lost}
        kind = "parameters" if name in fit.parameters else "derived"
        by_kind[kind][name] = vars(estimate) | flags
    return by_kind
