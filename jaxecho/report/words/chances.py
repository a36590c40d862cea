"""Chances as percentages."""

from jaxecho.estimate import Estimate


def share(chance: float) -> str:
    """Rounding must not make a doubt look like a certainty."""
    return f"{min(chance, 0.999):.1%}" if 0.995 <= chance < 1 else f"{chance:.0%}"


def share_with_interval(chance: Estimate) -> str:
    return f"{share(chance.estimate)} ({share(chance.lower)} to {share(chance.upper)})"
