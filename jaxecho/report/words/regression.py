"""Risk factors and predictions in words."""

import math

from jaxecho.inference.regression.prediction import Predictions
from jaxecho.inference.regression.risk_factors import Effect, RiskFactors, flock_measure
from jaxecho.messages import interval, listed, number, p_value, with_interval
from jaxecho.summary import Section, Table, describe

_FLOCKS_AT_EACH_END = 5


def per_unit(effect: Effect) -> str:
    return effect.label + (
        ", for each unit" if not effect.label.endswith("]") and ":" not in effect.label else ""
    )


def _effects(result: RiskFactors) -> Table:
    rows = []
    for own in result.effects:
        estimate = own.estimate
        scale = (estimate.upper - estimate.lower) / 4
        value = f"{estimate.estimate:g}" if own.is_reference else number(estimate.estimate, scale)
        span = "reference" if own.is_reference else interval(estimate.lower, estimate.upper, scale)
        rows.append((own.parameter, per_unit(own), own.measure, value, span))
    return Table(
        ("parameter", "factor", "", "", f"95% interval ({result.interval})"), rows, "lllrl"
    )


def _flocks(result: RiskFactors) -> Section:
    ranked = sorted(result.flocks.items(), key=lambda pair: -pair[1].estimate)
    rest = ""
    if len(ranked) > 2 * _FLOCKS_AT_EACH_END:
        rest = (
            f' These are the highest and the lowest of {len(ranked):,}; the table "flocks" has all.'
        )
        ranked = ranked[:_FLOCKS_AT_EACH_END] + ranked[-_FLOCKS_AT_EACH_END:]
    rows = [(name, with_interval(estimate)) for name, estimate in ranked]
    table = Table(("", f"{flock_measure(result)} (95% interval)"), rows, "ll")
    return Section(
        "Flocks", [f"Each is set against the median one, after the other terms.{rest}", table]
    )


@describe.register
def _risk_factors(result: RiskFactors) -> list[Section]:
    rows = [
        (
            own.parameter,
            own.term,
            f"{own.statistic:.2f}".replace("nan", "-"),
            str(own.degrees_of_freedom),
            p_value(own.p_value),
            own.method,
        )
        for own in result.tests
    ]
    notes = []
    if rows:
        notes.append("Each term is tested after all the others that do not contain it.")
    if any(":" in own.term for own in result.effects):
        notes.append(
            "In an interaction, a factor's own ratio holds where the others are at their reference "
            "level, or at 0, and the interaction multiplies it."
        )
    if {own.term for own in result.tests if "|" not in own.term} - {e.term for e in result.effects}:
        notes.append("A curve has no one ratio. Use --predict to see it.")
    if any(math.isnan(own.p_value) for own in result.tests):
        notes.append("A test is missing where a search failed, or a level has no estimate.")
    parts: list[str | Table] = [_effects(result)] if result.effects else []
    parts += (
        [Table(("parameter", "term", "statistic", "df", "p", "test"), rows, "llrrrl")]
        if rows
        else []
    )
    sections = [Section(f"Risk factors in {result.fit.name}", [*parts, " ".join(notes)])]
    is_flat = any(
        name.endswith("_sd") and name in result.fit._verdict.lost
        for name in result.fit._problem.template.names[-1:]
    )
    return [*sections, _flocks(result)] if result.flocks and not is_flat else sections


@describe.register
def _predictions(result: Predictions) -> list[Section]:
    hosts, first = result.hosts, result.hosts[0]
    varied = [name for name in first if any(host[name] != first[name] for host in hosts)]
    rows = [
        [*(host[name] for name in varied), *map(with_interval, own.values())]
        for host, own in zip(hosts, result.estimates, strict=True)
    ]
    header = [*varied, *result.estimates[0]]
    same = listed([f"{name} = {first[name]}" for name in first if name not in varied], 100)
    about = (
        f"For hosts with {same}. " if same else ""
    ) + f"The 95% intervals are {result.interval} ones."
    if getattr(result.fit._problem, "has_flocks", False):
        about += " A parameter is that of a median flock, and the rest are averages over flocks."
    table = Table(header, rows, "l" * len(header))
    return [Section(f"Predictions of {result.fit.name}", [about, table, *result.notes])]
