"""Risk factors and predictions."""

import dataclasses
from collections.abc import Iterator, Sequence

import numpy as np

from jaxecho.inference.regression.prediction import Predictions
from jaxecho.inference.regression.risk_factors import RiskFactors
from jaxecho.messages import listed, with_interval
from jaxecho.report.figures import Picture, panel
from jaxecho.report.presentation import Analysis, Presentation, Tables, presents
from jaxecho.report.results.surveys import INDEPENDENT
from jaxecho.report.words.regression import per_unit
from jaxecho.storage.documents import JsonObject, fields
from jaxecho.storage.tables import columns_of


def _risk_factor_rows(result: RiskFactors) -> dict[str, list[JsonObject]]:
    effects = [
        fields(own, "parameter term label measure is_reference") | dataclasses.asdict(own.estimate)
        for own in result.effects
    ]
    flocks = [{"flock": name} | dataclasses.asdict(own) for name, own in result.flocks.items()]
    return {"effects": effects, "terms": [*map(dataclasses.asdict, result.tests)], "flocks": flocks}


def _prediction_rows(result: Predictions) -> list[JsonObject]:
    """A column that is named like a prediction gives way to it."""
    return [
        {f"given_{name}" if name in own else name: value for name, value in host.items()}
        | dict(own)
        for host, own in zip(result.hosts, result.estimates, strict=True)
    ]


@presents(RiskFactors)
class _RiskFactors(Presentation):
    def answer(self, result: RiskFactors) -> Iterator[str]:
        reference = {
            (own.parameter, own.term): own.label for own in result.effects if own.is_reference
        }
        for parameter in dict.fromkeys(own.parameter for own in result.effects):
            effects = [e for e in result.effects if e.parameter == parameter and not e.is_reference]
            shown = [
                per_unit(own)
                + (f" against {against}" if against else "")
                + f", {with_interval(own.estimate)}"
                for own in effects[:8]
                for against in [reference.get((parameter, own.term))]
            ]
            more = f"; and {len(effects) - 8} more" if len(effects) > 8 else ""
            subject = f"{effects[0].measure.capitalize()}s for {parameter} in {result.fit.name}"
            yield f"{subject}: {'; '.join(shown)}{more}."

    def method(self, result: RiskFactors) -> str:
        sentences = [f"The formulas were {'; '.join(result.fit.formulas)}."]
        if result.flocks:
            sentences.append(
                "Flocks had normal random intercepts, integrated out by adaptive Gauss–Hermite "
                "quadrature."
            )
        if kinds := sorted({own.method.removesuffix(" at a boundary") for own in result.tests}):
            sentences.append(f"Terms had {listed(kinds)} tests of type II.")
        return " ".join(sentences)

    def tables(self, result: RiskFactors) -> Tables:
        return {name: columns_of(rows) for name, rows in _risk_factor_rows(result).items() if rows}

    def pictures(self, result: RiskFactors, beside: Sequence[object]) -> Iterator[Picture]:
        for differences in (False, True):
            if rows := sum((own.measure == "difference") == differences for own in result.effects):
                draw = panel("forest", result, differences=differences)
                yield Picture(
                    "forest", "What each factor does, after the others.", [draw], 1.2 + rows / 4
                )
        if np.ptp([own.estimate for own in result.flocks.values()] or [0]) > 1e-3:
            caption = "How the flocks differ, after the other terms."
            yield Picture("flocks", caption, [panel("flocks", result)], 4.8)

    def add_to(self, result: RiskFactors, analysis: Analysis) -> None:
        rows = _risk_factor_rows(result)
        analysis.fits[result.fit]["risk_factors"] = {"interval": result.interval.lower(), **rows}

    def withdraws(self, result: RiskFactors) -> Sequence[str]:
        return [INDEPENDENT] if result.flocks else []


@presents(Predictions)
class _Predictions(Presentation):
    def tables(self, result: Predictions) -> Tables:
        return {"predictions": columns_of(_prediction_rows(result))}

    def add_to(self, result: Predictions, analysis: Analysis) -> None:
        analysis.fits[result.fit]["predictions"] = _prediction_rows(result)
