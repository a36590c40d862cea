"""Chances and shares as percentages."""

import math

from jaxecho.estimate import Estimate
from jaxecho.messages import Message, numeral


def chance(probability: float) -> str:
    """A probability as a percentage, which is never rounded up to 100%."""
    if 0.995 <= probability < 1:
        return numeral(min(probability, 0.999), ".1%")
    return numeral(probability, ".0%")


def chance_against(probability: float, asked: float) -> str:
    """Rounding must not show a miss as the very chance that was asked for."""
    if probability < asked and chance(probability) == chance(asked):
        return numeral(f"{math.floor(round(1000 * probability, 6)) / 10:g}%")
    return chance(probability)


def percentage(share: float, digits: int = 0) -> str:
    return "-" if math.isnan(share) else numeral(share, f".{digits}%")


def with_range(middle: str, low: str, high: str) -> str:
    return Message("common.with_range", middle=middle, low=low, high=high)


def chance_with_interval(probability: Estimate) -> str:
    return with_range(*map(chance, (probability.estimate, probability.lower, probability.upper)))


def percentage_with_interval(share: Estimate) -> str:
    return with_range(*(numeral(end, ".1%") for end in (share.estimate, share.lower, share.upper)))
