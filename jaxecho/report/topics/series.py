"""The names of hosts, and of the series that a run holds."""

from collections.abc import Iterable

from jaxecho.messages import Message

_HOST_CODES = {
    "dog": "series.dog",
    "dogs": "series.dogs",
    "sheep": "series.sheep",
    "farm": "dog_samples.farms",
    "unreached dog": "dog_samples.unreached_dogs",
    "fertility": "series.fertility",
}


def host_name(name: str) -> str:
    """A name that the user chose stays as it is."""
    return Message(_HOST_CODES[name]) if name in _HOST_CODES else name


def series_label(series: str) -> str:
    """Such as "living goats infected", for "prevalence[goats]"."""
    quantity, _, host = series.partition("[")
    if host:
        return Message(f"series.infected_{quantity}_by_host", host=host_name(host[:-1]))
    return Message(
        f"series.infected_{quantity}" if "prevalence" in series else f"series.rate_{quantity}"
    )


def series_hosts(series: str) -> str:
    """Such as "living goats", for "prevalence[goats]"."""
    quantity, _, host = series.partition("[")
    if host:
        return Message(f"series.hosts_{quantity}_by_host", host=host_name(host[:-1]))
    return Message(f"series.hosts_{quantity}")


def by_group_or_herd(series: Iterable[str]) -> list[str]:
    return [name for name in series if name.startswith(("dog_prevalence[", "prevalence["))]
