"""Which columns give the age: one, a sum, two ends, a value and its unit, or two dates."""

import numpy as np

from jaxecho.errors import InputError
from jaxecho.messages import Message
from jaxecho.surveys.reading import words
from jaxecho.surveys.reading.columns import Columns

AGE_ROLES = ("age", "age_upper", "age_unit", "born", "sampled")


def units_named(heading: str) -> list[str]:
    named = [unit for unit, names in words.UNITS.items() if names.appear_in(heading)]
    if len(named) > 1:
        # A single letter is a unit only beside the word for age, as in age_m.
        tokens = words.normalise(heading).split()
        long_words = " ".join(token for token in tokens if len(token) > 2 or not token.isascii())
        named = [unit for unit in named if words.UNITS[unit].appear_in(long_words)] or named
    return named


def choose_age(columns: Columns) -> None:
    """Give the age's roles to their columns, if the table has ages."""
    header = columns.header
    request = columns.request
    if request.rules_out("age"):
        return
    needs_unit = "age_unit" in request.columns or not request.age_unit
    units = [i for i in range(len(header.names)) if needs_unit and _holds_units(columns, i)]
    positions = list(columns.given("age"))
    if not positions and "born" not in request.columns:
        named = header.like(words.AGE, words.NOT_THE_AGE | words.UNIT) or header.like(words.AGE)
        named = named or header.like(words.TEETH) or header.named("years")
        positions = _age_terms(columns, [i for i in columns.unused(named) if i not in units])
    if positions:
        columns.add("age", *positions)
        columns.take("age_upper", _upper_ends(columns, positions))
        columns.take("age_unit", units)
    elif columns.take("born", header.like(words.BIRTH)):
        columns.take("sampled", header.like(words.DATE))
        if not columns.of("sampled"):
            born = header.quoted(columns.of("born"))
            raise InputError(Message("ages.no_sampling_date", column=born))


def _holds_units(columns: Columns, position: int) -> bool:
    texts = set(columns.texts(position))
    is_named = (words.UNIT | words.AGE).appear_in(columns.header.names[position])
    are_units = all(map(words.UNIT_NAMES.match_whole, texts))
    return bool(texts) and are_units and (is_named or max(map(len, texts)) > 3)


def _upper_ends(columns: Columns, ages: list[int]) -> list[int]:
    header = columns.header
    if len(ages) > 1 or not words.LOWER.appear_in(header.names[ages[0]]):
        return []
    upper = header.like(words.UPPER)
    return [i for i in upper if words.AGE.appear_in(header.names[i]) or i == ages[0] + 1]


def _age_terms(columns: Columns, candidates: list[int]) -> list[int]:
    """The candidate that gives the age, or the several that add up to it."""
    header = columns.header
    lower = [i for i in candidates if words.LOWER.appear_in(header.names[i])]
    others = {*candidates} - {*lower}
    if len(lower) == 1 and len(candidates) <= 2 and others <= {*_upper_ends(columns, lower)}:
        return lower
    months = [i for name in ("months", "meses", "mois") for i in header.named(name)]
    terms = candidates + columns.unused(months) if len(candidates) == 1 else candidates
    if not (len(terms) > 1 and _add_up(columns, terms)):
        return candidates and [header.only(candidates, "age")]
    if terms == candidates or header.named("years") == candidates:
        columns.notes.append(Message("ages.sum_of_columns", columns=header.quoted(terms)))
        return terms
    choices = {"with_term": header.argument(*terms), "without_term": header.argument(*candidates)}
    raise InputError(Message("ages.possible_term", columns=header.quoted(terms[1:]), **choices))


def _add_up(columns: Columns, terms: list[int]) -> bool:
    """Whether these columns are whole years, and then the months or days that are left over."""
    units = [tuple(units_named(columns.header.names[i])) or ("years",) for i in terms]
    if len(set(units)) < len(terms) or ("years",) not in units:
        return False
    years = columns.numbers(terms[units.index(("years",))])
    return not (years % 1 > 0).any() and all(
        not np.any((years > 0) & (columns.numbers(i) >= words.UNITS_PER_YEAR[unit[0]]))
        for i, unit in zip(terms, units, strict=True)
        if unit != ("years",)
    )
