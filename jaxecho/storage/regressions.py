"""Risk factors and predictions as rows, for JSON and for tables."""

import dataclasses

from jaxecho.inference.regression.prediction import Predictions
from jaxecho.inference.regression.risk_factors import RiskFactors
from jaxecho.storage.documents import Record, fields


def risk_factor_rows(result: RiskFactors) -> dict[str, list[Record]]:
    effects = [
        fields(own, "parameter term label measure is_reference") | dataclasses.asdict(own.estimate)
        for own in result.effects
    ]
    flocks = [{"flock": name} | dataclasses.asdict(own) for name, own in result.flocks.items()]
    return {"effects": effects, "terms": [*map(dataclasses.asdict, result.tests)], "flocks": flocks}


def prediction_rows(result: Predictions) -> list[Record]:
    """A column that is named like a prediction gives way to it."""
    return [
        {f"given_{name}" if name in own else name: value for name, value in host.items()}
        | dict(own)
        for host, own in zip(result.hosts, result.estimates, strict=True)
    ]
