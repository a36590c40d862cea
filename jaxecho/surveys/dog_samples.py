"""Hosts that stand for dogs sampled in some special way: by farm, or among those never dosed."""

import re

from jaxecho.surveys.reading import words

FARM, UNREACHED = "farm", "unreached"

_FARMS = words.Words(
    "farm farms household households holding holdings premises predio predios establecimiento "
    "establecimientos estancia estancias finca fincas granja granjas hogar hogares "
    "农场 牧场 养殖场 养殖户 牧户 农户 户"
)
_UNREACHED = re.compile(
    r"\b(?:un(?:reached|dosed)|(?:never|not) (?:reached|dosed)|sin desparasitar"
    r"|(?:no|nunca) (?:desparasitad|dosificad|alcanzad)[oa]s?)\b|从?未(?:驱虫|覆盖)的?"
)


def dog_sample(host: str) -> tuple[str, str] | None:
    """`FARM` or `UNREACHED`, and the rest of the name: a group of dogs, or "dog" for them all.

    A "farm dog" is a dog, so a word for farms counts only at the end.
    """
    plain = words.normalise(host)
    rest, _, last = plain.rpartition(" ")
    if _FARMS.match_whole(last):
        kind = FARM
        rest = rest or "dog"
    elif (rest := _UNREACHED.sub("", plain)) != plain:
        kind = UNREACHED
    else:
        return None
    return kind, "dog" if words.DOG.match_whole(rest) else rest.strip()


def is_farm(host: str) -> bool:
    return (dog_sample(host) or [None])[0] == FARM
