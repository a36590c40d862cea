"""Which columns give the age: one, a sum, two ends, a value and its unit, or two dates."""

import numpy as np

from jaxecho.errors import InputError
from jaxecho.surveys.reading import words
from jaxecho.surveys.reading.columns import Columns

AGE_ROLES = ("age", "age_upper", "age_unit", "born", "sampled")


def units_named(heading: str) -> list[str]:
    named = [unit for unit, names in words.UNITS.items() if names.appear_in(heading)]
    if len(named) > 1:
        # A single letter is a unit only beside the word for age, as in age_m.
        long = " ".join(
            w for w in words.normalise(heading).split() if len(w) > 2 or not w.isascii()
        )
        named = [unit for unit in named if words.UNITS[unit].appear_in(long)] or named
    return named


def choose_age(columns: Columns) -> None:
    """Adds no role if the table has no ages."""
    header, request = columns.header, columns.request
    if request.rules_out("age"):
        return
    if "age_unit" in request.columns or not request.age_unit:
        units = [i for i in range(len(header.names)) if _holds_units(columns, i)]
    else:
        units = []
    positions = list(columns.given("age"))
    if not positions and "born" not in request.columns:
        named = header.like(words.AGE, words.NOT_THE_AGE | words.UNIT) or header.like(words.AGE)
        named = named or header.like(words.TEETH) or header.named("years")
        positions = _one_age(columns, [i for i in columns.unused(named) if i not in units])
    if positions:
        columns.add("age", *positions)
        columns.take("age_upper", _upper_ends(columns, positions))
        columns.take("age_unit", units)
    elif columns.take("born", header.like(words.BIRTH)):
        columns.take("sampled", header.like(words.DATE))
        if not columns.of("sampled"):
            raise InputError(
                f"{header.quoted(columns.of('born'))} gives the date of birth. Name the column with"
                " the date of examination with --sampled, or the ages with --age."
            )


def _holds_units(columns: Columns, position: int) -> bool:
    texts = set(columns.texts(position))
    is_named = (words.UNIT | words.AGE).appear_in(columns.header.names[position])
    are_units = all(any(own.is_all_of(text) for own in words.UNITS.values()) for text in texts)
    return bool(texts) and are_units and (is_named or max(map(len, texts)) > 3)


def _upper_ends(columns: Columns, ages: list[int]) -> list[int]:
    header = columns.header
    if len(ages) > 1 or not words.LOWER.appear_in(header.names[ages[0]]):
        return []
    return [
        i
        for i in header.like(words.UPPER)
        if words.AGE.appear_in(header.names[i]) or i == ages[0] + 1
    ]


def _one_age(columns: Columns, named: list[int]) -> list[int]:
    header = columns.header
    lower = [i for i in named if words.LOWER.appear_in(header.names[i])]
    if (
        len(lower) == 1
        and len(named) <= 2
        and set(named) - {*lower} <= {*_upper_ends(columns, lower)}
    ):
        return lower
    beside = [i for name in ("months", "meses", "mois") for i in header.named(name)]
    parts = named + columns.unused(beside) if len(named) == 1 else named
    if not (len(parts) > 1 and _add_up(columns, parts)):
        return named and [header.only(named, "age")]
    if parts == named or header.named("years") == named:
        columns.notes.append(f"An age is the sum of {header.quoted(parts)}.")
        return parts
    raise InputError(
        f"{header.quoted(parts[1:])} may be part of the age. Add it with --age "
        f"{header.argument(*parts)}, or leave it out with --age {header.argument(*named)}."
    )


def _add_up(columns: Columns, parts: list[int]) -> bool:
    """Whether they are whole years, and then the months or days that are left over."""
    units = [tuple(units_named(columns.header.names[i])) or ("years",) for i in parts]
    if len(set(units)) < len(parts) or ("years",) not in units:
        return False
    years = columns.numbers(parts[units.index(("years",))])
    return not (years % 1 > 0).any() and all(
        not np.any((years > 0) & (columns.numbers(i) >= words.YEARS_IN[unit[0]]))
        for i, unit in zip(parts, units, strict=True)
        if unit != ("years",)
    )
