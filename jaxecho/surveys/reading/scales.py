"""The scale that a heading gives its numbers: percent, per 1,000, or in thousands."""

import re

import numpy as np

from jaxecho.surveys.reading import values, words

PERCENT = words.Words("percent* pct porcent* pourcent* prozent* процент* yüzde 百分")
RATE = words.Words("rate tasa taxa taux tasso")
SHARE = words.Words("proportion share fraction proporción proporção anteil доля")

_PER = r"(?:\b(?:per|por|pour|pro|je|su|cada|на|in|x)|[/×每]) ?"
_POWER_OF_TEN = r"(1(?:[ ,.']?0){2,6})(?![\d])"
_PER_WORDS = {
    r"万分|(?<!\w)[o0°]/[o0]{3}\b": 1e4,
    r"‰|(?<!\w)[o0°]/[o0]{2}\b|%[oо0]\b": 1e3,
    r"\bper ?mil(?:le?)?\b|\bpromil|промилле|\bbinde\b|千分": 1e3,
    rf"{_PER}(?:100 ?k\b|10万|十万|100 тыс)": 1e5,
    rf"{_PER}10 ?k\b": 1e4,
    rf"{_PER}1 ?k\b": 1e3,
    rf"{_PER}(?:million|millón)": 1e6,
    rf"‱|{_PER}万": 1e4,
    rf"{_PER}(?:thousand|mille|mil|tausend|тыс\w*)\b|{_PER}千": 1e3,
    rf"{_PER}(?:cent|hundred|ciento|cien)\b": 1e2,
}
_MULTIPLES = {
    r"\b(?:millions?|millones|milhões|mio|млн)\b|百万": 1e6,
    r"万": 1e4,
    r"\b(?:thousands?|thous|miles|mil|milhares|milliers|migliaia|tausend|tsd|тыс\w*|мың|bin)\b|千"
    r"|\(k\)|(?<![\d,.])(?:1[ ,.']?)?000s?\b": 1e3,
}


def stated_denominator(heading: str) -> float | None:
    """The denominator that a heading states, as in "Rate per 1000"."""
    text = values.clean(heading).replace("_", " ")
    for pattern, denominator in _PER_WORDS.items():
        if re.search(pattern, text):
            return denominator
    if match := re.search(_PER + _POWER_OF_TEN, text):
        return float(re.sub(r"\D", "", match[1]))
    return None


def is_rate(heading: str) -> bool:
    """Whether it heads a rate, as "Positive per 1000" does and "Slaughtered (x 1000)" does not."""
    if "%" in heading or (words.PERCENT | PERCENT).appear_in(heading):
        return True
    is_multiple = re.search(r"(?:\b(?:x|in)|×) ?(?:1|thous|million|tausend)", values.clean(heading))
    return stated_denominator(heading) is not None and not is_multiple


def stated_multiplier(heading: str) -> float:
    """The factor that a heading gives its numbers, as in "Slaughtered (thousands)"; or else 1."""
    text = values.clean(heading).replace("_", " ")
    return next((size for pattern, size in _MULTIPLES.items() if re.search(pattern, text)), 1.0)


def rounding_step(numbers: np.ndarray) -> float:
    """The step to which these numbers were rounded."""
    digits = (n for n in range(7) if not (np.abs(numbers - numbers.round(n)) > 1e-9).any())
    return 10.0 ** -next(digits, 7)


def disagreement(
    rates: np.ndarray, heading: str, positive: np.ndarray, tested: np.ndarray
) -> np.ndarray | None:
    """The rows whose rate is off, on the scale that suits best. None if none can be compared."""
    share = positive / np.where(tested > 0, tested, np.nan)
    stated = stated_denominator(heading)
    if np.isnan(rates + share).all():
        return None
    slack = 1.01 * rounding_step(rates) + 1e-6
    scales = [stated] if stated else [100, 1]
    is_off = [np.abs(scale * share - rates) > slack for scale in scales]
    # On the scale of 1, whole percentages of 0 and 1 would agree with anything.
    return min(is_off if slack < 1 else is_off[:1], key=np.sum)
