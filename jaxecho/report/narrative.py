"""What a set of results comes to in plain words: the answer, the caveats and the methods."""

import re
from collections.abc import Iterable, Sequence

from jaxecho.report.presentation import presentation

REFERENCES = {
    "2008": "Heinzmann D, Torgerson PR (2008). Evaluating parasite densities and estimation of "
    "parameters in transmission systems. Parasite 15, 477–483.",
    "2009": "Heinzmann D, Barbour AD, Torgerson PR (2009). Compound processes as models for "
    "clumped parasite data. Mathematical Biosciences 222, 27–35.",
    "2010": "Heinzmann D, Barbour AD, Torgerson PR (2010). Shot noise processes for clumped "
    "parasite infections with time-dependent decay dynamics.",
    "2011": "Heinzmann D, Barbour AD, Torgerson PR (2011). A mechanistic individual-based two-host "
    "interaction model for the transmission of a parasitic disease. International Journal of "
    "Biomathematics 4, 443–460. doi:10.1142/S1793524511001313",
    "thesis": "Heinzmann D. Doctoral thesis, University of Zurich.",
}


def _distinct(sentences: Iterable[str]) -> list[str]:
    return list(dict.fromkeys(filter(None, sentences)))


def answer(results: Sequence[object]) -> list[str]:
    return _distinct(words for own in results for words in presentation(own).answer(own))


def labels(results: Sequence[object]) -> list[str]:
    return _distinct(words for own in results for words in presentation(own).labels(own))


def caveats(results: Sequence[object]) -> list[str]:
    met = {words for own in results for words in presentation(own).withdraws(own)}
    every = (words for own in results for words in presentation(own).caveats(own))
    return _distinct(words for words in every if words not in met)


def methods(results: Sequence[object]) -> str:
    paragraphs = (presentation(own).method(own) for own in results)
    return " ".join(_distinct(part for own in paragraphs for part in re.split(r"(?<=\.) ", own)))


def references(results: Sequence[object]) -> list[str]:
    cited = {key for own in results for key in presentation(own).cites(own)}
    return [text for key, text in REFERENCES.items() if key in cited]
